"""SNDlib, GML, GraphML and traffic files."""

import io
import json

import pytest
import topohub

import lossnet as ln
from samples import edited, sample, text_of

pytestmark = pytest.mark.filterwarnings("ignore:.*no traffic")
BACKBONE = ln.read_sndlib(sample("backbone.txt"))


def unnamed(net):
    return net.replace(link_names=None, class_names=None)


def route(net, name):
    column = net.bandwidths.toarray()[:, net.class_names.index(name)]
    return [link for link, units in zip(net.link_names, column, strict=True) if units]


def test_the_sample():
    assert BACKBONE.capacities.tolist() == [120, 80, 100, 90, 60]
    assert BACKBONE.loads.tolist() == [24, 32.5, 18, 14, 27, 9.5, 30, 22, 16, 6.25]
    assert route(BACKBONE, "Köln_München") == ["L1", "L4"]


@pytest.mark.parametrize(
    "options",
    [{}, {"weight": "distance"}, {"duplex": True}, {"capacity": {"L2": 7}, "erlangs_per_unit": 2}],
)
def test_native_and_xml_agree(options):
    native, xml = (ln.load(sample(name), **options) for name in ("backbone.txt", "backbone.xml"))
    assert native == xml
    assert (native == BACKBONE) == (not options)


@pytest.mark.parametrize("name", ["backbone.gml", "backbone.graphml"])
def test_graph_files_agree_with_sndlib(name):
    assert unnamed(ln.read_graph(sample(name), sample("traffic.csv"))) == unnamed(BACKBONE)


def test_a_topohub_file():
    data = topohub.get("sndlib/polska")
    assert ln.load(io.StringIO(json.dumps(data)), capacity=9) == ln.models.from_graph(
        data, capacity=9
    )


def test_services_scale_and_repeated_demands(tmp_path):
    again = "DEMANDS (\n Köln_Berlin ( Köln Berlin ) 1 4 UNLIMITED # again"
    services = [ln.models.Service("voice", share=0.5), ln.models.Service("video", bandwidth=4)]
    net = ln.read_sndlib(
        edited(tmp_path, "backbone.txt", "DEMANDS (", again), 50, 2, services=services
    )
    loads = dict(zip(net.class_names, net.loads, strict=True))
    assert (loads["Köln_Berlin voice"], loads["Köln_Berlin #2 video"]) == (4, 65)
    assert (net.n_classes, set(net.capacities), net.bandwidths.max()) == (22, {50}, 4)


def test_admissible_paths_and_free_text():
    meta = "META (\n origin = peak :) matrix (2004\n)\nNODES"
    paths = "ADMISSIBLE_PATHS (\n Köln_Frankfurt (\n P0 ( L3 L5 L2 )\n )\n)"
    net = ln.load(io.StringIO(text_of("backbone.txt").replace("NODES", meta) + paths))
    assert route(net, "Köln_Frankfurt") == ["L2", "L3", "L5"]


def test_links_with_nothing_installed(tmp_path):
    with pytest.warns(ln.LossnetWarning, match="link 'L2'"):
        ln.load(edited(tmp_path, "backbone.txt", "80.00", "0.00"))
    text = "NODES ( A B ) LINKS ( L ( A B ) 0 0 0 0 ( ) ) DEMANDS ( D ( B A ) 1 5 UNLIMITED )"
    with pytest.raises(ln.InputError, match="--capacity"):
        ln.read_sndlib(io.StringIO(text))
    with pytest.raises(ln.InputError, match="no path leads from 'B' to 'A'"):
        ln.read_sndlib(io.StringIO(text), 5, directed=True)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("backbone.txt", "( Köln Hamburg )", "( Köln Bonn )", "line 14: .* unknown node 'Bonn'"),
        ("backbone.txt", "32.50", "lots", "line 22: the value of demand 'Köln_Berlin'"),
        ("backbone.txt", "32.50", "-1", "line 22: value of demand 'Köln_Berlin'"),
        ("backbone.txt", "6.25 UNLIMITED\n)", "6.25 UNLIMITED", "ends before"),
        ("backbone.txt", "120.00", "120.50", "capacity of link 'L1'"),
        ("backbone.txt", "type: network", "type: solution", "solution"),
        ("backbone.xml", "<demandValue>24.0</demandValue>", "", "'Köln_Frankfurt' has no <demandV"),
        ("backbone.xml", "</nodes>", "", "invalid XML: .* line"),
    ],
)
def test_sndlib_errors(tmp_path, name, old, new, message):
    with pytest.raises(ln.InputError, match=f"{name}: .*{message}"):
        ln.load(edited(tmp_path, name, old, new))


GML = """graph [
  node [ id 1 label "K&#246;ln" ] node [ id 2 label "Bonn" ] node [ id 3 label "Bonn" ]
  edge [ source 2 target 1 capacity 1e2 ] edge [ source 2 target 1 capacity "7" ]
]"""


def test_gml_with_repeated_labels_parallel_edges_and_exponents():
    net = ln.read_graph(io.StringIO(GML), {(2, "Köln"): 1}, directed=True)
    assert net.link_names == ("Bonn->Köln", "Bonn->Köln #2")
    assert net.capacities.tolist() == [100, 7]


def with_traffic(text):
    net = ln.read_graph(sample("backbone.gml"), io.StringIO(text))
    return dict(zip(net.class_names, net.loads, strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Busy hour\nFrom;To;Erlangs\nKöln;Berlin;1,5\nBerlin;Köln;2",
        "from/to,Köln,Berlin\nKöln,0,1.5\nBerlin,2,-",
        '"Köln","Berlin"\n"Köln",0,1.5\n"Berlin",2,0',
        "Busy hour\n\n;;BERLIN;KÖLN;Total;Note\n;Köln;1,5;;1,5;new\n;Berlin;;2;2\n;Total;1,5;2;3,5",
        "0,0,1.5,0,0\n0,0,0,0,0\n2,0,0,0,0\n0,0,0,0,0\n0,0,0,0,0",
        ",0,2\n0,0,1.5\n2,2,0",
    ],
)
def test_traffic_files(text):
    assert with_traffic(text) == {"Köln->Berlin": 1.5, "Berlin->Köln": 2}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",Köln,Berlin,Bonn\nKöln,0,1,2", "line 1: .* unknown node 'Bonn'"),
        (",Köln,Berlin\nKöln,0,1\nKöln,0,1", "line 3: .* second row"),
        (",Köln,Berlin\nKöln,0,1,5", "line 2: 4 cells"),
        (",Köln,Berlin\nKöln,0,?", "line 2: value of demand 'Köln->Berlin'"),
        ("0,1,2\n1,0,2\n2,1,0", "matrix"),
        ("a,b\n1.5,2.5", "expected the columns"),
    ],
)
def test_traffic_errors(text, message):
    with pytest.raises(ln.InputError, match=message):
        with_traffic(text)


def test_an_option_for_another_format_is_refused():
    with pytest.raises(ln.InputError, match="classes does not apply to SNDlib"):
        ln.load(sample("backbone.txt"), classes="classes.csv")

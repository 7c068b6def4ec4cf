"""One topology as a list, a table, a workbook and a matrix."""

import io
import random
import re
import warnings
import zipfile

import openpyxl
import pytest

import lossnet as ln
from samples import INPUTS

pytestmark = pytest.mark.filterwarnings("error::lossnet.LossnetWarning")
OPTIONS = {"load": 9, "slots": 40, "bit_rates": [100, 400]}
LINE = ln.models.optical([("A", "B", 500), ("B", "C", 800.5), ("C", "D", 2000)], **OPTIONS)


def book(**sheets):
    workbook, stream = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(stream)
    return io.BytesIO(stream.getvalue())


def read(content, **options):
    file = io.StringIO(content) if isinstance(content, str) else content
    return ln.load(file, **OPTIONS | options)


def joined(mark):
    return lambda rows: "\n".join(mark.join(map(str, row)) for row in rows)


FORMS = [*map(joined, " \t,;|"), lambda rows: book(one=rows)]
HEADERS = [[], [["source", "target", "length"]], [["Von", "Nach", "Entfernung (km)"]]]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_orders_nodes_and_catches_slips_alike(form, header):
    edges = [[10, 3, 700], [3, 2, 100]]
    assert read(form(header + edges)) == ln.models.optical(edges, **OPTIONS)
    with pytest.raises(ln.InputError, match="'bonn' is nearly 'Bonn'"):
        read(form([*header, ["Berlin", "Bonn", 1], ["bonn", "Kiel", 2]]))
    with pytest.raises(ln.InputError, match=f"(line|row) {len(header) + 3}: length must be"):
        read(form([*header, *edges, [2, 7, "far"]]))
    with pytest.raises(ln.InputError, match="list one link both ways"):
        read(form([*header, *edges, [2, 3, 100]]))


def test_random_topologies_read_alike_as_matrices():
    warnings.filterwarnings("ignore", ".*carry no traffic")
    rng = random.Random(1)
    for _ in range(40):
        count = rng.randint(2, 7)
        lengths = {(rng.randrange(b), b): rng.randint(50, 900) for b in range(1, count)}
        lengths |= {tuple(sorted(rng.sample(range(count), 2))): 77 for _ in range(3)}
        style = rng.choice(["bare", "both", "top", "side"][: 4 if count > 2 else 3])
        names = [str(i) if style == "bare" else "PQRSTUV"[i] for i in range(count)]
        none = rng.choice([0, "0E+00", "Inf", "-", -1])
        rows = [
            [names[a]] * (style in ("both", "side"))
            + [lengths.get((min(a, b), max(a, b)), none) for b in range(count)]
            for a in range(count)
        ]
        top = {"both": [["", *names]], "top": [names]}.get(style, [])
        edges = [(names[a], names[b], km) for (a, b), km in sorted(lengths.items())]
        pairs = [(a, b, 1) for a in names for b in names if a < b]
        found = read(rng.choice(FORMS)(top + rows), traffic=pairs)
        assert found == ln.models.optical(edges, **OPTIONS, traffic=pairs)


@pytest.mark.parametrize(
    "content",
    [
        "Backbone\n4\n3\nA B 500\nB C 800,5\nC D 2000\nTotal 3300.5",
        "# converted from miles\nA B 500\nB C 800.5\nC D 2000",
        "```csv\nfrom,to,km\nA,B,500\nB,C,800.5\nC,D,2000\n```",
        "# from, to, km\nA B 500\nB C 800.5\nC D 2000",
        "Links from Oslo to Bergen\nA B 500\nB C 800.5\nC D 2000",
        '"A","B","500"\n"B","C","800,5"\n"C","D","2000"',
        "from to length (m)\nA B 500000\nB C 800500\nC D 2e6",
        "# node node metres\nA B 500000\nB C 800500\nC D 2e6",
        "4\nkm,A,B,C,D\nA,,500\nB,,,800.5\nC,,,,2000\nD\nFrom the atlas",
        ";A;B;C;D\nD;0;0;2000;0\nC;0;800,5;0;2000\nB;500;0;800,5;0\nA;0;500;0;0",
        ",,1,2,3,4\n,,A,B,C,D\n1,A,0,500\n2,B,500,0,800.5\n3,C,,800.5,0,2000\n4,D,,,2000,0",
        "Distance (m),A,B,C,D\nA,0,5e5\nB,,0,800500\nC,,,0,2e6\nD,,,,0",
    ],
)
def test_one_line_of_towns(content):
    assert read(content) == LINE


@pytest.mark.parametrize("diagonal", [("#DIV/0!", 0, 0, 0), (3, 12, 0, 7.5)])
def test_what_is_on_the_diagonal_makes_no_list_of_a_matrix(diagonal):
    text = ",A,B,C,D\nA,{},500,0,0\nB,500,{},800.5,0\nC,0,800.5,{},2000\nD,0,0,2000,{}"
    assert read(text.format(*diagonal)) == LINE


@pytest.mark.parametrize(
    "form", ["{}", "Busy hour,,\n,,\n{}", "sep=,\n{}", "3\n{}", "```\n{}\n```"]
)
def test_titles_above_a_bare_matrix_of_traffic(form):
    traffic = io.StringIO(form.format("0,0,6\n0,0,5\n0,0,0"))
    network = ln.read_graph(io.StringIO("1 3\n3 2"), traffic, capacity=10)
    assert dict(zip(network.class_names, network.loads, strict=True)) == {"1->3": 6, "2->3": 5}


def test_numbers_as_the_names_of_a_matrix():
    expected = ln.models.optical([(1, 2, 700), (2, 3, 100)], **OPTIONS)
    assert read(",1,2,3\n1,0,700,0\n2,700,0,100\n3,0,100,0") == expected
    assert read("1 2 3\n1 0 700 0\n2 700 0 100\n3 0 100 0") == expected
    assert read("0 1 2 3\n1 0 700 0\n2 700 0 100\n3 0 100 0") == expected
    assert read("1,2,3\n0,700,0\n700,0,100\n0,100,0") == expected
    assert read("0 1 100\n1 2 100\n2 0 100").link_names == ("0--1", "1--2", "2--0")


@pytest.mark.parametrize(
    ("content", "message", "n_links"),
    [
        ("0 100 999\n100 0 100\n999 100 0", "2 entries are 999", 3),
        ("0 100 1e9\n100 0 100\n1e9 100 0", "2 entries are 1e\\+09", 3),
        ("999 100 999\n100 999 100\n999 100 999", "999 is on the diagonal", 2),
    ],
)
def test_stand_ins_for_no_link(content, message, n_links):
    with pytest.warns(ln.LossnetWarning, match=message):
        assert read(content, paths=2).n_links == n_links


def test_links_without_lengths():
    with pytest.warns(ln.LossnetWarning, match="line 1 is taken for the numbers"):
        assert read("4 3\n1 2\n2 3\n4 1", bit_rates=None, widths=1).n_links == 3
    both_ways = read("1 2\n2 1\n2 0\n0 2\n0 1\n1 0", bit_rates=None, widths=1, directed=True)
    assert both_ways.n_links == 6
    for content in ("0 1 0\n1 0 1\n0 1 0", "0 1\n1 2", "3 2\n0 1\n1 2", "from,to\n0,1\n1,2"):
        assert read(content, bit_rates=None, widths=1).link_names == ("0--1", "1--2")
        with pytest.raises(ln.InputError, match="no length"):
            read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Von,Nach\nA,B\nB,C", "source, target; row 1 has 'Von, Nach'"),
        ("Von,Nach,Kosten\nA,B,3", "source, target; row 1 has 'Von, Nach, Kosten'"),
        ("1 A B 100\n2 B C 100", "'node node km'.* row 1 has"),
        ("name,capacity\na,5", "needs a topology, but no header row has the columns source"),
        ("A B\nB C 100\nC A 100", "line 1: a link is 'node node km'"),
        ("5\n0 100 0\n100 0 7\n0 7 0", "announces 5 nodes, but has 3"),
        (",A,B,C\nA,0,1O0,0\nB,100,0,7\nC,0,7,0", "line 2: length must be"),
        ("from,to,distance_furlongs\nA,B,1", "'distance_furlongs' is nearly"),
        ('{"links": [{"von": 1, "nach": 2}]}', "no source and target: the first is .*'von'"),
        ('{"elements": [], "connections": []}', "has the fields 'elements, connections'"),
    ],
)
def test_an_error_says_what_was_looked_for_and_found(content, message):
    with pytest.raises(ln.InputError, match=message):
        read(content)


def test_a_bare_matrix_of_traffic_follows_the_nodes_numbers():
    def classes(edges):
        traffic = io.StringIO("0 5 0\n0 0 0\n0 0 0")
        return ln.read_graph(io.StringIO(edges), traffic, capacity=1, paths=2).class_names

    assert classes("10 9 1\n9 2 1\n2 10 1") == ("2->9",)
    with pytest.warns(ln.LossnetWarning, match="'N2, N9, N10'"):
        assert classes("N10 N9 1\nN9 N2 1\nN2 N10 1") == ("N2->N9",)
    with pytest.warns(ln.LossnetWarning, match="'Ulm, Bonn, Kiel'"):
        assert classes("Ulm Bonn 1\nBonn Kiel 1\nKiel Ulm 1") == ("Ulm->Bonn",)


LINKS = [["Node A", "Node Z", "Distance (km)", "Cable", "Distance (km)"]]


def test_a_length_for_each_direction():
    links = [*LINKS, ["A", "B", 600, "c", 700]]
    with pytest.warns(ln.LossnetWarning, match="the longer is taken.*--directed"):
        assert read(book(Links=links), bit_rates=100).bandwidths.toarray().tolist() == [[3]]
    apart = read(book(Links=links), bit_rates=100, directed=True)
    assert apart.bandwidths.toarray().tolist() == [[2, 0], [0, 3]]


def test_a_workbook_in_the_manner_of_gnpy():
    sheets = {
        "Nodes": [
            ["City", "Region", "Type"],
            ["A", "A", "ROADM"],
            ["x", "A", "fused"],
            ["y"],
            ["B"],
        ],
        "Links": [*LINKS, ["A", "x", 80], ["x", "y", 80], ["y", "B", 80]],
        "Eqpt": [["Node A", "Node Z", "amp type"], ["A", "x", "std"]],
    }
    with pytest.warns(ln.LossnetWarning, match="is an amplifier.*'y'"):
        assert read(book(**sheets), bit_rates=100).class_names == ("A->B 100 Gb/s",)
    with pytest.warns(ln.LossnetWarning), pytest.raises(ln.InputError, match="no demands"):
        ln.load(book(**sheets), capacity=1)


def rezipped(file, change):
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)))
    return io.BytesIO(copy.getvalue())


def test_strict_workbooks_and_other_archives():
    def strict(data):
        usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument|drawingml)/2006/"
        data = re.sub(usual, rb"purl.oclc.org/ooxml/\1/", data)
        return data.replace(b"<workbook ", b'<workbook conformance="strict" ')

    file = INPUTS / "optical" / "east-west.xlsx"
    assert read(rezipped(file, strict)) == read(file)
    for name, message in (("net.gml", "zip archive of 'net.gml'"), ("content.xml", "OpenDocument")):
        with zipfile.ZipFile(archive := io.BytesIO(), "w") as new:
            new.writestr(name, "x")
        with pytest.raises(ln.InputError, match=message):
            read(io.BytesIO(archive.getvalue()))


def test_empty_rows_never_reach_the_table():
    from lossnet._io.sheets import open_sheets

    last = b'<row r="1048576"><c r="A1048576" s="0"/></row></sheetData>'
    file = rezipped(book(one=[["A", "B", 5]]), lambda data: data.replace(b"</sheetData>", last))
    assert [number for number, _ in open_sheets(file, None)[1][-1].raw_rows()] == [1, 1_048_576]


@pytest.mark.parametrize(
    ("top", "link", "settled"),
    [
        ('"guard_slots": 1,', "", {"guard": 1}),
        ('"formats": [{"name": "4QAM"}],', "", {"formats": {"4QAM": (2, 5000)}}),
        ("", '"spectrum": 6.25e9,', {"slot_width": 6.25}),
        ("", '"oneway": true,', {"directed": False}),
        ("", '"length_units": "m",', {"widths": 1, "bit_rates": None}),
    ],
)
def test_a_field_that_would_change_the_answer_is_not_passed_over(top, link, settled):
    content = (
        f'{{{top} "nodes": [{{"id": 0}}, {{"id": 1, "regenerators": 0}}],'
        f'"links": [{{{link} "source": 0, "target": 1, "length": 9}}]}}'
    )
    key = (top + link).split('"')[1]
    with pytest.warns(ln.LossnetWarning, match=f"'{key}', which is not used"):
        read(content)
    assert read(content, **settled).n_links == 1


@pytest.mark.parametrize(
    "content",
    [
        *(form([[a, b, 9] for a, b in ("AB", "BA", "BC", "CB")]) for form in FORMS[:-1]),
        "from,to,km\nA,B,9\nB,C,9\nB,A,9",
        '{"directed": true, "edges": [["A", "B"], ["B", "A"], ["B", "C"]]}',
    ],
)
def test_opposite_twins_are_one_shared_fibre(content):
    net = read(content, bit_rates=None, widths=1, directed=False, paths=2)
    assert (net.link_names, net.alternates) == (("A--B", "B--C"), [])


def test_a_count_of_fibres_is_not_passed_over():
    with pytest.warns(ln.LossnetWarning, match="'fibers', which is not used"):
        read("from,to,km,Fibres\nA,B,9,2")
    assert read("from,to,km,Cores\nA,B,9,3").n_links == 3


def test_twins_that_differ_and_cables_that_are_parallel():
    with pytest.warns(ln.LossnetWarning, match="'A--B' differs from its opposite twin"):
        net = read("A B 600\nB A 700", bit_rates=100, directed=False, slots=[30, 20])
    assert (net.capacities.tolist(), net.bandwidths.max()) == ([20], 3)
    assert read("A B 9\nA B 9\nB A 9\nB A 9", directed=False, paths=2).n_links == 2
    with pytest.warns(ln.LossnetWarning, match="one shared link"):
        net = ln.load(INPUTS / "opposite-links.txt", capacity=10, directed=False, paths=2)
    assert net.n_links == 1
    with pytest.raises(ln.InputError, match="paths=2"):
        ln.read_optical(io.StringIO("A B 1\nA B 2"), 1, widths=1, slots=1, pool_parallel=True)


def test_slots_by_bit_rate():
    table = "Rate (Tb/s),format,reach,slots\n0.1,QPSK,Any,4\n0.1,16QAM,600,2\n0.4,QPSK,,13"
    flex = (
        '{"100": [{"16QAM": {"slots": 2, "reach": 600}, "QPSK": {"slots": 4, "reach": 1e9}}],'
        '"400": [{"QPSK": {"slots": 13, "reach": 1e9}}]}'
    )
    for text in (table, flex):
        for options in ({"formats": io.StringIO(text)}, {"bit_rates": io.StringIO(text)}):
            net = read("A B 500\nB C 500", guard=1, **options)
            assert net.bandwidths.toarray().max(axis=0).tolist() == [3, 14, 5, 14, 3, 14]
        with pytest.raises(ln.InputError, match="no slots for 40 Gb/s"):
            read("A B 500", bit_rates=40, formats=io.StringIO(text))


def test_a_format_that_is_never_used():
    rates = '{"100": [{"QPSK": {"slots": 4, "reach": 2400}, "16QAM": {"slots": 2, "reach": 600}}]}'
    with pytest.warns(ln.LossnetWarning, match="never takes '16QAM' after 'QPSK' at 100"):
        assert read("A B 500", bit_rates=io.StringIO(rates)).bandwidths.max() == 4

"""Input past a limit is refused before it is parsed. benches/limits.py has the time and memory."""

import io

import networkx as nx
import pytest

import lossnet as ln
from lossnet._io import limits
from lossnet._support import checks
from samples import INPUTS

# Texts with n entries. Each is malformed at its end, which only a parser would find.
TEXTS = {
    "JSON classes": lambda n: '{"classes": [' + ",".join(['{"a": "\\",[", "b": [1, 2]}'] * n) + "]",
    "JSON links": lambda n: '{"links": {' + ",".join(f'"{i},": 1' for i in range(n)) + "}",
    "JSON result": lambda n: '{"network": {"classes": [' + ",".join(["{}"] * n) + "]",
    "JSON edges": lambda n: '{"edges": [' + ",".join(["[0, 1]"] * n) + "]",
    "TOML classes": lambda n: "[classes]\n" + 'a = { route = "route =" } # route =\n' * n + "?",
    "TOML links": lambda n: "[links]\n" + '"a" = 1\n' * n + "[classes]\nb = 1\n?",
    "TOML arrays": lambda n: "capacities = [" + "1,\n" * n + "]\n?",
    "GML edges": lambda n: "graph [" + " edge [ ]" * n,
    "GraphML edges": lambda n: "<graphml><!-- <edge/> -->" + "<edge/>" * n,
    "SNDlib XML": lambda n: "<network><networkStructure><demands>" + "<demand>" * n,
    "SNDlib links": lambda n: "NODES ( )\nLINKS ( # (\n" + "1 ( A B ) 0 0 0 0 ( 1 1 )\n" * n,
    "SNDlib demands": lambda n: "NODES ( )\nDEMANDS ( # (\n" + "D ( A B ) 1 1 1\n" * n,
}


@pytest.fixture
def small_limits(monkeypatch):
    for name in ("_support.checks", "_io.sheets", "_io.traffic"):
        monkeypatch.setattr(f"lossnet.{name}.MAX_CLASSES", 20)
    monkeypatch.setattr(checks, "MAX_LINKS", 20)
    monkeypatch.setattr(checks, "MAX_HOPS", 100)
    monkeypatch.setattr(limits, "_FEW", 20)


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("kind", TEXTS)
def test_entries_are_counted_exactly(kind):
    with pytest.raises(ln.InputError, match=r"21 (links|classes) are more than the limit of 20"):
        ln.load(io.StringIO(TEXTS[kind](21)))
    with pytest.raises(ln.InputError, match=r"invalid|ends before"):
        ln.load(io.StringIO(TEXTS[kind](20)))


@pytest.mark.usefixtures("small_limits")
def test_rows_are_counted_before_they_are_read():
    def read(count):
        classes = "Plan\n\nname,load,route\n" + "a,bad,L\n,,\n" * count
        ln.read_tables(io.StringIO("name,capacity\nL,1"), io.StringIO(classes))

    with pytest.raises(ln.InputError, match="21 classes"):
        read(21)
    with pytest.raises(ln.InputError, match="'bad'"):
        read(20)
    with pytest.raises(ln.InputError, match="more classes than the limit"):
        ln.read_graph(INPUTS / "two-nodes.gml", io.StringIO(",A,B\n" + "A,1,0.5\n" * 11))


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize(
    "build",
    [
        lambda: ln.models.from_graph(nx.path_graph(21), [(0, 20, 1)] * 9, capacity=1),
        lambda: ln.models.from_routes({"a": 1}, {"v": {"load": "bad", "route": "a " * 150}}),
        lambda: ln.load(io.StringIO('{"classes": [{"route": [' + '"a",' * 150)),
    ],
)
def test_a_count_of_hops_that_is_not_the_total_is_not_shown(build):
    with pytest.raises(ln.InputError, match="there are more hops over all routes than the limit"):
        build()


@pytest.mark.parametrize("key", ["a." * 20 + "a = 1", "[" + '"a" . ' * 20 + "a]"])
def test_a_long_key_is_refused_and_such_text_is_not(key):
    model = '[links]\na = 1\n[classes]\nv = { load = 1, route = "a" }\n'
    with pytest.raises(ln.InputError, match="parts between dots"):
        ln.load(io.StringIO(model + key))
    assert ln.load(io.StringIO(f"about = '''\n{key}'''\n# {key}\n{model}")).n_classes == 1


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("mark", " ,;")
def test_lists_and_paths_are_counted_before_they_are_parsed(mark):
    def read(edges, **options):
        files = {name: io.StringIO(text.replace(" ", mark)) for name, text in options.items()}
        ln.read_optical(io.StringIO(edges.replace(" ", mark)), 1, slots=9, bit_rates=1, **files)

    with pytest.raises(ln.InputError, match="21 links"):
        read("a b 1\n\n" * 20 + "a b ?")
    with pytest.raises(ln.InputError, match="length must be"):
        read("a b 1\n\n" * 19 + "a b ?")
    with pytest.raises(ln.InputError, match="more hops"):
        read("a b 1", paths="? b c | a b c\n" * 25 + "a b")
    with pytest.raises(ln.InputError, match="unknown node"):
        read("a b 1", paths="? b c | a b c\n" * 25)
    with pytest.raises(ln.InputError, match="more formats than the limit"):
        read("a b 1", formats="name,efficiency,reach\n" + "a,?,?\n" * 50_001)

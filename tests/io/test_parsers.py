"""The parsers of GML, GraphML and SNDlib: against networkx, and on damaged files."""

import contextlib
import io
import random
import re

import networkx as nx
import pytest

import lossnet as ln
from lossnet._io.gml import parse_gml
from lossnet._io.graphml import parse_graphml
from samples import INPUTS, sample

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
SCRAPS = [
    "a",
    "Z",
    "7",
    " ",
    '"',
    "'",
    "&",
    "&amp;",
    "#",
    "[",
    "]",
    "<",
    ">",
    "\\",
    "é",
    "東",
    "😀",
]
FORMATS = {
    "GML": (nx.generate_gml, lambda text: nx.parse_gml(text, label=None), parse_gml),
    "GraphML": (nx.generate_graphml, nx.parse_graphml, parse_graphml),
}


def word(rng):
    return "x" + "".join(rng.choices(SCRAPS, k=rng.randrange(6))) + "x"


def random_graph(rng):
    graph = rng.choice([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])()
    for place in range(rng.randint(2, 8)):
        some = {"note": word(rng), "size": rng.uniform(-1, 1) * 10.0 ** rng.randint(-30, 30)}
        graph.add_node(f"{word(rng)}{place}", **dict(rng.sample(sorted(some.items()), 1)))
    nodes = rng.sample(list(graph), len(graph))
    ring = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
    for a, b in ring + [rng.choices(nodes, k=2) for _ in range(rng.randrange(10))]:
        graph.add_edge(a, b, capacity=rng.randrange(100), km=rng.random(), note=word(rng))
    return graph


def plain(fields):
    """GraphML's values stay text here, and networkx keeps the keys of parallel edges apart."""
    return sorted((key, str(value)) for key, value in fields.items() if key not in ("id", "key"))


@pytest.mark.parametrize("kind", FORMATS)
def test_the_parser_agrees_with_networkx(kind):
    write, theirs, ours = FORMATS[kind]
    rng = random.Random(kind)
    for _ in range(100):
        text = "\n".join(write(random_graph(rng)))
        expected, found = theirs(text), ours(text)
        assert bool(found.directed) == expected.is_directed()
        assert [(n, plain(f)) for n, f in found.nodes] == [
            (n, plain(f)) for n, f in expected.nodes(data=True)
        ]
        assert sorted((a, b, plain(f)) for a, b, f in found.edges) == sorted(
            (a, b, plain(f)) for a, b, f in expected.edges(data=True)
        )


@pytest.mark.parametrize("kind", FORMATS)
def test_a_file_gives_the_network_of_its_graph(kind):
    rng = random.Random(kind)
    for _ in range(30):
        graph = random_graph(rng)
        file = io.StringIO("\n".join(FORMATS[kind][0](graph)))
        assert ln.load(file, traffic=1, weight="km") == ln.models.from_graph(graph, 1, weight="km")


def test_gml_is_the_same_however_it_is_spaced():
    text = sample("backbone.gml").read_text(encoding="utf-8")
    rng, gaps = random.Random(1), [" ", "\n", "\t", ' # 19" ] [\n', "\n#\n\n"]
    for _ in range(50):
        assert parse_gml(re.sub(r"\s+", lambda _: rng.choice(gaps), text)) == parse_gml(text)


ROUNDS = 200
TOKEN = re.compile(r'<[^<>]*>|"[^"]*"|\s+|[\w.]+|.')
STRANGERS = [
    '"',
    "[",
    "]",
    "(",
    ")",
    "[ ]",
    "( )",
    "#",
    "-1",
    "nan",
    "1e999",
    "9" * 5000,
    "²",
    "\n",
]


def damaged(rng, text):
    """Tokens lost, repeated, moved or replaced, which mostly leaves the syntax nearly right."""
    tokens = TOKEN.findall(text)
    for _ in range(rng.randint(1, 3)):
        here, there, length = *rng.choices(range(len(tokens)), k=2), rng.choice([1, 1, 2, 9])
        new = rng.choice([[], [rng.choice(STRANGERS)], tokens[there : there + length]])
        tokens[here : here + rng.choice([0, length])] = new
        tokens.append("")
    return "".join(tokens)


@pytest.mark.parametrize(
    "path",
    [
        *map(sample, ["backbone.gml", "backbone.graphml", "backbone.txt", "backbone.xml"]),
        *(INPUTS / name for name in ["unplaced.gml", "nested.graphml", "own-demands.json"]),
    ],
    ids=lambda path: path.name,
)
def test_damage_gives_an_input_error_or_a_network(path):
    rng, text, read = random.Random(path.name), path.read_text(encoding="utf-8"), 0
    for _ in range(ROUNDS):
        options = {
            "traffic": rng.choice([1, None]),
            "capacity": rng.choice([5, None]),
            "weight": rng.choice([None, "estimated-distance"]),
            "pool_parallel": rng.random() < 0.5,
        }
        with contextlib.suppress(ln.InputError):
            read += isinstance(ln.load(io.StringIO(damaged(rng, text)), **options), ln.Network)
    assert 0 < read < ROUNDS

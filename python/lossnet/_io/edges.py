"""A graph from its edges, which a list, a table, a workbook or a matrix gives alike."""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lossnet._io import units
from lossnet._io.columns import Column, Table, find_table, heading, missing_header
from lossnet._io.distances import LENGTH, Matrix
from lossnet._io.edge_lists import LENGTH_COLUMN, announced, find_edges
from lossnet._io.grid import Row, Sheet, cell_text
from lossnet._io.numbers import in_number_order
from lossnet._io.sheets import open_lists
from lossnet._io.source import Source, located
from lossnet._io.tables import COLUMNS
from lossnet._io.traffic import ENDS
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._graph import Graph
from lossnet.models._topology import loosely

_BACK = "length back"
_NODE_COLUMNS = {
    "name": Column("city name node nodename site label id"),
    "type": Column("type", required=False, unlike="type"),
    "latitude": Column("latitude lat", required=False, unlike="l"),
    "longitude": Column("longitude lon lng long", required=False, unlike="l"),
}
# GNPy's types of site that only amplify or splice.
_JUNCTIONS = ("ila", "fused")


@dataclass(frozen=True)
class Wanted:
    """What a reader needs of a file of edges. Other columns may hold anything."""

    directed: bool | None
    decimal: str | None
    columns: Mapping[str, units.Units] = field(default_factory=dict)
    """Those that options name."""
    capacity: units.Units | None = None
    """Of the links' own capacities, or None if an option replaces them."""
    is_optical: bool = False
    options: Collection[str] = ()
    """The names of the options that were given."""


class Edge(NamedTuple):
    row: int
    source: str
    target: str
    fields: dict[str, Any]


def read_edges(source: Source, wanted: Wanted) -> tuple[Graph, list[Sheet]]:
    """The graph, and the other sheets of a workbook."""
    name, sheets = open_lists(source)
    if (found := find_edges(sheets)) is None:
        raise InputError(f"{name}: {no_edges(sheets)}")
    sheet, directed = found.sheet, None
    if isinstance(found, Matrix):
        edges, directed = _matrix_edges(found, wanted)
        nodes, start = found.nodes, found.start
    else:
        edges, directed = _table_edges(found, wanted)
        nodes = list(dict.fromkeys(node for edge in edges for node in edge[1:3]))
        nodes = in_number_order(nodes, prefix="") or nodes
        start = found.header[0] + 1
    _check_spellings(sheet, edges)
    is_bare = isinstance(found, Matrix) or not found.has_header
    if is_bare:
        above = [row for row in sheet.top if row[0] < start]
        _check_counts(sheet, announced(above), len(nodes), edges)
        if isinstance(found, Table) and len(found.header[1]) == 2:
            _warn_of_counts_like_a_link(sheet, above, nodes)
    # A planner's table may well have a second link, with its own capacity, the other way round.
    if directed is None and (is_bare or wanted.is_optical):
        if wanted.directed is None:
            _check_twins(sheet, edges)
        else:
            directed = True  # So that a link and its twin become one if they are to be shared.
    others = [other for other in sheets if other.title != sheet.title]
    sites = _sites(others, nodes, edges)
    is_unlisted = isinstance(found, Table) and not sites
    sites |= {node: {} for node in nodes if node not in sites}
    graph = Graph(
        [*sites.items()], [edge[1:] for edge in edges], directed, {}, order_is_inferred=is_unlisted
    )
    return graph, [other for other in others if heading(other.title) != "nodes"]


def no_edges(sheets: list[Sheet]) -> str:
    """What was looked for in a file that has no edges, and what was found."""
    return (
        "there is no list of 'node node km' or 'node node', no square matrix of distances, and "
        + missing_header(sheets, ENDS)
    )


def _matrix_edges(matrix: Matrix, wanted: Wanted) -> tuple[list[Edge], bool | None]:
    """A symmetric matrix has shared links. One of ones says only which nodes are joined."""
    links = matrix.links(wanted.decimal)
    lengths = {(a, b): km for _, a, b, km in links}
    has_lengths = set(lengths.values()) != {1}
    edges = [Edge(row, a, b, {"length": km} if has_lengths else {}) for row, a, b, km in links]
    if wanted.directed or any(lengths.get((b, a)) != km for (a, b), km in lengths.items()):
        return edges, None
    place = {node: i for i, node in enumerate(matrix.nodes)}
    return [edge for edge in edges if place[edge.source] < place[edge.target]], False


def _table_edges(table: Table, wanted: Wanted) -> tuple[list[Edge], bool | None]:
    table, length = _with_wanted(table, wanted)
    edges = []
    for number, record in table.numbered_records(wanted.decimal, "links"):
        with located(table.sheet.place(number)):
            for end in (end for end in ENDS if end not in record):
                raise InputError(f"the link has no {end}")
            for key in record.keys() & {length, _BACK}:
                LENGTH.one(record[key])
        edges.append(Edge(number, record.pop("source"), record.pop("target"), record))
    if _BACK not in table.places:
        return edges, None
    return _both_ways(table.sheet, edges, length, bool(wanted.directed)), bool(wanted.directed)


def _with_wanted(table: Table, wanted: Wanted) -> tuple[Table, str]:
    """The table with the further columns to be read, and the attribute that holds its lengths."""
    named = {name.lower(): kind for name, kind in wanted.columns.items()}
    columns = {
        "name": Column("name linkname link linkid edge label", required=False),
        **{key: Column(heading(key), float, required=False, units=u) for key, u in named.items()},
    }
    if wanted.capacity is not None:
        own = replace(COLUMNS["links"]["capacity"], required=False, units=wanted.capacity)
        columns = {"capacity": own} | columns
        if wanted.is_optical:
            columns["slots"] = Column("slots", int, required=False, units=wanted.capacity)
            if "slots" in table.with_columns(columns).places:
                del columns["capacity"]
    length = "length"
    columns |= {key: _counted(key) for key in ("cores", "modes", "bands", "fibers")}
    if wanted.is_optical or not table.has_header or length in named:
        columns[length] = LENGTH_COLUMN
    if "distance" in named:
        columns["distance"] = replace(LENGTH_COLUMN, headings=f"distance {LENGTH_COLUMN.headings}")
    table = table.with_columns(columns)
    if wanted.is_optical and length not in table.places:
        length = "weight"
        table = table.with_columns({length: replace(LENGTH_COLUMN, headings=length, alike="")})
    length = "distance" if length not in table.places else length
    return table.with_repeat(length, _BACK), length


def _counted(things: str) -> Column:
    spellings = (things, things.replace("fiber", "fibre"))
    headings = (start + word for word in spellings for start in ("", "numberof", "num"))
    return Column(" ".join(headings), float, required=False)


def _both_ways(sheet: Sheet, edges: list[Edge], length: str, apart: bool) -> list[Edge]:
    """From rows with a length for each direction, of which either stands for a missing other."""
    found, uneven = [], []
    for edge in edges:
        back = edge.fields.pop(_BACK, edge.fields.get(length))
        there = edge.fields.get(length, back)
        if apart:
            found.append(edge._replace(fields=edge.fields | {length: there}))
            found.append(Edge(edge.row, edge.target, edge.source, edge.fields | {length: back}))
            continue
        if there != back:
            uneven.append(edge)
        found.append(edge._replace(fields=edge.fields | {length: back and max(there, back)}))
    if uneven:
        warn(
            f"{sheet.name}: where the two directions differ in length the longer is taken, as in "
            f"{and_more(f'row {uneven[0].row}', len(uneven))}; directed=True gives each direction "
            "its own fibre and length (--directed on the command line)"
        )
    return found


def _check_spellings(sheet: Sheet, edges: list[Edge]) -> None:
    """No list of nodes is there to catch a slip, which would make a new node."""
    rows = {node: edge.row for edge in reversed(edges) for node in edge[2:0:-1]}
    spellings: dict[str, str] = {}
    for node in sorted(rows, key=rows.__getitem__):
        key = loosely(node).rstrip(".")
        key = key.lstrip("0") if key.isdecimal() else key
        if (other := spellings.setdefault(key, node)) != node:
            raise InputError(
                f"{sheet.place(rows[node])}: node {quoted(node)} is nearly {quoted(other)}: "
                "spell them alike, or less alike if they are two nodes"
            )


def _warn_of_counts_like_a_link(sheet: Sheet, above: list[Row], nodes: list[str]) -> None:
    for number, cells in above:
        if len(cells) == 2 and set(map(cell_text, cells)) <= set(nodes):
            warn(
                f"{sheet.place(number)} is taken for the numbers of nodes and links, which it "
                "matches; if it is a link, move it down"
            )


def _check_counts(sheet: Sheet, stated: list[int], n_nodes: int, edges: list[Edge]) -> None:
    """A link that is listed both ways may be counted once or twice."""
    if stated and stated[0] != n_nodes:
        raise InputError(
            f"{sheet.name}: the file announces {stated[0]:,} nodes, but has {n_nodes:,}"
        )
    if stated[1:] and stated[1] not in (len(edges), len({frozenset(e[1:3]) for e in edges})):
        raise InputError(
            f"{sheet.name}: the file announces {stated[1]:,} links, but has {len(edges):,}"
        )


def _check_twins(sheet: Sheet, edges: list[Edge]) -> None:
    rows = {(edge.source, edge.target): edge.row for edge in edges}
    twins = [(row, rows[b, a]) for (a, b), row in rows.items() if (b, a) in rows and a != b]
    if 0 < len(twins) < len(rows):
        raise InputError(
            f"{sheet.name}: {'lines' if sheet.delimiter else 'rows'} {twins[0][0]} and "
            f"{twins[0][1]} list one link both ways, but others are listed once: say "
            "directed=True or False (--directed or --undirected on the command line)"
        )


def _sites(sheets: list[Sheet], nodes: list[str], edges: list[Edge]) -> dict[str, dict[str, Any]]:
    """The nodes that a sheet called Nodes describes, in its order."""
    table = find_table([s for s in sheets if heading(s.title) == "nodes"], _NODE_COLUMNS, "nodes")
    if table is None:
        return {}
    linked = {loosely(node): node for node in nodes}
    degrees = Counter(node for pair in {frozenset(edge[1:3]) for edge in edges} for node in pair)
    is_gnpy = heading(table.header[1][table.places["name"]]) == "city" and "type" in table.places
    sites, untyped = {}, []
    for _, record in table.records(None, "nodes"):
        if (node := linked.get(loosely(record.get("name", "")))) is None:
            continue
        if is_gnpy and "type" not in record and degrees[node] == 2:
            untyped.append(node)
            record["type"] = "ILA"
        place = {key: record[key].replace(",", ".") for key in record.keys() - {"name", "type"}}
        sites[node] = place | {"hyperedge": heading(record.get("type")) in _JUNCTIONS}
    if untyped:
        warn(
            f"{table.sheet.name}: as in GNPy, a site with two links and no type is an amplifier, "
            f"and offers no traffic: {and_more(quoted(untyped[0]), len(untyped))}; "
            "give the type ROADM to a site that does"
        )
    if sites and (absent := [node for node in nodes if node not in sites]):
        culprits = and_more(quoted(absent[0]), len(absent))
        warn(f"{table.sheet.name} lacks nodes that the links name: {culprits}")
    return sites

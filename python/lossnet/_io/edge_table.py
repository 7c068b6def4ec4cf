"""A graph from a table with a row for each edge."""

from collections.abc import Iterable
from dataclasses import replace

from lossnet._io.columns import Column, Table, find_table, heading
from lossnet._io.grid import Sheet
from lossnet._io.tables import COLUMNS
from lossnet._io.traffic import ENDS
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._graph import Graph
from lossnet.models._topology import loosely


def find_edges(sheets: list[Sheet]) -> Table | None:
    """The table of edges. A sheet of demands has two ends too, so its title rules it out."""
    others = [sheet for sheet in sheets if heading(sheet.title) not in ("traffic", "demands")]
    return find_table(others, ENDS, "links", "edges")


def parse_edges(table: Table, attributes: Iterable[str], decimal: str | None) -> Graph:
    """Only the `attributes` asked for are read, since other columns may hold anything."""
    columns = {
        "name": Column("name linkname link linkid edge label", required=False),
        **{name.lower(): Column(heading(name), float, required=False) for name in attributes},
        "capacity": replace(COLUMNS["links"]["capacity"], required=False),
    }
    edges = []
    spellings: dict[str, str] = {}
    for place, record in table.with_columns(columns).records(decimal, "links"):
        for end in (end for end in ENDS if end not in record):
            raise InputError(f"{place}: the link has no {end}")
        # No list of nodes is there to catch a slip, which would make a new node.
        for node in (record[end] for end in ENDS):
            if (other := spellings.setdefault(loosely(node).rstrip("."), node)) != node:
                raise InputError(
                    f"{place}: node {quoted(node)} is nearly {quoted(other)}: spell them alike, "
                    "or less alike if they are two nodes"
                )
        edges.append((record.pop("source"), record.pop("target"), record))
    nodes = dict.fromkeys(node for edge in edges for node in edge[:2])
    return Graph([(node, {}) for node in nodes], [*edges], None, {})

"""Demands from a file: a traffic matrix, or a list of source, target and value."""

from collections.abc import Iterator
from typing import Any

from lossnet._checks import check_size
from lossnet._errors import InputError
from lossnet._io.columns import Column, Table, find_table, first_rows, heading
from lossnet._io.numbers import NumberReader
from lossnet._io.sheets import Row, Sheet, cell_text, open_sheets
from lossnet._io.source import File, located
from lossnet._text import quoted
from lossnet.models._topology import DEMAND, Demand, Topology

_COLUMNS = {
    "source": Column("source from origin src"),
    "target": Column("target to destination dst dest"),
    "value": Column("value load demand traffic erlangs erlang demandvalue volume", float),
}
_NO_TRAFFIC = ("", "-", "\u2013", "\u2014", "x", "X")
_SUMS = ("total", "totals", "sum")


def read_traffic(
    file: File, topology: Topology, decimal: str | None, encoding: str | None
) -> list[Demand]:
    name, sheets = open_sheets(file, encoding)
    if table := find_table(sheets, _COLUMNS, "traffic"):
        return list(_listed(table, topology, decimal))
    headers = [
        (len({topology.aliases.get(cell_text(cell)) for cell in row[1]} - {None}), sheet, row)
        for sheet in sheets
        for row in first_rows(sheet)
        if _may_head_matrix(row[1], topology)
    ]
    if not headers:
        raise InputError(
            f"{name}: expected the columns source, target and value, or a matrix with the names "
            f"of nodes, such as {quoted(topology.node_names[0])}, along its top and its left side"
        )
    # A row of values can look like numbered nodes, so each sheet offers only its first.
    firsts = {id(header[1]): header for header in reversed(headers)}
    _, sheet, header = max(reversed(firsts.values()), key=lambda header: header[0])
    return list(_matrix(sheet, header, topology, decimal))


def _may_head_matrix(cells: list[Any], topology: Topology) -> bool:
    known = sum(cell_text(cell) in topology.aliases for cell in cells)
    return known >= 2 or (known == 1 and len(cells) == 2 and cells[0] == "")


def _listed(table: Table, topology: Topology, decimal: str | None) -> Iterator[Demand]:
    for place, record in table.records(decimal):
        with located(place):
            for field in _COLUMNS:
                if field not in record:
                    raise InputError(f"the demand has no {field}")
            source, target = (topology.node(record[f], "the demand") for f in ("source", "target"))
            yield _demand(topology, source, target, record["value"])


def _matrix(sheet: Sheet, header: Row, topology: Topology, decimal: str | None) -> Iterator[Demand]:
    start, headings = header
    rows = [row for row in sheet.rows() if row[0] > start and not str(row[1][0]).startswith("# ")]
    if not rows:
        raise InputError(f"{sheet.place(start)}: there are no rows below the header")
    left = min(next(i for i, cell in enumerate(cells) if cell != "") for _, cells in rows)
    if cell_text(headings[0]) in topology.aliases:
        # R writes no cell for the corner.
        headings = ["", *headings]
    with located(sheet.place(start)):
        targets = [_node(topology, cell, "the header") for cell in headings[left + 1 :]]
        if len(set(targets) - {None}) < len(targets) - targets.count(None):
            raise InputError("the header names a node twice; a matrix needs names on both sides")
    numbers = NumberReader((c for _, cs in rows for c in cs[left + 1 :]), sheet.delimiter, decimal)
    seen, count = set(), 0
    for number, cells in rows:
        with located(sheet.place(number)):
            source = _node(topology, cells[left], "the row")
            if source is None:
                continue
            if source in seen:
                raise InputError(f"node {quoted(cells[left])} has a second row")
            seen.add(source)
            if len(cells) > len(headings):
                raise InputError(f"{len(cells)} cells under a header of {len(headings)}")
            for target, cell in zip(targets, cells[left + 1 :], strict=False):
                if target is not None and cell not in _NO_TRAFFIC and (value := numbers.read(cell)):
                    check_size(classes=(count := count + 1))
                    yield _demand(topology, source, target, value)


def _node(topology: Topology, cell: Any, owner: str) -> int | None:
    """The node of a row or a column; None if it holds sums."""
    name = cell_text(cell)
    if name not in topology.aliases and heading(name) in _SUMS:
        return None
    return topology.node(name, owner)


def _demand(topology: Topology, source: int, target: int, value: Any) -> Demand:
    demand = topology.demand(source, target, value)
    DEMAND.one(value, f"demand {quoted(demand.name)}")
    return demand

"""Demands from a file: a traffic matrix, or a list of source, target and value."""

import re
from collections.abc import Iterator
from typing import Any

from lossnet._io.columns import SUMS, Column, Table, are_units, find_table, first_rows, heading
from lossnet._io.numbers import NumberReader
from lossnet._io.sheets import Row, Sheet, cell_text, open_sheets
from lossnet._io.source import File, located
from lossnet._support.checks import check_size
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._topology import DEMAND, Demand, Topology

_COLUMNS = {
    "source": Column("source from origin src"),
    "target": Column("target to destination dst dest"),
    "value": Column("value load demand traffic erlangs erlang demandvalue volume", float),
}
_NO_TRAFFIC = ("", "-", "\u2013", "\u2014", "x", "X")
_NUMERIC = re.compile(r"\d[\d\s.,+eE-]*")


def read_traffic(
    file: File, topology: Topology, decimal: str | None, encoding: str | None
) -> list[Demand]:
    name, sheets = open_sheets(file, encoding)
    if table := find_table(sheets, _COLUMNS, "traffic"):
        return list(_listed(table, topology, decimal))
    for sheet in sheets:
        if (bare := _bare_matrix(sheet, topology)) is not None:
            return list(_matrix(sheet, (0, ["", *topology.node_names]), bare, topology, decimal))
    headers = [header for sheet in sheets if (header := _matrix_header(sheet, topology))]
    if not headers:
        raise InputError(
            f"{name}: expected the columns source, target and value, or a matrix with the names "
            f"of nodes, such as {quoted(topology.node_names[0])}, along its top and its left side"
        )
    _, sheet, row = max(headers, key=lambda header: header[0])
    rows = [r for r in sheet.rows() if r[0] > row[0] and not str(r[1][0]).startswith("# ")]
    return list(_matrix(sheet, row, rows, topology, decimal))


def _bare_matrix(sheet: Sheet, topology: Topology) -> list[Row] | None:
    """The rows, each behind its node's name, if they are nothing but a square of numbers."""
    names, top = topology.node_names, first_rows(sheet)
    if not top or not all(len(cells) == len(names) and _all_numbers(cells) for _, cells in top):
        return None
    rows = list(sheet.rows())
    if len(rows) != len(names):
        return None
    return [(number, [name, *cells]) for name, (number, cells) in zip(names, rows, strict=True)]


def _all_numbers(cells: list[Any]) -> bool:
    return all(_NUMERIC.fullmatch(str(cell)) for cell in cells)


def _matrix_header(sheet: Sheet, topology: Topology) -> tuple[int, Sheet, Row] | None:
    """The sheet's first row that names nodes, and how many."""
    for row in first_rows(sheet):
        if _all_numbers(row[1]):
            # With no corner to mark a header, these are values, even if nodes have such numbers.
            return None
        known = _count_nodes(row, topology)
        if known >= 2 or (known == 1 and len(row[1]) == 2 and row[1][0] == ""):
            return known, sheet, row
    return None


def _count_nodes(row: Row, topology: Topology) -> int:
    return sum(topology.find(cell_text(cell)) is not None for cell in row[1])


def _listed(table: Table, topology: Topology, decimal: str | None) -> Iterator[Demand]:
    for place, record in table.records(decimal):
        with located(place):
            for field in _COLUMNS:
                if field not in record:
                    raise InputError(f"the demand has no {field}")
            source, target = (topology.node(record[f], "the demand") for f in ("source", "target"))
            yield _demand(topology, source, target, record["value"])


def _matrix(
    sheet: Sheet, header: Row, rows: list[Row], topology: Topology, decimal: str | None
) -> Iterator[Demand]:
    start, headings = header
    if (
        rows
        and rows[0][1][0] == ""
        and are_units(rows[0][1])
        and not _count_nodes(rows[0], topology)
    ):
        del rows[0]
    if not rows:
        raise InputError(f"{sheet.place(start)}: there are no rows below the header")
    if _count_nodes(header, topology) == len(headings):
        # R writes no cell for the corner, and a corner that comes last has been trimmed.
        first = topology.find(cell_text(rows[0][1][0])) is not None
        headings = ["", *headings] if first else [*headings, ""]
    for number, cells in rows:
        if len(cells) > len(headings):
            message = f"{len(cells)} cells under a header of {len(headings)}"
            raise InputError(f"{sheet.place(number)}: {message}")
        cells += [""] * (len(headings) - len(cells))
    with located(sheet.place(start)):
        side, targets = _matrix_columns(headings, rows, topology)
    numbers = NumberReader((cs[i] for _, cs in rows for i in targets), sheet.delimiter, decimal)
    seen, count = set(), 0
    for number, cells in rows:
        label = cell_text(cells[side])
        if topology.find(label) is None and heading(label) in SUMS:
            continue
        with located(sheet.place(number)):
            if (source := topology.node(label, "the row")) in seen:
                raise InputError(f"node {quoted(label)} has a second row")
            seen.add(source)
            for i, target in targets.items():
                if cells[i] not in _NO_TRAFFIC and (value := numbers.read(cells[i])):
                    check_size(classes=(count := count + 1))
                    yield _demand(topology, source, target, value)


def _matrix_columns(
    headings: list[Any], rows: list[Row], topology: Topology
) -> tuple[int, dict[int, int]]:
    """The column that names the sources, and the target of each column of traffic."""
    side, targets = None, {}
    for i, label in enumerate(map(cell_text, headings)):
        if (node := topology.find(label)) is not None:
            targets[i] = node
            continue
        below = [cell_text(cells[i]) for _, cells in rows]
        if side is None and any(topology.find(cell) is not None for cell in below):
            side = i
        elif heading(label) not in SUMS and any(_NUMERIC.fullmatch(cell) for cell in below):
            topology.node(label, "the header")  # Numbers are traffic, where words are remarks.
    if side is None or len(set(targets.values())) < len(targets):
        raise InputError("a matrix names each node once along its top, and once down its side")
    return side, targets


def _demand(topology: Topology, source: int, target: int, value: Any) -> Demand:
    demand = topology.demand(source, target, value)
    DEMAND.one(value, f"demand {quoted(demand.name)}")
    return demand

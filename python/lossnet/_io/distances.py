"""A topology as a square matrix of distances, with or without the names of its nodes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from lossnet._io import units
from lossnet._io.columns import SUMS, heading, is_comment
from lossnet._io.grid import HEADER_ROWS, Row, Sheet, cell_text, check_calculated
from lossnet._io.numbers import NumberReader, is_number, rough_value
from lossnet._io.source import located
from lossnet._support import checks
from lossnet._support.errors import warn
from lossnet.models._topology import loosely

LENGTH = checks.Quantity("length", 0, 1e100)
_NO_LINK = re.compile(r"(?i)|[-\u2013\u2014x\u221e]|\+?inf(inity)?|nan|n/?a")
# A real mesh of this many nodes is never complete, but a table of distances between towns is.
_FEW_NODES = 6
# How many times longer than all other links a stand-in for "no link" is, if it is not all nines.
_FAR = 10


@dataclass(frozen=True)
class Matrix:
    sheet: Sheet
    nodes: list[str]
    rows: list[Row]
    """In the order of the nodes, each with a cell for each node."""
    corner: list[Any]
    start: int
    """The number of its first row, below any titles."""

    def links(self, decimal: str | None) -> list[tuple[int, str, str, float]]:
        """The row, the two nodes and the km of each entry that is a link."""
        entries = list(islice(self._entries(), 2 * checks.MAX_LINKS + 1))
        with located(self.sheet.name):
            checks.check_size(links=(len(entries) + 1) // 2, so_far=True)
        numbers = NumberReader((cell for *_, cell in entries), self.sheet.delimiter, decimal)
        self.sheet.warn_if_hidden(number for number, _ in self.rows)
        links = []
        for number, a, b, cell in entries:
            with located(self.sheet.place(number)):
                check_calculated(cell, "a length")
                links.append((number, a, b, LENGTH.one(numbers.read(cell))))
        corner, *diagonal = (cells[i] for i, (_, cells) in enumerate(self.rows))
        if not _is_no_link(corner) and set(diagonal) == {corner}:
            warn(f"{self.sheet.name}: {corner} is on the diagonal, so it is read as no link")
            links = [link for link in links if link[3] != numbers.read(corner)]
        self._warn_of_false_links([km for *_, km in links])
        notes = self.sheet.notes(before=self.start)
        unit = units.matrix_unit(self.corner, notes, units.LENGTH, self.sheet.name)
        factor = units.factor_of(unit, units.LENGTH, self.sheet.name)
        return [(number, a, b, units.converted(km, factor)) for number, a, b, km in links]

    def _entries(self) -> Iterator[tuple[int, str, str, Any]]:
        for a, (number, cells) in zip(self.nodes, self.rows, strict=True):
            for b, cell in zip(self.nodes, cells, strict=True):
                if a != b and not _is_no_link(cell):
                    yield number, a, b, cell

    def _warn_of_false_links(self, lengths: list[float]) -> None:
        count, longest = len(self.nodes), max(lengths, default=0)
        others = [km for km in lengths if km < longest]
        is_full = len(lengths) == count * (count - 1)
        is_round = re.fullmatch(r"10{3,}", f"{longest:.0f}") and lengths.count(longest) > 2
        if re.fullmatch(r"9{3,}", f"{longest:.0f}") or (
            others and (longest >= _FAR * max(others) or is_round) and (is_full or longest >= 1e5)
        ):
            warn(
                f"{self.sheet.name}: {lengths.count(longest):,} entries are {longest:g}, and are "
                "read as links of that length; if they mean no link, write 0 or Inf"
            )
        elif is_full and count >= _FEW_NODES:
            warn(
                f"{self.sheet.name}: the matrix joins every pair of its {count:,} nodes by a link; "
                "write 0 or Inf where there is none"
            )


def find_matrix(sheet: Sheet) -> Matrix | None:
    """The matrix, if that is all that the sheet holds below its titles."""
    top = sheet.top
    width = max((len(cells) for _, cells in top), default=0)
    if width < 2 or (len(top) == HEADER_ROWS and width < HEADER_ROWS // 2):
        return None
    rows = top if len(top) < HEADER_ROWS else list(sheet.rows())
    rows = [row for row in rows if not is_comment(row[1])]
    while rows and _is_footnote(rows[-1][1], rows):
        rows.pop()
    has_numbers_above = False
    for start in range(min(len(rows) - 1, HEADER_ROWS)):
        for found in (_labelled(rows[start], rows[start + 1 :]), _unlabelled(rows[start:])):
            if found is not None and (found.is_certain or _has_diagonal(found.square)):
                return Matrix(sheet, found.nodes, found.square, found.corner, rows[start][0])
        # Beside titles, one row may come first: two counts, or the numbers of named columns.
        cells = _filled(rows[start][1])
        if sum(map(is_number, cells)) > 1:
            if has_numbers_above or not (len(cells) == 2 or are_serial(cells)):
                break
            has_numbers_above = True
    return None


def are_serial(cells: list[Any]) -> bool:
    """Whether the cells count up from 0 or 1, as the numbers of rows do."""
    values = list(map(rough_value, cells))
    return any(values == list(range(first, first + len(values))) for first in (0, 1))


class _Found(NamedTuple):
    nodes: list[str]
    square: list[Row]
    corner: list[Any]
    is_certain: bool = False
    """The same words are along the top and down the side, as in no list of links."""


def _labelled(header: Row, rows: list[Row]) -> _Found | None:
    """The matrix, if the nodes' names are along the top."""
    filled, count = _filled(header[1]), len(rows)
    corner, labels = filled[:-count], list(map(cell_text, filled[-count:]))
    keys = list(map(loosely, labels))
    if len(set(keys)) != count or count < 2:
        return None
    # The first row and column of any symmetric matrix are alike, as names would be.
    is_first_row = corner and (is_number(corner[-1]) or all(map(_is_entry, [corner[-1], *labels])))
    if is_first_row and not (count > 2 and are_serial(labels)):
        return None
    margin = _margin(rows)
    for side in (margin, margin + 1):  # Row numbers may stand before the names.
        by_name = {loosely(cell_text(r[1][side])): r for r in rows if len(r[1]) > side}
        if by_name.keys() == set(keys):
            square = _square([by_name[key] for key in keys], side + 1)
            # Two rows of two or three words are more likely a list of links.
            if square and (count > 2 or any(is_number(cells[1]) for _, cells in square)):
                return _Found(labels, square, corner, count > 2 and not any(map(_is_entry, labels)))
    are_names = not any(map(is_number, labels)) or (count > 2 and are_serial(labels))
    square = _square(rows, len(header[1]) - count) if are_names and not corner else None
    return _Found(labels, square, []) if square else None


def _unlabelled(rows: list[Row]) -> _Found | None:
    """The same if there are names only down the side, or none. Nodes then count from 0."""
    margin = _margin(rows)
    side = [cell_text(cells[margin]) for _, cells in rows]
    if len(set(side)) == len(side) > 2 and not any(map(_is_entry, side)):
        nodes, square = side, _square(rows, margin + 1)
    else:
        nodes, square = list(map(str, range(len(rows)))), _square(rows, margin)
    # With nothing to say how wide the matrix is, its last column must show.
    is_whole = square and any(cells[-1] != "" for _, cells in square)
    return _Found(nodes, square, []) if square and is_whole else None


def _square(rows: list[Row], left: int) -> list[Row] | None:
    count = len(rows)
    if any(len(cells) > left + count for _, cells in rows):
        return None
    square = [(number, (cells[left:] + [""] * count)[:count]) for number, cells in rows]
    # A slip in one cell is better named later than taken for another kind of file.
    slips = (cell for _, cells in square for cell in cells if not _is_entry(cell))
    return None if len(list(islice(slips, count - 1))) == count - 1 else square


def _has_diagonal(square: list[Row]) -> bool:
    """No node is linked to itself, which tells a small matrix from a list of numbered links."""
    grid = [cells for _, cells in square]
    diagonal = [cells[i] for i, cells in enumerate(grid)]
    if all(_is_no_link(cell) or (len(grid) > 2 and not _is_entry(cell)) for cell in diagonal):
        return len(grid) > 2 or grid[0][1] == grid[1][0] or "" in (grid[0][1], grid[1][0])
    is_symmetric = grid == [list(column) for column in zip(*grid, strict=True)]
    is_full = all("" not in cells for cells in grid)
    return len(grid) > 2 and len(set(diagonal)) == 1 and is_symmetric and is_full


def _is_footnote(cells: list[Any], rows: list[Row]) -> bool:
    """A total, or words that are not the name of a node whose row is empty."""
    first, *rest = _filled(cells)
    if heading(first) in SUMS:
        return True
    is_node = any(first in other for _, other in rows[:HEADER_ROWS] if other is not cells)
    return not is_node and not any(map(_is_entry, [first, *rest]))


def _margin(rows: list[Row]) -> int:
    """The number of empty columns on the left."""
    return min(next(i for i, cell in enumerate(cells) if cell != "") for _, cells in rows)


def _filled(cells: list[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""]


def _is_no_link(cell: Any) -> bool:
    if cell in ("0", ""):  # Most cells of a large matrix.
        return True
    return _NO_LINK.fullmatch(str(cell)) is not None or rough_value(cell) in (0, -1)


def _is_entry(cell: Any) -> bool:
    return is_number(cell) or _is_no_link(cell)

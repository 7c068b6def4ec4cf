"""A grid of cells, whichever kind of file it comes from."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

from lossnet._io.limits import check_table
from lossnet._io.source import located
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted, trimmed

Row = tuple[int, list[Any]]
HEADER_ROWS = 100
UNCALCULATED = "formulas were never calculated: open the file in a spreadsheet, and save it"


class Uncalculated(str):
    """The text of a formula whose value the file does not hold."""


class Range(NamedTuple):
    top: int
    bottom: int
    """Rows are numbered from 1, and both ends are included."""
    columns: range


class MergedRow(list[Any]):
    """A row in which some cells only repeat the first cell of a merged range."""

    copies: Mapping[int, bool]
    """Their columns, and whether each lies to the right of that cell, and not just below it."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """One way to read a file as a grid: a worksheet, or the text split at one delimiter."""

    name: str
    raw_rows: Callable[[], Iterable[tuple[int, Iterable[Any]]]]
    count_rows: Callable[[], int]
    """The rows that hold anything, found quickly. Below the limits it may be too high."""
    delimiter: str | None = None
    title: str = ""
    merged: Sequence[Range] = ()
    hidden_rows: Container[int] = ()
    is_words: bool = False
    """Whether each line was split at whatever mark it has, and empty cells were dropped."""

    @cached_property
    def top(self) -> list[Row]:
        """The rows that may be a header. Text split at the wrong delimiter may fail to parse."""
        rows: list[Row] = []
        with suppress(*[InputError] * bool(self.delimiter)):
            for number, cells in islice(self.rows(), HEADER_ROWS):
                rows.append((number, as_typed(cells, across_only=True)))
        return rows

    def notes(self, before: int) -> list[str]:
        """The sheet's title, and the text of the rows above row `before`."""
        rows = [list(map(str, cells)) for number, cells in self.top if number < before]
        return [self.title, *(" ".join(filter(None, cells)) for cells in rows)]

    def place(self, number: int) -> str:
        return f"{self.name}: {'line' if self.delimiter else 'row'} {number}"

    def rows(self) -> Iterator[Row]:
        """The numbered rows that hold anything, trimmed, with "" for an empty cell."""
        n_rows = n_cells = 0
        rows = ((number, [_tidy(cell) for cell in raw]) for number, raw in self.raw_rows())
        with located(self.name):
            for number, cells in _spread(rows, self.merged) if self.merged else rows:
                n_cells += len(cells)
                while cells and cells[-1] == "":
                    cells.pop()
                n_rows += bool(cells)
                check_table(n_rows, n_cells)
                if cells:
                    yield number, cells

    def warn_if_hidden(self, numbers: Iterable[int]) -> None:
        """Hidden rows count, as they do in the sheet's own sums, but a user may not expect it."""
        if hidden := [number for number in numbers if number in self.hidden_rows]:
            culprits = and_more(f"row {hidden[0]}", len(hidden))
            warn(f"{self.name}: hidden rows are read like the rest: {culprits}")


def as_typed(cells: list[Any], *, across_only: bool = False) -> list[Any]:
    """A row without the copies that merging has made, or without those to the right."""
    if not isinstance(cells, MergedRow):
        return cells
    blank = {i for i, across in cells.copies.items() if across or not across_only}
    typed = MergedRow("" if i in blank else cell for i, cell in enumerate(cells))
    typed.copies = cells.copies
    while typed and typed[-1] == "":
        typed.pop()
    return typed


def check_calculated(cell: Any, what: str) -> None:
    if isinstance(cell, Uncalculated):
        raise InputError(f"{what} is the formula {quoted(cell)}, but the {UNCALCULATED}")


def cell_text(cell: Any) -> str:
    """A cell as a name: a spreadsheet holds the name 7 as the number 7.0."""
    if isinstance(cell, str):
        return cell
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell if isinstance(cell, Uncalculated) else trimmed(cell)
    if isinstance(cell, bool):
        return str(cell).upper()  # As text, so that it cannot pass for 0 or 1.
    return "" if cell is None else cell


def _spread(rows: Iterable[Row], merged: Sequence[Range]) -> Iterator[Row]:
    """Each merged cell's value in its whole range. A row of nothing but copies is left out."""
    waiting = sorted(merged, key=lambda span: -span.top)
    open_ranges: list[tuple[Range, Any]] = []
    for number, cells in rows:
        while waiting and waiting[-1].top <= number:
            span = waiting.pop()
            first = span.columns.start
            if span.top == number and cells[first : first + 1] not in ([], [""]):
                open_ranges.append((span, cells[first]))
        open_ranges = [pair for pair in open_ranges if pair[0].bottom >= number]
        if not open_ranges or not any(cell != "" for cell in cells):
            yield number, cells
            continue
        row, copies = MergedRow(cells), {}
        for (top, _, columns), value in open_ranges:
            row += [""] * (columns.stop - len(row))
            for i in columns[top == number :]:
                row[i], copies[i] = value, i != columns.start
        row.copies = copies
        yield number, row if as_typed(row) else []

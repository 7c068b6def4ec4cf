"""A table found by its header, among titles, notes and other sheets."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from typing import Any

from lossnet._io.grid import (
    UNCALCULATED,
    MergedRow,
    Row,
    Sheet,
    Uncalculated,
    as_typed,
    cell_text,
    check_calculated,
)
from lossnet._io.limits import check_table
from lossnet._io.numbers import NumberReader
from lossnet._io.source import located
from lossnet._support.checks import check_size
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

HEADER_ROWS = 100
SUMS = ("total", "totals", "sum", "grandtotal")


@dataclass(frozen=True)
class Column:
    headings: str
    """What it may be called, best first, each without spaces or capitals."""
    kind: type = str
    required: bool = True
    unlike: str = ""
    """The start of headings that mean something else, and so are no misspelling of it."""


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    columns: Mapping[str, Column]
    places: Mapping[str, int]

    def with_columns(self, more: Mapping[str, Column]) -> "Table":
        """The table with those of `more` that its header has, if a known column is not one."""
        headings = [heading(cell) for cell in self.header[1]]
        for i in self.places.values():
            headings[i] = ""
        places = _places(headings, more)
        with located(self.sheet.place(self.header[0])):
            _check_header(self.header[1], headings, places, {name: more[name] for name in places})
        return Table(self.sheet, self.header, {**more, **self.columns}, {**places, **self.places})

    def check_size(self, things: str) -> None:
        """Refuse more rows than there may be "links" or "classes", without reading them."""
        above = sum(number <= self.header[0] for number, _ in first_rows(self.sheet))
        with located(self.sheet.name):
            check_table(count := self.sheet.count_rows(), 0)
            check_size(**{things: count - above}, so_far=False)

    def records(self, decimal: str | None, things: str) -> list[tuple[str, dict[str, Any]]]:
        """Where each row of "links" or "classes" is, and its cells that are not empty."""
        self.check_size(things)
        start, header = self.header
        rows = [row for row in self.sheet.rows() if row[0] > start and not self._is_note(row[1])]
        if rows and self._is_units(as_typed(rows[0][1])):
            del rows[0]
        numeric = [i for name, i in self.places.items() if self.columns[name].kind is not str]
        numbers = NumberReader(
            (cells[i] for _, cells in rows for i in numeric if i < len(cells)),
            self.sheet.delimiter,
            decimal,
        )
        records = []
        for number, cells in rows:
            with located(place := self.sheet.place(number)):
                if self.sheet.delimiter and len(cells) > len(header):
                    raise InputError(
                        f"{len(cells)} cells under a header of {len(header)}; a cell that holds "
                        f"{quoted(self.sheet.delimiter)} needs quotes round it"
                    )
                record = self._own(cells)
                for name, cell in record.items():
                    kind = self.columns[name].kind
                    record[name] = (
                        cell_text(cell) if kind is str else numbers.read(cell, whole=kind is int)
                    )
            records.append((place, record))
        if records:
            typed = self._own(as_typed(rows[-1][1]))
            last = {name: value for name, value in records[-1][1].items() if name in typed}
            if self._is_sum(last, [record for _, record in records[:-1]]):
                records.pop()
        for place, record in records if self.sheet.title else ():
            with located(place):
                # A name is only shown, and libraries save any text after = as a formula.
                for name in (name for name in record if name != "name"):
                    check_calculated(record[name], name)
        self.sheet.warn_if_hidden(number for number, _ in rows[: len(records)])
        if not records:
            raise InputError(f"{self.sheet.place(start)}: there are no rows below the header")
        return records

    def _own(self, cells: list[Any]) -> dict[str, Any]:
        """The cells of the known columns that are not empty."""
        return {
            name: cells[i] for name, i in self.places.items() if cells[i : i + 1] not in ([], [""])
        }

    def _is_note(self, cells: list[Any]) -> bool:
        """A comment, the header again, or remarks beside the table."""
        cells = as_typed(cells)
        filled = [str(cell) for cell in cells if cell != ""]
        return (
            cells == self.header[1]
            or not self._own(cells)
            or (filled[0].startswith("#") and (len(filled) == 1 or filled[0].startswith("# ")))
        )

    def _is_units(self, cells: list[Any]) -> bool:
        words = (cell for name, cell in self._own(cells).items() if self.columns[name].kind is str)
        return are_units(cells) and all(str(word)[0] in "([-" for word in words)

    def _is_sum(self, last: dict[str, Any], others: list[dict[str, Any]]) -> bool:
        """Whether the last record is called a total, and is incomplete or adds up as one."""
        if not any(heading(value) in SUMS for value in last.values()):
            return False
        needed = [name for name, column in self.columns.items() if column.required]
        if not last.keys() >= set(needed):
            return True
        # A route or a second node shows that the row is meant.
        amounts = [name for name in needed if self.columns[name].kind is not str]
        if not amounts:
            return False
        values = [record.get(amounts[0]) for record in (last, *others)]
        if isinstance(values[0], Uncalculated):
            return len(needed) == 2
        numbers = [value for value in values if isinstance(value, int | float)]
        return len(needed) == 2 and len(others) > 1 and values[0] == sum(numbers[1:])


def find_table(
    sheets: Sequence[Sheet], columns: Mapping[str, Column], *titles: str
) -> Table | None:
    """The table whose header has every required column, if there is one."""
    found: dict[Sheet, Table] = {}
    for sheet in sheets:
        for row in first_rows(sheet):
            # Cells merged downwards make a header of several rows, of which the last says most.
            if sheet in found and not _goes_on(found[sheet].header, row):
                break
            places = _places([heading(cell) for cell in row[1]], columns)
            if all(name in places for name, column in columns.items() if column.required):
                found[sheet] = Table(sheet, row, columns, places)
    if not found:
        return None
    table = found[choose(list(found), *titles)]
    number, cells = table.header
    with located(table.sheet.place(number)):
        _check_header(cells, [heading(cell) for cell in cells], table.places, columns)
    return table


def choose(sheets: list[Sheet], *titles: str) -> Sheet:
    """Of sheets that would all do, the one with one of the `titles`. Of text, the first way."""
    sheets = [sheet for sheet in sheets if heading(sheet.title) in titles] or sheets
    if len(sheets) > 1 and not sheets[0].delimiter:
        raise InputError(
            f"{sheets[0].name} and {sheets[1].name} could both hold the {titles[0]}: "
            f"call the right sheet {titles[0]!r}, or hide the other"
        )
    return sheets[0]


def missing_header(sheets: Sequence[Sheet], columns: Mapping[str, Column]) -> str:
    """What the row that is most like a header lacks."""
    needed = [name for name, column in columns.items() if column.required]
    message = f"no header row has the columns {', '.join(needed)}"
    rows = [row for sheet in sheets for row in first_rows(sheet)]
    matches = [_places([heading(c) for c in cells], columns).keys() & needed for _, cells in rows]
    if not any(matches):
        return message + formula_hint(sheets)
    best = max(matches, key=len)
    number, cells = rows[matches.index(best)]
    lacks = ", ".join(name for name in needed if name not in best)
    return (
        f"{message}; row {number} has {quoted(', '.join(map(str, cells)))}, but no {lacks}"
        + formula_hint(sheets)
    )


def formula_hint(sheets: Sequence[Sheet]) -> str:
    """The end of a message on a missing header, which may be made of formulas."""
    cells = (cell for sheet in sheets for _, row in first_rows(sheet) for cell in row)
    return f"; the {UNCALCULATED}" * any(isinstance(cell, Uncalculated) for cell in cells)


def first_rows(sheet: Sheet) -> list[Row]:
    """The rows that may be a header. Text split at the wrong delimiter may well fail to parse."""
    rows: list[Row] = []
    with suppress(*[InputError] * bool(sheet.delimiter)):
        for number, cells in islice(sheet.rows(), HEADER_ROWS):
            rows.append((number, as_typed(cells, across_only=True)))
    return rows


def are_units(cells: list[Any]) -> bool:
    """Whether a row just below a header can be one of units, as it has no number in it."""
    return not any(re.search(r"\d", str(cell)) for cell in cells)


def heading(cell: Any) -> str:
    """A header cell without case, spaces or units: "holdingtime" for "Holding time (s)"."""
    return re.sub(r"[(\[][^(\[]*[)\]]$|[\W_]", "", str(cell)[:200].casefold())


def _goes_on(header: Row, row: Row) -> bool:
    return row[0] == header[0] + 1 and isinstance(row[1], MergedRow) and are_units(row[1])


def _places(headings: list[str], columns: Mapping[str, Column]) -> dict[str, int]:
    return {
        name: headings.index(known[0])
        for name, column in columns.items()
        if (known := [word for word in column.headings.split() if word in headings])
    }


def _check_header(
    cells: list[Any], headings: list[str], places: Mapping[str, int], columns: Mapping[str, Column]
) -> None:
    for name, i in places.items():
        if headings.count(headings[i]) > 1:
            raise InputError(f"the header has two columns for the {name}")
    # Other columns are ignored, so a misspelt one would silently take its default.
    unused = {word: cells[i] for i, word in enumerate(headings) if i not in places.values()}
    for name in columns.keys() - places.keys():
        proper = heading(name)
        unlike = columns[name].unlike
        words = [word for word in unused if not (unlike and word.startswith(unlike))]
        close = get_close_matches(proper, words, cutoff=0.85)
        for word in close or [word for word in words if word.startswith(proper)]:
            raise InputError(
                f"the column {quoted(unused[word])} is nearly {name!r}: "
                "call it that, or something unlike it"
            )

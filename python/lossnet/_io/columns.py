"""A table found by its header, among titles, notes and other sheets."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from fractions import Fraction
from functools import lru_cache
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
from lossnet._io.units import (
    COUNT,
    Unit,
    Units,
    common_factors,
    converted,
    factor_of,
    known_unit,
    named_unit,
    noted_unit,
)
from lossnet._support.checks import check_size
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

SUMS = ("total", "totals", "sum", "grandtotal")
_BRACKETS = re.compile(r"[(\[]([^(\[]*)[)\]]$")
_WORD_START = re.compile(r"(?<=[\W_])[^\W_]|(?<=[a-z])[A-Z]")


@dataclass(frozen=True)
class Column:
    headings: str
    """What it may be called, best first, each without spaces or capitals."""
    kind: type = str
    required: bool = True
    unlike: str = ""
    """The start of headings that mean something else, and so are no misspelling of it."""
    alike: str = ""
    """A heading, beside the column's name, whose misspellings are refused."""
    units: Units | None = None
    """What its header may name. Numbers are by default counts, so no unit is ever dropped."""
    may_repeat: bool = False

    @property
    def taken_units(self) -> Units | None:
        return self.units or (None if self.kind is str else COUNT)


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    header: Row
    columns: Mapping[str, Column]
    places: Mapping[str, int]
    has_header: bool = True
    """False if `header` is made up for rows that have none."""

    def with_columns(self, more: Mapping[str, Column]) -> "Table":
        """The table with those of `more` that its header has, if a known column is not one."""
        cells = ["" if i in self.places.values() else c for i, c in enumerate(self.header[1])]
        places = places_of(cells, more)
        with located(self.sheet.place(self.header[0])):
            _check_header(cells, places, {n: c for n, c in more.items() if n in places or c.alike})
        return replace(self, columns={**more, **self.columns}, places={**places, **self.places})

    def with_repeat(self, name: str, second: str) -> "Table":
        """The table with a later column that is headed just as `name` is, called `second`."""
        cells, first = self.header[1], self.places.get(name)
        if first is None or cells[first] not in cells[first + 1 :]:
            return self
        places = {**self.places, second: cells.index(cells[first], first + 1)}
        return replace(self, columns={**self.columns, second: self.columns[name]}, places=places)

    def owner(self, name: str) -> str:
        return f"the column {quoted(self.header[1][self.places[name]])} of {self.sheet.name}"

    def unit(self, name: str) -> Unit | None:
        """The unit of a column: in its heading, in a row of units, or else in a title."""
        column, i, (start, cells) = self.columns[name], self.places[name], self.header
        if (units := column.taken_units) is None:
            return None
        stems = _stems(str(cells[i]))
        stem = next(word for word in column.headings.split() if word in stems)
        below = [as_typed(row) for number, row in self.sheet.top if number > start]
        below = [row for row in below if row and not self._is_note(row)][:1]
        texts = [*stems[stem], *(str(r[i]) for r in below if self._is_units(r) and len(r) > i)]
        if (own := known_unit(stem)) and own.measure in units.measures and not any(texts):
            return own
        with located(self.sheet.place(start)):
            named = [named_unit(text, units, f"the column {quoted(cells[i])}") for text in texts]
            if len({unit[1:] for unit in named if unit}) > 1:
                raise InputError(f"the column {quoted(cells[i])} has two units: keep one")
        if any(named) or units.is_relative:
            return next(filter(None, named), None)
        notes = self.sheet.notes(before=start + (not self.has_header))
        return noted_unit(notes, units, self.sheet.name)

    def has_more_rows_than(self, count: int) -> bool:
        below = (row for row in self.sheet.rows() if row[0] > self.header[0])
        return next(islice(below, count, None), None) is not None

    def check_size(self, things: str) -> None:
        """Refuse more rows than there may be of `things`, such as "links", without reading them."""
        above = sum(number <= self.header[0] for number, _ in self.sheet.top)
        with located(self.sheet.name):
            check_table(count := self.sheet.count_rows(), 0)
            check_size(**{things: count - above}, so_far=False)

    def records(
        self, decimal: str | None, things: str, factors: Mapping[str, Fraction] | None = None
    ) -> list[tuple[str, dict[str, Any]]]:
        """Where each row of `things` is, and its cells that are not empty.

        Numbers are converted from the units of the header. `factors` are those of `unit_factors`,
        for a table whose units must agree with another's.
        """
        found = self.numbered_records(decimal, things, factors)
        return [(self.sheet.place(number), record) for number, record in found]

    def numbered_records(
        self, decimal: str | None, things: str, factors: Mapping[str, Fraction] | None = None
    ) -> list[tuple[int, dict[str, Any]]]:
        self.check_size(things)
        factors = unit_factors(self)[0] if factors is None else factors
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
            with located(self.sheet.place(number)):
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
            records.append((number, record))
        if records:
            typed = self._own(as_typed(rows[-1][1]))
            last = {name: value for name, value in records[-1][1].items() if name in typed}
            if self._is_sum(last, [record for _, record in records[:-1]]):
                records.pop()
        for name, factor in factors.items():
            for _, record in records if factor != 1 else ():
                if name in record:
                    record[name] = converted(record[name], factor)
        for number, record in records if self.sheet.title else ():
            with located(self.sheet.place(number)):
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
        return cells == self.header[1] or not self._own(cells) or is_comment(cells)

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


def unit_factors(*tables: Table) -> list[dict[str, Fraction]]:
    """For each table, what each column's numbers are multiplied by."""
    factors: list[dict[str, Fraction]] = [{} for _ in tables]
    compared: dict[Units, dict[str, Unit | None]] = {}
    for table, own in zip(tables, factors, strict=True):
        for name in table.places:
            if (units := table.columns[name].taken_units) and units.is_relative:
                compared.setdefault(units, {})[table.owner(name)] = table.unit(name)
            elif units:
                own[name] = factor_of(table.unit(name), units, table.owner(name))
    common = {k: v for group in compared.values() for k, v in common_factors(group).items()}
    for table, own in zip(tables, factors, strict=True):
        for name in table.places:
            own.setdefault(name, common.get(table.owner(name), Fraction(1)))
            if own[name] != 1 and table.columns[name].kind is str:
                raise InputError(f"{table.owner(name)} needs the smallest unit of the others")
    return factors


def find_table(
    sheets: Sequence[Sheet], columns: Mapping[str, Column], *titles: str
) -> Table | None:
    """The table whose header has every required column, if there is one."""
    found: dict[Sheet, Table] = {}
    for sheet in sheets:
        for row in sheet.top:
            # Cells merged downwards make a header of several rows, of which the last says most.
            if sheet in found and not _goes_on(found[sheet].header, row):
                break
            places = places_of(row[1], columns)
            if all(name in places for name, column in columns.items() if column.required):
                found[sheet] = Table(sheet, row, columns, places)
    if not found:
        return None
    table = found[choose(list(found), *titles)]
    number, cells = table.header
    with located(table.sheet.place(number)):
        _check_header(cells, table.places, columns)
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


def missing_header(
    sheets: Sequence[Sheet], columns: Mapping[str, Column], *, shows_row: bool = True
) -> str:
    """What the row that is most like a header lacks."""
    needed = [name for name, column in columns.items() if column.required]
    message = f"no header row has the columns {', '.join(needed)}"
    rows = [row for sheet in sheets for row in sheet.top if not is_comment(row[1])]
    matches = [places_of(cells, columns).keys() & needed for _, cells in rows]
    if not any(matches):
        return message + what_was_found(sheets) * shows_row
    best = max(matches, key=len)
    number, cells = rows[matches.index(best)]
    lacks = ", ".join(name for name in needed if name not in best)
    return (
        f"{message}; row {number} has {quoted(', '.join(map(str, cells)))}, but no {lacks}"
        + formula_hint(sheets)
    )


def what_was_found(sheets: Sequence[Sheet]) -> str:
    """The end of a message on a file that is not understood: the first of its widest rows."""
    rows = [row for sheet in sheets for row in sheet.top if not is_comment(row[1])]
    if not rows:
        return ""
    number, cells = max(rows, key=lambda row: len(row[1]))
    return f"; row {number} has {quoted(', '.join(map(cell_text, cells)))}{formula_hint(sheets)}"


def formula_hint(sheets: Sequence[Sheet]) -> str:
    """The end of a message on a missing header, which may be made of formulas."""
    cells = (cell for sheet in sheets for _, row in sheet.top for cell in row)
    return f"; the {UNCALCULATED}" * any(isinstance(cell, Uncalculated) for cell in cells)


def is_comment(cells: list[Any]) -> bool:
    filled = (str(cell) for cell in cells if cell != "")
    first = next(filled, "")
    if first.startswith("```"):  # The fence round a table that was copied from Markdown.
        return True
    return first.startswith("#") and (first.startswith("# ") or next(filled, None) is None)


def are_units(cells: list[Any]) -> bool:
    """Whether a row just below a header can be one of units, as it has no number in it."""
    return not any(re.search(r"\d", str(cell)) for cell in cells)


def heading(cell: Any) -> str:
    """A header cell without case, spaces or units: "holdingtime" for "Holding time (s)"."""
    return re.sub(r"[(\[][^(\[]*[)\]]$|[\W_]", "", str(cell)[:200].casefold())


def _goes_on(header: Row, row: Row) -> bool:
    return row[0] == header[0] + 1 and isinstance(row[1], MergedRow) and are_units(row[1])


def places_of(cells: list[Any], columns: Mapping[str, Column]) -> dict[str, int]:
    """Where each of the columns is in a header. A unit may follow a heading, as in length_km."""
    headings, places = [heading(cell) for cell in cells], {}
    for name, column in columns.items():
        words = column.headings.split()
        found = [headings.index(word) for word in words if word in headings]
        if not found and column.taken_units:
            starts = [(w, i) for w in words for i, h in enumerate(headings) if h.startswith(w)]
            found = [i for word, i in starts if word in _stems(str(cells[i]))]
        if found:
            places[name] = found[0]
    return places


@lru_cache(maxsize=256)
def _stems(cell: str) -> dict[str, list[str]]:
    """Each heading that a cell may be read as, with the texts after it that may name a unit."""
    brackets = _BRACKETS.search(cell[:200])
    text, last = (cell[: brackets.start()], brackets[1]) if brackets else (cell[:200], "")
    stems = {heading(cell): [last]}
    for word in _WORD_START.finditer(text):
        rest = re.sub(r"(?i)^in[\s_]", "", text[word.start() :])
        if known_unit(rest):
            stems[heading(text[: word.start()])] = [rest, last]
    return stems


def _check_header(
    cells: list[Any], places: Mapping[str, int], columns: Mapping[str, Column]
) -> None:
    headings = [heading(cell) for cell in cells]
    for name, i in places.items():
        if headings.count(headings[i]) > 1 and not columns[name].may_repeat:
            raise InputError(f"the header has two columns for the {name}")
    # Other columns are ignored, so a misspelt one would silently take its default.
    unused = {word: cells[i] for i, word in enumerate(headings) if i not in places.values()}
    for name, column in columns.items():
        if name in places:
            continue
        words = [word for word in unused if not (column.unlike and word.startswith(column.unlike))]
        for proper in filter(None, (heading(name), column.alike)):
            close = get_close_matches(proper, words, cutoff=0.85)
            for word in close or [word for word in words if word.startswith(proper)]:
                raise InputError(
                    f"the column {quoted(unused[word])} is nearly {name!r}: "
                    "call it that, or something unlike it"
                )

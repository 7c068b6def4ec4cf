"""Finding the table of edges in a file: by its header, or else by the look of its rows."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any

from lossnet._io import units
from lossnet._io.columns import (
    SUMS,
    Column,
    Table,
    choose,
    find_table,
    heading,
    is_comment,
    places_of,
)
from lossnet._io.distances import Matrix, find_matrix
from lossnet._io.grid import Row, Sheet, cell_text
from lossnet._io.numbers import is_number
from lossnet._io.tables import COLUMNS
from lossnet._io.traffic import ENDS
from lossnet._io.word_lists import words
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

LENGTH_COLUMN = Column(
    "length distance dist km miles metres meters",
    float,
    required=False,
    alike="distance",
    units=units.LENGTH,
    may_repeat=True,
)
_WITH_WEIGHT = f"{LENGTH_COLUMN.headings} weight"
_TITLES = ("links", "edges", "distances", "topology")
# A sheet of demands has two ends too, or is a matrix, so only its title rules it out.
_OTHER_TITLES = ("traffic", "demands", "trafficmatrix", "nodes")


def find_edges(sheets: list[Sheet]) -> Table | Matrix | None:
    """The edges among the sheets of a workbook, or among the ways to split a text."""
    sheets = [sheet for sheet in sheets if heading(sheet.title) not in _OTHER_TITLES]
    if table := find_table(list(filter(_is_under_header, sheets)), ENDS, *_TITLES):
        return table
    for find in (find_matrix, _plain_list):
        if found := {sheet: edges for sheet in sheets if (edges := find(sheet))}:
            return found[choose(list(found), *_TITLES)]
    return None


def announced(rows: list[Row]) -> list[int]:
    """The numbers of nodes and of links, which the rows above the links may give."""
    filled = ([cell_text(cell) for cell in cells if cell != ""] for _, cells in rows)
    counts = [int(cell) for cells in filled if all(map(_is_count, cells)) for cell in cells]
    return counts if len(counts) <= 2 else []


def _is_under_header(sheet: Sheet) -> bool:
    """A comment or a sentence may have the words "from" and "to" too, but not the rows' width."""
    rows = sheet.top
    for i, (_, cells) in enumerate(rows):
        if len(places_of(cells, ENDS)) == len(ENDS):
            below = [len(row) for _, row in rows[i + 1 :] if not is_comment(row)]
            if sheet.is_words:
                return len(cells) in below
            return not str(cells[0]).startswith("#") or max(below, default=2) > 1
    return False


def _plain_list(sheet: Sheet) -> Table | None:
    """Rows of `node node km` or `node node`, under no header or one in unknown words."""
    if sheet.delimiter and not sheet.is_words:
        return None
    top = [(number, [c for c in cells if c != ""]) for number, cells in sheet.top]
    rows = [row for row in top if not is_comment(row[1]) and not _is_total(row[1])]
    links = [cells for _, cells in rows if len(cells) > 2 and is_number(cells[2])]
    pairs = [cells for _, cells in rows if len(cells) == 2]
    width, links = (3, links) if links and 2 * len(links) >= len(pairs) else (2, pairs)
    nodes = [cell_text(node) for cells in links for node in cells[:2]]

    def is_above(row: Row) -> bool:
        """A count, or a title. A row that names a node is a link, however mistyped."""
        cells = list(map(cell_text, row[1]))
        if len(cells) < width and all(map(_is_count, cells)):
            return True
        is_link = len(cells) == width and (width == 2 or is_number(cells[2]))
        return not is_link and set(cells[:2]).isdisjoint(nodes)

    above = list(takewhile(is_above, rows))
    body = rows[len(above) :]
    if width == 2 and len(body) > 1:
        first = list(map(cell_text, body[0][1]))
        if first == [str(len(set(nodes[2:]))), str(len(body) - 1)]:
            above.append(body.pop(0))  # The numbers of nodes and links.
        elif set(first).isdisjoint(nodes[2:]) and not all(map(_is_count, first)):
            return None  # A header that is not understood.
    if not body or 2 * len(links) <= len(body) or max(len(links[0]), len(links[-1])) > width:
        return None
    start, header = body[0][0] - 1, ["source", "target", "length"][:width]
    last = next((cells for number, cells in reversed(top) if number <= start), [""])
    titles = _commented_header(last) if is_comment(last) else last
    if len(titles) == width == 3 and (length := _length_heading(titles)):
        header[2] = length
    elif above and above[-1][1] == last and len(last) == width and not is_number(last[-1]):
        return None  # Words above each column may say that the numbers are no lengths.
    listed = replace(sheet, raw_rows=lambda: _list_rows(sheet, start, width))
    return Table(listed, (start, header), ENDS, {"source": 0, "target": 1}, has_header=False)


def _commented_header(comment: list[Any]) -> list[str]:
    """The words of "# node node miles", but not of "# converted from miles"."""
    titles = words(" ".join(map(str, comment)).lstrip("# "))
    stems = {re.sub(r"[\W_\d]", "", title.lower()) for title in titles[:2]}
    return titles if len(stems) == 1 or len(places_of(titles, ENDS)) == len(ENDS) else []


def _length_heading(titles: list[Any]) -> str | None:
    """The third of three headings, if it is one of lengths, as "Entfernung (km)" is."""
    if places_of(titles[:2], COLUMNS["links"]):
        return None
    if places_of(titles[2:], {"length": replace(LENGTH_COLUMN, headings=_WITH_WEIGHT)}):
        return re.sub(r"(?i)^weight", "length", str(titles[2]))
    unit = units.known_unit(re.split(r"[\s_(\[]", str(titles[2]))[-1])
    return f"length ({unit.name})" if unit and unit.measure == "length" else None


def _list_rows(sheet: Sheet, start: int, width: int) -> Iterator[Row]:
    for number, raw in sheet.raw_rows():
        cells = [cell for cell in raw if cell not in ("", None)]
        if number > start and cells and (is_comment(cells) or _is_total(cells)):
            continue
        if number > start and len(cells) not in (0, width):
            raise InputError(
                f"{'line' if sheet.delimiter else 'row'} {number}: a link is "
                f"'node node{' km' * (width == 3)}', not {quoted(' '.join(map(cell_text, cells)))}"
            )
        yield number, cells


def _is_total(cells: list[Any]) -> bool:
    return len(cells) < 3 and heading(cells[0]) in SUMS


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) < 10

"""The grids that delimited text, a workbook or a DataFrame may hold."""

import csv
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from lossnet._io.grid import Row, Sheet
from lossnet._io.limits import MAX_ROWS, check_table
from lossnet._io.source import Source, located, open_source
from lossnet._io.word_lists import lines, word_sheet
from lossnet._io.workbooks import is_workbook, open_workbook
from lossnet._support.checks import MAX_CLASSES
from lossnet._support.errors import InputError


def open_sheets(table: Any, encoding: str | None) -> tuple[str, list[Sheet]]:
    """The grids of a file or a DataFrame, and what to call it if none has what is wanted."""
    if hasattr(table, "columns"):
        name = "the DataFrame"
        with located(name):
            check_table(len(table), table.size)
        return name, [Sheet(name, partial(_frame_rows, table), lambda: len(table) + 1)]
    source = open_source(table, encoding)
    with located(source.name):
        return source.once(_sheets)


def open_lists(source: Source) -> tuple[str, list[Sheet]]:
    """The same for a file of nodes and numbers, which spaces may separate too."""
    name, sheets = open_sheets(source, None)
    return name, sheets if is_workbook(source) else [*sheets, source.once(word_sheet)]


def _sheets(source: Source) -> tuple[str, list[Sheet]]:
    if is_workbook(source):
        sheets, has_hidden = open_workbook(source)
        return source.name + ", whose hidden sheets are passed over" * has_hidden, sheets
    text = source.text()
    counts = {mark: text.count(mark) for mark in ",;\t|"}
    check_table(0, max(counts.values()) + text.count("\n"))
    return source.name, [
        Sheet(source.name, partial(_text_rows, text, mark), partial(_count_rows, text, mark), mark)
        for mark in [mark for mark, count in counts.items() if count] or [","]
    ]


def _count_rows(text: str, delimiter: str) -> int:
    if (count := text.count("\n") + 1) <= MAX_CLASSES:
        return count
    rows = (1 for _, cells in _text_rows(text, delimiter) if any(cells))
    return sum(islice(rows, MAX_ROWS + 1))


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(
        (line for _, line in lines(text)), delimiter=delimiter, skipinitialspace=True
    )
    number, unbalanced = 1, text.count('"') % 2
    try:
        for cells in reader:
            if reader.line_num > number and unbalanced:
                raise csv.Error("a quote is never closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"line {number}: {error}") from None


def _frame_rows(frame: Any) -> Iterator[Row]:
    """The header is row 0, and an index with a name or of names is a column."""
    if any(frame.index.names) or frame.index.dtype.kind == "O":
        frame = frame.reset_index(allow_duplicates=True)
    yield 0, list(frame.columns)
    yield from enumerate(frame.astype(object).where(frame.notna(), None).to_numpy().tolist(), 1)

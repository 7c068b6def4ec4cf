"""Rows of cells from delimited text, workbooks and DataFrames."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from lossnet._io.source import Source, check_bytes, located, open_source
from lossnet._support.errors import InputError, LossnetError
from lossnet._support.optional import require
from lossnet._support.text import terminal_safe, trimmed

MAX_ROWS = 1_100_000
MAX_CELLS = 50_000_000
_TOO_LARGE = f"the table is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells"
Row = tuple[int, list[Any]]
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True)
class Sheet:
    """One way to read a file as a grid: a worksheet, or the text split at one delimiter."""

    name: str
    raw_rows: Callable[[], Iterable[tuple[int, Iterable[Any]]]]
    delimiter: str | None = None
    title: str = ""

    def place(self, number: int) -> str:
        return f"{self.name}: {'line' if self.delimiter else 'row'} {number}"

    def rows(self) -> Iterator[Row]:
        """The numbered rows that hold anything, trimmed, with "" for an empty cell."""
        n_rows = n_cells = 0
        with located(self.name):
            for number, raw in self.raw_rows():
                cells = [_tidy(cell) for cell in raw]
                n_cells += len(cells) + 1
                while cells and cells[-1] == "":
                    cells.pop()
                n_rows += bool(cells)
                if n_rows > MAX_ROWS or n_cells > MAX_CELLS:
                    raise InputError(_TOO_LARGE)
                if cells:
                    yield number, cells


def is_workbook(source: Source) -> bool:
    return source.data.startswith((_ZIP, _OLE))


def open_sheets(table: Any, encoding: str | None) -> tuple[str, list[Sheet]]:
    """The name of a file or a DataFrame, and the grids that it may hold."""
    if hasattr(table, "columns"):
        return "the DataFrame", [Sheet("the DataFrame", partial(_frame_rows, table))]
    source = open_source(table, encoding)
    with located(source.name):
        if is_workbook(source):
            with _workbook_errors():
                read = _xlsx_sheets if source.data.startswith(_ZIP) else _xls_sheets
                return source.name, [
                    Sheet(f"{source.name}, sheet {terminal_safe(title)}", rows, title=title)
                    for title, rows in read(source.data)
                ]
        text = source.text()
        if (
            text.count("\n") > MAX_ROWS
            and re.subn(r"\w.*", "", text, count=MAX_ROWS)[1] == MAX_ROWS
        ):
            raise InputError(_TOO_LARGE)
    marks = [mark for mark in ",;\t|" if mark in text] or [","]
    return source.name, [Sheet(source.name, partial(_text_rows, text, m), m) for m in marks]


def cell_text(cell: Any) -> str:
    """A cell as a name: a spreadsheet holds the name 7 as the number 7.0."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _tidy(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    return trimmed(cell)


def _text_rows(text: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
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


@contextmanager
def _workbook_errors() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore", UserWarning)
            yield
    except LossnetError:
        raise
    except Exception as error:  # A damaged workbook can fail in any way inside the libraries.
        raise InputError(
            f"this is not a readable Excel workbook ({terminal_safe(str(error))}); "
            "save it as .xlsx or CSV, without a password"
        ) from None


def _xlsx_sheets(data: bytes) -> Iterator[tuple[str, Callable[[], Iterator[Row]]]]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()))
    load = partial(require("openpyxl", "reading Excel files").load_workbook, read_only=True)
    values, formulas = (load(io.BytesIO(data), data_only=flag) for flag in (True, False))
    pairs = zip(values.worksheets, formulas.worksheets, strict=True)
    for sheet, twin in sorted(pairs, key=lambda pair: pair[0].sheet_state != "visible"):
        yield sheet.title, partial(_xlsx_rows, sheet, twin)


def _xlsx_rows(values: Any, formulas: Any) -> Iterator[Row]:
    """A formula that was never calculated comes as its text, lest it pass for an empty cell."""
    # Some programs record a wrong size for the sheet.
    values.reset_dimensions()
    formulas.reset_dimensions()
    rows = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
    for number in itertools.count(1):
        with _workbook_errors():
            row = next(rows, None)
        if row is None:
            return
        pairs = zip(*row, strict=True)
        yield number, [f if c.value is None and c.data_type == "n" else c.value for c, f in pairs]


def _xls_sheets(data: bytes) -> Iterator[tuple[str, Callable[[], Iterator[Row]]]]:
    xlrd = require("xlrd", "reading old Excel files")

    def rows(sheet: Any) -> Iterator[Row]:
        # Errors and dates are stored as numbers.
        words = {xlrd.XL_CELL_ERROR: "#ERROR", xlrd.XL_CELL_DATE: "a date"}
        for number, cells in enumerate(sheet.get_rows(), 1):
            yield number, [words.get(cell.ctype, cell.value) for cell in cells]

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    for sheet in book.sheets():
        yield sheet.name, partial(rows, sheet)

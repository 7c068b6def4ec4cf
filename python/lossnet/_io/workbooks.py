"""The visible sheets of Excel workbooks, new and old."""

import io
import re
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, NamedTuple

from lossnet._io.grid import Range, Row, Sheet, Uncalculated
from lossnet._io.limits import check_table
from lossnet._io.source import Source, check_bytes
from lossnet._support.checks import MAX_CLASSES
from lossnet._support.errors import InputError, LossnetError
from lossnet._support.optional import require
from lossnet._support.text import and_more, quoted, terminal_safe

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# openpyxl tells of these only if it holds the whole workbook in memory, so the XML is searched.
_MERGED = re.compile(rb"""mergeCell\s[^<>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN_ROW = re.compile(rb"""row\s(?=[^<>]*\bhidden=["'][1t])[^<>]*?\br=["'](\d+)""")
_FILLED_ROW = re.compile(rb"<(\w+:|)row[ >](?:[^<]*<(?!/?\1row\b))*?[^<]*<\1(?:v|is|f)[ >]")
_FORMULA = re.compile(rb"f(?<=[<:]f)[\s>]")
# A program that writes formulas without calculating them stores 0, and asks for it to be done.
_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'][1t]|calcOnSave=["'][0f]""")
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
# Records of the old format, as in Microsoft's [MS-XLS].
_FORMULA_RECORD, _SHEET_RECORD, _RECALC_ID_RECORD = 0x06, 0x85, 0x1C1


class Workbook(NamedTuple):
    sheets: list[Sheet]
    has_hidden_sheets: bool


def is_workbook(source: Source) -> bool:
    return source.data.startswith((_ZIP, _OLE))


def open_workbook(source: Source) -> Workbook:
    with _workbook_errors():
        return (_xlsx if source.data.startswith(_ZIP) else _xls)(source)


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


def _sheet(source: Source, title: str, rows: Any, n_rows: int, **marks: Any) -> Sheet:
    name = f"{source.name}, sheet {terminal_safe(title)}"
    return Sheet(name, rows, lambda: n_rows, title=title, **marks)


def _xlsx(source: Source) -> Workbook:
    archive = zipfile.ZipFile(io.BytesIO(source.data))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
    if not parts and not any(re.match(r"xl/.*sheet.*\.xml$", name) for name in archive.namelist()):
        _refuse_other_archive(archive.namelist())
    openpyxl = require("openpyxl", "reading Excel files")
    is_strict = any(_STRICT.search(archive.read(name)) for name in parts)
    data = _transitional(archive) if is_strict else source.data
    doubts_zero = any(_TO_CALCULATE.search(archive.read(name)) for name in parts)

    @cache
    def load(data_only: bool) -> Any:
        return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)

    sheets, every = [], load(True).worksheets
    for sheet in (sheet for sheet in every if sheet.sheet_state == "visible"):
        xml = archive.read(sheet._worksheet_path)
        if (n_rows := xml.count(b"row>")) > MAX_CLASSES:
            n_rows = sum(1 for _ in _FILLED_ROW.finditer(xml))
        check_table(n_rows, 0)
        twin = load(False)[sheet.title] if _FORMULA.search(xml) else None
        boxes = (openpyxl.utils.range_boundaries(ref.decode()) for ref in _MERGED.findall(xml))
        sheets.append(
            _sheet(
                source,
                sheet.title,
                partial(_xlsx_rows, sheet, twin, doubts_zero),
                n_rows,
                merged=[Range(top, end, range(a - 1, b)) for a, top, b, end in boxes],
                hidden_rows=set(map(int, _HIDDEN_ROW.findall(xml) if b"hidden" in xml else ())),
            )
        )
    return Workbook(sheets, len(sheets) < len(every))


def _xlsx_rows(values: Any, formulas: Any, doubts_zero: bool) -> Iterator[Row]:
    def value(cell: Any, twin: Any) -> Any:
        is_missing = cell.value is None and cell.data_type == "n"
        if twin.data_type == "f" and (is_missing or (doubts_zero and cell.value == 0)):
            return Uncalculated(getattr(twin.value, "text", twin.value))
        return cell.value

    sheets = [values] if formulas is None else [values, formulas]
    for sheet in sheets:
        sheet.reset_dimensions()  # Some programs record a wrong size.
    every = enumerate(zip(*(sheet.iter_rows() for sheet in sheets), strict=True), 1)
    # One formatted cell may come after a million empty rows.
    rows = (numbered for numbered in every if numbered[1][0])
    while True:
        with _workbook_errors():
            number, row = next(rows, (0, ()))
        if not row:
            return
        yield number, list(map(value, row[0], row[-1]))


def _transitional(archive: zipfile.ZipFile) -> bytes:
    """A workbook in Strict Open XML, under the namespaces that openpyxl knows."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
        for name in archive.namelist():
            data = archive.read(name)
            if name.endswith((".xml", ".rels")):
                data = _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", data)
                data = data.replace(b' conformance="strict"', b"")
            new.writestr(name, data)
    return copy.getvalue()


def _refuse_other_archive(names: list[str]) -> None:
    if "content.xml" in names:
        raise InputError("this is an OpenDocument file, such as .ods: save it as .xlsx or CSV")
    if "xl/workbook.bin" in names:
        raise InputError("this is a binary Excel workbook (.xlsb): save it as .xlsx or CSV")
    held = and_more(quoted(names[0]), len(names))
    raise InputError(f"this is a zip archive of {held}, and no workbook: unpack it")


def _xls(source: Source) -> Workbook:
    xlrd = require("xlrd", "reading old Excel files")
    options = {"logfile": io.StringIO(), "ragged_rows": True, "formatting_info": True}
    book = xlrd.open_workbook(file_contents=source.data, **options)
    stream = xlrd.compdoc.CompDoc(source.data, io.StringIO()).get_named_stream
    uncalculated = _uncalculated(stream("Workbook") or stream("Book"))

    def rows(sheet: Any) -> Iterator[Row]:
        # Errors, dates and truth values are stored as numbers.
        words = {xlrd.XL_CELL_ERROR: "#ERROR", xlrd.XL_CELL_DATE: "a date"}
        for row, cells in enumerate(sheet.get_rows()):
            values = [
                bool(c.value) if c.ctype == xlrd.XL_CELL_BOOLEAN else words.get(c.ctype, c.value)
                for c in cells
            ]
            for column in uncalculated.get((sheet.number, row), ()):
                values[column] = Uncalculated("=...")
            yield row + 1, values

    sheets = [
        _sheet(
            source,
            sheet.name,
            partial(rows, sheet),
            sheet.nrows,
            merged=[Range(top + 1, end, range(a, b)) for top, end, a, b in sheet.merged_cells],
            hidden_rows={row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden},
        )
        for sheet in book.sheets()
        if not sheet.visibility
    ]
    return Workbook(sheets, len(sheets) < book.nsheets)


def _uncalculated(stream: bytes) -> dict[tuple[int, int], list[int]]:
    """The columns of formulas by sheet and row, if none was calculated. xlrd does not show them.

    That is so if every result is zero or empty, and no spreadsheet has signed a calculation.
    """
    found: dict[tuple[int, int], list[int]] = {}
    starts: dict[int, int] = {}
    position, sheet = 0, -1
    while position + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, position)
        sheet, body = starts.get(position, sheet), stream[position + 4 : position + 4 + size]
        position += 4 + size
        if kind == _RECALC_ID_RECORD:
            return {}
        if kind == _SHEET_RECORD and body[5] == 0:  # A worksheet, and not a chart.
            starts[int.from_bytes(body[:4], "little")] = len(starts)
        elif kind == _FORMULA_RECORD:
            row, column, _, result = struct.unpack_from("<HHH8s", body)
            if any(result) and (result[0], result[6:]) != (3, b"\xff\xff"):
                return {}
            found.setdefault((sheet, row), []).append(column)
    return found

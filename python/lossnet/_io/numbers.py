"""Numbers as spreadsheets write them, with decimal commas and separators of thousands."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from lossnet._support.errors import InputError
from lossnet._support.text import quoted

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_NUMBERED = re.compile(r"(\D*)(\d+(?:\.0*|\.\d+e\+\d+)?)")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF0B, 0xFF1A)}
_FORMS = {
    mark: re.compile(
        rf"[+-]?(?=[.,]?\d)(\d*|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})"
        rf"([{mark}]\d*)?([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


class NumberReader:
    """Reads one table's numbers. Its other cells decide whether 1,234 has a decimal comma."""

    def __init__(self, cells: Iterable[Any], delimiter: str | None, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {quoted(decimal)}")
        self._delimiter, self._decimal = delimiter, decimal
        texts = {cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell)}
        readings = (_marks(_plain(text)) for text in texts)
        self._seen = {decimal} if decimal else {marks[0] for marks in readings if len(marks) == 1}

    def read(self, cell: Any, *, whole: bool = False) -> Any:
        """The cell's number. What is no number is left for the caller's own check to refuse."""
        if not isinstance(cell, str):
            return cell
        text = _plain(cell)
        marks = [mark for mark in _marks(text) if self._decimal in (None, mark)]
        if not marks:
            return cell
        mark = self._settle(text, whole) if len(marks) > 1 and _EITHER.fullmatch(text) else marks[0]
        return _value(text, mark)

    def _settle(self, text: str, whole: bool) -> str:
        written, other = ".," if "." in text else ",."
        if len(self._seen) == 1:
            return next(iter(self._seen))
        if not self._seen:
            # Spreadsheets put semicolons between cells where the comma is the decimal mark.
            if (written == ",") == (self._delimiter == ";") and (written == "." or not whole):
                return written
            if whole and (self._delimiter == "," or not text.endswith("000")):
                return other
        large, small = text.replace(written, ""), float(text.replace(",", "."))
        raise InputError(
            f"{quoted(text)} may mean {large} or {small:g}: "
            "say which is the decimal mark, with decimal='.' or decimal=',' (--decimal on the "
            "command line)"
        )


def is_number(cell: Any) -> bool:
    return rough_value(cell) is not None


def rough_value(cell: Any) -> float | None:
    """A cell's number with either decimal mark, which will do to tell what a table holds."""
    if not isinstance(cell, str):
        return cell if isinstance(cell, int | float) else None
    marks = _marks(text := _plain(cell))
    return _value(text, marks[0]) if marks else None


def in_number_order(names: list[str], prefix: str | None = None) -> list[str] | None:
    """The names by their numbers, if each is a number after one `prefix`, by default any."""
    matches = [_NUMBERED.fullmatch(name) for name in names]
    prefixes = {match and match[1] for match in matches}
    if len(prefixes) != 1 or None in prefixes or (prefix is not None and prefixes != {prefix}):
        return None
    return [match[0] for match in sorted(filter(None, matches), key=lambda m: float(m[2]))]


def with_numbers(fields: Mapping[str, Any], keys: Iterable[str]) -> Mapping[str, Any]:
    """`fields`, with those of `keys` that are numbers in quotes turned into numbers."""
    for key in keys:
        if isinstance(value := fields.get(key), str):
            with suppress(ValueError):
                fields = {**fields, key: float(value)}
    return fields


def _plain(text: str) -> str:
    text = text.translate(_FULL_WIDTH)
    return _GROUPING.sub("", text).replace("\u2212", "-").removeprefix("'")


def _value(text: str, mark: str) -> float:
    return float(text.replace("," if mark == "." else ".", "").replace(",", "."))


def _marks(text: str) -> list[str]:
    """The decimal marks with which `text` is a number."""
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]

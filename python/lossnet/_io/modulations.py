"""A table of modulation formats."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lossnet._io import units
from lossnet._io.columns import SUMS, Column, Table, find_table, heading, missing_header
from lossnet._io.flexnetsim import read_bit_rates
from lossnet._io.formats import file_kind
from lossnet._io.sheets import open_sheets
from lossnet._io.source import File, Source, located, open_source
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._requests import (
    BIT_RATE,
    MAX_FORMATS,
    MAX_KINDS,
    REACH,
    Format,
    Formats,
    SlotTable,
    checked_format,
)
from lossnet.models._services import CALL_WIDTH

_SHARED = {
    "name": Column("name format modulation modulationformat"),
    "reach": Column(
        "reach maximumlength maxlength maximumreach maxreach maxrange km miles",
        float,
        units=units.LENGTH,
    ),
    "band": Column("band", required=False, unlike="bandwidth"),
}
_BY_EFFICIENCY = _SHARED | {
    "efficiency": Column(
        "efficiency spectralefficiency bitspersymbol", float, units=units.EFFICIENCY
    )
}
_BY_RATE = _SHARED | {
    "rate": Column("rate bitrate datarate linerate gbps", float, units=units.BIT_RATE),
    "slots": Column("slots slot numslots numberofslots fsu fsus", int),
}
_SLOTS = replace(CALL_WIDTH, noun="slots")
_UNLIMITED = (
    "",
    "-",
    "\u2013",
    "\u2014",
    "\u221e",
    "any",
    "inf",
    "infinite",
    "infinity",
    "unlimited",
)
# Far more than any table has, but few enough to be read at once.
_MAX_ROWS = 5 * MAX_KINDS


def read_formats(
    file: File | Source, decimal: str | None, encoding: str | None, fallback: bool | None
) -> Formats | SlotTable:
    source = open_source(file, encoding)
    with located(source.name):
        if file_kind(source) == "JSON":
            return read_bit_rates(source, fallback)
    name, sheets = open_sheets(source, encoding)
    if table := find_table(sheets, _BY_RATE, "formats"):
        return _by_rate(_rows(table, decimal))
    if table := find_table(sheets, _BY_EFFICIENCY, "formats"):
        return _by_efficiency(_rows(table, decimal))
    raise InputError(
        f"{name}: {missing_header(sheets, _BY_EFFICIENCY)}; the columns rate, format, reach and "
        "slots would do too"
    )


def _rows(table: Table, decimal: str | None) -> Iterator[tuple[str, dict[str, Any]]]:
    if table.has_more_rows_than(_MAX_ROWS):
        raise InputError(
            f"{table.sheet.name}: there are more formats than the limit of {MAX_FORMATS}, or more "
            f"rows than {_MAX_ROWS:,}"
        )
    for place, record in table.records(decimal, "classes"):
        if any(heading(value) in SUMS for value in record.values()):
            continue
        if str(record.get("reach", "")).casefold() in _UNLIMITED:
            record["reach"] = math.inf
        for column in (column for column in table.columns if column not in {*record, "band"}):
            raise InputError(f"{place}: the format has no {column}")
        yield place, record


def _by_efficiency(rows: Iterator[tuple[str, dict[str, Any]]]) -> Formats:
    formats: dict[str, Any] = {}
    for place, record in rows:
        with located(place):
            name, reach = record["name"], record["reach"]
            if "band" in record:
                reach = {record["band"]: reach}
            bits, reach = checked_format(name, (record["efficiency"], reach))
            if name in formats:
                before, reaches = formats[name]
                by_band = isinstance(reach, dict) and isinstance(reaches, dict)
                if not by_band or record["band"] in reaches:
                    raise InputError(f"format {quoted(name)} comes twice")
                if bits != before:
                    raise InputError(f"format {quoted(name)} has two efficiencies")
                reach = reaches | reach
            formats[name] = bits, reach
            _check_count(len(formats))
    return formats


def _by_rate(rows: Iterator[tuple[str, dict[str, Any]]]) -> SlotTable:
    """A table's rows may be in any order, so the format of fewest slots is tried first."""
    rates: dict[float, dict[str, list[Format]]] = {}
    for place, record in rows:
        with located(place):
            name, band, rate = record["name"], record.get("band"), BIT_RATE.one(record["rate"])
            bands = rates.setdefault(rate, {}).setdefault(name, [])
            if any(band is None or other.band in (band, None) for other in bands):
                raise InputError(f"format {quoted(name)} comes twice for {rate:g} Gb/s")
            reach, slots = REACH.one(record["reach"]), int(_SLOTS.one(record["slots"]))
            bands.append(Format(name, reach, slots, band))
            _check_count(len(rates[rate]))
            if len(bands) > checks.MAX_BANDS:
                raise InputError(f"there are more bands than the limit of {checks.MAX_BANDS}")
    table = SlotTable()
    for rate, formats in rates.items():
        ordered = sorted(formats.values(), key=lambda bands: min(form.slots for form in bands))
        table[rate] = [form for bands in ordered for form in bands]
    return table


def _check_count(formats: int) -> None:
    if formats > MAX_FORMATS:
        raise InputError(f"there are more formats than the limit of {MAX_FORMATS}")

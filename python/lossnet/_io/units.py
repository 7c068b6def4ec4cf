"""The units that a header may name, and which of them each kind of column takes."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted


class Unit(NamedTuple):
    name: str
    measure: str
    size: Fraction
    """In km, Erlangs, seconds, Gb/s or GHz."""


@dataclass(frozen=True)
class Units:
    """What a column may be measured in."""

    measures: tuple[str, ...]
    advice: str = ""
    """The end of the message that refuses any other unit."""
    is_relative: bool = False
    """Whether only ratios count, so that such columns need only agree with each other."""
    takes_any: bool = False
    """Whether another unit will do as well, as the numbers are scaled or only compared."""
    caution: str = ""
    """The end of a warning to give if the numbers are converted."""


LENGTH = Units(("length",), "give lengths in km, m or miles")
LOAD = Units(("load",), "give loads in Erlangs or CCS")
TIME = Units(("time",), "give times in ms, s, min, h or days", is_relative=True)
BIT_RATE = Units(("bit rate",), "give bit rates in kb/s, Mb/s, Gb/s or Tb/s")
COUNT = Units(("count",), "give a number of units, such as channels or slots")
CAPACITY = Units(
    ("count", "bit rate", "frequency"), "give channels, slots, Mb/s or GHz", is_relative=True
)
EFFICIENCY = Units(("efficiency",), "give efficiencies in b/s/Hz")
OWN_CAPACITY = replace(
    COUNT,
    advice=f"{COUNT.advice}, or say how much of it makes one unit, as in unit_size=1 "
    "(--unit-size 1 on the command line)",
)
SLOTS = replace(
    COUNT, advice="give a number of slots, as in slots=320 (--slots 320 on the command line)"
)
ANY = Units((), takes_any=True)
WEIGHT = replace(LENGTH, takes_any=True)
TRAFFIC = replace(
    LOAD,
    advice=f"{LOAD.advice}, or say how many Erlangs one of them offers, as in "
    "erlangs_per_unit=0.1 (--erlangs-per-unit 0.1 on the command line)",
)
# Whoever gives a factor may have meant it as the conversion.
SCALED_TRAFFIC = replace(LOAD, takes_any=True, caution="before erlangs_per_unit multiplies them")
SHARES = replace(LOAD, takes_any=True)

_PREFIXES = {"": "1e-9", "k": "1e-6", "m": "0.001", "g": "1", "t": "1000"}
_SPELLINGS: dict[str, dict[str, Any]] = {
    "length": {
        "km kms kilometre kilometres kilometer kilometers": 1,
        "m metre metres meter meters": "0.001",
        "mi mile miles": "1.609344",
        "nmi nauticalmiles": "1.852",
        "ft feet": "0.0003048",
        "kft": "0.3048",
    },
    "load": {
        "e erl erls erlang erlangs": 1,
        "me merl millierlang millierlangs": "0.001",
        "kerl": 1000,
        "ccs ccs/h ccs/hour": "1/36",
    },
    "time": {
        "ns": "1e-9",
        "us \u03bcs microseconds": "1e-6",
        "ms msec milliseconds": "0.001",
        "s sec secs second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86_400,
    },
    "bit rate": {
        prefix + rate: size
        for prefix, size in _PREFIXES.items()
        for rate in ("b/s", "bps", "bit/s", "bits/s", "b/sec", "bit/sec")
    },
    "frequency": {f"{prefix}hz": size for prefix, size in _PREFIXES.items()},
    "count": {
        "ch chs channel channels circuit circuits cct ccts trunk trunks line lines slot slots "
        "timeslots fs fsu fsus wavelengths lambdas servers calls users subscribers": 1
    },
    "efficiency": {
        "b/s/hz bit/s/hz bits/s/hz bps/hz bit/symbol bits/symbol b/symbol b/sym bits": 1
    },
}
_UNITS = {
    name: (measure, Fraction(size))
    for measure, sizes in _SPELLINGS.items()
    for names, size in sizes.items()
    for name in names.split()
}
# What people put in brackets that says nothing of the unit.
_REMARKS = re.compile(
    r"(?i)\b(busy.hour|(19|20)\d\d|in|of|bh|peak|mean|average|avg|total|offered|est|estimated|"
    r"approx|forecast|planned|installed|current|new|old|optional|required|max|fib(re|er)|route|"
    r"units?|count|number|no|int|integer|float|each|per (call|link|class))\b|^[#\u2013\u2014]$"
)
_BYTES = re.compile(r"\b[kKMGT]?B(/s|ps)")
# Brackets in a corner may also say which way the matrix goes, as in "from (row)".
_UNKNOWN_IN_CORNER = re.compile(r"(?i)^(?!.*\b(?:from|to|rows?|source)\b).*[(\[](.+)[)\]]$")
_IN_NOTE = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]|\b[Ii]n ([a-z]{1,2}\b(?!/)|[\w/]{3,20})")


@lru_cache(maxsize=1024)
def known_unit(text: str) -> Unit | None:
    key = unicodedata.normalize("NFKC", text).casefold()
    key = re.sub(r"[\s_.,;:()\[\]-]", "", re.sub(r"[\s_]per[\s_]", "/", key))
    if key not in _UNITS or _BYTES.search(text):
        return None
    return Unit(text.strip(" _.,;:()[]-"), *_UNITS[key])


def named_unit(text: str, units: Units, owner: str) -> Unit | None:
    """The unit that `text`, a part of a header, names. One that `units` lacks is refused."""
    rest = _REMARKS.sub("", text).strip(" _.,;:()[]-")
    if not rest:
        return None
    unit = known_unit(rest)
    if unit is not None and unit.measure in units.measures:
        return unit
    if units.takes_any:
        return None
    raise InputError(
        f"{owner} is in {quoted(text.strip(' ()[]'))}, which cannot be converted: {units.advice}; "
        "if that is no unit, take it out of the header"
    )


def noted_unit(notes: Iterable[str], units: Units, place: str) -> Unit | None:
    """The unit in a title or a comment, as in "Distances in miles"."""
    for note in notes:
        for unit in _mentioned(note):
            if unit.measure in units.measures:
                if unit.size != 1:
                    warn(f"{place}: {quoted(note)} is taken to mean numbers in {unit.name}")
                return unit
    return None


def matrix_unit(labels: list[Any], notes: list[str], units: Units, place: str) -> Unit | None:
    """The unit of a matrix, from the `labels` in its corner or its row of units, or its titles."""
    owner, texts = f"{place}: the matrix", [str(label) for label in labels]
    named = [unit.name for text in texts for unit in _mentioned(text)]
    named += [match[1] for text in texts if (match := _UNKNOWN_IN_CORNER.search(text))]
    found = [unit for text in named if (unit := named_unit(text, units, owner))]
    if len({unit.size for unit in found}) > 1:
        raise InputError(f"{owner} has two units: give all of it in one")
    if unit := next(iter(found), None) or noted_unit(notes, units, place):
        return unit
    for other in (unit for note in notes for unit in _mentioned(note)):
        if other.measure == "bit rate" and "load" in units.measures:
            named_unit(other.name, units, owner)
    return None


def _mentioned(note: str) -> list[Unit]:
    texts = [bracketed or word for bracketed, word in _IN_NOTE.findall(note[:1000])]
    # Alone, a single letter is more likely a name.
    whole = [note.strip("# ")] * (1 < len(note) < 20)
    return list(filter(None, map(known_unit, [*whole, *texts])))


def factor_of(unit: Unit | None, units: Units, owner: str) -> Fraction:
    """What turns numbers in `unit` into lossnet's own."""
    if unit is not None and unit.size != 1 and units.caution:
        warn(f"{owner}: the numbers are converted from {unit.name} {units.caution}")
    return unit.size if unit else Fraction(1)


def common_factors(columns: Mapping[str, Unit | None]) -> dict[str, Fraction]:
    """What turns each of the columns, which are compared, into the smallest unit among them."""
    named = {owner: unit for owner, unit in columns.items() if unit}
    if not named:
        return {}
    finest = min(named, key=lambda owner: named[owner].size)
    least = named[finest]
    for owner, unit in columns.items():
        if unit is None and least.measure == "count":
            continue
        if unit is None and all(other.size == least.size for other in named.values()):
            warn(f"{owner} has no unit, and is read in {least.name}, as {finest} is")
        elif unit is None or unit.measure != least.measure:
            own = f"is in {quoted(unit.name)}" if unit else "has no unit"
            raise InputError(
                f"{owner} {own}, but {finest} is in {quoted(least.name)}: give both in one unit"
            )
    return {owner: unit.size / least.size for owner, unit in named.items()}


def warn_of_call_size(unit: Unit | None, owner: str) -> None:
    """For capacities that are no count, where nothing says how much of them a call takes."""
    if unit is not None and unit.measure != "count":
        warn(f"{owner} is in {unit.name}, so a call with no bandwidth takes 1 {unit.name}")


def converted(value: Any, factor: Fraction) -> Any:
    """Worked in decimals, so that 2.048 Mb/s are a whole number of kb/s."""
    if factor == 1 or not isinstance(value, int | float) or not abs(value) < 1e200:
        return value
    return float(Fraction(str(value)) * factor)

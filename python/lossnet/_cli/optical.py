"""The options that make an optical network of a topology."""

import argparse
import re
from fractions import Fraction
from itertools import pairwise

from lossnet._cli import values
from lossnet._io.units import converted, known_unit
from lossnet._support.text import quoted
from lossnet.models._requests import MAX_KINDS

OPTIONS = (
    *("bit_rates", "widths", "formats", "guard", "slot_width", "length", "routes"),
    *("cores", "bands", "fallback"),
)
_DASH = re.compile(r"[\u2010-\u2015\u2212]|(?<=\d)(\.\.|\s+to\s+)(?=\d)")
_RATE_UNIT = re.compile(r"(?i)(?<=\d)\s*[kmgt](?:b(?:its?)?(?:/s(?:ec)?|ps)?|hz)?(?![\w./])")
_RATE = re.compile(r"(.*\d)\s*([A-Za-z/]+)")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "optical networks", "A topology is optical with --bit-rates or --widths, and needs --load."
    ).add_argument
    add(
        "--bit-rates",
        type=_mix_or_file,
        metavar="GBPS|FILE",
        help="such as 100,400 or 25-100, or with shares 100:3,400:1; or a file of each one's slots",
    )
    add("--widths", type=_mix, metavar="SLOTS", help="in place of bit rates, in the same forms")
    add(
        "--formats",
        metavar="FILE",
        help="a table of name, efficiency and reach; or of rate, format, reach and slots",
    )
    add(
        "--cores",
        type=_cores,
        metavar="N|ORDER",
        help="such as 7; or in order of trial, 2,0,1; or with neighbours, 0:1,1:0+2,2:1",
    )
    add(
        "--bands",
        type=_bands,
        metavar="NAME:SLOTS,...",
        help="in place of --slots and in order of trial: L:120,C:86, or some of the file's, S,L,C",
    )
    add(
        "--fallback",
        action=argparse.BooleanOptionalAction,
        help="whether to try less efficient formats too (only under interference)",
    )
    add("--guard", type=values.count, metavar="SLOTS", help="added to every call (0)")
    add("--slot-width", type=values.number, metavar="GHZ", help="of one slot (12.5)")
    add(
        "--length",
        type=str.lower,
        metavar="NAME",
        help="the edge attribute that holds kilometres, or estimated-distance",
    )
    add("--routes", metavar="FILE", help="Flex Net Sim's routes, if FILE is its network")


def _cores(text: str) -> int | list[int] | dict[int, list[int]]:
    if ":" not in text:
        order = [values.count(core.strip()) for core in text.split(",")]
        return order if len(order) > 1 else order[0]
    return {
        values.count(core): [values.count(other.strip()) for other in near.split("+") if near]
        for core, near in values.named(text, "core").items()
    }


def _bands(text: str) -> list[str] | dict[str, int]:
    bands = values.named(text.replace("=", ":"), "band")
    if not any(bands.values()):
        return list(bands)
    for band in (band for band, slots in bands.items() if not slots):
        raise argparse.ArgumentTypeError(f"the band {quoted(band)} has no slots, as others have")
    return {band: values.count(slots) for band, slots in bands.items()}


def _mix(text: str, *, is_rates: bool = False) -> dict[float, float]:
    """Each value's share. A range has every whole number from its first to its last."""
    text = _DASH.sub("-", text)
    _check_marks(text, is_rates)
    shares: dict[float, float] = {}
    for item in text.split(","):
        value, colon, share = item.partition(":")
        ends = re.split(r"(?<=[^eE\s])\s*-", value.strip(), maxsplit=1)
        numbers = _rates(ends) if is_rates else list(map(values.number, ends))
        if len(numbers) == 2:
            low, high = numbers
            if not (isinstance(low, int) and isinstance(high, int) and 0 <= high - low < MAX_KINDS):
                raise argparse.ArgumentTypeError(
                    f"{quoted(value)} is not a rising range of at most {MAX_KINDS:,} whole numbers"
                )
            numbers = list(range(low, high + 1))
        for number in numbers:
            shares[number] = shares.get(number, 0) + (values.fraction(share) if colon else 1)
    return shares


def _check_marks(text: str, is_rates: bool) -> None:
    """Refuse a colon that was meant as a range, and a comma that was meant as a decimal mark."""
    items = text.split(",")
    first, *rest = (part.strip() for part in items[0].split(":"))
    if len(items) == 1 and rest and "-" not in first and rest not in (["1"], ["100%"]):
        raise argparse.ArgumentTypeError(
            f"a colon comes before a share, so {quoted(text)} would be {first} alone: "
            f"write a range as {first}-{rest[0]}, or a list as {first},{rest[0]}"
        )
    values.check_commas(text, has_decimals=True)
    for i, (item, after) in enumerate(pairwise(items)):
        value, _, share = item.partition(":")
        digits = after.removesuffix("%")
        if not digits.isdecimal():
            continue
        # Lists rise, so a number out of turn after a share is the rest of that share.
        near = (value, digits, *(later.partition(":")[0] for later in items[i + 2 : i + 3]))
        order = [float(word) for word in near if word.isdecimal()]
        if share.isdecimal() and (share == "0" or order != sorted(set(order)) or after != digits):
            raise values.comma_error(share, digits)
        # The usual slot is 12.5 GHz, so rates often end in a half.
        if is_rates and digits == "5" and item.isdecimal() and float(item) % 25 == 12:
            raise values.comma_error(item, digits)


def _rates(ends: list[str]) -> list[float]:
    """In Gb/s. The unit of a range may follow its last number alone."""
    found, factor = [], Fraction(1)
    for end in reversed(ends):
        if match := _RATE.fullmatch(end.strip()):
            end, word = match.groups()
            unit = known_unit(f"{word[0]}b/s" if word[1:] in ("", "b", "bit") else word)
            if unit is None or unit.measure != "bit rate":
                raise argparse.ArgumentTypeError(
                    f"{quoted(word)} is not a unit of bit rate, such as G, Gb/s or Tb/s"
                )
            factor = unit.size
        found.append(values.number(str(converted(values.number(end), factor))))
    return found[::-1]


def _mix_or_file(text: str) -> dict[float, float] | str:
    is_typed = not _RATE_UNIT.sub("", _DASH.sub("", text)).strip("0123456789.,:-%+eE ")
    return _mix(text, is_rates=True) if is_typed else text

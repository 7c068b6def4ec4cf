"""The options that make an optical network of a topology."""

import argparse

from lossnet._cli import values
from lossnet._support.text import quoted
from lossnet.models._requests import MAX_KINDS

OPTIONS = (
    *("bit_rates", "widths", "formats", "guard", "slot_width", "length", "routes"),
    *("cores", "bands", "fallback"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "optical networks", "A topology is optical with --bit-rates or --widths, and needs --load."
    ).add_argument
    add(
        "--bit-rates",
        type=_mix_or_file,
        metavar="GBPS|FILE",
        help="such as 100,400 or 25-100, or with shares 100:3,400:1; or Flex Net Sim's file",
    )
    add("--widths", type=_mix, metavar="SLOTS", help="in place of bit rates, in the same forms")
    add("--formats", metavar="FILE", help="a table of name, efficiency and reach in km")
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
    add("--fallback", action="store_true", default=None, help="try less efficient formats too")
    add("--guard", type=values.count, metavar="SLOTS", help="added to every call (0)")
    add("--slot-width", type=values.number, metavar="GHZ", help="of one slot (12.5)")
    add("--length", metavar="NAME", help="the edge attribute that holds kilometres")
    add("--routes", metavar="FILE", help="Flex Net Sim's routes, if FILE is its network")


def _cores(text: str) -> int | list[int] | dict[int, list[int]]:
    if ":" not in text:
        order = [values.count(core.strip()) for core in text.split(",")]
        return order if len(order) > 1 else order[0]
    return {
        values.count(core): [values.count(other.strip()) for other in near.split("+") if near]
        for core, near in _named(text, "core").items()
    }


def _bands(text: str) -> list[str] | dict[str, int]:
    bands = _named(text.replace("=", ":"), "band")
    if not any(bands.values()):
        return list(bands)
    for band in (band for band, slots in bands.items() if not slots):
        raise argparse.ArgumentTypeError(f"the band {quoted(band)} has no slots, as others have")
    return {band: values.count(slots) for band, slots in bands.items()}


def _named(text: str, kind: str) -> dict[str, str]:
    """From NAME:VALUE between commas. A name alone has an empty value."""
    named: dict[str, str] = {}
    for item in text.split(","):
        name, _, value = map(str.strip, item.partition(":"))
        if name in named:
            raise argparse.ArgumentTypeError(f"{kind} {quoted(name)} comes twice")
        named[name] = value
    return named


def _mix(text: str) -> dict[float, float]:
    """Each value's share. A range has every whole number from its first to its last."""
    shares: dict[float, float] = {}
    for item in text.split(","):
        value, colon, share = item.partition(":")
        first, _, last = value.strip().partition("-")
        if first.isdecimal() and last.isdecimal():
            low, high = values.count(first), values.count(last)
            if not 0 <= high - low < MAX_KINDS:
                raise argparse.ArgumentTypeError(
                    f"{quoted(value)} is not a rising range of at most {MAX_KINDS:,} numbers"
                )
            numbers: list[float] = list(range(low, high + 1))
        else:
            numbers = [values.number(value)]
        for number in numbers:
            shares[number] = shares.get(number, 0) + (values.fraction(share) if colon else 1)
    return shares


def _mix_or_file(text: str) -> dict[float, float] | str:
    return _mix(text) if not text.strip("0123456789.,:-%+eE ") else text

"""The options that make an optical network of a topology."""

import argparse

from lossnet._cli import values
from lossnet._support.text import quoted
from lossnet.models._requests import MAX_KINDS

OPTIONS = ("bit_rates", "widths", "formats", "guard", "slot_width", "length", "routes")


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
    add("--guard", type=values.count, metavar="SLOTS", help="added to every call (0)")
    add("--slot-width", type=values.number, metavar="GHZ", help="of one slot (12.5)")
    add("--length", metavar="NAME", help="the edge attribute that holds kilometres")
    add("--routes", metavar="FILE", help="Flex Net Sim's routes, if FILE is its network")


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

"""The kinds of request in an optical network, and how many slots each takes on a path."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._services import CALL_WIDTH

Mix = float | Iterable[float] | Mapping[Any, float]
Formats = Mapping[str, tuple[float, float]]
# From Chen and others, "DeepRMSA", whose table most later papers use.
USUAL_FORMATS = {"BPSK": (1, math.inf), "QPSK": (2, 2500), "8QAM": (3, 1250), "16QAM": (4, 625)}
MAX_KINDS = 10_000
MAX_FORMATS = 100
BIT_RATE = replace(checks.BIT_RATE, noun="a bit rate")
REACH = checks.Quantity("reach", 0, math.inf)
_FORM = "(bits per second per hertz, reach in km)"
_WIDTH = replace(CALL_WIDTH, noun="a width")
_SHARE = checks.Quantity("share", 0, checks.MAX_LOAD)
# No format comes near the upper limit, so it catches a reach in the place of an efficiency.
_EFFICIENCY = checks.Quantity("efficiency", 0.01, 40)
_SLOT_WIDTH = checks.Quantity("slot_width", 1e-6, 1e6)
_GUARD = replace(checks.BANDWIDTH, noun="guard")


class Request(NamedTuple):
    """One bit rate. On a path it takes the slots of the first of `formats` that reaches."""

    bit_rate: float
    share: float
    formats: Sequence[tuple[float, int]]
    """Pairs of a reach and a number of slots."""

    def slots(self, length: float) -> int:
        """0 if no format reaches."""
        return next((slots for reach, slots in self.formats if reach >= length), 0)


class Requests(NamedTuple):
    kinds: Sequence[Request]
    unit: str
    """Of the bit rates, for the names of classes."""


def as_requests(
    bit_rates: Mix | None,
    widths: Mix | None,
    formats: Formats | None,
    slot_width: float,
    guard: int,
) -> Requests:
    """From the arguments of `optical`."""
    if (bit_rates is None) == (widths is None):
        raise InputError(
            "give either bit_rates in Gb/s, as in bit_rates=[100, 400], or widths in slots "
            "(--bit-rates or --widths on the command line)"
        )
    guard = int(_GUARD.one(guard))
    if widths is not None:
        if formats is not None:
            raise InputError("formats turn bit rates into slots, so they do not apply to widths")
        mix = _shares(widths, _WIDTH, "widths")
        kinds = [Request(w, share, [(math.inf, int(w) + guard)]) for w, share in mix.items()]
        return Requests(kinds, "wide")
    table = _by_efficiency(USUAL_FORMATS if formats is None else formats)
    gigahertz = _SLOT_WIDTH.one(slot_width)
    kinds = []
    for rate, share in _shares(bit_rates, BIT_RATE, "bit_rates").items():
        # A quotient that should be whole may be a last bit over.
        needs = [math.ceil(rate / (gigahertz * bits) * (1 - 1e-12)) + guard for bits, _ in table]
        CALL_WIDTH.one(max(needs), f"a request for {rate:g} Gb/s")
        reaches = (reach for _, reach in table)
        kinds.append(Request(rate, share, list(zip(reaches, needs, strict=True))))
    return Requests(kinds, "Gb/s")


def _shares(mix: Any, quantity: checks.Quantity, argument: str) -> dict[float, float]:
    """Each value's share, in ascending order. One that a list repeats counts as often."""
    pairs = mix.items() if hasattr(mix, "items") else ((x, 1) for x in checks.one_or_many(mix))
    listed = list(islice(pairs, MAX_KINDS + 1))
    if len(listed) > MAX_KINDS:
        raise InputError(f"{argument} has more than the limit of {MAX_KINDS:,} entries")
    shares: dict[float, float] = {}
    for value, share in listed:
        number = quantity.one(value)
        shares[number] = shares.get(number, 0) + _SHARE.one(share, f"{number:g} in {argument}")
    if not any(shares.values()):
        raise InputError(f"{argument} needs at least one entry with a share above 0")
    return {number: share for number, share in sorted(shares.items()) if share}


def _by_efficiency(formats: Any) -> list[tuple[float, float]]:
    """Pairs of efficiency and reach, the most efficient first."""
    if not isinstance(formats, Mapping) or not 1 <= len(formats) <= MAX_FORMATS:
        raise InputError(
            f"formats must map 1 to {MAX_FORMATS} names to {_FORM}, not {quoted(formats)}"
        )
    return sorted((checked_format(name, entry) for name, entry in formats.items()), reverse=True)


def checked_format(name: str, entry: Any) -> tuple[float, float]:
    owner = f"format {quoted(name)}"
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise InputError(f"{owner} must be {_FORM}, not {quoted(entry)}")
    return _EFFICIENCY.one(entry[0], owner), REACH.one(entry[1], owner)

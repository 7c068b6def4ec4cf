"""The kinds of request in an optical network, and how many slots each takes on a path."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, NamedTuple

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.models._services import CALL_WIDTH

Mix = float | Iterable[float] | Mapping[Any, float]
Reach = float | Mapping[str, float]
Formats = Mapping[str, tuple[float, Reach]]
# From Chen and others, "DeepRMSA", whose table most later papers use.
USUAL_FORMATS = {"BPSK": (1, math.inf), "QPSK": (2, 2500), "8QAM": (3, 1250), "16QAM": (4, 625)}
USUAL_SLOT_WIDTH = 12.5
MAX_KINDS = 10_000
MAX_FORMATS = 100
BIT_RATE = replace(checks.BIT_RATE, noun="a bit rate")
REACH = checks.Quantity("reach", 0, math.inf)
_FORM = "(bits per second per hertz, reach in km)"
_WIDTH = replace(CALL_WIDTH, noun="a width")
_SHARE = checks.Quantity("share", 0, checks.MAX_LOAD)
# No format comes near the upper limit, so it catches a reach in the place of an efficiency.
_EFFICIENCY = checks.Quantity("efficiency", 0.01, 40)
SLOT_WIDTH = checks.Quantity("slot_width", 1e-6, 1e6)
GUARD = replace(checks.BANDWIDTH, noun="guard")


class Format(NamedTuple):
    """How one bit rate is carried in one band, or in every band if `band` is None."""

    name: str
    reach: float
    slots: int
    band: str | None = None


class SlotTable(dict[float, list[Format]]):
    """Formats that a file gives by bit rate, each with its slots, in order of trial."""


class Request(NamedTuple):
    """One bit rate."""

    bit_rate: float
    share: float
    formats: Sequence[Format]
    """In order of trial, with the bands of one format together."""
    holding_time: float = 1.0


class Requests(NamedTuple):
    kinds: Sequence[Request]
    unit: str
    """Of the bit rates, for the names of classes."""
    slot_width: float | None = None
    guard: int = 0

    def in_bands(self, bands: Sequence[str]) -> "Requests":
        """The requests for a network with these bands, each of which some format must serve."""
        named = list(dict.fromkeys(form.band for kind in self.kinds for form in kind.formats))
        if not any(bands):
            if len(several := [band for band in named if band]) > 1:
                raise InputError(
                    f"the formats differ by band ({quoted(', '.join(several))}), but the links "
                    f"have no bands: give their slots, as in bands={{{quoted(several[0])}: 320}} "
                    "(--bands NAME:SLOTS,... on the command line)"
                )
            kinds = [
                kind._replace(formats=[form._replace(band=None) for form in kind.formats])
                for kind in self.kinds
            ]
            return self._replace(kinds=kinds)
        for band in (band for band in bands if band not in named and None not in named):
            raise InputError(
                f"no format names the band {quoted(band)}, so no call could use it: give it a "
                f"reach, or leave it out of bands{suggestion(band, filter(None, named))}"
            )
        for kind in self.kinds:
            for form in kind.formats:
                if form.band is None or form.band in bands:
                    continue
                own = {other.band for other in kind.formats if other.name == form.name}
                for band in (b for b in bands if b not in own and b.lower() == form.band.lower()):
                    raise InputError(
                        f"format {quoted(form.name)} names the band {quoted(form.band)}; "
                        f"did you mean {quoted(band)}?"
                    )
        return self


def as_requests(
    bit_rates: Mix | None,
    widths: Mix | None,
    formats: Formats | SlotTable | None,
    slot_width: float,
    guard: int,
    holding_times: float | Mapping[float, float] | None,
) -> Requests:
    """From the arguments of `optical`."""
    if isinstance(formats, SlotTable) and bit_rates is None and widths is None:
        bit_rates = list(formats)
    if (bit_rates is None) == (widths is None):
        raise InputError(
            "give either bit_rates in Gb/s, as in bit_rates=[100, 400], or widths in slots "
            "(--bit-rates or --widths on the command line)"
        )
    guard, gigahertz = int(GUARD.one(guard)), SLOT_WIDTH.one(slot_width)
    if widths is not None:
        if formats is not None:
            raise InputError("formats turn bit rates into slots, so they do not apply to widths")
        mix = _shares(widths, _WIDTH, "widths")
        kinds = [
            Request(width, share, [Format("fixed", math.inf, int(width) + guard)])
            for width, share in mix.items()
        ]
        return Requests(_held(kinds, holding_times), "wide", gigahertz, guard)
    if isinstance(formats, SlotTable):
        kinds = []
        for rate, share in _shares(bit_rates, BIT_RATE, "bit_rates").items():
            if rate not in formats:
                known = quoted(", ".join(f"{each:g}" for each in formats))
                raise InputError(f"the formats have no slots for {rate:g} Gb/s, only for {known}")
            own = [form._replace(slots=form.slots + guard) for form in formats[rate]]
            kinds.append(Request(rate, share, own))
        return Requests(_held(kinds, holding_times), "Gb/s", gigahertz, guard)
    table = _by_efficiency(USUAL_FORMATS if formats is None else formats)
    kinds = []
    for rate, share in _shares(bit_rates, BIT_RATE, "bit_rates").items():
        ways = []
        for name, (bits, reach) in table.items():
            # A quotient that should be whole may be a last bit over.
            slots = math.ceil(rate / (gigahertz * bits) * (1 - 1e-12)) + guard
            CALL_WIDTH.one(slots, f"a request for {rate:g} Gb/s")
            ways += [Format(name, km, slots, band) for band, km in _by_band(reach).items()]
        kinds.append(Request(rate, share, ways))
    return Requests(_held(kinds, holding_times), "Gb/s", gigahertz, guard)


def _held(kinds: list[Request], times: Any) -> list[Request]:
    """The requests with their mean holding times: one for all, or a mapping with each one's."""
    if not isinstance(times, Mapping):
        time = checks.HOLDING_TIME.one(1 if times is None else times)
        return [kind._replace(holding_time=time) for kind in kinds]
    for kind in (kind for kind in kinds if kind.bit_rate not in times):
        raise InputError(f"holding_times has no entry for the requests of {kind.bit_rate:g}")
    return [
        kind._replace(
            holding_time=checks.HOLDING_TIME.one(
                times[kind.bit_rate], f"the requests of {kind.bit_rate:g}"
            )
        )
        for kind in kinds
    ]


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


def _by_efficiency(formats: Any) -> Formats:
    """The most efficient first, and of equally efficient ones that of the longest reach."""
    if not isinstance(formats, Mapping) or not 1 <= len(formats) <= MAX_FORMATS:
        raise InputError(
            f"formats must map 1 to {MAX_FORMATS} names to {_FORM}, not {quoted(formats)}"
        )
    names = checks.check_names(formats, len(formats), "format") or ()
    table = dict(zip(names, map(checked_format, names, formats.values()), strict=True))
    merit = {name: (bits, max(_by_band(reach).values())) for name, (bits, reach) in table.items()}
    return {name: table[name] for name in sorted(table, key=merit.__getitem__, reverse=True)}


def _by_band(reach: Reach) -> Mapping[Any, float]:
    return reach if isinstance(reach, Mapping) else {None: reach}


def checked_format(name: str, entry: Any) -> tuple[float, Reach]:
    owner = f"format {quoted(name)}"
    if not isinstance(entry, tuple | list) or len(entry) != 2:
        raise InputError(f"{owner} must be {_FORM}, not {quoted(entry)}")
    bits, reach = _EFFICIENCY.one(entry[0], owner), entry[1]
    if not isinstance(reach, Mapping):
        return bits, REACH.one(reach, owner)
    if not 1 <= len(reach) <= checks.MAX_BANDS:
        raise InputError(f"{owner} must have a reach for 1 to {checks.MAX_BANDS} bands")
    return bits, {
        str(band): REACH.one(km, f"{owner} in the band {quoted(band)}")
        for band, km in reach.items()
    }

"""Whether a model of interference suits an optical network, and which formats it rules out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Network
from lossnet._optics import Fibres
from lossnet._routes import Routes
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted, suggestion
from lossnet.models._requests import Requests
from lossnet.physics import Crosstalk, GaussianNoise, _Model

# Values outside these ranges are possible, but far more often a slip of the unit.
_USUAL_DBM = (-25, 15)
_USUAL_GHZ = (1, 1000)
_USUAL_KM = (5, 20_000)
# A tenth of the usual gamma of solid fibre is rare. Hollow cores have a thousandth.
_LEAST_USUAL_GAMMA = 0.05
# Crosstalk is far from the limits if it is so many times above them all, or below.
_FAR_ABOVE, _FAR_BELOW = 30, 3


def check_interference(
    model: Any, fibres: Fibres, formats: Sequence[str], slot_width: float | None
) -> None:
    if not isinstance(model, Crosstalk | GaussianNoise):
        raise InputError(
            "interference must be a lossnet.physics.Crosstalk or a GaussianNoise, "
            f"not {quoted(model)}"
        )
    for field, value in model._fields().items():
        names = formats if field == "limits" else fibres.band_names
        for name in (name for name in names if isinstance(value, dict) and name not in value):
            if not name:
                raise InputError(f"{field} goes by band, but the network has no bands")
            kind = "format" if field == "limits" else "band"
            hint = suggestion(name, value.keys() - names) or f"; it has {quoted(', '.join(value))}"
            raise InputError(f"{field} has no entry for the {kind} {quoted(name)}{hint}")
    if fibres.km is None:
        raise InputError(
            f"{model._NAME} depends on the links' lengths, but link {quoted(fibres.names[0])} has "
            "none: give each link a 'length' in km, or name its attribute with length="
        )
    if isinstance(model, GaussianNoise) and slot_width is None:
        raise InputError("Gaussian noise depends on the width of a slot: give slot_width in GHz")
    is_coupled = any(model._value("coupling", band) for band in fibres.band_names)
    if (is_coupled or isinstance(model, Crosstalk)) and not any(fibres.cores.values()):
        count = len(fibres.cores)
        raise InputError(
            "crosstalk comes from neighbouring cores, but "
            + ("the fibres have one core" if count == 1 else f"none of the {count} has a neighbour")
            + ": give cores, as in cores=7 (--cores 7 on the command line)"
        )


def widest_in_reach(
    model: _Model, fibres: Fibres, routes: Routes, requests: Requests
) -> dict[tuple[str, int], NDArray[np.int64]]:
    """By format and band, the most slots with which a call passes on each route, if it is alone.

    `routes` go over fibres. A wider signal disturbs itself more, so all narrower ones pass too.
    """
    assert fibres.km is not None
    widths: dict[str, set[int]] = {}
    for form in (form for kind in requests.kinds for form in kind.formats):
        widths.setdefault(form.name, set()).add(form.slots)
    widest = {}
    for number, band in enumerate(fibres.band_names):
        noise = model._on_fibres(fibres.km, band, requests.slot_width)
        amplifiers, nonlinear = (routes.by_path(own[routes.links]) for own in noise[:2])
        for name, own in widths.items():
            slots, most = np.array(sorted(own)), model._most_noise(name, band)[0]
            shapes = model._self_phase(slots - requests.guard, band, requests.slot_width)
            passing = np.zeros(len(amplifiers), np.int64)
            for shape in shapes:
                passing += amplifiers + nonlinear * shape <= most
            widest[name, number] = np.array([0, *slots])[passing]
    return widest


def warn_of_units(network: Network) -> None:
    """Of values that are possible, but look like a slip of the unit."""
    optics = network._optics
    if optics is None or (model := optics.interference) is None:
        return
    fibres = optics.fibres
    assert fibres.km is not None
    for is_odd, fault in (
        (fibres.km == 0, "has a length of 0, so it adds no noise"),
        (fibres.km > _USUAL_KM[1], f"is over {_USUAL_KM[1]:,} km long: is its length in metres?"),
    ):
        if len(odd := np.flatnonzero(is_odd)):
            warn(f"link {and_more(quoted(fibres.names[odd[0]]), len(odd))} {fault}")
    if isinstance(model, GaussianNoise):
        _warn_of_noise_units(model, fibres, optics.slot_width or 0)
    for band in fibres.band_names:
        limits = [model._most_noise(name, band)[1] for name in optics.format_names]
        if isinstance(model, Crosstalk) and max(limits) >= 1:
            name = optics.format_names[limits.index(max(limits))]
            warn(
                f"the limit of format {quoted(name)} lets crosstalk be as strong as the signal: "
                "limits are in dB, such as -25"
            )
            return
        crosstalk = model._crosstalk(fibres.km, band)
        longest = network._routes.by_path(crosstalk[network._fibre_routes.links]).max()
        worst = longest * max(map(len, fibres.cores.values()))
        coupling = f"coupling is {model._value('coupling', band):g} per metre{_in(band)}"
        if np.median(crosstalk) > min(_FAR_ABOVE * max(limits), 1):
            warn(
                f"{coupling}, so one neighbour on a usual link causes "
                f"{10 * np.log10(np.median(crosstalk)):.1f} dB of crosstalk, far above every "
                "limit: check that coupling is per metre, and lengths in km"
            )
        # The warning is only for crosstalk that a thousandfold would bring up to the limits.
        elif isinstance(model, Crosstalk) and _FAR_BELOW * worst < min(limits) < 1000 * worst:
            warn(
                f"{coupling}, so crosstalk is at most {10 * np.log10(worst):.1f} dB, and never "
                "refuses a call: check that coupling is per metre, and lengths in km"
            )


def _warn_of_noise_units(model: GaussianNoise, fibres: Fibres, slot_width: float) -> None:
    assert fibres.km is not None
    if 0 < fibres.km.max() < _USUAL_KM[0]:
        name = quoted(fibres.names[fibres.km.argmax()])
        warn(f"the longest link, {name}, has a length of {fibres.km.max():g}: is that in km?")
    if not _USUAL_GHZ[0] <= slot_width <= _USUAL_GHZ[1]:
        warn(f"slot_width is {slot_width:g}: is that in GHz?")
    for band in fibres.band_names:
        if not _USUAL_DBM[0] <= (power := model._value("power", band)) <= _USUAL_DBM[1]:
            warn(f"power is {power:g}{_in(band)}: is that in dBm for each slot? About -7 is usual")
        if 0 < (gamma := model._value("gamma", band)) < _LEAST_USUAL_GAMMA:
            warn(f"gamma is {gamma:g}{_in(band)}: is that per W km? Standard fibre has 1.3")


def _in(band: str) -> str:
    return f" in the band {quoted(band)}" * bool(band)

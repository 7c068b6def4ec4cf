"""How the calls of an optical network disturb each other.

Give one of these as `interference=` to `models.optical`, `read_optical` or `read_flexnetsim`. A
call is then refused for the noise that it would suffer, or that it would cause to other calls.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._support.checks import MAX_BANDS, Quantity
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    Floats = NDArray[np.float64]

__all__ = ["Crosstalk", "GaussianNoise"]

_ByName = float | Mapping[str, float]
_PLANCK = 6.62607015e-34  # J s
_LIGHT = 299_792_458.0  # m/s
_MOST_LIMITS = 1000

# Each range holds every real fibre, and leaves out the usual value in a unit a thousandfold off.
_QUANTITIES = {
    "limits": Quantity("the limit in dB", -300, 300),
    "coupling": Quantity("coupling, per metre,", 0, 1e-3),
    "power": Quantity("power, in dBm for each slot,", -60, 40),
    "margin": Quantity("margin, in dB,", 0, 100),
    "span": Quantity("span, in km,", 1, 1000),
    "attenuation": Quantity("attenuation, in dB/km,", 0.01, 2),
    "noise_figure": Quantity("noise_figure, in dB,", -10, 40),
    "gamma": Quantity("gamma, per W km,", 0, 100),
    "dispersion": Quantity("dispersion, in ps/nm/km,", -300, 300),
    "frequency": Quantity("frequency, in THz,", 100, 500),
}
# Below this, in ps/nm/km, signals are not dispersed enough to act as Gaussian noise.
_LEAST_DISPERSION = 0.1


class _FibreNoise(NamedTuple):
    """The noise over the signal that each fibre adds to a call in one band."""

    amplifiers: Floats
    nonlinear: Floats
    """For each unit of the sum in `GaussianNoise`."""
    crosstalk: Floats
    """From one neighbouring core, in use beside the whole signal."""


class _Interference:
    """What the two models share. Each has the fields named here, and more."""

    coupling: _ByName
    limits: _ByName
    recheck: bool
    every_place: bool

    def __post_init__(self) -> None:
        for name, value in self._fields().items():
            if name in _QUANTITIES:
                vars(self)[name] = _checked(name, value)
            elif isinstance(value, bool | np.bool_):
                vars(self)[name] = bool(value)
            else:
                raise InputError(f"{name} must be True or False, not {quoted(value)}")

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._fields() == other._fields()

    def __hash__(self) -> int:
        values = self._fields().values()
        return hash(tuple(frozenset(v.items()) if isinstance(v, dict) else v for v in values))

    def _fields(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def _value(self, field: str, name: str) -> float:
        """A field's value for the band of this `name`; or for the format, if it is `limits`."""
        value = getattr(self, field)
        return float(value[name] if isinstance(value, dict) else value)

    def _crosstalk(self, km: Floats, band: str) -> Floats:
        return self._value("coupling", band) * 1e3 * km


@dataclass(frozen=True, eq=False)
class Crosstalk(_Interference):
    """Crosstalk between neighbouring cores that carry signals in the same slots.

    On each of its fibres, a call suffers `coupling` x metres x the mean number of neighbouring
    cores in use over its slots. Guard slots carry no signal.

    Parameters
    ----------
    coupling
        The share of a signal's power that reaches one neighbouring core in a metre. One number,
        or `{band: number}`.
    limits
        The most crosstalk that a call may suffer, in dB: `{format: dB}`, or one number for all.
    recheck
        Whether a new call must also leave every call in progress within its limit.
    every_place
        Whether the assignment picks among the places that pass. Otherwise it picks among the
        free places, and the candidate fails if that place does not pass.

    Examples
    --------
    >>> import lossnet as ln
    >>> crosstalk = ln.physics.Crosstalk(6.4e-9, limits=-25)
    >>> line = [("A", "B", 300)]
    >>> net = ln.models.optical(line, 1, slots=1, cores=3, widths=1, interference=crosstalk)
    >>> table = {"time": [0, 1, 2], "holding_time": [9, 9, 9], "class": [0, 0, 0]}
    >>> ln.trace(net, table).crosstalk.round(1).tolist()
    [-inf, -27.2, nan]
    """

    coupling: _ByName
    limits: _ByName
    recheck: bool = True
    every_place: bool = True

    _NAME = "crosstalk"

    def _most_noise(self, form: str, band: str) -> tuple[float, float]:
        """Over the signal: when a call is admitted, and while it is in progress."""
        limit = _ratio(self._value("limits", form))
        return limit, limit

    def _on_fibres(self, km: Floats, band: str, slot_width: float | None) -> _FibreNoise:
        return _FibreNoise(np.zeros_like(km), np.zeros_like(km), self._crosstalk(km, band))

    def _self_phase(self, slots: ArrayLike, band: str, slot_width: float | None) -> Floats:
        return np.zeros(np.shape(slots))


@dataclass(frozen=True, eq=False)
class GaussianNoise(_Interference):
    """Amplifier noise and nonlinear interference, by the incoherent closed form of the GN model.

    See Poggiolini, "The GN Model of Non-Linear Propagation in Uncompensated Coherent Optical
    Systems". A fibre has ceil(km / `span`) equal spans. In each, a call's noise over its signal
    grows by::

        h f F (g - 1) / G  +  8/27 gamma^2 G^2 / (pi alpha beta) x sum

        sum = asinh(pi^2 beta B^2 / (2 alpha)) + the sum of ln((d + b/2) / (d - b/2))

    The amplifier has gain g and noise factor F. G is the power density, alpha the attenuation of
    power, beta the size of beta_2, and B the call's bandwidth. The logs are for the other calls in
    the same core and band, of bandwidth b at a distance d between centres. Every number but
    `limits` may be `{band: number}`.

    Parameters
    ----------
    power
        The launch power of each slot of a signal, in dBm.
    limits
        The least signal-to-noise ratio of a call, in dB: `{format: dB}`, or one number for all.
    recheck, every_place
        As in `Crosstalk`. Trying every place admits calls that barely pass, which then shut
        others out.
    margin
        The dB that a new call must have to spare. Later calls may use them up.
    coupling
        As in `Crosstalk`. The crosstalk then counts as noise too.
    span
        The most km between amplifiers.
    attenuation, noise_figure
        In dB/km, and in dB.
    gamma, dispersion, frequency
        The nonlinear coefficient per W km, the dispersion in ps/nm/km, and the carrier in THz.

    Examples
    --------
    >>> import lossnet as ln
    >>> noise = ln.physics.GaussianNoise(power=-7, limits=12)
    >>> net = ln.models.optical([("A", "B", 800)], 1, slots=40, widths=4, interference=noise)
    >>> table = {"time": [0, 1], "holding_time": [9, 9], "class": [0, 0]}
    >>> ln.trace(net, table).snr.round(1).tolist()
    [19.6, 19.4]
    """

    power: _ByName
    limits: _ByName
    recheck: bool = True
    every_place: bool = False
    margin: _ByName = 0
    coupling: _ByName = 0
    span: _ByName = 80
    attenuation: _ByName = 0.2
    noise_figure: _ByName = 5
    gamma: _ByName = 1.3
    dispersion: _ByName = 16
    frequency: _ByName = 193.85

    _NAME = "Gaussian noise"

    def _most_noise(self, form: str, band: str) -> tuple[float, float]:
        """Over the signal: when a call is admitted, and while it is in progress."""
        limit = self._value("limits", form)
        return _ratio(-limit - self._value("margin", band)), _ratio(-limit)

    def _on_fibres(self, km: Floats, band: str, slot_width: float | None) -> _FibreNoise:
        assert slot_width is not None
        # A quotient that should be whole may be a last bit over.
        spans = np.ceil(km / self._value("span", band) * (1 - 1e-12))
        gain = 10 ** (self._value("attenuation", band) * km / np.maximum(spans, 1) / 10)
        density = 1e-3 * _ratio(self._value("power", band)) / (1e9 * slot_width)
        photon = _PLANCK * 1e12 * self._value("frequency", band)
        amplifier = photon * _ratio(self._value("noise_figure", band)) * (gain - 1) / density
        (alpha, beta), gamma = self._alpha_and_beta(band), 1e-3 * self._value("gamma", band)
        nonlinear = 8 / 27 * (gamma * density) ** 2 / (math.pi * alpha * beta)
        return _FibreNoise(spans * amplifier, spans * nonlinear, self._crosstalk(km, band))

    def _self_phase(self, slots: ArrayLike, band: str, slot_width: float | None) -> Floats:
        """The term of the sum that a signal of so many slots causes to itself."""
        assert slot_width is not None
        (alpha, beta), hertz = self._alpha_and_beta(band), 1e9 * slot_width * np.asarray(slots)
        return np.asarray(np.arcsinh(math.pi**2 * beta * hertz**2 / (2 * alpha)))

    def _alpha_and_beta(self, band: str) -> tuple[float, float]:
        """The attenuation of power per metre, and the size of beta_2 in square seconds a metre."""
        alpha = 1e-3 * self._value("attenuation", band) * math.log(10) / 10
        dispersion, hertz = abs(self._value("dispersion", band)), self._value("frequency", band)
        return alpha, 1e-6 * dispersion * _LIGHT / (math.tau * (1e12 * hertz) ** 2)


_Model = Crosstalk | GaussianNoise


def _ratio(decibels: float) -> float:
    return float(10 ** (decibels / 10))


def _checked(field: str, given: Any) -> float | dict[str, float]:
    """One number, or a copy of a mapping from the names of formats or of bands."""
    if not isinstance(given, Mapping):
        return _number(field, given, "")
    kind, most = ("format", _MOST_LIMITS) if field == "limits" else ("band", MAX_BANDS)
    if not 1 <= len(given) <= most:
        raise InputError(f"{field} must be a number, or map 1 to {most:,} {kind}s to numbers")
    return {str(name): _number(field, v, f"{kind} {quoted(name)}") for name, v in given.items()}


def _number(field: str, given: Any, owner: str) -> float:
    value = _QUANTITIES[field].one(given, owner)
    if field == "dispersion" and abs(value) < _LEAST_DISPERSION:
        raise InputError(
            f"dispersion{f' of {owner}' * bool(owner)} is {value:g} ps/nm/km, but the Gaussian "
            f"noise model needs at least {_LEAST_DISPERSION}; standard fibre has 16"
        )
    return value

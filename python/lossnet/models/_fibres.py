"""The cores, bands, slots and length of each fibre of an optical network."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted, suggestion
from lossnet.models import _cores
from lossnet.models._link_values import (
    Capacity,
    MissingCapacityError,
    great_circles,
    link_capacities,
    link_weights,
)
from lossnet.models._topology import Topology

Bands = Mapping[str, Capacity] | Sequence[str]
LENGTHS = ("length", "distance", "dist", "km", "length_km", "distance_km", "weight")
# Real fibres are up to twice as long as the direct line, and studies scale maps by as much again.
_DETOUR = 4


class Spectra(NamedTuple):
    slots: NDArray[np.int64]
    """Edges x cores x bands, with the cores by ascending number."""
    cores: _cores.Neighbours
    bands: tuple[str, ...]


class _Spectrum(NamedTuple):
    """Where a number stands in a link's own slots."""

    band: str = ""
    core: int = 0
    mode: int = 0


def link_spectra(topology: Topology, slots: Capacity, cores: Any, bands: Any) -> Spectra:
    """From the arguments of `optical`, and what the links and the whole network state."""
    if slots is not None and bands is not None:
        raise InputError(
            "slots and bands both say how many slots a core has: leave one of the two out"
        )
    stated = (topology.about or {}).get("cores") or None
    layout = None if cores is None else _cores.as_neighbours(cores)
    own = _own_slots(topology, slots.lower() if isinstance(slots, str) else "slots")
    known = dict.fromkeys(spectrum for link in own for spectrum in link)
    n_cores = 1 + max(spectrum.core for spectrum in known)
    n_modes = 1 + max(spectrum.mode for spectrum in known)
    if layout is None:
        layout = _cores.from_records(n_cores if stated is None else stated)
        layout = _cores.with_modes(layout, n_modes)
    own_bands = list(dict.fromkeys(spectrum.band for spectrum in known))
    given = _band_slots(bands, own_bands, slots)
    checks.check_size(links=len(own) * len(layout) * len(given))
    is_replaced = not any(each is None or isinstance(each, str) for each in given.values())
    places = _own_places(sorted(layout), n_cores * n_modes, is_replaced)
    found: dict[tuple[int, str], NDArray[np.int64]] = {}
    for place, band in product(set(places), given):
        spectrum = _Spectrum(band if band in own_bands else own_bands[0], *divmod(place, n_modes))
        try:
            found[place, band] = _slots_of(topology, own, spectrum, given[band])
        except InputError as error:
            raise type(error)(f"in the band {quoted(band)}, " * bool(band) + str(error)) from None
    grid = np.array([[found[place, band] for band in given] for place in places])
    return Spectra(grid.transpose(2, 0, 1), layout, tuple(given))


def link_lengths(
    topology: Topology, name: str | None, is_needed: bool
) -> tuple[NDArray[np.float64] | None, str]:
    """Kilometres, and where they come from; None if there are none and they are not needed."""
    present = {key for link in topology.attributes for key in link}
    name = name or next((key for key in LENGTHS if key in present), None)
    positions = topology.positions[np.unique(topology.ends)]
    on_globe = (np.abs(positions) <= (180, 90)).all(axis=1)
    is_partly_placed = on_globe.any() and np.isnan(positions[~on_globe]).all()
    if name and str(name).lower() in present:
        km = link_weights(topology, name)
        if is_needed and topology.is_geographic:
            _warn_of_odd_lengths(topology, km, name)
        return km, quoted(name)
    if name or on_globe.all() or (is_needed and is_partly_placed):
        return link_weights(topology, name or "distance", option="length"), "coordinates"
    if is_needed:
        raise InputError(
            "the links have no length, and the nodes no longitude and latitude: give each link a "
            "'length' in km, or name its attribute with length= (--length NAME on the command "
            "line); widths in place of bit rates need no lengths"
        )
    return None, ""


def _warn_of_odd_lengths(topology: Topology, km: NDArray[np.float64], name: str) -> None:
    """Of an attribute that holds something else, such as a routing weight, or metres."""
    direct = great_circles(topology)
    known = np.flatnonzero(direct > 0)
    if not len(known):
        return
    link = known[np.argsort(km[known] / direct[known])[len(known) // 2]]
    if not direct[link] / _DETOUR <= km[link] <= direct[link] * _DETOUR:
        warn(
            f"lengths are read from {quoted(name)}, and disagree with the coordinates: "
            f"{topology.label(link)} is {km[link]:g} km, but its ends are {direct[link]:,.0f} km "
            "apart; length='estimated-distance' goes by the coordinates "
            "(--length estimated-distance on the command line)"
        )


def band_names(names: Iterable[Any]) -> tuple[str, ...]:
    listed = list(islice(names, checks.MAX_BANDS + 1))
    if not 1 <= len(listed) <= checks.MAX_BANDS:
        raise InputError(f"there must be 1 to {checks.MAX_BANDS} bands")
    return checks.check_names(listed, len(listed), "band") or ()


def _band_slots(bands: Any, own: list[str], slots: Capacity) -> dict[str, Capacity]:
    """Each band in order of trial, with the slots that override the links' own."""
    if bands is None:
        return dict.fromkeys(band_names(own) if any(own) else own, slots)
    if isinstance(bands, Mapping):
        for band in (b for b, slots in bands.items() if slots is None or isinstance(slots, str)):
            raise InputError(
                f"the band {quoted(band)} needs a number of slots, not {quoted(bands[band])}"
            )
        return dict(zip(band_names(bands), bands.values(), strict=True))
    if not any(own) or isinstance(bands, set | frozenset):
        raise InputError(
            "bands must map each name to its slots, as in {'L': 120, 'C': 86} (--bands L:120,C:86 "
            f"on the command line), or list some of the links' own bands; not {quoted(bands)}"
        )
    names = band_names(checks.one_or_many(bands))
    for band in (band for band in names if band not in own):
        hint = suggestion(band, own) or f"; they have {quoted(', '.join(own))}"
        raise InputError(f"the links have no band {quoted(band)}{hint}")
    return dict.fromkeys(names)


def _own_places(cores: list[int], n_own: int, is_replaced: bool) -> list[int]:
    """For each core by ascending number, the links' own core whose slots it takes."""
    if n_own == len(cores):
        return list(range(n_own))
    if cores[-1] < n_own:
        return cores
    if n_own == 1 or is_replaced:
        return [0] * len(cores)
    raise InputError(
        f"the links have slots for {n_own} cores, and none for core {cores[-1]}: give the slots "
        "too, as in slots=320"
    )


def _slots_of(
    topology: Topology, own: list[dict[_Spectrum, Any]], spectrum: _Spectrum, given: Capacity
) -> NDArray[np.int64]:
    """One spectrum's slots on every link. A link that lacks the spectrum has 0."""
    links: list[Mapping[str, Any]] = []
    attribute = given.lower() if isinstance(given, str) else "capacity"
    for j, (link, spectra) in enumerate(zip(topology.attributes, own, strict=True)):
        value = spectra.get(spectrum, 0)
        if value is None and given is None and link.get("capacity") is None:
            raise MissingCapacityError(
                f"{topology.label(j)} has no number of slots: give one, as in slots=320 "
                "(--slots 320 on the command line)"
            )
        links.append(link if value is None else {**link, attribute: value})
    has_spectrum = [spectrum in spectra for spectra in own]
    return link_capacities(replace(topology, attributes=links), given, None) * has_spectrum


def _own_slots(topology: Topology, attribute: str) -> list[dict[_Spectrum, Any]]:
    """Each link's slots by spectrum. A value is None if the link only counts its cores."""
    own, count = [], 0
    for j, link in enumerate(topology.attributes):
        own.append(_link_slots(link, attribute, topology.label(j)))
        checks.check_size(links=(count := count + len(own[-1])), so_far=True)
    bands = [{spectrum.band for spectrum in link} for link in own]
    named = set().union(*bands) - {""}
    for j in (j for j in range(len(own)) if named and "" in bands[j]):
        if len(named) > 1:
            raise InputError(f"{topology.label(j)} has no slots by band, as other links have")
        own[j] = {spectrum._replace(band=min(named)): n for spectrum, n in own[j].items()}
    return own


def _link_slots(link: Mapping[str, Any], attribute: str, owner: str) -> dict[_Spectrum, Any]:
    if isinstance(fibres := link.get("fibers"), list) and fibres:
        if len(fibres) > 1 or not isinstance(fibres[0], dict):
            raise InputError(
                f"{owner} has {len(fibres)} fibers, but a link is one fibre: make a link of each"
            )
        link = {**link, **fibres[0]}
    slots = dict(_entries(link.get(attribute), _Spectrum(), ["core", "mode"], owner))
    for field in _Spectrum._fields:
        for key in (f"{field}s", f"number_of_{field}s", f"num_{field}s"):
            if key in link:
                slots = _counted(slots, field, link[key], f"{owner} has {key} {quoted(link[key])}")
    return slots


def _counted(
    slots: dict[_Spectrum, Any], field: str, stated: Any, statement: str
) -> dict[_Spectrum, Any]:
    """A link's slots, repeated for each of the cores or modes that it only counts."""
    text = str(len(stated) if isinstance(stated, list | dict) else stated).removesuffix(".0")
    if not text.isdecimal() or len(text) > 9 or not 1 <= int(text) <= checks.MAX_CORES:
        raise InputError(f"{statement}, which must be a count from 1 to {checks.MAX_CORES:,}")
    count, listed = int(text), len({getattr(spectrum, field) for spectrum in slots})
    if count == listed:
        return slots
    if listed > 1 or field == "band":
        raise InputError(f"{statement}, but slots for {listed}")
    checks.check_size(links=count * len(slots), so_far=True)
    places: list[dict[str, Any]] = [{field: i} for i in range(count)]
    return {key._replace(**place): n for key, n in slots.items() for place in places}


def _entries(
    slots: Any, at: _Spectrum, levels: list[str], owner: str
) -> Iterator[tuple[_Spectrum, Any]]:
    """The numbers of nested slots. An object goes by band, and lists by core and then by mode."""
    if isinstance(slots, dict) and slots and not at.band:
        for band, value in zip(band_names(slots), slots.values(), strict=True):
            yield from _entries(value, at._replace(band=band), levels, owner)
    elif isinstance(slots, list) and slots and levels:
        _cores.COUNT.one(len(slots), owner)
        for i, value in enumerate(slots):
            place: dict[str, Any] = {levels[0]: i}
            yield from _entries(value, at._replace(**place), levels[1:], owner)
    else:
        yield at, slots

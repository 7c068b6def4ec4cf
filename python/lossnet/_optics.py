"""What an optical network's links and paths stand for: fibres, cores, bands, routes and formats.

A spectrum is one band of one core of one fibre, and is one link of the `Network`. A candidate is
one path of a class: a route, with one format, core and band from end to end.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lossnet._routes import Routes
from lossnet._rules.parameters import CANDIDATE
from lossnet._support.checks import check_size, read_only

if TYPE_CHECKING:
    from collections.abc import Iterable, Mapping

    from numpy.typing import NDArray

    from lossnet.physics import _Model

    Integers = NDArray[np.int64]

NO_FORMAT = -1


@dataclass(frozen=True, eq=False, kw_only=True)
class Fibres:
    """Every fibre has the same cores and bands; a spectrum that one lacks has 0 slots.

    Links come fibre by fibre, then by ascending core, then in the order of `band_names`.
    Users' pickles name this class and `Optics`, and their fields.
    """

    names: tuple[str, ...]
    km: NDArray[np.float64] | None
    """None if the source gave no lengths."""
    cores: Mapping[int, tuple[int, ...]]
    """Each core's number and the numbers of its neighbours, in order of trial."""
    band_names: tuple[str, ...]
    """In order of trial. A single band may have the name ""."""

    @property
    def n_spectra(self) -> int:
        """Of one fibre."""
        return len(self.cores) * len(self.band_names)

    @cached_property
    def link_fibres(self) -> Integers:
        return read_only(np.arange(len(self.names)).repeat(self.n_spectra))

    @cached_property
    def link_cores(self) -> Integers:
        cores = np.repeat(sorted(self.cores), len(self.band_names))
        return read_only(np.tile(cores, len(self.names)))

    @cached_property
    def link_bands(self) -> Integers:
        return read_only(np.arange(len(self.link_fibres)) % len(self.band_names))

    def spectrum_names(self) -> list[str]:
        """What follows a fibre's name in the names of its links, such as " core 3 L"."""
        cores = [f" core {core}" * (len(self.cores) > 1) for core in sorted(self.cores)]
        bands = [f" {band}" * (len(self.band_names) > 1) for band in self.band_names]
        return [core + band for core, band in product(cores, bands)]

    def link_names(self) -> list[str]:
        return [fibre + spectrum for fibre, spectrum in product(self.names, self.spectrum_names())]

    def features(self) -> Iterable[str]:
        """Such as "7 cores", for each of the two that a fibre has several of."""
        counts = {"cores": len(self.cores), "bands": len(self.band_names)}
        return (f"{count} {things}" for things, count in counts.items() if count > 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Optics:
    """All that an optical network knows beyond its links, classes and paths."""

    fibres: Fibres
    format_names: tuple[str, ...]
    slot_width: float | None
    """In GHz. None if the source gave only slots."""
    guard: int
    """The slots of every call that carry no signal. They are counted in its units."""
    node_names: tuple[str, ...]
    class_ends: Integers
    """Classes x 2: the source and the target. On shared fibres a class may serve both ways."""
    class_rates: tuple[tuple[float, ...], ...]
    """The bit rates, or the widths, of the requests that share each class."""
    path_routes: Integers
    """The number of each path's route among its pair's. One that is out of reach is skipped."""
    path_formats: Integers
    """A position in `format_names`, or `NO_FORMAT` for a class out of reach."""
    interference: _Model | None = None

    def candidates(self, routes: Routes) -> NDArray[np.void]:
        """A `CANDIDATE` record for each path. Its km are NaN if the fibres have no lengths."""
        fibres, links = self.fibres, routes.links[routes.path_starts[:-1]]
        records = np.empty(len(links), CANDIDATE)
        records["route"], records["format"] = self.path_routes, self.path_formats
        records["core"], records["band"] = fibres.link_cores[links], fibres.link_bands[links]
        records["km"] = np.nan
        if fibres.km is not None:
            records["km"] = routes.by_path(fibres.km[fibres.link_fibres[routes.links]])
        return read_only(records)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The numbers that a policy can see, for equality and the fingerprint."""
        fibres = self.fibres
        cores = [n for core, near in fibres.cores.items() for n in (core, len(near), *near)]
        arrays = {
            "cores": np.array(cores, np.int64),
            "spectra": np.array([len(fibres.band_names), self.slot_width or 0, self.guard], float),
            "km": np.empty(0) if fibres.km is None else fibres.km,
            "class_ends": self.class_ends,
            "path_routes": self.path_routes,
            "path_formats": self.path_formats,
        }
        if model := self.interference:
            numbers = [
                model._value(field, name)
                for field in model._fields()
                for name in (self.format_names if field == "limits" else fibres.band_names)
            ]
            arrays[model._NAME] = np.array(numbers)
        return arrays

    def features(self) -> Iterable[str]:
        """In a few words each: the cores and the bands, if there are several, and interference."""
        return (*self.fibres.features(), *([self.interference._NAME] if self.interference else []))

    def labels(self) -> tuple[Any, ...]:
        """All that is not in `arrays`."""
        names = self.fibres.names, self.fibres.band_names, self.format_names, self.node_names
        return *names, self.class_rates


class Choices(NamedTuple):
    """Candidates but for their cores. Entries come by class, route, format and then band."""

    classes: Integers
    routes: Integers
    """The route's number among its pair's."""
    formats: Integers
    bands: Integers
    widths: Integers
    """0 in the one entry of a class out of reach."""
    fibre_paths: Integers
    """The path of a `Routes` over fibres that holds the route's hops."""


def on_every_core(choices: Choices, by_fibre: Routes, fibres: Fibres) -> tuple[Routes, Integers]:
    """Each class's candidates by route, format, core and band; and the choice behind each."""
    lengths = np.diff(by_fibre.path_starts)[choices.fibre_paths]
    copies = np.where(choices.widths > 0, len(fibres.cores), 1)
    counts = np.bincount(choices.classes, copies).astype(np.int64)
    check_size(hops=int(lengths @ copies), candidates=int(counts.max()))
    keys = np.stack([choices.classes, choices.routes, choices.formats])
    groups = np.diff(keys, prepend=-1).any(axis=0).cumsum()
    chosen, turns = np.arange(len(copies)).repeat(copies), _counting(copies)
    order = np.lexsort((turns, groups[chosen]))
    chosen, turns = chosen[order], turns[order]
    positions = np.argsort(np.argsort(list(fibres.cores)))
    spectra = positions[turns] * len(fibres.band_names) + choices.bands[chosen]
    lengths = lengths[chosen]
    hops = by_fibre.path_starts[choices.fibre_paths[chosen]].repeat(lengths) + _counting(lengths)
    links = by_fibre.links[hops] * fibres.n_spectra + spectra.repeat(lengths)
    units = choices.widths[chosen].repeat(lengths)
    return Routes.from_counts(len(fibres.link_fibres), counts, lengths, links, units), chosen


def _counting(counts: Integers) -> Integers:
    """0, 1, ... up to each count in turn."""
    return np.asarray(np.arange(counts.sum()) - (counts.cumsum() - counts).repeat(counts))

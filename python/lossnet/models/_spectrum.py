"""The classes of an optical network: each pair's requests, grouped by the slots that they take."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import groupby, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Network, _restore
from lossnet._optics import NO_FORMAT, Choices, Fibres, Optics, on_every_core
from lossnet._routes import Routes
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import and_more, quoted
from lossnet.models._fibres import Spectra
from lossnet.models._interference import check_interference, warn_of_units, widest_in_reach
from lossnet.models._requests import Request, Requests
from lossnet.models._routing import Routed
from lossnet.models._topology import distinct
from lossnet.physics import GaussianNoise, _Model

TOTAL_LOAD = replace(checks.LOAD, noun="the total load")
PARALLEL_HINT = (
    "to try each in turn, give more paths, as in paths=2 (--paths 2 on the command line)"
)


class _Use(NamedTuple):
    """A format that a request may take on a route, in one band."""

    format: int
    band: int
    slots: int


class _Group(NamedTuple):
    """The bit rates that take the same slots on each of a pair's routes."""

    name: str
    rates: tuple[float, ...]
    share: float
    """Of the pair's load."""
    bit_rate: float
    """The mean by share, with which the class counts in bandwidth blocking as its members do."""
    holding_time: float
    choices: NDArray[np.int64]
    """Rows of a route's number and a `_Use`."""


def falls_back(fallback: Any, interference: Any) -> bool:
    """Whether requests try the less efficient formats too, from those two arguments."""
    if fallback not in (None, False, True):
        raise InputError(f"fallback must be True or False, not {quoted(fallback)}")
    return interference is not None if fallback is None else bool(fallback)


def spectrum_network(
    found: Routed,
    spectra: Spectra,
    km: NDArray[np.float64] | None,
    requests: Requests,
    load: float,
    *,
    fallback: bool | None,
    interference: _Model | None,
    **arguments: Any,
) -> Network:
    """A network that spreads `load` over the demands in proportion to their values.

    `spectra` and `km` go by edge. `arguments` go to `Network`.
    """
    links, demands, by_fibre = found
    values = np.array([demand.value for demand in demands], dtype=np.float64)
    if not values.any():
        raise InputError("the traffic between all pairs is 0, so the load cannot be spread")
    fibres = Fibres(
        names=tuple(links.names),
        km=None if km is None else checks.read_only(links.of_edges(km)),
        cores=spectra.cores,
        band_names=spectra.bands,
    )
    checks.check_size(links=len(fibres.names) * fibres.n_spectra)
    fallback = falls_back(fallback, interference)
    grouping = _Grouping(requests.in_bands(spectra.bands), fibres, fallback, interference)
    pairs, groups = grouping.classes(by_fibre)
    owners = np.arange(len(groups)).repeat([len(group.choices) for group in groups])
    numbers, formats, bands, widths = np.concatenate([group.choices for group in groups]).T
    fibre_paths = by_fibre.class_starts[pairs[owners]] + numbers
    choices = Choices(owners, numbers, formats, bands, widths, fibre_paths)
    routes, chosen = on_every_core(choices, by_fibre, fibres)
    optics = Optics(
        fibres=fibres,
        format_names=tuple(grouping.formats),
        slot_width=requests.slot_width,
        guard=requests.guard,
        node_names=links.layout.node_names,
        class_ends=np.array([(each.source, each.target) for each in demands], np.int64)[pairs],
        class_rates=tuple(group.rates for group in groups),
        path_routes=numbers[chosen],
        path_formats=formats[chosen],
        interference=interference,
    )
    shares = values[pairs] / values.sum() * [group.share for group in groups]
    names = distinct(f"{demands[k].name} {g.name}" for k, g in zip(pairs, groups, strict=True))
    arguments |= {
        "capacities": links.of_edges(spectra.slots).ravel(),
        "loads": TOTAL_LOAD.one(load) * shares,
        "bandwidths": routes,
        "holding_times": [group.holding_time for group in groups],
        "bit_rates": [group.bit_rate for group in groups],
        "link_names": fibres.link_names(),
        "class_names": names,
    }
    network = _restore(arguments, None, optics)
    warn_of_units(network)
    if len(lost := np.flatnonzero(routes.out_of_reach & (shares > 0))):
        arrivals = shares / network.holding_times
        warn(
            f"{100 * arrivals[lost].sum() / arrivals.sum():.3g}% of all requests are always "
            "blocked, as no format reaches along any path of class "
            + and_more(quoted(names[lost[0]]), len(lost))
            + ", within its limit on noise in an empty network"
            * isinstance(interference, GaussianNoise)
        )
    return found.finished(network, PARALLEL_HINT)


class _Grouping:
    """Makes a pair's groups from the lengths of its routes.

    Routes are alike to every request if they lie between the same two reaches, and the same calls
    pass on them in an empty network. Such routes make one zone.
    """

    def __init__(
        self, requests: Requests, fibres: Fibres, fallback: bool, interference: _Model | None
    ) -> None:
        self.requests, self.fibres, self.fallback = requests, fibres, fallback
        self.interference = interference
        every = [form for kind in requests.kinds for form in kind.formats]
        self.reaches = np.unique([np.inf, *(form.reach for form in every)])
        self.formats = {name: i for i, name in enumerate(dict.fromkeys(f.name for f in every))}
        if interference is not None:
            check_interference(interference, fibres, list(self.formats), requests.slot_width)

    def classes(self, routes: Routes) -> tuple[NDArray[np.int64], list[_Group]]:
        """The pair and the group of each class, from each pair's `routes` over fibres."""
        fibres, starts, widest = self.fibres, routes.class_starts, {}
        km = routes.by_path(
            np.zeros(routes.n_hops) if fibres.km is None else fibres.km[routes.links]
        )
        if self.interference:
            widest = widest_in_reach(self.interference, fibres, routes, self.requests)
        # A reach is inclusive, even if a sum of lengths comes out a last bit over it.
        columns = [self.reaches.searchsorted(km * (1 - 1e-12)), *widest.values()]
        zones = list(zip(*(column.tolist() for column in columns), strict=True))

        @cache
        def uses(zone: tuple[int, ...]) -> list[tuple[_Use, ...]]:
            reach, most = self.reaches[zone[0]], dict(zip(widest, zone[1:], strict=True))
            return [self._uses(kind, reach, most) for kind in self.requests.kinds]

        @cache
        def groups_in(*zones: tuple[int, ...]) -> list[_Group]:
            return self._groups(list(zip(*map(uses, zones), strict=True)))

        pairs: list[int] = []
        groups: list[_Group] = []
        n_paths = 0
        for pair, (start, end) in enumerate(pairwise(starts.tolist())):
            own = groups_in(*zones[start:end])
            pairs += [pair] * len(own)
            groups += own
            n_paths += sum(len(group.choices) for group in own)
            checks.check_size(classes=len(groups), hops=n_paths)
        return np.array(pairs), groups

    def _uses(
        self, kind: Request, km: float, widest: Mapping[tuple[str, int], int]
    ) -> tuple[_Use, ...]:
        """By format and then band. Without fallback, a band has only its first that reaches.

        `widest` has the most slots that noise allows a format in a band, if it sets a limit.
        """
        uses: list[_Use] = []
        open_bands = dict(enumerate(self.fibres.band_names))
        for name, forms in groupby(kind.formats, lambda form: form.name):
            slots = {form.band: form.slots for form in forms if form.reach >= km}
            for band, band_name in list(open_bands.items()):
                width = slots.get(band_name, slots.get(None))
                if width and width <= widest.get((name, band), width):
                    uses.append(_Use(self.formats[name], band, width))
                    if not self.fallback:
                        del open_bands[band]
        return tuple(uses)

    def _groups(self, uses: Sequence[tuple[tuple[_Use, ...], ...]]) -> list[_Group]:
        """From each request's uses of each route."""
        every = self.requests.kinds
        # With one candidate a route, only its width matters, whichever format gives it.
        by_width = self.fibres.n_spectra == 1 and not (self.fallback or self.interference)
        members: dict[Any, list[int]] = {}
        for i, own in enumerate(uses):
            key = tuple(route[0].slots if route else 0 for route in own) if by_width else own
            members.setdefault((key, every[i].holding_time), []).append(i)
        # Shares are of requests, and a load is requests times their holding time.
        longest = max(kind.holding_time for kind in every)
        total = sum(kind.share * (kind.holding_time / longest) for kind in every)
        groups = []
        for (_, time), indices in members.items():
            kinds = [every[i] for i in indices]
            share = sum(kind.share for kind in kinds)
            rows = [(number, *use) for number, own in enumerate(uses[indices[0]]) for use in own]
            groups.append(
                _Group(
                    _name(self.requests, indices),
                    tuple(kind.bit_rate for kind in kinds),
                    share * (time / longest) / total,
                    sum(kind.share * kind.bit_rate for kind in kinds) / share,
                    time,
                    np.array(rows or [(0, NO_FORMAT, 0, 0)], np.int64),
                )
            )
        return groups


def _name(requests: Requests, indices: list[int]) -> str:
    """Such as "25-37 Gb/s", or "10,100 Gb/s" if a rate between them is in another class."""
    parts = []
    for _, run in groupby(enumerate(indices), lambda item: item[1] - item[0]):
        rates = [f"{requests.kinds[i].bit_rate:.10g}" for _, i in run]
        parts.append(rates[0] if len(rates) == 1 else f"{rates[0]}-{rates[-1]}")
    return f"{','.join(parts)} {requests.unit}"

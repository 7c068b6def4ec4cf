"""The model: links, classes of calls, and the units that each class takes on each link.

The rest of the package reads a network through its public attributes and the members under
"For the rest of the package" below. Users' pickles name `_restore`, `Hops` and `Moves` in this
module, and the arguments that `_restore` passes on.
"""

from __future__ import annotations

import dataclasses
import hashlib
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn, cast

import numpy as np

from lossnet._hops import Hops, all_paths, first_paths, hops_of, routes_from
from lossnet._layout import GraphLayout
from lossnet._moves import Moves
from lossnet._optics import NO_FORMAT
from lossnet._routes import Routes
from lossnet._rules.parameters import CANDIDATE, REQUEST
from lossnet._support import checks
from lossnet._support.checks import spread
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.policies import _BY_NAME, Custom, Policy, TrunkReservation, _in_full

if TYPE_CHECKING:
    from collections.abc import Iterable

    import scipy.sparse
    from numpy.typing import ArrayLike, NDArray

    from lossnet._layout import Layout
    from lossnet._optics import Optics
    from lossnet.physics import Crosstalk, GaussianNoise

    Matrix = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | Hops | Routes

__all__ = ["POLICY_NAMES", "AnyPolicy", "Hops", "Moves", "Network"]

AnyPolicy = str | Policy | TrunkReservation
POLICY_NAMES = tuple(_BY_NAME)
_FIRST_POLICIES = ("complete-sharing", "first-fit", "random", "trunk-reservation")


class Network:
    """A multiservice loss network. It is immutable, and checked when it is made.

    Parameters
    ----------
    capacities
        Whole units on each link, or one number for all.
    loads
        Erlangs offered by each class, or one number for all.
    bandwidths
        Links x classes, as lists, a NumPy array or a SciPy sparse matrix: the whole units
        that one call of the class holds on the link. This is each class's first path.
    link_names, class_names
        Distinct names; by default "0", "1" and so on.
    holding_times
        Mean duration of each class's calls; by default 1.
    policy
        "complete-sharing", an assignment such as "first-fit", a `policies.Policy`, a
        `policies.TrunkReservation` or a `policies.Custom`.
    alternates
        A list of more matrices like `bandwidths`: each class's second path, its third and so
        on. An empty column is no path.
    bit_rates
        Each class's weight in bandwidth blocking; by default the widest hop of its first path.
    sources
        The number of callers in each class (Engset traffic); by default infinite (Poisson).
    peakedness
        The variance over the mean of each class's offered calls; above 1 is Pascal traffic.
    moves
        Classes x classes: the chance that a call of the row's class, when its stay ends, asks to
        go on as the column's class. The call gives up its place first, and is dropped if refused.
        A holding time is then one stay, and a load is the rate of new calls times that stay.

    Examples
    --------
    >>> import lossnet as ln
    >>> net = ln.Network([100, 120, 170], [35, 22], [[2, 0], [0, 3], [2, 3]])
    >>> net
    <Network: 3 links, 2 classes, 57 Erlangs, complete-sharing>
    >>> net.replace(loads=2 * net.loads).loads
    array([70., 44.])
    """

    capacities: NDArray[np.int64]
    loads: NDArray[np.float64]
    holding_times: NDArray[np.float64]
    sources: NDArray[np.float64]
    peakedness: NDArray[np.float64]
    policy: AnyPolicy
    _bit_rates: NDArray[np.float64] | None
    _link_names: tuple[str, ...] | None
    _class_names: tuple[str, ...] | None

    def __init__(
        self,
        capacities: ArrayLike,
        loads: ArrayLike,
        bandwidths: Matrix,
        *,
        link_names: Iterable[str] | None = None,
        class_names: Iterable[str] | None = None,
        holding_times: ArrayLike | None = None,
        policy: AnyPolicy = "complete-sharing",
        alternates: Iterable[Matrix] | None = None,
        bit_rates: ArrayLike | None = None,
        sources: ArrayLike | None = None,
        peakedness: ArrayLike | None = None,
        moves: ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | Moves | None = None,
    ) -> None:
        capacities = checks.as_vector(capacities, "capacities")
        loads = checks.as_vector(loads, "loads")
        if isinstance(bandwidths, Routes):  # From a builder, with the alternates among them.
            paths, (n_links, n_classes) = [], (bandwidths.n_links, bandwidths.n_classes)
        else:
            paths = all_paths(first_paths(bandwidths, capacities, loads), alternates)
            n_links, n_classes = paths[0].shape
        fields = vars(self)
        fields["_layout"] = fields["_optics"] = None
        fields["_link_names"] = checks.check_names(link_names, n_links, "link")
        fields["_class_names"] = checks.check_names(class_names, n_classes, "class")
        fields["capacities"] = checks.CAPACITY.check(
            spread(capacities, n_links, "capacities", "links"), self._link_label
        )

        def by_class(quantity: checks.Quantity, name: str, given: Any, default: Any) -> Any:
            if given is None:
                return None if default is None else checks.read_only(np.full(n_classes, default))
            return quantity.check(spread(given, n_classes, name, "classes"), self._class_label)

        fields["loads"] = by_class(checks.LOAD, "loads", loads, None)
        fields["holding_times"] = by_class(checks.HOLDING_TIME, "holding_times", holding_times, 1.0)
        fields["_bit_rates"] = by_class(checks.BIT_RATE, "bit_rates", bit_rates, None)
        fields["sources"] = by_class(checks.SOURCES, "sources", sources, np.inf)
        fields["peakedness"] = by_class(checks.PEAKEDNESS, "peakedness", peakedness, 1.0)
        if sources is not None:
            self._check_traffic()
        fields["_moves"] = Moves.checked(moves, n_classes, self._class_label)
        if self._moves and not self._is_poisson:
            k = int(((self.sources < np.inf) | (self.peakedness != 1)).argmax())
            raise InputError(
                f"{self._class_label(k)} has sources or a peakedness, which cannot go together "
                "with moves: where calls move, all new calls must be Poisson"
            )
        fields["_policy"] = _in_full(policy, n_links, n_classes)
        fields["policy"] = str(policy) if isinstance(policy, str) else policy
        if not isinstance(bandwidths, Routes):
            bandwidths = routes_from(paths, self._link_label, self._class_label)
        fields["_routes"] = bandwidths.with_reach(self.capacities)

    @property
    def n_links(self) -> int:
        """The number of links."""
        return len(self.capacities)

    @property
    def n_classes(self) -> int:
        """The number of classes."""
        return len(self.loads)

    @cached_property
    def link_names(self) -> tuple[str, ...]:
        """The name of each link."""
        return self._link_names or tuple(map(str, range(self.n_links)))

    @property
    def fibre_names(self) -> tuple[str, ...]:
        """With cores or bands, the name of each fibre; otherwise `link_names`."""
        return self._optics.fibres.names if self._optics and self._spectra > 1 else self.link_names

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        """The name of each class."""
        return self._class_names or tuple(map(str, range(self.n_classes)))

    @property
    def bandwidths(self) -> scipy.sparse.csc_array[np.int64]:
        """A new sparse matrix, links x classes, of the units a call holds on its first path."""
        first = self._routes.first
        return first.matrix(first.stated_units)

    @property
    def alternates(self) -> list[scipy.sparse.csc_array[np.int64]]:
        """New matrices like `bandwidths`, of each class's second path, its third and so on."""
        import scipy.sparse

        return [
            scipy.sparse.csc_array((hops.units, (hops.links, hops.classes)), hops.shape)
            for hops in hops_of(self._routes)[1:]
        ]

    @property
    def moves(self) -> scipy.sparse.csr_array[np.float64]:
        """A new sparse matrix, classes x classes, of the chances that a call goes on as another."""
        import scipy.sparse

        shape = self.n_classes, self.n_classes
        return self._moves.matrix() if self._moves else scipy.sparse.csr_array(shape)

    @cached_property
    def bit_rates(self) -> NDArray[np.float64]:
        """Each class's weight in bandwidth blocking."""
        return self._widest_hops() if self._bit_rates is None else self._bit_rates

    @property
    def interference(self) -> Crosstalk | GaussianNoise | None:
        """How calls disturb each other, if the builder of an optical network was told."""
        return self._optics.interference if self._optics else None

    def replace(self, **changes: Any) -> Network:
        """A copy in which the given arguments of `Network` are changed.

        With new `bandwidths` or `alternates`, an optical network forgets its fibres and formats.

        `changes` are any of `capacities`, `loads`, `bandwidths`, `link_names`, `class_names`,
        `holding_times`, `policy`, `alternates`, `bit_rates`, `sources` and `peakedness`.

        >>> import lossnet as ln
        >>> ln.Network([10], [8], [[1]]).replace(loads=9, policy="first-fit")
        <Network: 1 link, 1 class, 9 Erlangs, first-fit>
        """
        optics = None if changes.keys() & {"bandwidths", "alternates"} else self._optics
        if "interference" in changes or (self.interference and optics is None):
            raise InputError(
                "interference decides which paths and formats a class has, so neither can be "
                "replaced alone: build the network again, with interference="
            )
        arguments = self._arguments(as_matrices=optics is None)
        for name in changes.keys() - arguments.keys():
            raise InputError(f"a network has no {quoted(name)}{suggestion(name, arguments)}")
        layout = None if "bandwidths" in changes else self._layout
        return _restore(arguments | changes, layout, optics)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file for `lossnet.load`: JSON if `path` ends in .json, or else TOML.

        >>> import lossnet as ln
        >>> network = ln.Network([10], [8], [[1]])
        >>> network.save("link.toml")
        >>> ln.load("link.toml") == network
        True
        """
        from lossnet._io.model import save

        save(self, path)

    def __repr__(self) -> str:
        links = f"{self.n_links:,} link{'s' * (self.n_links != 1)}"
        classes = f"{self.n_classes:,} class{'es' * (self.n_classes != 1)}"
        return f"<Network: {links}, {classes}, {self._total_load:g} Erlangs, {self._features()}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        mine, theirs = self._arrays(), other._arrays()
        return (
            self._policy == other._policy
            and mine.keys() == theirs.keys()
            and all(map(np.array_equal, mine.values(), theirs.values()))
            and (self._link_names == other._link_names or self.link_names == other.link_names)
            and (self._class_names == other._class_names or self.class_names == other.class_names)
            and self._optical_labels() == other._optical_labels()
        )

    def __hash__(self) -> int:
        return hash((self._policy, *(array.tobytes() for array in self._arrays().values())))

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = self._arguments(as_matrices=self._optics is None)
        given = {key: value for key, value in arguments.items() if value is not None}
        return _restore, (given, self._layout, self._optics)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Network is immutable: use network.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Network is immutable")

    # For the rest of the package.

    _routes: Routes
    _moves: Moves | None
    _layout: Layout | None
    _optics: Optics | None
    """Of a network that an optical builder or reader made. See `_essential_optics`."""

    _policy: Policy
    """The policy, however it was given. Each reserve is empty, or lists every class or link."""

    @cached_property
    def _essential_optics(self) -> Optics | None:
        """`_optics`, if the links and paths alone do not make the same network.

        Only then is it saved in files, compared and fingerprinted. So a network of one core, one
        band and one format a route has the file and the seeds that it always had, unless it has
        interference, or its rule can see lengths or nodes.
        """
        if self._optics is None or self.interference:
            return self._optics
        if self._rule and {"candidates", "request"}.intersection(self._rule._parameters):
            return self._optics
        shares_route = (np.diff(self._optics.path_routes) == 0) & (self._routes.ranks[1:] > 0)
        return self._optics if self._spectra > 1 or shares_route.any() else None

    @cached_property
    def _candidates(self) -> NDArray[np.void]:
        """For each path its `route`, `core`, `band`, `format` and `km`.

        Without `_optics`, each path is a route of its own on core 0 and band 0, with no format.
        """
        if self._optics:
            return self._optics.candidates(self._routes)
        records = np.zeros(len(self._routes.ranks), CANDIDATE)
        records["route"], records["format"], records["km"] = self._routes.ranks, NO_FORMAT, np.nan
        return checks.read_only(records)

    @cached_property
    def _requests(self) -> NDArray[np.void]:
        """For each class its `kind`, `source`, `target` and `bit_rate`. Nodes need `_optics`."""
        records = np.empty(self.n_classes, REQUEST)
        records["kind"], records["bit_rate"] = np.arange(self.n_classes), self.bit_rates
        records["source"], records["target"] = (
            self._optics.class_ends.T if self._optics else (-1, -1)
        )
        return checks.read_only(records)

    @cached_property
    def _is_overflow(self) -> NDArray[np.bool_]:
        """Whether each path is on another route than its class's first path."""
        routes = self._routes
        numbers = self._optics.path_routes if self._optics else routes.ranks
        return checks.read_only(numbers != numbers[routes.class_starts[routes.path_classes]])

    @property
    def _spectra(self) -> int:
        """The links that make one fibre, which are adjacent. 1 without cores and bands."""
        return self._optics.fibres.n_spectra if self._optics else 1

    @property
    def _fibre_noun(self) -> str:
        """What reports call the things in `fibre_names`."""
        return "link" if self._spectra == 1 else "fibre"

    @cached_property
    def _fibre_routes(self) -> Routes:
        """`_routes` with each link replaced by its fibre. The hops are the same."""
        routes, spectra = self._routes, self._spectra
        if spectra == 1:
            return routes
        links = checks.read_only(routes.links // spectra)
        return dataclasses.replace(routes, n_links=self.n_links // spectra, links=links)

    @cached_property
    def _fibre_layout(self) -> Layout | None:
        if not isinstance(layout := self._layout, GraphLayout):
            return layout
        return dataclasses.replace(layout, link_ends=layout.link_ends[:: self._spectra])

    def _by_fibre(self, values: NDArray[Any]) -> NDArray[Any]:
        """Values by link, summed over each fibre."""
        return np.asarray(values.reshape(-1, self._spectra).sum(axis=1))

    @property
    def _has_product_form(self) -> bool:
        return not (
            self._moves or self._routes.has_alternates or self._assigns_channels or self._reserve
        )

    @property
    def _assigns_channels(self) -> bool:
        return self._policy._assigns_channels

    @property
    def _rule(self) -> Custom | None:
        """The policy, if it is a user's own rule."""
        return self._policy if isinstance(self._policy, Custom) else None

    def _with_rule_pinned(self) -> Network:
        """The network as a run and its result keep it."""
        return self.replace(policy=self._rule._pin()) if self._rule else self

    @property
    def _reserve(self) -> tuple[int, ...]:
        """The units that a call of each class must leave free. Empty without reservation."""
        return cast("tuple[int, ...]", self._policy.reserve)

    @property
    def _alternate_reserve(self) -> tuple[int, ...]:
        """The units that overflow must leave free on each link. Empty without reservation."""
        return cast("tuple[int, ...]", self._policy.alternate_reserve)

    @cached_property
    def _is_poisson(self) -> bool:
        return bool((self.sources == np.inf).all() and (self.peakedness == 1).all())

    @cached_property
    def _has_bit_rates(self) -> bool:
        """Whether the bit rates differ from their default."""
        given = self._bit_rates
        return given is not None and not np.array_equal(given, self._widest_hops())

    @property
    def _policy_name(self) -> str:
        return str(self._policy if isinstance(self.policy, Policy) else self.policy)

    @property
    def _fits_version_1(self) -> bool:
        """Whether the first version of the file formats can hold it."""
        return (
            self._policy_name in _FIRST_POLICIES
            and self._is_poisson
            and not (self._routes.has_alternates or self._has_bit_rates)
            and not self._essential_optics
            and not self._moves
        )

    @property
    def _file_version(self) -> int:
        """The lowest version of the model file that can hold it."""
        if self._moves or self._essential_optics or (self._rule and self._rule._parameters):
            return 3
        return 1 if self._fits_version_1 else 2

    def _units_needed(self) -> NDArray[np.int64]:
        """For each hop of `_routes.first`, the units that must be free to admit a call."""
        first = self._routes.first
        if not self._reserve:
            return first.stated_units
        return first.stated_units + np.array(self._reserve, np.int64)[first.classes]

    def _peakedness(self) -> NDArray[np.float64]:
        """Of every class: below 1 for finite sources."""
        return np.asarray(self.peakedness - self.loads / self.sources)

    @cached_property
    def _move_rates(self) -> NDArray[np.float64]:
        """Each class's rate of requests from calls that move, if no request were refused."""
        if not (moves := self._moves):
            return checks.read_only(np.zeros(self.n_classes))
        flows = moves.requests(self.loads / self.holding_times)[moves.origins] * moves.chances
        rates = np.bincount(moves.destinations, flows, self.n_classes)
        return checks.read_only(rates.astype(np.float64))

    @property
    def _total_loads(self) -> NDArray[np.float64]:
        """Each class's mean calls in progress, new or moved, if no request were refused."""
        return self.loads + self._move_rates * self.holding_times if self._moves else self.loads

    @property
    def _total_load(self) -> float:
        """Erlangs of whole calls."""
        return float(self._total_loads.sum())

    def _offered(self, log_blocking: ArrayLike = -np.inf) -> NDArray[np.float64]:
        """Each class's arrivals in a mean holding time. Unknown blocking is taken as none.

        Refused callers are free to call again, so finite sources offer more than their load.
        Pascal traffic offers less. Calls that move count too, if they were admitted before.
        """
        if self._moves:
            admitted = 1 - np.nan_to_num(np.exp(log_blocking)) * np.ones(self.n_classes)
            rates = self._moves.requests(self.loads / self.holding_times, admitted)
            return rates * self.holding_times
        if self._is_poisson:
            return self.loads
        blocking = np.nan_to_num(np.exp(log_blocking))
        return np.asarray(self.loads / (1 + (self._peakedness() - 1) * blocking))

    def _log_arrival_shares(self, log_blocking: ArrayLike = -np.inf) -> NDArray[np.float64]:
        """The log of each class's share of all arrivals. Without traffic, shares are equal."""
        rates = self._offered(log_blocking) / self.holding_times
        rates = rates if rates.any() else np.ones(self.n_classes)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(rates) - np.log(rates.sum()))

    def _fingerprint(self) -> str:
        """A hash of the numbers and the policy, which decide the answer; names do not.

        A sweep derives its seeds and file names from it, so it must not change between releases.
        """
        arrays = self._arrays()
        reserve = (
            self.policy.reserve if isinstance(self.policy, TrunkReservation) else self._reserve
        )
        header: tuple[Any, ...] = (self._policy_name, reserve, self.n_links, self.n_classes)
        if not self._fits_version_1:
            header += (self._alternate_reserve, *arrays)
        if self._rule:
            header += tuple(self._rule._changes().values())[1:]
        digest = hashlib.sha256(repr(header).encode())
        for array in arrays.values():
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()[:32]

    def _features(self) -> str:
        """The kind of traffic, the paths and the policy, in a few words."""
        is_new = (self._routes.ranks == 0) | (np.diff(self._candidates["route"], prepend=0) > 0)
        counts = np.bincount(self._routes.path_classes[is_new])
        optics = self._essential_optics
        up_to = "up to " * int(counts.min() < counts.max())
        features = {
            "finite sources": (self.sources < np.inf).any(),
            "bursty traffic": (self.peakedness > 1).any(),
            "calls that move": bool(self._moves),
            **dict.fromkeys(optics.features() if optics else (), True),
            f"{up_to}{counts.max()} {'routes' if optics else 'paths'} a class": counts.max() > 1,
            self._policy_name: True,
        }
        return ", ".join(words for words, is_so in features.items() if is_so)

    def _link_label(self, link: int) -> str:
        return f"link {quoted(self._link_names[link]) if self._link_names else link}"

    def _fibre_label(self, fibre: int) -> str:
        if self._spectra == 1:
            return self._link_label(fibre)
        return f"fibre {quoted(self.fibre_names[fibre])}"

    def _class_label(self, k: int) -> str:
        return f"class {quoted(self._class_names[k]) if self._class_names else k}"

    def _with_layout(self, layout: Layout | None) -> Network:
        """Set the layout in place. Only the builder of a new network may call this."""
        vars(self)["_layout"] = layout
        return self

    def _with_paths(self, routes: Routes, optics: Optics) -> Network:
        """A copy with these paths in place of its own."""
        return _restore(self._arguments(False) | {"bandwidths": routes}, self._layout, optics)

    # For this module only.

    def _optical_labels(self) -> tuple[Any, ...]:
        return self._essential_optics.labels() if self._essential_optics else ()

    def _check_traffic(self) -> None:
        has_both = (self.sources < np.inf) & (self.peakedness != 1)
        for k in np.flatnonzero(has_both | (self.loads >= self.sources))[:1].tolist():
            traffic = self.loads[k], self.sources[k], self.peakedness[k]
            checks.check_traffic(*traffic, self._class_label(k))

    def _widest_hops(self) -> NDArray[np.float64]:
        first = self._routes.first
        return checks.read_only(first.by_class(first.stated_units, np.maximum).astype(np.float64))

    def _arrays(self) -> dict[str, NDArray[Any]]:
        """All the numbers. Those that version 1 lacks are there only if they matter."""
        routes = self._routes
        arrays = {key: getattr(self, key) for key in ("capacities", "loads", "holding_times")}
        arrays |= {key: getattr(routes, key) for key in ("path_starts", "links")}
        arrays["units"] = routes.stated_units
        if routes.has_alternates:
            arrays["class_starts"] = routes.class_starts
        if self._has_bit_rates:
            arrays["bit_rates"] = self.bit_rates
        if not self._is_poisson:
            arrays |= {"sources": self.sources, "peakedness": self.peakedness}
        if moves := self._moves:
            places = moves.origins * self.n_classes + moves.destinations
            arrays |= {"moves": places, "chances": moves.chances}
        if self._essential_optics:
            arrays |= self._essential_optics.arrays()
        return arrays

    def _arguments(self, as_matrices: bool) -> dict[str, Any]:
        """None stands for a default, which then follows a change in the number of classes."""
        first, *alternates = hops_of(self._routes) if as_matrices else [self._routes]
        return {
            "capacities": self.capacities,
            "loads": self.loads,
            "bandwidths": first,
            "link_names": self._link_names,
            "class_names": self._class_names,
            "holding_times": None if (self.holding_times == 1).all() else self.holding_times,
            "policy": self.policy,
            "alternates": alternates or None,
            "bit_rates": self._bit_rates,
            "sources": None if (self.sources == np.inf).all() else self.sources,
            "peakedness": None if (self.peakedness == 1).all() else self.peakedness,
            "moves": self._moves,
        }


def _restore(
    arguments: dict[str, Any], layout: Layout | None, optics: Optics | None = None
) -> Network:
    network = Network(**arguments)._with_layout(layout)
    vars(network)["_optics"] = optics
    if network.interference and not network._assigns_channels:
        raise InputError(
            f"{network.interference._NAME} depends on the slots that calls take, but the policy "
            f"{network._policy_name} only counts them: give an assignment, such as first-fit"
        )
    return network

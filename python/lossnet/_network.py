"""The model: links, classes of calls, and the units that each class takes on each link.

The rest of the package reads a network through its public attributes and the members under
"For the rest of the package" below. Users' pickles name `_restore` and `Hops` in this module,
and the arguments that `_restore` passes on.
"""

from __future__ import annotations

import hashlib
import os
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from lossnet._routes import Routes
from lossnet._support import checks
from lossnet._support.checks import spread
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.policies import TrunkReservation

if TYPE_CHECKING:
    from collections.abc import Iterable

    import scipy.sparse
    from numpy.typing import ArrayLike, NDArray

    from lossnet._layout import Layout

_ASSIGNS_CHANNELS = {"complete-sharing": False, "first-fit": True, "random": True}
POLICY_NAMES = tuple(_ASSIGNS_CHANNELS)


class Hops(NamedTuple):
    """A bandwidth matrix entry by entry, in any order. Entries in the same place add up."""

    shape: tuple[int, int]
    links: NDArray[Any]
    classes: NDArray[Any]
    units: NDArray[Any]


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
        that one call of the class holds on the link.
    link_names, class_names
        Distinct names; by default "0", "1" and so on.
    holding_times
        Mean duration of each class's calls; by default 1.
    policy
        "complete-sharing", "first-fit", "random" or a `policies.TrunkReservation`.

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
    policy: str | TrunkReservation
    _link_names: tuple[str, ...] | None
    _class_names: tuple[str, ...] | None

    def __init__(
        self,
        capacities: ArrayLike,
        loads: ArrayLike,
        bandwidths: ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | Hops,
        *,
        link_names: Iterable[str] | None = None,
        class_names: Iterable[str] | None = None,
        holding_times: ArrayLike | None = None,
        policy: str | TrunkReservation = "complete-sharing",
    ) -> None:
        capacities = checks.as_vector(capacities, "capacities")
        loads = checks.as_vector(loads, "loads")
        hops = _as_hops(bandwidths, capacities, loads)
        n_links, n_classes = hops.shape
        holding = 1.0 if holding_times is None else holding_times
        fields = vars(self)
        fields["_layout"] = None
        fields["_link_names"] = checks.check_names(link_names, n_links, "link")
        fields["_class_names"] = checks.check_names(class_names, n_classes, "class")
        fields["capacities"] = checks.CAPACITY.check(
            spread(capacities, n_links, "capacities", "links"), self._link_label
        )
        fields["loads"] = checks.LOAD.check(
            spread(loads, n_classes, "loads", "classes"), self._class_label
        )
        fields["holding_times"] = checks.HOLDING_TIME.check(
            spread(holding, n_classes, "holding_times", "classes"), self._class_label
        )
        fields["policy"] = _check_policy(policy, n_classes)
        fields["_routes"] = self._routes_from(hops)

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

    @cached_property
    def class_names(self) -> tuple[str, ...]:
        """The name of each class."""
        return self._class_names or tuple(map(str, range(self.n_classes)))

    @property
    def bandwidths(self) -> scipy.sparse.csc_array[np.int64]:
        """A new sparse matrix, links x classes, of the units that one call holds."""
        first = self._routes.first
        return first.matrix(first.units)

    def replace(self, **changes: Any) -> Network:
        """A copy in which the given arguments of `Network` are changed."""
        arguments = self._arguments()
        for name in changes.keys() - arguments.keys():
            raise InputError(f"a network has no {quoted(name)}{suggestion(name, arguments)}")
        layout = None if "bandwidths" in changes else self._layout
        return _restore(arguments | changes, layout)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a model file for `lossnet.load`: JSON if `path` ends in .json, or else TOML."""
        from lossnet._io.model import save

        save(self, path)

    def __repr__(self) -> str:
        links = f"{self.n_links:,} link{'s' * (self.n_links != 1)}"
        classes = f"{self.n_classes:,} class{'es' * (self.n_classes != 1)}"
        return f"<Network: {links}, {classes}, {self.loads.sum():g} Erlangs, {self.policy}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Network):
            return NotImplemented
        return (
            self.policy == other.policy
            and all(map(np.array_equal, self._arrays(), other._arrays()))
            and (self._link_names == other._link_names or self.link_names == other.link_names)
            and (self._class_names == other._class_names or self.class_names == other.class_names)
        )

    def __hash__(self) -> int:
        return hash((self.policy, *(array.tobytes() for array in self._arrays())))

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._arguments(), self._layout)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Network is immutable: use network.replace({name}=...)")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Network is immutable")

    # For the rest of the package.

    _routes: Routes
    _layout: Layout | None

    @property
    def _has_product_form(self) -> bool:
        return self.policy == "complete-sharing"

    @property
    def _assigns_channels(self) -> bool:
        """Whether a call holds particular channels, and not just a number of units."""
        return isinstance(self.policy, str) and _ASSIGNS_CHANNELS[self.policy]

    @property
    def _reserve(self) -> tuple[int, ...]:
        """The units that a call of each class must leave free. Empty without reservation."""
        return self.policy.reserve if isinstance(self.policy, TrunkReservation) else ()

    def _units_needed(self) -> NDArray[np.int64]:
        """For each hop of `_routes.first`, the units that must be free to admit a call."""
        first = self._routes.first
        if not self._reserve:
            return first.units
        return first.units + np.array(self._reserve, np.int64)[first.classes]

    def _log_arrival_shares(self) -> NDArray[np.float64]:
        """The log of each class's share of all arrivals. Without traffic, shares are equal."""
        rates = self.loads / self.holding_times
        rates = rates if rates.any() else np.ones(self.n_classes)
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(rates) - np.log(rates.sum()))

    def _fingerprint(self) -> str:
        """A hash of the numbers and the policy, which decide the answer; names do not.

        A sweep derives its seeds and file names from it, so it must not change between releases.
        """
        header = (str(self.policy), self._reserve, self.n_links, self.n_classes)
        digest = hashlib.sha256(repr(header).encode())
        for array in self._arrays():
            digest.update(array.astype(array.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()[:32]

    def _link_label(self, link: int) -> str:
        return f"link {quoted(self._link_names[link]) if self._link_names else link}"

    def _class_label(self, k: int) -> str:
        return f"class {quoted(self._class_names[k]) if self._class_names else k}"

    def _with_layout(self, layout: Layout | None) -> Network:
        """Set the layout in place. Only the builder of a new network may call this."""
        vars(self)["_layout"] = layout
        return self

    # For this module only.

    def _arrays(self) -> tuple[NDArray[Any], ...]:
        routes = (self._routes.path_starts, self._routes.links, self._routes.units)
        return (self.capacities, self.loads, self.holding_times, *routes)

    def _arguments(self) -> dict[str, Any]:
        shape, first = (self.n_links, self.n_classes), self._routes.first
        return {
            "capacities": self.capacities,
            "loads": self.loads,
            "bandwidths": Hops(shape, first.links, first.classes, first.units),
            "link_names": self._link_names,
            "class_names": self._class_names,
            "holding_times": None if (self.holding_times == 1).all() else self.holding_times,
            "policy": self.policy,
        }

    def _routes_from(self, hops: Hops) -> Routes:
        def owner(i: int) -> str:
            return f"{self._class_label(hops.classes[i])} on {self._link_label(hops.links[i])}"

        units = checks.BANDWIDTH.check(hops.units, owner)
        used = units > 0
        places = (hops.classes.astype(np.int64) * self.n_links + hops.links)[used]
        units = units[used]
        if (places[1:] <= places[:-1]).any():
            order = places.argsort(kind="stable")
            firsts = np.flatnonzero(np.diff(places[order], prepend=-1))
            places, units = places[order[firsts]], np.add.reduceat(units[order], firsts)
        classes, links = np.divmod(places, self.n_links)
        hops = Hops(hops.shape, links, classes, units)
        units = checks.BANDWIDTH.check(units, owner)
        lengths = np.bincount(classes, minlength=self.n_classes)
        if not lengths.all():
            culprit = self._class_label(int(lengths.argmin()))
            raise InputError(f"{culprit} has no route: it takes no units on any link")
        return Routes.from_counts(self.n_links, np.ones_like(lengths), lengths, links, units)


def _restore(arguments: dict[str, Any], layout: Layout | None) -> Network:
    return Network(**arguments)._with_layout(layout)


def _as_hops(bandwidths: Any, capacities: NDArray[Any], loads: NDArray[Any]) -> Hops:
    if isinstance(bandwidths, Hops):
        n_links, n_classes = bandwidths.shape
        _check_counts(n_links, n_classes)
        checks.check_size(hops=len(bandwidths.units))
        return bandwidths
    sparse = hasattr(bandwidths, "tocoo")
    matrix: Any = bandwidths if sparse else checks.as_array(bandwidths, "bandwidths")
    _check_counts(capacities.size, loads.size)
    if matrix.ndim < 2 and 1 in (capacities.size, loads.size):
        # With one link or one class, a flat list can be read in only one way.
        matrix = matrix.reshape((1, -1) if capacities.size == 1 else (-1, 1))
    if matrix.ndim != 2:
        raise InputError(f"bandwidths must be a links x classes matrix, not shape {matrix.shape}")
    shape = (
        len(capacities) if capacities.ndim else matrix.shape[0],
        len(loads) if loads.ndim else matrix.shape[1],
    )
    if matrix.shape != shape:
        raise InputError(
            f"bandwidths has shape {matrix.shape}, but {shape[0]:,} capacities and {shape[1]:,} "
            f"loads need {shape}: a row for each link and a column for each class"
            + ("; it looks transposed" if matrix.shape == shape[::-1] else "")
        )
    _check_counts(*shape)
    if sparse:
        checks.check_size(hops=matrix.nnz)
        entries = matrix.tocoo()
        return Hops(shape, entries.row, entries.col, entries.data)
    checks.check_size(hops=int(np.count_nonzero(matrix)))
    # Among objects, None and "" are false but are not zero.
    classes, links = np.nonzero((matrix != 0).T if matrix.dtype == object else matrix.T)
    return Hops(shape, links, classes, matrix[links, classes])


def _check_counts(n_links: int, n_classes: int) -> None:
    if not n_links or not n_classes:
        raise InputError(f"a network needs at least one {'class' if n_links else 'link'}")
    checks.check_size(links=n_links, classes=n_classes)


def _check_policy(policy: object, n_classes: int) -> str | TrunkReservation:
    if isinstance(policy, TrunkReservation):
        if len(policy.reserve) != n_classes:
            raise InputError(
                f"reserve has {len(policy.reserve):,} entries for {n_classes:,} classes"
            )
        return policy
    if isinstance(policy, str) and policy in POLICY_NAMES:
        return str(policy)
    raise InputError(
        f"policy must be {', '.join(map(repr, POLICY_NAMES))} or "
        f"policies.TrunkReservation(reserve), not {quoted(policy)}"
    )

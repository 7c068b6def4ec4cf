"""What a search keeps within a target: each class's blocking, or one overall figure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lossnet._report import figures, wording
from lossnet._solving.targets import TARGET, class_targets
from lossnet._support.checks import as_vector
from lossnet._support.errors import InputError
from lossnet._support.text import quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network
    from lossnet._solving.result import Result

    Floats = NDArray[np.float64]
    Integers = NDArray[np.int64]

OVERALL_NOUNS = {
    "overall": "overall blocking",
    "overall_bandwidth": "bandwidth blocking",
    "dropping": "dropping",
}


class Reading(NamedTuple):
    """What a result says of each figure that has a target."""

    blocking: Floats
    low: Floats
    high: Floats
    """With `low`, a 95% interval where it holds, and elsewhere the bare estimate."""
    reliable: NDArray[np.bool_]
    log_stderr: Floats


@dataclass(frozen=True, eq=False)
class Goal:
    of: str
    target: Floats
    """One entry for each class, or a single one for an overall figure. 1 is no target."""

    @classmethod
    def checked(cls, network: Network, target: object, of: object) -> Goal:
        if not isinstance(of, str) or of not in ("classes", *OVERALL_NOUNS):
            raise InputError(
                f"of must be 'classes', 'overall', 'overall_bandwidth' or 'dropping', "
                f"not {quoted(of)}"
            )
        if of == "dropping":
            check_moves(network)
        if of == "classes":
            return cls(of, class_targets(network, target))
        if isinstance(target, dict) or as_vector(target, "target").ndim:
            raise InputError(f"the target for {OVERALL_NOUNS[of]} must be one number")
        if (value := TARGET.one(np.asarray(target).item())) == 1:
            raise InputError("the target must be below 1; a blocking of 1% is written 0.01")
        return cls(of, np.array([value]))

    @property
    def is_overall(self) -> bool:
        return self.of != "classes"

    def weights(self, network: Network) -> Floats:
        """Each class's share in the overall figure."""
        new = network.loads / network.holding_times
        if self.of == "dropping":
            return np.asarray(network._move_rates / new.sum())
        shares = new if network._moves and new.any() else np.exp(network._log_arrival_shares())
        if self.of == "overall_bandwidth":
            shares = shares * network.bit_rates
        return np.asarray(shares / shares.sum())

    def read(self, result: Result) -> Reading:
        source = getattr(result, self.of) if self.is_overall else result
        blocking, reliable = np.atleast_1d(source.blocking), np.atleast_1d(source.reliable)
        low, high = (np.where(reliable, end, blocking) for end in source.confidence_interval())
        return Reading(blocking, low, high, reliable, np.atleast_1d(source.log_stderr))

    def is_met(self, result: Result) -> bool:
        if not self.is_overall:
            return not figures.exceeds(result, self.target).any()
        reading = self.read(result)
        return bool(reading.reliable[0] and reading.high[0] <= self.target[0])

    def is_missed(self, result: Result) -> bool:
        reading = self.read(result)
        return bool((reading.reliable & (reading.low > self.target)).any())

    def verdict(self, result: Result) -> str:
        if not self.is_overall:
            return wording.target_verdict(result, self.target)
        doubt = "missed" if self.is_missed(result) else "not confirmed"
        state = "met" if self.is_met(result) else doubt
        return f"The target of {self.target[0]:g} for {OVERALL_NOUNS[self.of]} is {state}."

    def check_reach(self, network: Network, room: Integers | int, hopeless: str) -> None:
        """Refuses a target that is missed through classes that fit on no path, given `room`.

        `room` is one number or has one for each link.
        """
        routes = network._routes
        is_short = is_short_of(network, room)
        is_shut = np.logical_and.reduceat(
            routes.by_path(is_short, np.logical_or), routes.class_starts[:-1]
        )
        lost = self.weights(network) @ is_shut if self.is_overall else is_shut
        if not ((self.target < 1) & (lost >= self.target)).any():
            return
        k = int(
            (is_shut * (self.weights(network) if self.is_overall else self.target < 1)).argmax()
        )
        link = network._link_label(routes.links[(is_short & (routes.classes == k)).argmax()])
        others = " or on another path" * int(np.diff(routes.class_starts)[k] > 1)
        share = f", and such classes alone lose {lost:.3g}" if self.is_overall else ""
        raise InputError(
            f"{network._class_label(k)} never fits on {link}{others}{share}, so {hopeless}"
        )


def check_moves(network: Network) -> None:
    if not network._move_rates.any():
        raise InputError("of='dropping' needs calls that move, and this network has none")


def is_short_of(network: Network, room: Integers | int) -> NDArray[np.bool_]:
    """The hops that admit no call even when `room` is free: one number, or one for each link."""
    routes = network._routes
    rooms = np.broadcast_to(room, network.n_links)[routes.links]
    return np.asarray((needs(network) > rooms) | routes.out_of_reach[routes.classes])


def needs(network: Network) -> Integers:
    """For each hop of every path, the units that must be free to admit a call."""
    routes, policy = network._routes, network._policy
    reserve = np.zeros(routes.n_hops, np.int64)
    if network._reserve:
        reserve = np.array(policy.reserve, np.int64)[routes.classes]
    if network._alternate_reserve:
        is_alternate = network._is_overflow[routes.paths]
        guard = np.array(policy.alternate_reserve, np.int64)[routes.links] * is_alternate
        reserve = np.maximum(reserve, guard)
    return np.asarray(routes.units + reserve)

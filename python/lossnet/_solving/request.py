"""The arguments of `solve`, checked and in the form that the core takes."""

import numbers
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet import _core
from lossnet._network import Network
from lossnet._rules.comparison import Spectrum
from lossnet._rules.running import Runner, Version
from lossnet._solving.noise import noise_of
from lossnet._support.checks import Quantity, one_or_many, spread
from lossnet._support.errors import InputError, MethodError, Notice, warn
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted, suggestion
from lossnet.methods import Method
from lossnet.methods._base import resolve
from lossnet.policies import Custom

SAMPLES = Quantity("samples", 1, 1e18, whole=True)
TIMEOUT = Quantity("timeout", 0, float("inf"))
UNTIL = ("classes", "overall")
WORKERS = Quantity("workers", 1, 1024, whole=True)


@pickled_in("lossnet._request")
@dataclass(frozen=True)
class Request:
    """Everything that determines a result. A remote worker builds the same solver from it."""

    network: Network
    method: Method
    rtol: NDArray[np.float64]
    atol: NDArray[np.float64]
    asked: NDArray[np.bool_]
    samples: int | None
    timeout: float | None
    seed: int
    until: str = "classes"
    rivals: tuple[Network, ...] = ()
    """In a race, the same network under the other policies."""
    races_dropping: bool = False
    """Whether a race compares the dropping, and not the overall blocking."""

    @classmethod
    def checked(
        cls,
        network: Network,
        method: object,
        *,
        rtol: object,
        atol: object,
        classes: object,
        samples: object,
        timeout: object,
        rng: object,
        until: object = "classes",
    ) -> "Request":
        check_network(network)
        network = network._with_rule_pinned()
        relative, absolute = _tolerance(network, "rtol", rtol), _tolerance(network, "atol", atol)
        asked = select_classes(network, classes)
        if not isinstance(until, str) or until not in UNTIL:
            raise InputError(f"until must be 'classes' or 'overall', not {quoted(until)}")
        if until == "overall":
            if not asked.all():
                raise InputError("overall blocking counts every class: leave out classes or until")
            relative, absolute = (np.full(len(asked), each.min()) for each in (relative, absolute))
        unbounded = asked & (relative + absolute == 0)
        if samples is None and timeout is None and unbounded.any():
            label = network._class_label(int(unbounded.argmax()))
            label = "the overall blocking" if until == "overall" else label
            raise InputError(f"rtol and atol of {label} are both 0, so sampling could never stop")
        count = None if samples is None else int(SAMPLES.one(samples))
        seconds = None if timeout in (None, float("inf")) else TIMEOUT.one(timeout)
        seed = seed_from(rng)
        return cls(network, resolve(method), relative, absolute, asked, count, seconds, seed, until)

    @property
    def is_overall(self) -> bool:
        return self.until == "overall"

    @property
    def networks(self) -> tuple[Network, ...]:
        return (self.network, *self.rivals)

    @property
    def runners(self) -> list[Runner]:
        """Of the users' rules among the policies."""
        return [network._rule._runner for network in self.networks if network._rule]

    def solver(self) -> _core.Solver:
        return _core.Solver(
            core_network(self.network),
            (self.method.name, self.method._options()),
            (self.rtol, self.atol, self.asked),
            self.samples,
            self.timeout is not None,
            core_seed(self.seed),
            self.is_overall,
            [core_network(rival) for rival in self.rivals] or None,
            self.races_dropping,
        )


def check_network(network: object) -> None:
    if not isinstance(network, Network):
        hint = "; lossnet.load reads a file" if isinstance(network, str | os.PathLike) else ""
        raise InputError(f"network must be a lossnet.Network, not {type(network).__name__}{hint}")


def core_network(network: Network) -> _core.Network:
    routes, policy, rule = network._routes, network._policy, network._rule
    return _core.Network(
        network.capacities,
        network.loads,
        network.holding_times,
        (routes.class_starts, routes.path_starts, routes.links, routes.units),
        (policy.assignment, policy.routing, network._reserve, network._alternate_reserve),
        network.bit_rates,
        rule=_rule_for_core(network, rule) if rule else None,
        sources=None if network._is_poisson else (network.sources, network.peakedness),
        routes=network._optics.path_routes if network._optics else None,
        moves=_moves_for_core(network),
        interference=noise_of(network),
    )


def _moves_for_core(network: Network) -> tuple[Any, ...] | None:
    if not (moves := network._moves):
        return None
    durations = moves.durations(network.holding_times)
    return moves.origins, moves.destinations, moves.chances, network._move_rates, durations


def spectrum_of(network: Network) -> Spectrum:
    routes = network._routes
    return Spectrum(
        network.capacities,
        routes.class_starts,
        routes.path_starts,
        routes.links,
        routes.units,
        network._candidates,
        network._requests,
        network.holding_times,
        network._rule.memory if network._rule else 0,
    )


def _rule_for_core(network: Network, rule: Custom) -> Version:
    version = rule._runner.version_for(spectrum_of(network), network._class_label)
    if version.why_slow:
        warn(f"The {rule} runs as plain Python, which is far slower: {version.why_slow}.", Notice)
    return version


@contextmanager
def named_errors(network: Network, *rivals: Network) -> Iterator[None]:
    """Puts the user's names into the errors of the core, and the exception of a failed rule."""
    try:
        yield
    except (InputError, MethodError) as error:
        # See `raise` in rust/bindings/src/errors.rs.
        if (pieces := vars(error).get("_pieces")) is None:
            raise
        labels = {"class": network._class_label, "link": network._link_label}
        message = "".join(p if isinstance(p, str) else labels[p[0]](p[1]) for p in pieces)
        if (cause := vars(error)["_rule_failure"]) is not None:
            # The core knows the request on which a rule failed, and only Python what it raised.
            for rule in (each._rule for each in (network, *rivals)):
                if rule and (failure := rule._runner.failure):
                    message = f"{message}, the {rule} raised {failure}"
                    raise InputError(message) from rule._runner.cause
            message = f"{message}, the rule failed: {cause}"
        raise type(error)(message) from None


def seed_from(rng: Any) -> int:
    """An integer that, passed as `rng`, repeats the run."""
    if isinstance(rng, numbers.Integral) and int(rng) >= 0:
        return int(rng)
    try:
        # Below 2**53, the seed survives every JSON reader.
        return int(np.random.default_rng(rng).integers(2**53))
    except (TypeError, ValueError) as error:
        raise InputError(f"rng cannot be {quoted(rng)}: {error}") from None


def derived_seed(seed: int, purpose: str, number: int) -> int:
    """A seed for a further run, independent of `seed` and of those for any other run."""
    sequence = np.random.SeedSequence(seed, spawn_key=(*purpose.encode(), number))
    return int(sequence.generate_state(1, np.uint64)[0]) >> 11


def core_seed(seed: int) -> int:
    """A seed of any size in 64 bits."""
    if seed < 2**64:
        return seed
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])


def thread_count(workers: object) -> int:
    if workers is not None and workers != -1:
        return int(WORKERS.one(workers))
    affinity = getattr(os, "sched_getaffinity", None)
    return _available_threads(len(affinity(0)) if affinity else 0)


@cache
def _available_threads(_cores: int) -> int:
    """Cached by the number of cores, as reading the container's quota costs a small solve."""
    return _core.available_threads()


def select_classes(network: Network, classes: object) -> NDArray[np.bool_]:
    """A mask from names, positions or a mask. None selects every class."""
    asked = np.full(network.n_classes, classes is None)
    if classes is None:
        return asked
    chosen = list(one_or_many(classes))
    if not chosen:
        raise InputError("classes is empty")
    if all(isinstance(item, bool | np.bool_) for item in chosen):
        return np.array(spread(chosen, network.n_classes, "classes", "classes"), dtype=bool)
    positions = {name: k for k, name in enumerate(network.class_names)}
    for item in chosen:
        if isinstance(item, numbers.Integral) and -len(asked) <= int(item) < len(asked):
            asked[int(item)] = True
        elif isinstance(item, str) and item in positions:
            asked[positions[item]] = True
        else:
            raise InputError(f"there is no class {quoted(item)}{suggestion(item, positions)}")
    return asked


def _tolerance(network: Network, name: str, value: object) -> NDArray[np.float64]:
    quantity = Quantity(name, 0, float("inf"))
    if isinstance(value, numbers.Number):
        return np.full(network.n_classes, quantity.one(value))
    values = spread(value, network.n_classes, name, "classes")
    return quantity.check(values, network._class_label)

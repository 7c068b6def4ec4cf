"""Which calls are admitted, on which path and in which channels.

`Network` also takes a policy by name: "complete-sharing", or the name of an assignment.
"""

import pickle
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from lossnet._rules.parameters import Parameters
from lossnet._rules.parts import digest, has_digest
from lossnet._rules.running import Runner
from lossnet._rules.sending import dumps
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion, terminal_safe

__all__ = ["Custom", "Policy", "TrunkReservation"]

_ASSIGNMENTS = ("first-fit", "last-fit", "random", "best-fit", "exact-fit", "most-used")
_BY_CHANNEL = ("lowest-channel", "highest-channel")
_ROUTINGS = ("ordered", "least-loaded", "least-loaded-alternate", *_BY_CHANNEL)
# Every run has a memory of its own, and every probe copies it.
_MEMORY = checks.Quantity("memory", 0, 1_000_000, whole=True)


@dataclass(frozen=True, init=False)
class TrunkReservation:
    """Admit a call of class k only if it leaves `reserve[k]` units free on each of its links.

    >>> import lossnet as ln
    >>> policy = ln.policies.TrunkReservation([2, 0])
    >>> ln.Network([10], [3, 2], [[1, 2]], policy=policy).policy.reserve
    (2, 0)
    """

    reserve: tuple[int, ...]

    def __init__(self, reserve: ArrayLike) -> None:
        values = checks.as_vector(reserve, "reserve")
        if values.ndim == 0:
            raise InputError("reserve must be a list with one entry for each class")
        checked = checks.RESERVE.check(values, lambda k: f"class {k}")
        object.__setattr__(self, "reserve", tuple(checked.tolist()))

    def __str__(self) -> str:
        return "trunk-reservation"


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Policy:
    """A rule for channels, a rule for paths, and reserves. The default is complete sharing.

    A path can take a call if the reserves are still free afterwards on each of its links. If
    channels are assigned it also needs a place: adjacent channels that are free all along it.

    Parameters
    ----------
    assignment
        The place. None only counts units. "first-fit" takes the lowest, "last-fit" the highest
        and "random" any. "best-fit" takes the low end of the shortest free run that fits.
        "exact-fit" takes the lowest run of exactly the width, or else the lowest place.
        "most-used" takes the channels that are busy on the most links of the network.
    routing
        The path, of those that can take the call; the earlier on a tie. "ordered" takes the
        first. "least-loaded" takes the one with most room. "least-loaded-alternate" does so only
        if the first route cannot. "lowest-channel" takes the one whose place starts lowest, and
        "highest-channel" the one whose place starts highest.
    reserve
        The units that a call must leave free: a number for each class, or one for all.
    alternate_reserve
        The units that a call must leave free on any route but its first: a number for each link,
        or one for all.

    Examples
    --------
    >>> import lossnet as ln
    >>> ln.policies.Policy("first-fit", "lowest-channel")
    Policy(assignment='first-fit', routing='lowest-channel')
    >>> ln.policies.Policy(assignment="best-fit") == "best-fit"
    True
    """

    assignment: str | None
    routing: str
    reserve: int | tuple[int, ...]
    alternate_reserve: int | tuple[int, ...]

    def __init__(
        self,
        assignment: str | None = None,
        routing: str = "ordered",
        reserve: ArrayLike | None = 0,
        alternate_reserve: ArrayLike | None = 0,
    ) -> None:
        fields = vars(self)
        fields["assignment"] = (
            None if assignment is None else _one_of(_ASSIGNMENTS, assignment, "assignment")
        )
        fields["routing"] = _one_of(_ROUTINGS, routing, "routing")
        fields["reserve"] = _units(reserve, checks.RESERVE, "class")
        fields["alternate_reserve"] = _units(alternate_reserve, checks.ALTERNATE_RESERVE, "link")
        if routing in _BY_CHANNEL and assignment is None:
            raise InputError(
                f"the routing {routing!r} compares channels, so it needs an assignment, "
                "such as 'first-fit'"
            )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Policy | TrunkReservation | str):
            return NotImplemented
        return self._meaning() == (other._meaning() if isinstance(other, Policy) else other)

    def __hash__(self) -> int:
        return hash(self._meaning())

    def __repr__(self) -> str:
        return f"Policy({', '.join(f'{key}={value!r}' for key, value in self._changes().items())})"

    def __str__(self) -> str:
        changes = self._changes()
        words = {
            "assignment": self.assignment,
            "routing": f"{self.routing} routing",
            "reserve": "trunk-reservation",
            "alternate_reserve": "alternate reserve",
        }
        return ", ".join(str(words[key]) for key in changes) or "complete-sharing"

    @property
    def _assigns_channels(self) -> bool:
        """Whether a call holds particular channels, and not just a number of units."""
        return self.assignment is not None

    def _changes(self) -> dict[str, Any]:
        """The arguments that make it differ from complete sharing."""
        return {
            key: value
            for key, value in vars(self).items()
            if (any(value) if isinstance(value, tuple) else value not in (None, "ordered", 0))
        }

    def _shorthand(self) -> str | TrunkReservation | None:
        """The name or the `TrunkReservation` that means the same, if there is one."""
        changed = list(self._changes())
        if changed == ["reserve"] and isinstance(self.reserve, tuple):
            return TrunkReservation(self.reserve)
        return str(self) if changed in ([], ["assignment"]) else None

    def _meaning(self) -> object:
        return self._shorthand() or tuple(self._changes().items())


class Custom(Policy):
    """Your own rule for the path and the channels of each call.

    `rule(free, paths, widths)` returns `path, channel`, or `-1, -1` to refuse the request. Its
    arguments are read-only arrays. `free[link, channel]` is true if that channel is free.
    `paths[candidate, hop]` has the links of each of the request's paths, by ascending number and
    padded with -1. `widths[candidate]` is the channels that the call needs there.

    Further parameters that have no value are filled by name:

    places
        `places[candidate, channel]` is true where the call may start.
    candidates
        A record for each, with `route`, `core`, `band`, `format` and `km`.
    request
        A record with `kind` (the position of its class), `source`, `target` and `bit_rate`.
    random
        A uniform number in [0, 1), drawn anew for each request.
    holding_time
        Of this call. Only "direct" and traces can give it, and `memory`.
    memory
        Floats, at first 0, that the rule may write. Each run has its own.

    The answer must depend on the arguments alone, since the rule is also asked about states that
    no call ever meets. With Numba installed, the rule and the functions that it calls are compiled
    on first use. Otherwise they run as plain Python, with a warning, as they also do if the
    compiled rule answers differently or could crash.

    Parameters
    ----------
    name
        For tables and files; by default the function's.
    compile
        False runs plain Python without the warning, as for a debugger.
    memory
        The length of `memory`, for a rule that names it.

    Examples
    --------
    >>> import lossnet as ln
    >>> def lowest_only(free, paths, widths):
    ...     return (0, 0) if free[paths[0, 0], : widths[0]].all() else (-1, -1)
    >>> ln.Network([10], [1], [[2]], policy=ln.policies.Custom(lowest_only))
    <Network: 1 link, 1 class, 1 Erlangs, rule lowest_only>
    """

    rule: Callable[..., Any] | None
    """None if the policy came from a file, which holds no code."""
    name: str
    compile: bool
    memory: int
    _parameters: tuple[str, ...]
    """The further parameters that the rule names."""
    _pinned: str | None
    """The rule's digest when a run began. A constant or a helper may be edited afterwards."""

    def __init__(
        self,
        rule: Callable[..., Any],
        *,
        name: str | None = None,
        compile: bool = True,
        memory: int = 0,
    ) -> None:
        parameters, memory = Parameters.of(rule).names, int(_MEMORY.one(memory))
        if memory and "memory" not in parameters:
            raise InputError(f"memory is {memory}, but the rule has no parameter `memory` to fill")
        if "memory" in parameters and not memory:
            raise InputError(
                "the rule names `memory`: give its length, as in Custom(rule, memory=8)"
            )
        inner = getattr(rule, "func", rule)
        name = getattr(inner, "__name__", type(inner).__name__) if name is None else name
        (name,) = checks.check_names([name], 1, "rule") or ()
        vars(self).update(vars(_custom(rule, name, bool(compile), None, parameters, memory)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a policy is immutable")

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Custom({terminal_safe(self.name)})"

    def __str__(self) -> str:
        return f"rule {terminal_safe(self.name)}"

    def __reduce__(self) -> tuple[Any, ...]:
        code = None if self.rule is None else (dumps(self.rule, self.name), digest(self.rule))
        further = (self._parameters, self.memory) if self._parameters else ()
        return _unpickled, (code, self.name, self.compile, self._pinned, *further)

    @property
    def _assigns_channels(self) -> bool:
        return True

    def _digest(self) -> str:
        return self._pinned or digest(self.rule)

    def _pin(self) -> "Custom":
        """A copy for one run, which remembers the rule as it is now."""
        if self.rule is None:
            return self
        return self._with(self.rule, self.name, digest(self.rule))

    def _with(self, rule: Any, name: str, pinned: str | None) -> "Custom":
        return _custom(rule, name, self.compile, pinned, self._parameters, self.memory)

    @cached_property
    def _runner(self) -> Runner:
        if self.rule is None:
            raise InputError(
                f"the rule {quoted(self.name)} is known only by its name, as files hold no code "
                "and another process must find the very same: give the function, as in "
                "lossnet.load(path, rule=function) or network.replace(policy=Custom(function))"
            )
        return Runner(self.rule, self.compile)

    def _changes(self) -> dict[str, Any]:
        further = {"parameters": " ".join(self._parameters), "memory": self.memory}
        further = {key: value for key, value in further.items() if value}
        return {"rule": self.name, "digest": self._digest(), **further}


def _custom(
    rule: Any,
    name: str,
    compile: bool,
    pinned: str | None,
    parameters: tuple[str, ...] = (),
    memory: int = 0,
) -> Custom:
    """A `Custom` from all of its parts. Without a rule, it only stands for one."""
    policy = object.__new__(Custom)
    vars(policy).update(assignment=None, routing="ordered", reserve=(), alternate_reserve=())
    vars(policy).update(rule=rule, name=name, compile=compile, _pinned=pinned)
    vars(policy).update(_parameters=parameters, memory=memory)
    return policy


def _unpickled(
    code: tuple[bytes, str] | None, name: str, compile: bool, pinned: str, *further: Any
) -> Custom:
    """A module's function travels by name, so it may be a different one here. Then it is lost."""
    absent = _custom(None, name, compile, pinned, *further)
    if code is None:
        return absent
    rule = pickle.loads(code[0])
    if not has_digest(rule, code[1]) or Parameters.of(rule).names != absent._parameters:
        return absent._with(None, name, pinned or code[1])
    # An earlier release may have pinned the same rule under another digest.
    return absent._with(rule, name, digest(rule) if pinned == code[1] else pinned)


def _in_full(policy: object, n_links: int, n_classes: int) -> Policy:
    """Any policy of a network as a `Policy`, whose reserves are empty or list every entry."""
    if isinstance(policy, Custom):
        return policy
    if isinstance(policy, TrunkReservation):
        checks.spread(policy.reserve, n_classes, "reserve", "classes")
        policy = Policy(reserve=policy.reserve)
    elif isinstance(policy, str) and policy in _BY_NAME:
        return _BY_NAME[policy]
    if not isinstance(policy, Policy):
        hint = suggestion(policy, _BY_NAME)
        if isinstance(policy, str) and policy in _ROUTINGS:
            hint = f"; that is a routing: use policies.Policy(routing={policy!r})"
        elif callable(policy):
            hint = "; for a rule of your own, use policies.Custom(rule)"
        raise InputError(
            f"policy must be {', '.join(map(repr, _BY_NAME))} or a policies.Policy, "
            f"not {quoted(policy)}{hint}"
        )
    return Policy(
        policy.assignment,
        policy.routing,
        _listed(policy.reserve, n_classes, "reserve", "classes"),
        _listed(policy.alternate_reserve, n_links, "alternate_reserve", "links"),
    )


def _listed(units: int | tuple[int, ...], count: int, argument: str, things: str) -> Any:
    values = checks.spread(units or 0, count, argument, things)
    return values if values.any() else ()


def _one_of(names: tuple[str, ...], name: object, argument: str) -> str:
    if not isinstance(name, str) or name not in names:
        raise InputError(
            f"{argument} must be one of {', '.join(map(repr, names))}, not {quoted(name)}"
            + suggestion(name, names)
        )
    return str(name)


def _units(given: ArrayLike | None, quantity: checks.Quantity, kind: str) -> int | tuple[int, ...]:
    values = checks.as_vector(0 if given is None else given, quantity.noun)
    if values.ndim == 0:
        return int(quantity.one(values.item()))
    return tuple(quantity.check(values, lambda i: f"{kind} {i}").tolist())


_BY_NAME = {
    name or "complete-sharing": Policy(name, "ordered", (), ()) for name in (None, *_ASSIGNMENTS)
}

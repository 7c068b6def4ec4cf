"""The parameters that a rule may name after `free`, `paths` and `widths`, and their values."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion

# rust/bindings/src/rule.rs knows the number of fields in each of these records.
CANDIDATE = np.dtype(
    [*((name, np.int64) for name in ("route", "core", "band", "format")), ("km", np.float64)]
)
REQUEST = np.dtype(
    [*((name, np.int64) for name in ("kind", "source", "target")), ("bit_rate", np.float64)]
)


class Arguments(NamedTuple):
    """All that a rule can be asked with. A further one that the rule does not name may be empty."""

    free: NDArray[np.bool_]
    paths: NDArray[np.int64]
    widths: NDArray[np.int64]
    places: NDArray[np.bool_]
    candidates: NDArray[np.void]
    request: np.void
    random: float
    holding_time: float
    memory: NDArray[np.float64]


FIRST, FURTHER = Arguments._fields[:3], Arguments._fields[3:]


@dataclass(frozen=True)
class Parameters:
    """The further parameters that one rule names, in its own order."""

    positional: tuple[str, ...] = ()
    keyword_only: tuple[str, ...] = ()

    @classmethod
    def of(cls, rule: Any) -> "Parameters":
        """A parameter that has a default, or a value from `functools.partial`, keeps that value."""
        usage = "(free, paths, widths)"
        if not callable(rule) or isinstance(rule, type):
            raise InputError(f"a rule must be a function of {usage}, not {quoted(rule)}")
        try:
            signature = inspect.signature(rule)
        except ValueError:  # A function written in C may not tell its parameters.
            return cls()
        try:
            first = signature.bind_partial(*FIRST).arguments
        except TypeError as error:
            raise InputError(f"a rule must take {usage}, but this one: {error}") from None
        positional: list[str] = []
        keyword_only: list[str] = []
        for name, each in signature.parameters.items():
            is_starred = each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            if name in first or is_starred or each.default is not each.empty:
                continue
            if name not in FURTHER:
                raise InputError(
                    f"a rule must take {usage}, and may go on to name {', '.join(FURTHER)}; but "
                    f"this one has {quoted(name)}, with no value{suggestion(name, FURTHER)}"
                )
            (keyword_only if each.kind == each.KEYWORD_ONLY else positional).append(name)
        return cls(tuple(positional), tuple(keyword_only))

    @property
    def names(self) -> tuple[str, ...]:
        return self.positional + self.keyword_only

    def call(self, function: Callable[..., Any], arguments: Arguments) -> Any:
        """Calls `function`, which takes what the rule does."""
        further = [getattr(arguments, name) for name in self.positional]
        keywords = {name: getattr(arguments, name) for name in self.keyword_only}
        return function(*arguments[: len(FIRST)], *further, **keywords)


def records(array: NDArray[np.void]) -> Any:
    """A view whose fields are attributes too, as they are in compiled code."""
    return array.view(np.recarray)

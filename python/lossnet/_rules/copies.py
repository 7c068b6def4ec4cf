"""Copies of a rule and of all that it reaches: for Numba to compile, or to run as plain Python."""

import builtins
import copy
import functools
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lossnet._rules import parts


def in_python(rule: Any) -> Any:
    """The rule without the helpers that the user has compiled, which check no index."""
    copier = Copier(parts.home_of(rule))
    copied = copier.of(rule)
    # A copy has globals of its own, so the original is kept wherever it will do.
    return copied if copier.has_met_compiled else parts.plain(rule)


class Copier:
    """Copies a function with its helpers and constants, and passes each function through `wrap`.

    A helper that the user has compiled is taken back to Python first, as it lacks bounds checks.
    """

    def __init__(self, package: str, wrap: Callable[[FunctionType], Any] | None = None) -> None:
        self.has_met_compiled = False
        self.wrapped: list[Any] = []
        """What `wrap` has made of each function."""
        self.recursive: str | None = None
        """The name of a function that calls itself, directly or through others."""
        self._package, self._wrap = package, wrap
        # Each original is kept beside its copy, lest another be given its id.
        self._done: dict[tuple[Any, ...], tuple[Any, Any]] = {}
        self._open: list[FunctionType] = []

    def of(self, given: Any, names: tuple[str, ...] = ()) -> Any:
        """`names` are those by which code could take something out of a module."""
        value = parts.plain(given)
        if isinstance(value, FunctionType):
            is_copied = value is not given or parts.is_own(value, self._package)
            self.has_met_compiled |= value is not given
            return self._function(value) if is_copied else given
        if (key := (id(value), *names)) not in self._done:
            # This stands until the copy is ready, for a container that holds itself.
            self._done[key] = value, value
            self._done[key] = value, self._other(value, names)
        return self._done[key][1]

    def _other(self, value: Any, names: tuple[str, ...]) -> Any:
        of = functools.partial(self.of, names=names)
        if isinstance(value, ModuleType) and not parts.is_standard(value):
            module = ModuleType(value.__name__)
            self._done[(id(value), *names)] = value, module
            vars(module).update(of(parts.mentioned(names, vars(value))))
            # For names that the module makes on first use.
            vars(module)["__getattr__"] = functools.partial(getattr, value)
            return module
        if isinstance(value, np.ndarray | np.void) and self._wrap:
            # Numba holds a large or strided array by its address, so it needs one that stays put.
            return copy.copy(value)
        if isinstance(value, functools.partial):
            return functools.partial(of(value.func), *of(value.args), **of(value.keywords))
        if type(value) in (tuple, list):
            return type(value)(map(of, value))
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(of, value))
        if type(value) is dict:
            return {key: of(each) for key, each in value.items()}
        return value

    def _function(self, function: FunctionType) -> Any:
        if function in self._open:
            self.recursive = function.__name__
        if (key := (id(function),)) in self._done:
            return self._done[key][1]
        code, names = function.__code__, parts.names_in(function.__code__)
        scope = {"__name__": function.__module__ or "__main__", "__builtins__": builtins}
        cells = {name: CellType() for name in code.co_freevars}
        twin = FunctionType(code, scope, None, None, tuple(cells.values()))
        # The copy is entered before its helpers are, since they may call it back.
        self._done[key] = function, twin
        self._open.append(function)
        twin.__defaults__ = self.of(function.__defaults__, names)
        twin.__kwdefaults__ = self.of(function.__kwdefaults__, names)
        scope.update(self.of(parts.mentioned(parts.globals_in(code), function.__globals__), names))
        for name, value in self.of(parts.enclosed(function), names).items():
            cells[name].cell_contents = value
        self._open.pop()
        if self._wrap:
            self.wrapped.append(self._wrap(twin))
            self._done[key] = function, self.wrapped[-1]
        return self._done[key][1]

"""A rule as a C function, compiled by Numba, that the core's threads call without the GIL."""

import builtins
import ctypes
import functools
import inspect
import os
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lossnet._rules import parts
from lossnet._support.errors import MissingExtraError
from lossnet._support.optional import require
from lossnet._support.text import terminal_safe

# The arguments that the core passes: free, links, channels, paths, candidates, hops, widths.
_WHOLE, _ADDRESS = ctypes.c_int64, ctypes.c_void_p
_ON_FAILURE = ctypes.CFUNCTYPE(None, _ADDRESS, _WHOLE, _WHOLE, _ADDRESS, _WHOLE, _WHOLE, _ADDRESS)


class NotCompiled(Exception):
    """The message says why."""


def require_numba() -> Any:
    try:
        numba = require("numba", "compiling it")
    except MissingExtraError as error:
        raise NotCompiled(str(error)) from None
    if numba.config.DISABLE_JIT:
        raise NotCompiled("NUMBA_DISABLE_JIT is set")
    return numba


class Compiled:
    def __init__(self, numba: Any, rule: Any) -> None:
        self.failures: list[Exception] = []
        function, extras = _with_extras(rule)
        self._extras = extras
        self._plain = _Copier(lambda copy: copy, parts.package_of(function)).of(function, [])
        self._callback = _ON_FAILURE(self._failed)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                self._rule = _lean(numba, function, extras) or _checked(numba, function, extras)
                self._entry = _entry(numba, self._rule, self._callback)
        except NotCompiled:
            raise
        except Exception as error:  # Numba lets many kinds of error out of code that it cannot do.
            raise NotCompiled(f"Numba cannot compile it ({_gist(error)})") from None
        self.address: int = self._entry.address

    def _failed(
        self, free: int, links: int, channels: int, paths: int, count: int, hops: int, widths: int
    ) -> None:
        """Compiled code can tell only that it failed, so the rule is asked again.

        Plain Python comes first, as its exception has the line.
        """
        arguments = (
            _copy(free, np.bool_, links, channels),
            _copy(paths, np.int64, count, hops),
            _copy(widths, np.int64, count),
        )
        try:
            if self._plain(*arguments, *self._extras) is None:
                raise TypeError("it returned None; to refuse a request, return -1, -1")
            self._rule(*arguments)
        except Exception as error:
            self.failures.append(error)


class _Copier:
    """Copies a function and the helpers that it calls, and passes each copy through `wrap`.

    One that the user has compiled is taken back to Python first, as it lacks bounds checks.
    """

    def __init__(self, wrap: Callable[[FunctionType], Any], package: str) -> None:
        self._wrap, self._package = wrap, package
        self._done: dict[Any, Any] = {}

    def of(self, given: Any, names: list[str]) -> Any:
        value = parts.plain(given)
        if not isinstance(value, FunctionType | ModuleType):
            return given
        if value is given and not parts.is_own(value, self._package):
            return given
        if isinstance(value, FunctionType):
            return self._done.get(value) or self._function(value)
        if (key := (value, *names)) not in self._done:
            copy = self._done[key] = ModuleType(value.__name__)
            vars(copy).update(self._all(parts.mentioned(names, vars(value)), names))
        return self._done[key]

    def _function(self, function: FunctionType) -> Any:
        code, names = function.__code__, parts.names_in(function.__code__)
        scope = {"__name__": function.__module__ or "__main__", "__builtins__": builtins}
        cells = {name: CellType() for name in code.co_freevars}
        copy = FunctionType(code, scope, None, function.__defaults__, tuple(cells.values()))
        copy.__kwdefaults__ = function.__kwdefaults__
        # It is entered before its helpers are, since they may call it back.
        self._done[function] = self._wrap(copy)
        scope.update(self._all(parts.mentioned(names, function.__globals__), names))
        for name, value in self._all(parts.enclosed(function), names).items():
            cells[name].cell_contents = value
        return self._done[function]

    def _all(self, values: dict[str, Any], names: list[str]) -> dict[str, Any]:
        return {name: self.of(value, names) for name, value in values.items()}


def _with_extras(rule: Any) -> tuple[FunctionType, tuple[Any, ...]]:
    """The function, and what its further parameters get from defaults or `functools.partial`."""
    keywords = {}
    if isinstance(rule, functools.partial) and not rule.args:
        rule, keywords = rule.func, rule.keywords
    function = parts.plain(rule)
    if not isinstance(function, FunctionType):
        raise NotCompiled(f"Numba compiles only functions, and this is a {type(rule).__name__}")
    bound = inspect.signature(function, follow_wrapped=False).bind(0, 0, 0, **keywords)
    bound.apply_defaults()
    return function, (*bound.args[3:], *bound.kwargs.values())


def _lean(numba: Any, function: FunctionType, extras: tuple[Any, ...]) -> Any:
    """The rule without reference counts, which cost a fifth of its time; None if it allocates."""
    with suppress(Exception):
        compiled = _checked(numba, function, extras, _nrt=False)
        code = compiled.inspect_llvm(compiled.signatures[0])
        # Without the counts, whatever it allocated would never be freed.
        if not re.search(r"call .*@\W?NRT_\w*(alloc|new)", code, re.IGNORECASE):
            return compiled
    return None


def _checked(numba: Any, function: FunctionType, extras: tuple[Any, ...], **options: Any) -> Any:
    """The rule on read-only arrays, with bounds checks."""
    options |= {"boundscheck": True, "no_cfunc_wrapper": True}
    # Python never calls the copies, and wrappers for that would take a while to compile.
    jit = numba.njit(no_cpython_wrapper=True, **options)
    rule = _Copier(jit, parts.package_of(function)).of(function, [])

    def ask(free: Any, paths: Any, widths: Any) -> Any:
        return rule(free, paths, widths, *extras)

    types = numba.types
    kinds = ((types.boolean, 2), (types.int64, 2), (types.int64, 1))
    arguments = tuple(types.Array(*kind, "C", readonly=True) for kind in kinds)
    compiled = numba.njit(arguments, **options)(ask)
    answer = compiled.nopython_signatures[0].return_type
    pair = answer.type if isinstance(answer, types.Optional) else answer
    # Storing the answer would silently round a fraction.
    is_pair = isinstance(pair, types.BaseTuple) and len(pair) == 2
    if not is_pair or not all(isinstance(kind, types.Integer) for kind in pair):
        raise NotCompiled(f"Numba finds that it returns {answer}, and not two whole numbers")
    return compiled


def _entry(numba: Any, rule: Any, on_failure: Any) -> Any:
    carray = numba.carray

    def entry(
        bits: Any, links: int, channels: int, ways: Any, count: int, hops: int, sizes: Any, out: Any
    ) -> int:
        free, paths = carray(bits, (links, channels)), carray(ways, (count, hops))
        widths = carray(sizes, count)
        try:
            out[0], out[1] = rule(free, paths, widths)
        except Exception:
            on_failure(
                free.ctypes.data,
                links,
                channels,
                paths.ctypes.data,
                count,
                hops,
                widths.ctypes.data,
            )
            return 0
        return 1

    whole, to = numba.types.int64, numba.types.CPointer
    arguments = (to(numba.types.boolean), whole, whole, to(whole), whole, whole, to(whole))
    return numba.cfunc(whole(*arguments, to(whole)))(entry)


def _copy(address: int, kind: type, *shape: int) -> Any:
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    return np.frombuffer(ctypes.string_at(address, size), kind).reshape(shape)


def _gist(error: Exception) -> str:
    """The first complaint in Numba's long report, and the user's line that it points to."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("Failed in ", "- Resolution"))]
    gist = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1])
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = (place for place in places if os.path.abspath(place[0]) != os.path.abspath(__file__))
    where = next((f"; {file}, line {line}" for file, line in own), "")
    return terminal_safe(f"{gist[:300] or type(error).__name__}{where}")

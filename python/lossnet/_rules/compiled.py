"""A rule as a C function, compiled by Numba, that the core's threads call without the GIL."""

import ctypes
import functools
import inspect
import os
import re
import warnings
from types import FunctionType
from typing import Any

import numpy as np

from lossnet._rules import parts
from lossnet._rules.comparison import Arguments, Difference, Spectrum, first_difference
from lossnet._rules.copies import Copier
from lossnet._rules.unchecked import unchecked_use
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
        self._differences: dict[bytes, Difference | None] = {}
        self._callback = _ON_FAILURE(self._failed)
        function, keywords = _with_keywords(rule)
        # This copy keeps the constants as they are now, as the compiled code does.
        self._plain = Copier(parts.home_of(rule), lambda copy: copy).of(
            functools.partial(function, **keywords), parts.names_in(parts.plain(function).__code__)
        )
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", numba.NumbaWarning)
                self._rule = _lean(numba, rule) or _checked(numba, rule)
                self._entry = _entry(numba, self._rule, self._callback)
        except NotCompiled:
            raise
        except Exception as error:  # Numba lets many kinds of error out of code that it cannot do.
            raise NotCompiled(f"Numba cannot compile it ({_gist(error)})") from None
        self.address: int = self._entry.address

    def difference_on(self, spectrum: Spectrum) -> Difference | None:
        """A request to this network that the compiled rule answers unlike the Python one."""
        if (key := spectrum.key()) not in self._differences:
            self._differences[key] = first_difference(self._plain, self._rule, spectrum)
        return self._differences[key]

    def _failed(
        self, free: int, links: int, channels: int, paths: int, count: int, hops: int, widths: int
    ) -> None:
        """Compiled code can tell only that it failed, so the rule is asked again.

        Plain Python comes first, as its exception has the line.
        """
        arguments = Arguments(
            _copy(free, np.bool_, links, channels),
            _copy(paths, np.int64, count, hops),
            _copy(widths, np.int64, count),
        )
        try:
            if self._plain(*arguments) is None:
                raise TypeError("it returned None; to refuse a request, return -1, -1")
            self._rule(*arguments)
        except Exception as error:
            self.failures.append(error)


def _with_keywords(rule: Any) -> tuple[Any, dict[str, Any]]:
    """The function, which the user may have compiled, and what `functools.partial` gives it."""
    keywords = {}
    if isinstance(rule, functools.partial) and not rule.args:
        rule, keywords = rule.func, rule.keywords
    if not isinstance(parts.plain(rule), FunctionType):
        raise NotCompiled(f"Numba compiles only functions, and this is a {type(rule).__name__}")
    return rule, keywords


def _extras(function: FunctionType, keywords: dict[str, Any]) -> tuple[Any, ...]:
    """What the parameters after those of `Arguments` get, from `keywords` or their defaults."""
    count = len(Arguments._fields)
    bound = inspect.signature(function, follow_wrapped=False).bind(*range(count), **keywords)
    bound.apply_defaults()
    return (*bound.args[count:], *bound.kwargs.values())


def _without_keyword_only(function: FunctionType) -> FunctionType:
    """Makes such parameters ordinary ones, in place, as Numba mixes up their arguments."""
    code = function.__code__
    if not code.co_kwonlyargcount:
        return function
    if code.co_flags & inspect.CO_VARARGS:
        raise NotCompiled(f"{function.__name__} has parameters after a starred one")
    count = code.co_argcount + code.co_kwonlyargcount
    given = function.__kwdefaults__ or {}
    # A call that leaves out a required one fails in Python, and so in the comparison.
    defaults = [given.get(name) for name in code.co_varnames[code.co_argcount : count]]
    function.__code__ = code.replace(co_argcount=count, co_kwonlyargcount=0)
    function.__defaults__ = (*(function.__defaults__ or ()), *defaults)
    function.__kwdefaults__ = None
    return function


def _lean(numba: Any, rule: Any) -> Any:
    """The rule without reference counts, which cost a fifth of its time; None if it allocates."""
    try:
        compiled = _checked(numba, rule, _nrt=False)
        code = compiled.inspect_llvm(compiled.signatures[0])
    except NotCompiled:
        raise
    except Exception:  # Numba refuses most code that allocates, in many ways.
        return None
    # Without the counts, whatever it allocated would never be freed.
    return None if re.search(r"call .*@\W?NRT_\w*(alloc|new)", code, re.IGNORECASE) else compiled


def _checked(numba: Any, given: Any, **options: Any) -> Any:
    """The rule on read-only arrays, with bounds checks."""
    if numba.config.BOUNDSCHECK == 0:
        raise NotCompiled("NUMBA_BOUNDSCHECK=0 turns off the checks that keep it from crashing")
    options |= {"boundscheck": True, "no_cfunc_wrapper": True}
    # Python never calls the copies, and wrappers for that would take a while to compile.
    jit = numba.njit(no_cpython_wrapper=True, **options)
    copier = Copier(parts.home_of(given), lambda copy: jit(_without_keyword_only(copy)))
    function, keywords = _with_keywords(given)
    original = parts.plain(function)
    rule = copier.of(function)
    extras = copier.of(_extras(original, keywords), parts.names_in(original.__code__))
    if copier.recursive:
        raise _unchecked(f"{copier.recursive} uses recursion")

    def ask(free: Any, paths: Any, widths: Any) -> Any:
        return rule(free, paths, widths, *extras)

    types = numba.types
    kinds = ((types.boolean, 2), (types.int64, 2), (types.int64, 1))
    arguments = tuple(types.Array(*kind, "C", readonly=True) for kind in kinds)
    compiled = numba.njit(arguments, **options)(ask)
    if use := unchecked_use(numba, copier.wrapped):
        raise _unchecked(use)
    answer = compiled.nopython_signatures[0].return_type
    pair = answer.type if isinstance(answer, types.Optional) else answer
    # Storing the answer would silently round a fraction.
    is_pair = isinstance(pair, types.BaseTuple) and len(pair) == 2
    if not is_pair or not all(isinstance(kind, types.Integer) for kind in pair):
        raise NotCompiled(f"Numba finds that it returns {answer}, and not two whole numbers")
    return compiled


def _unchecked(use: str) -> NotCompiled:
    return NotCompiled(terminal_safe(f"{use}, which compiled code cannot check and may crash on"))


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

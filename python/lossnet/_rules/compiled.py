"""A rule as a C function, compiled by Numba, that the core's threads call without the GIL."""

import ctypes
import dis
import functools
import inspect
import re
import warnings
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from lossnet._rules import parts
from lossnet._rules.comparison import Difference, Spectrum, first_difference
from lossnet._rules.copies import Copier
from lossnet._rules.parameters import CANDIDATE, REQUEST, Arguments, Parameters, records
from lossnet._rules.unchecked import unchecked_use
from lossnet._support.errors import MissingExtraError
from lossnet._support.optional import require
from lossnet._support.text import terminal_safe

# The core passes a request as three lists: of sizes, addresses and numbers. `_views` reads them.
_ON_FAILURE = ctypes.CFUNCTYPE(
    None, *map(ctypes.POINTER, (ctypes.c_int64, ctypes.c_void_p, ctypes.c_double))
)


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
        self.reads_free = _mentions_first_parameter(parts.plain(function).__code__)
        """If not, the core saves the work of keeping that array."""
        # This copy keeps the constants as they are now, as the compiled code does.
        plain = Copier(parts.home_of(rule), lambda copy: copy).of(
            functools.partial(function, **keywords), parts.names_in(parts.plain(function).__code__)
        )
        self._plain = functools.partial(Parameters.of(rule).call, plain)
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
            self._differences[key] = first_difference(self._plain, self._ask, spectrum)
        return self._differences[key]

    def _ask(self, arguments: Arguments) -> Any:
        return self._rule(*arguments)

    def _failed(self, *given: Any) -> None:
        """Compiled code can tell only that it failed, so the rule is asked again.

        Plain Python comes first, as its exception has the line.
        """
        arguments = Arguments(*_views(_copy)(*given))
        arguments = arguments._replace(request=arguments.request[0])
        try:
            if self._plain(arguments._replace(memory=arguments.memory.copy())) is None:
                raise TypeError("it returned None; to refuse a request, return -1, -1")
            self._ask(arguments._replace(memory=arguments.memory.copy()))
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


def _mentions_first_parameter(code: CodeType) -> bool:
    """Compiled code has no other way to reach an argument, such as `locals()`."""
    if code.co_argcount == 0 or (name := code.co_varnames[0]) in code.co_cellvars:
        return True
    # Some instructions of newer Pythons take two variables at once.
    operands = (step.argval for step in dis.get_instructions(code))
    return any(name in each if isinstance(each, tuple) else name == each for each in operands)


class _Name(str):
    """Stands for the one of `Arguments` that has this name."""


def _in_order(function: FunctionType, keywords: dict[str, Any], named: Parameters) -> list[Any]:
    """What each parameter gets: a `_Name`, or a value from `keywords` or its default."""
    bind = functools.partial(inspect.signature(function, follow_wrapped=False).bind, **keywords)
    names: Any = map(_Name, Arguments._fields)
    bound = named.call(bind, Arguments(*names))
    bound.apply_defaults()
    return [*bound.args, *bound.kwargs.values()]


def _taking_all(rule: Any, values: list[Any]) -> Any:
    """A function of all `Arguments` that calls the rule with `values`.

    Numba needs the call written out. Only names from `Arguments` enter its text.
    """
    scope = {f"value{i}": value for i, value in enumerate(values) if not isinstance(value, _Name)}
    words = [value if isinstance(value, _Name) else f"value{i}" for i, value in enumerate(values)]
    text = f"lambda {', '.join(Arguments._fields)}: rule({', '.join(words)})"
    return eval(text, {"__name__": __name__, "rule": rule, **scope})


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
    values = _in_order(original, keywords, Parameters.of(given))
    values = copier.of(values, parts.names_in(original.__code__))
    if copier.recursive:
        raise _unchecked(f"{copier.recursive} uses recursion")
    types = numba.types

    def array(kind: Any, axes: int) -> Any:
        return types.Array(numba.from_dtype(np.dtype(kind)), axes, "C", readonly=True)

    arguments = (
        *(array(np.bool_, 2), array(np.int64, 2), array(np.int64, 1), array(np.bool_, 2)),
        *(array(CANDIDATE, 1), numba.from_dtype(REQUEST), types.float64, types.float64),
        types.float64[::1],
    )
    # Once this is inlined, the arguments that the rule does not name cost nothing.
    compiled = numba.njit(arguments, forceinline=True, **options)(_taking_all(rule, values))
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


def _views(array: Any) -> Any:
    """A function from what the core passes to `Arguments`. `array` works as Numba's `carray`.

    The request comes as an array of one record, since Numba cannot return a record in a tuple.
    """

    truth, whole, real = map(np.dtype, (np.bool_, np.int64, np.float64))

    def views(sizes: Any, addresses: Any, numbers: Any) -> Any:
        links, channels, count, hops, memory = sizes[0], sizes[1], sizes[2], sizes[3], sizes[4]
        return (
            array(addresses[0], (links, channels), truth),
            array(addresses[1], (count, hops), whole),
            array(addresses[2], (count,), whole),
            array(addresses[3], (count, channels), truth),
            array(addresses[4], (count,), CANDIDATE),
            array(addresses[5], (1,), REQUEST),
            numbers[0],
            numbers[1],
            array(addresses[6], (memory,), real),
        )

    return views


@functools.cache
def _compiled_views(numba: Any) -> Any:
    return numba.njit(forceinline=True, no_cpython_wrapper=True)(_views(numba.carray))


def _entry(numba: Any, rule: Any, on_failure: Any) -> Any:
    """See `Function` in rust/bindings/src/rule.rs."""
    types, views = numba.types, _compiled_views(numba)

    def entry(sizes: Any, addresses: Any, numbers: Any, answer: Any) -> int:
        free, paths, widths, places, candidates, request, random, time, memory = views(
            sizes, addresses, numbers
        )
        try:
            answer[0], answer[1] = rule(
                free, paths, widths, places, candidates, request[0], random, time, memory
            )
        except Exception:
            on_failure(sizes, addresses, numbers)
            return 0
        return 1

    lists = map(types.CPointer, (types.int64, types.voidptr, types.float64, types.int64))
    return numba.cfunc(types.int64(*lists))(entry)


def _copy(address: int | None, shape: tuple[int, ...], kind: Any) -> Any:
    """Read-only. A null address stands for an array that the rule does not read."""
    size = int(np.prod(shape)) * np.dtype(kind).itemsize
    array = np.frombuffer(ctypes.string_at(address, size) if address else bytes(size), kind)
    return records(array) if array.dtype.names else array.reshape(shape)


def _gist(error: Exception) -> str:
    """The first complaint in Numba's long report, and the user's line that it points to."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith(("Failed in ", "- Resolution"))]
    gist = " ".join(lines[:2] if lines and lines[0].endswith(":") else lines[:1])
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = (place for place in places if place[0] not in (__file__, "<string>"))
    where = next((f"; {file}, line {line}" for file, line in own), "")
    return terminal_safe(f"{gist[:300] or type(error).__name__}{where}")

"""A rule made ready for the core, compiled if it can be, and the exception if it fails."""

import functools
import math
import os
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple

from lossnet._rules import interrupts, parts
from lossnet._rules.comparison import Spectrum
from lossnet._rules.compiled import Compiled, NotCompiled, require_numba
from lossnet._rules.copies import in_python
from lossnet._rules.parameters import Arguments, Parameters, records
from lossnet._support.text import terminal_safe

# By key, each compiled rule or the reason why it cannot be. Compiling takes a second or more,
# and the core holds only the code's address, so none is ever dropped.
_COMPILED: dict[tuple[str, Parameters], Compiled | str] = {}
# The core refuses a larger `free`, so no memory is spent on states to compare on.
_MOST_CHANNELS = 1 << 26


class Version(NamedTuple):
    """The version of a rule that is to run. rust/bindings/src/rule.rs reads it."""

    function: int | Callable[..., Any]
    """The address of a C function, or else a Python function."""
    parameters: tuple[str, ...]
    """The further ones that the rule names, and `free` unless the rule is sure not to read it."""
    memory: int
    candidates: bytes
    requests: bytes
    why_slow: str | None


class Runner:
    failure_elsewhere: str | None = None
    """The `failure` of its copy on an executor's worker."""

    def __init__(self, rule: Any, compiles: bool) -> None:
        self._rule = in_python(rule) if compiles else parts.plain(rule)
        self._parameters = Parameters.of(rule)
        self._compiled = _compiled(rule) if compiles else None
        self._failures: list[Exception] = []
        if isinstance(self._compiled, Compiled):
            self._failures = self._compiled.failures
            self._failures.clear()

    def version_for(self, spectrum: Spectrum, class_label: Callable[[int], str]) -> Version:
        """The compiled rule if it answers as the Python one does on this network."""
        tables = records(spectrum.candidates), records(spectrum.requests)
        function: Any = functools.partial(self._ask, spectrum, *tables)
        why_slow, names = None, ("free", *self._parameters.names)
        if not isinstance(self._compiled, Compiled):
            why_slow = self._compiled
        elif math.prod(spectrum.shape) > _MOST_CHANNELS:
            why_slow = "the network is too large to try the compiled rule on"
        elif difference := self._compiled.difference_on(spectrum):
            why_slow = difference.described(class_label)
        else:
            function = self._compiled.address
            names = names if self._compiled.reads_free else self._parameters.names
        candidates, requests = (table.tobytes() for table in tables)
        return Version(function, names, spectrum.memory, candidates, requests, why_slow)

    @property
    def cause(self) -> Exception | None:
        """The first exception that the rule has raised."""
        return next(iter(self._failures), None)

    @property
    def failure(self) -> str | None:
        return self.failure_elsewhere if self.cause is None else _described(self.cause)

    def _ask(
        self, spectrum: Spectrum, candidates: Any, requests: Any, kind: int, *given: Any
    ) -> Any:
        """The core gives the class, and all `Arguments` but the records. Those are slow to make."""
        names = self._parameters.names
        own: Any = candidates[spectrum.paths_of(kind)] if "candidates" in names else None
        request: Any = requests[kind] if "request" in names else None
        free, paths, widths, places, random, holding_time, memory = given
        arguments = Arguments(
            free, paths, widths, places, own, request, random, holding_time, memory
        )
        try:
            return self._parameters.call(self._rule, arguments)
        except Exception as error:
            self._failures.append(error)
            raise


def _compiled(rule: Any) -> Compiled | str:
    """Numba fixes the values of globals as it compiles, so an edited rule is compiled anew."""
    with interrupts.held_back() as deliver:
        try:
            numba = require_numba()
        except NotCompiled as reason:
            return str(reason)
        # The names of parameters are no part of the hash.
        if (key := (parts.compiler_key(rule), Parameters.of(rule))) not in _COMPILED:
            try:
                with interrupts.between_passes(deliver):
                    _COMPILED.setdefault(key, Compiled(numba, rule))
            except NotCompiled as reason:
                _COMPILED.setdefault(key, str(reason))
    return _COMPILED[key]


def _described(error: Exception) -> str:
    """The exception in a line, with the place in the user's code that raised it."""
    here = os.path.dirname(__file__)
    frames = traceback.extract_tb(error.__traceback__)[:]
    frames = [frame for frame in frames if os.path.dirname(frame.filename) != here]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return terminal_safe(f"{type(error).__name__}: {str(error)[:300]}{where}")

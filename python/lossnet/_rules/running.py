"""A rule made ready for the core, compiled if it can be, and the exception if it fails."""

import traceback
from collections.abc import Callable
from typing import Any

from lossnet._rules import parts
from lossnet._rules.compiled import Compiled, NotCompiled, require_numba
from lossnet._support.text import terminal_safe

# By digest, each compiled rule or the reason why it cannot be. Compiling takes a second or more,
# and the core holds only the code's address, so none is ever dropped.
_COMPILED: dict[str, Compiled | str] = {}


class Runner:
    for_core: int | Callable[..., Any]
    """The address of a C function, or else a Python function."""
    why_slow: str | None = None
    failure_elsewhere: str | None = None
    """The `failure` of its copy on an executor's worker."""

    def __init__(self, rule: Any, compiles: bool) -> None:
        self._rule, self.for_core = parts.plain(rule), self._ask
        self._failures: list[Exception] = []
        if compiles:
            compiled = _compiled(rule)
            if isinstance(compiled, str):
                self.why_slow = compiled
            else:
                self.for_core, self._failures = compiled.address, compiled.failures
                self._failures.clear()

    @property
    def cause(self) -> Exception | None:
        """The first exception that the rule has raised."""
        return next(iter(self._failures), None)

    @property
    def failure(self) -> str | None:
        return self.failure_elsewhere if self.cause is None else _described(self.cause)

    def _ask(self, *arguments: Any) -> Any:
        try:
            return self._rule(*arguments)
        except Exception as error:
            self._failures.append(error)
            raise


def _compiled(rule: Any) -> Compiled | str:
    """Numba fixes the values of globals as it compiles, so an edited rule is compiled anew."""
    try:
        numba = require_numba()
    except NotCompiled as reason:
        return str(reason)
    if (key := parts.digest(rule)) not in _COMPILED:
        try:
            _COMPILED.setdefault(key, Compiled(numba, rule))
        except NotCompiled as reason:
            _COMPILED.setdefault(key, str(reason))
    return _COMPILED[key]


def _described(error: Exception) -> str:
    """The exception in a line, with the place in the user's code that raised it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
    return terminal_safe(f"{type(error).__name__}: {str(error)[:300]}{where}")

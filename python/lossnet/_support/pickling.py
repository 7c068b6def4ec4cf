"""Names for classes that stay the same when their files move."""

from collections.abc import Callable
from typing import TypeVar

_Class = TypeVar("_Class", bound=type)


def pickled_in(module: str) -> Callable[[_Class], _Class]:
    """Make pickles and tracebacks name a class as a member of `module`, which must offer it."""

    def rename(kind: _Class) -> _Class:
        kind.__module__ = module
        return kind

    return rename

"""What all methods share: a name, and options that pass to the core."""

import dataclasses
import json
from typing import Any, ClassVar

import numpy as np

from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion

BY_NAME: dict[str, type["Method"]] = {}


@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """A method and its options. `name` is the string that stands for it with its defaults."""

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            BY_NAME.setdefault(cls.name, cls)

    def __post_init__(self) -> None:
        # Lists and arrays become tuples, so that a method is immutable and hashable.
        for field in dataclasses.fields(self):
            value = _frozen(getattr(self, field.name))
            try:
                json.dumps(value, allow_nan=False)
            except (TypeError, ValueError):
                raise InputError(f"{field.name} cannot be {quoted(value)}") from None
            object.__setattr__(self, field.name, value)

    def _options(self) -> str:
        return json.dumps(dataclasses.asdict(self))


def _frozen(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return tuple(map(_frozen, value))
    # So that a count may be written 1e6.
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 2**53
    return int(value) if is_whole else value


def resolve(method: object) -> Method:
    """The method that a name, a class or an instance stands for."""
    kind = BY_NAME.get(method) if isinstance(method, str) else method
    if isinstance(kind, type) and kind in BY_NAME.values():
        kind = kind()
    if isinstance(kind, Method) and hasattr(kind, "name"):
        return kind
    hint = suggestion(method, BY_NAME) or f"; the methods are {', '.join(sorted(BY_NAME))}"
    raise InputError(f"there is no method {quoted(method)}{hint}")

"""What a rule consists of: its code, and the constants and helpers that it reaches."""

import functools
import hashlib
import os
import sys
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic)
# Python fills these in by itself, from where a class stands or on first use.
_BOOKKEEPING = ("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__")


def plain(function: Any) -> Any:
    """The Python function inside one that Numba has wrapped."""
    is_wrapped = type(function).__module__.startswith("numba.")
    return getattr(function, "py_func", function) if is_wrapped else function


def package_of(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).partition(".")[0]


def is_own(thing: FunctionType | ModuleType | type, package: str) -> bool:
    """Whether it is the user's, whose rule is in `package`, and not part of a library."""
    if package_of(thing) in (package, "__main__"):
        return True
    if isinstance(thing, FunctionType):
        file = thing.__code__.co_filename
    else:
        module = thing if isinstance(thing, ModuleType) else sys.modules.get(thing.__module__)
        file = getattr(module, "__file__", None) or ""
    folders = file.split(os.sep)
    is_installed = "site-packages" in folders or "dist-packages" in folders
    return not (is_installed or package_of(thing) in sys.stdlib_module_names)


def names_in(code: CodeType) -> list[str]:
    """The global names and the attributes that the code, and functions within it, mention."""
    inner = (names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return sorted(set(code.co_names).union(*inner))


def mentioned(names: list[str], namespace: Mapping[str, Any]) -> dict[str, Any]:
    return {name: namespace[name] for name in names if name in namespace}


def enclosed(function: FunctionType) -> dict[str, Any]:
    """The variables of enclosing functions that it uses, but for any that are not yet set."""
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):
            values[name] = cell.cell_contents
    return values


def digest(rule: Any) -> str:
    """A hash that changes if the rule, or a constant or helper of it, is edited.

    Comments and line numbers do not count, and libraries count only by name.
    """
    inner = rule.func if isinstance(rule, functools.partial) else rule
    return _Digest(package_of(plain(inner))).of(rule, [])


class _Digest:
    def __init__(self, package: str) -> None:
        self._package = package
        self._open: list[int] = []
        # Each object is kept beside its hash, lest another be given its id.
        self._done: dict[tuple[Any, ...], tuple[Any, str]] = {}

    def of(self, value: Any, names: list[str]) -> str:
        """`names` are those by which code could take something out of a module."""
        value = plain(value)
        if isinstance(value, _PLAIN):
            return f"{type(value).__name__} {value!r}"
        if id(value) in self._open:
            return f"cycle {self._open[::-1].index(id(value))}"
        if (key := (id(value), *names)) not in self._done:
            self._open.append(id(value))
            text = repr([type(value).__name__, *self._parts(value, names)])
            self._open.pop()
            self._done[key] = value, hashlib.sha256(text.encode()).hexdigest()[:32]
        return self._done[key][1]

    def _parts(self, value: Any, names: list[str]) -> Iterator[str]:
        parts: Any
        if isinstance(value, FunctionType | ModuleType | type) and not is_own(value, self._package):
            parts = [package_of(value), value.__name__]
        elif isinstance(value, FunctionType):
            names = names_in(value.__code__)
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed(value)]
            parts.append(mentioned(names, value.__globals__))
        elif isinstance(value, CodeType):
            parts = [value.co_code, value.co_consts, value.co_names, value.co_argcount]
            parts.append(getattr(value, "co_exceptiontable", b""))
        elif isinstance(value, ModuleType):
            parts = [mentioned(names, vars(value))]
        elif isinstance(value, type):
            members = sorted(item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            parts = [value.__bases__, *members]
        elif isinstance(value, MethodType):
            parts = [value.__func__, value.__self__]
        elif isinstance(value, staticmethod | classmethod | property):
            parts = [value.fget if isinstance(value, property) else value.__func__]
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            parts = [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
        elif type(value) in (list, tuple):
            parts = value
        elif type(value) is dict:
            parts = value.items()
        elif isinstance(value, Set):
            parts = sorted(self.of(member, names) for member in value)
        else:
            parts = _state(value)
        return (self.of(part, names) for part in parts)


def _state(value: Any) -> list[Any]:
    """What any other object holds, as pickle would take it apart."""
    try:
        recipe = value.__reduce_ex__(2)
    except Exception:  # An open file or a lock, whose state is no part of a rule.
        return [type(value), getattr(value, "__name__", None)]
    if isinstance(recipe, str):
        return [recipe, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]

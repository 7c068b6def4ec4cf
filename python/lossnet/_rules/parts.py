"""What a rule consists of: its code, and the constants and helpers that it reaches."""

import dis
import enum
import functools
import hashlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from contextlib import suppress
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...), np.generic)
# Python fills these in by itself, from where a class stands or on first use.
_BOOKKEEPING = ("__dict__", "__weakref__", "__module__", "__firstlineno__", "__slotnames__")
_USES_OF_GLOBALS = ("LOAD_GLOBAL", "STORE_GLOBAL", "DELETE_GLOBAL", "LOAD_NAME")


def plain(function: Any) -> Any:
    """The Python function inside one that Numba has wrapped."""
    is_wrapped = type(function).__module__.startswith("numba.")
    return getattr(function, "py_func", function) if is_wrapped else function


def package_of(thing: Any) -> str:
    name = thing.__name__ if isinstance(thing, ModuleType) else getattr(thing, "__module__", "")
    return str(name).partition(".")[0]


def home_of(rule: Any) -> str:
    """The package that the rule is written in."""
    return package_of(plain(rule.func if isinstance(rule, functools.partial) else rule))


def is_standard(module: ModuleType) -> bool:
    """Whether it is part of Python, NumPy or Numba, and so holds no helper or setting of a rule."""
    package = package_of(module)
    return package in ("numpy", "numba") or package in sys.stdlib_module_names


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


def names_in(code: CodeType) -> tuple[str, ...]:
    """The global names and the attributes that the code, and functions within it, mention."""
    inner = (names_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return tuple(sorted(set(code.co_names).union(*inner)))


@functools.lru_cache(maxsize=1024)
def globals_in(code: CodeType) -> tuple[str, ...]:
    """The global names alone: `widths.size` has nothing to do with a script's `size`."""
    own = {step.argval for step in dis.get_instructions(code) if step.opname in _USES_OF_GLOBALS}
    inner = (globals_in(const) for const in code.co_consts if isinstance(const, CodeType))
    return tuple(sorted(own.union(*inner)))


def mentioned(names: Iterable[str], namespace: Mapping[str, Any]) -> dict[str, Any]:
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

    Comments and line numbers do not count. Of a library, the constants and the compiled helpers
    that the rule reads count, and all else only by name.
    """
    return _Digest(home_of(rule), lambda module: not is_standard(module)).of(rule, ())


def has_digest(rule: Any, saved: str) -> bool:
    """Whether `saved` is the rule's digest, as it is worked out now or was by release 468dbeb."""
    return saved == digest(rule) or saved == _Digest(home_of(rule), None).of(rule, ())


def compiler_key(rule: Any) -> str:
    """A hash of all that Numba fixes as it compiles, which includes the constants of any module."""
    return _Digest(home_of(rule), lambda _: True).of(rule, ())


class _Digest:
    def __init__(self, package: str, is_read: Callable[[ModuleType], bool] | None) -> None:
        """`is_read` tells the libraries whose constants count. None gives the digest of 468dbeb."""
        self._package, self._is_read = package, is_read
        self._open: list[int] = []
        # Each object is kept beside its hash, lest another be given its id.
        self._done: dict[tuple[Any, ...], tuple[Any, str]] = {}

    def of(self, value: Any, names: tuple[str, ...]) -> str:
        """`names` are those by which code could take something out of a module."""
        given, value = value, plain(value)
        if isinstance(value, _PLAIN):
            return f"{type(value).__name__} {value!r}"
        if id(value) in self._open:
            return f"cycle {self._open[::-1].index(id(value))}"
        if (key := (id(value), *names)) not in self._done:
            self._open.append(id(value))
            text = repr([type(value).__name__, *self._parts(value, names, value is not given)])
            self._open.pop()
            self._done[key] = value, hashlib.sha256(text.encode()).hexdigest()[:32]
        return self._done[key][1]

    def _parts(self, value: Any, names: tuple[str, ...], is_compiled: bool) -> Iterator[str]:
        parts: Any
        # A library's compiled helper is compiled anew with the rule, so it is part of the rule.
        is_named = isinstance(value, FunctionType | ModuleType | type)
        is_named &= not (is_compiled and self._is_read)
        if is_named and not is_own(value, self._package):
            parts = [package_of(value), value.__name__]
            if isinstance(value, ModuleType) and self._is_read and self._is_read(value):
                parts += _fixed_by_numba(value, names)
        elif isinstance(value, FunctionType):
            names = names_in(value.__code__)
            used = globals_in(value.__code__) if self._is_read else names
            parts = [value.__code__, value.__defaults__, value.__kwdefaults__, enclosed(value)]
            parts.append(mentioned(used, value.__globals__))
        elif isinstance(value, CodeType):
            parts = [value.co_code, value.co_consts, value.co_names, value.co_argcount]
            parts.append(getattr(value, "co_exceptiontable", b""))
        elif isinstance(value, ModuleType):
            parts = [mentioned(names, vars(value))]
        elif isinstance(value, type):
            own = sorted(item for item in vars(value).items() if item[0] not in _BOOKKEEPING)
            parts = [value.__bases__, *own]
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


def _fixed_by_numba(library: ModuleType, names: tuple[str, ...]) -> Iterator[tuple[str, Any]]:
    """Its constants and compiled helpers of these names, and the modules that may hold more."""
    # `vars` would lack what a library loads on first use, and the hash would then change.
    for name in sorted(set(names).intersection(dir(library))):
        with suppress(Exception):
            value = getattr(library, name)
            is_data = isinstance(value, (*_PLAIN, tuple, np.ndarray, enum.Enum, ModuleType))
            if is_data or plain(value) is not value:
                yield name, value


def _state(value: Any) -> list[Any]:
    """What any other object holds, as pickle would take it apart."""
    try:
        recipe = value.__reduce_ex__(2)
    except Exception:  # An open file or a lock, whose state is no part of a rule.
        return [type(value), getattr(value, "__name__", None)]
    if isinstance(recipe, str):
        return [recipe, getattr(value, "__wrapped__", None)]
    return [list(part) if isinstance(part, Iterator) else part for part in recipe]

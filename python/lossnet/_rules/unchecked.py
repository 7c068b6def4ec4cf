"""Finds what compiled code cannot check, and so could crash the interpreter."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# Numba's bounds checks cover the indexing that is written in the rule. Its versions of these
# packages' functions are safe too, except for those below, which index by a number they are given.
_KNOWN_PACKAGES = {"builtins", "math", "cmath", "operator", "heapq", "numpy", "numba"}
_INDEXING = {
    "as_strided",
    "at",
    "delete",
    "getitem_unchecked",
    "insert",
    "put",
    "put_along_axis",
    "reduceat",
    "take",
    "take_along_axis",
    "tuple_setitem",
    "to_fixed_tuple",
}


def unchecked_use(numba: Any, functions: Sequence[Any]) -> str | None:
    """The first such use in these compiled functions, in words.

    It reads the types that Numba has inferred, which show a use under whatever name it is made.
    """
    for function in functions:
        for overload in function.overloads.values():
            for kind in overload.type_annotation.typemap.values():
                if use := _use(numba.types, kind, functions):
                    return f"{function.__name__} uses {use}"
            if _writes_record(numba, overload.type_annotation):
                return f"{function.__name__} writes to a record"
    return None


def _writes_record(numba: Any, typed: Any) -> bool:
    """Numba does not know that a record of a read-only array, such as `request`, is read-only."""
    ir = numba.core.ir
    return any(
        isinstance(typed.typemap[statement.target.name], numba.types.Record)
        for block in typed.blocks.values()
        for statement in block.find_insts((ir.SetAttr, ir.SetItem, ir.StaticSetItem))
    )


def _use(types: Any, kind: Any, checked: Sequence[Any]) -> str | None:
    if isinstance(kind, types.NumpyFlatType):
        return "an array's .flat"
    if isinstance(kind, types.RecursiveCall):
        return "recursion"
    if isinstance(kind, types.ArrayCTypes | types.CPointer | types.RawPointer):
        return "a pointer"
    if isinstance(kind, types.ExternalFunctionPointer | types.FunctionType):
        return "a function by its address"
    if isinstance(kind, types.ClassType | types.ClassInstanceType):
        return "a jitclass"
    if isinstance(kind, types.Dispatcher):
        function = kind.dispatcher
        is_foreign = function.overloads and function not in checked
        return f"{function.__name__} as a value" if is_foreign else None
    if isinstance(kind, types.BoundFunction):
        key = kind.typing_key
        name = str(key[-1] if isinstance(key, tuple) else key).rpartition(".")[2]
        # A list's `insert` shares only its name with NumPy's.
        return f"the method {name}" if name in _INDEXING - {"insert"} else None
    if isinstance(kind, types.Function):
        return _function_use(kind.typing_key)
    return None


def _function_use(function: Any) -> str | None:
    if isinstance(function, np.ufunc):
        return None
    name = getattr(function, "__name__", str(function))
    package = str(getattr(function, "__module__", None)).partition(".")[0].lstrip("_")
    return None if package in _KNOWN_PACKAGES and name not in _INDEXING else name

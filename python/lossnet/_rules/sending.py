"""A rule as bytes for another process. No file of lossnet's ever holds these."""

import pickle
from typing import Any

from lossnet._support.errors import InputError
from lossnet._support.text import quoted


def dumps(rule: Any, name: str) -> bytes:
    """cloudpickle also takes lambdas, closures and the functions of a script or a notebook."""
    try:
        import cloudpickle as pickler
    except ImportError:
        pickler = pickle
    try:
        return bytes(pickler.dumps(rule))
    except Exception as error:  # Whatever the rule refers to decides what is raised.
        hint = "; install lossnet[rules], or move it to a module" * (pickler is pickle)
        raise InputError(
            f"the rule {quoted(name)} cannot be pickled for another process ({error}){hint}"
        ) from error

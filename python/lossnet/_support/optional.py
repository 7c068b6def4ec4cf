"""Optional dependencies."""

import importlib
from typing import Any

from lossnet._support.errors import MissingExtraError

_EXTRAS = {
    "pandas": "tables",
    "openpyxl": "tables",
    "xlrd": "tables",
    "matplotlib": "plot",
    "distributed": "cluster",
    "numba": "rules",
    "gymnasium": "gym",
}


def require(module: str, purpose: str = "this feature") -> Any:
    """Import `module`, such as "matplotlib.figure", or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"{purpose} needs {package}, which cannot be imported ({error}): "
            f"install lossnet[{_EXTRAS[package]}]"
        ) from error

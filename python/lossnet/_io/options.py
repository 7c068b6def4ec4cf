"""Which options a reader takes, and a way on for one that it does not."""

import inspect
from collections.abc import Callable, Iterable

from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.text import suggestion
from lossnet.models._optical import optical
from lossnet.models._spectrum import PARALLEL_HINT


def parameters(reader: Callable[..., Network]) -> list[str]:
    return list(inspect.signature(reader).parameters)[1:]


def check_options(options: Iterable[str], known: list[str], files: str) -> None:
    for name in (name for name in options if name not in known):
        hint = suggestion(name, known)
        if "weight" in known and "widths" not in known and name in parameters(optical):
            hint = "; bit rates or widths would make this an optical network"
        if name == "pool_parallel" and "widths" in known:
            hint = f"; parallel fibres keep their own spectra: {PARALLEL_HINT}"
        raise InputError(f"the option {name} does not apply to {files}{hint}")

"""The identity of this build, which workers and sweep folders compare.

The version alone would not do: installs from different commits may share a version, and give
different numbers.
"""

import hashlib
from functools import cache
from pathlib import Path

from lossnet import _core


def build_id() -> str:
    """The version and a hash of all sources, which is the same on every platform."""
    digest = hashlib.sha256((_core.SOURCE_HASH + _python_hash()).encode()).hexdigest()
    return f"{_core.__version__}+{digest[:12]}"


@cache
def _python_hash() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    # Sorted by parts, since Windows orders paths without regard to case.
    for file in sorted(package.rglob("*.py"), key=lambda file: file.parts):
        # Git on Windows may add carriage returns.
        digest.update(file.read_bytes().replace(b"\r", b""))
    return digest.hexdigest()

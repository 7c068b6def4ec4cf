"""Files that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from lossnet._support.errors import FileError, file_error


@contextmanager
def atomic_open(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block succeeds."""
    given = os.path.expanduser(path)
    try:
        if os.path.exists(given) and not os.path.isfile(given):
            # A pipe or a device must be written to, not replaced.
            with open(given, "wb") as stream:
                yield stream
        else:
            yield from _replace(os.path.realpath(given))
    except (FileError, BrokenPipeError):
        raise
    except OSError as error:
        raise file_error("write", path, error) from error


def atomic_write(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Write `content` to `path`, text as UTF-8, keeping the old file if anything fails."""
    with atomic_open(path) as stream:
        stream.write(content.encode() if isinstance(content, str) else content)


def _replace(target: str) -> Iterator[BinaryIO]:
    # Not tempfile: its files are private to their owner, whatever the umask says.
    draft = os.path.join(os.path.dirname(target), f".lossnet-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            os.unlink(draft)

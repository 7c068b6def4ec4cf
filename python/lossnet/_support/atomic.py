"""Files that appear whole or not at all."""

import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

from lossnet._support.errors import FileError, file_error

# Linux follows no more symbolic links than this in one path.
_MOST_LINKS = 40
# Windows lets no file be replaced while a program has it open, and says only "Access is denied".
_HOLDS_OPEN_FILES = os.name == "nt"
_HELD = "it is open in another program, or is read-only; close it, or choose another name"


@contextmanager
def atomic_open(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary file that takes the place of `path` only if the block succeeds."""
    given = os.path.expanduser(path)
    try:
        if (number := descriptor(given)) is not None:
            # Opened anew or replaced, a log that the shell appends to would lose what it holds.
            for printed in filter(None, (sys.stdout, sys.stderr)):
                printed.flush()
            with open(number, "wb", closefd=False) as stream:
                yield stream
        elif os.path.exists(given) and not os.path.isfile(given):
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


def check_not_held(path: str) -> None:
    """Refuse now a file that could not be replaced later, as a spreadsheet has it open."""
    if _HOLDS_OPEN_FILES:
        try:
            with suppress(FileNotFoundError), open(os.path.expanduser(path), "r+b"):
                pass
        except PermissionError:
            raise FileError(f"cannot write {path}: {_HELD}") from None


def descriptor(path: str) -> int | None:
    """The open file of this process that a path such as /dev/stdout or /dev/fd/3 stands for."""
    for _ in range(_MOST_LINKS):
        folder, name = os.path.split(path)
        folder = os.path.realpath(folder)
        is_listing = re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", folder)
        if is_listing and re.fullmatch("[0-9]{1,9}", name):
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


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
        try:
            os.replace(draft, target)
        except PermissionError as error:
            raise (PermissionError(error.errno, _HELD) if _HOLDS_OPEN_FILES else error) from None
    finally:
        with suppress(OSError):
            os.unlink(draft)

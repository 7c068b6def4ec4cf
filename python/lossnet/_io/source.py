"""Bytes and text from a file, however it was saved, and errors that say where."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar, cast

from lossnet._io.code_pages import decode_by_guess
from lossnet._io.units import Units
from lossnet._support.errors import FileError, InputError, file_error, warn
from lossnet._support.text import quoted, terminal_safe

MAX_BYTES = 256_000_000
File = str | os.PathLike[str] | IO[Any]
T = TypeVar("T")

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)["']""")


@dataclass(frozen=True)
class Source:
    """The contents of a file, read once so that a pipe will do."""

    name: str
    data: bytes
    encoding: str | None = None
    traffic_units: Units | None = None
    """Set by a caller that will scale the network's loads itself."""
    _kept: dict[Any, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def suffix(self) -> str:
        return os.path.splitext(self.name)[1].lower()

    def head(self) -> str:
        """The start of the text, well enough decoded to tell its format."""
        text = self.data[:65_536].decode(self._marked_encoding() or "utf-8", "replace")
        return text.lstrip("\ufeff").lstrip().replace("\r", "\n")

    def text(self) -> str:
        """The text, with every line ending in a line feed."""
        return self.once(Source._text)

    def once(self, read: Callable[["Source"], T]) -> T:
        """What `read` makes of the contents, kept so that its time and warnings come only once."""
        if read not in self._kept:
            self._kept[read] = read(self)
        return cast(T, self._kept[read])

    def _text(self) -> str:
        text = self._decode().lstrip("\ufeff").rstrip("\x1a\0")
        if "\0" in text:
            line = _line_after(text[: text.index("\0")])
            raise InputError(
                f"line {line} has a NUL byte, so this is not text; if it is compressed, unpack it"
            )
        if not text or text.isspace():
            raise InputError("the file is empty")
        return re.sub(r"\r\r\n|\r\n?", "\n", text) if "\r" in text else text

    def composed_text(self) -> str:
        """The text with each accent joined to its letter, so that equal names compare equal."""
        return unicodedata.normalize("NFC", self.text())

    def _marked_encoding(self) -> str | None:
        for mark, encoding in _MARKS:
            if self.data.startswith(mark):
                return encoding
        # Without a mark, UTF-16 shows in the zero half of each ASCII character.
        even, odd = self.data[:512:2].count(0), self.data[1:512:2].count(0)
        if max(even, odd) > 4 * min(even, odd) + 2:
            return "utf-16-be" if even > odd else "utf-16-le"
        return None

    def _decode(self) -> str:
        encoding = self._marked_encoding() or self.encoding
        try:
            return self._decode_as(encoding or "utf-8")
        except InputError:
            # UTF-8 is tried before a declared encoding, which editors leave stale on converting.
            declared = _DECLARATION.match(self.data)
            if encoding:
                raise
            if declared and not declared[1].lower().startswith(b"utf"):
                return self._decode_as(declared[1].decode())
        if b"\0" in self.data:
            return self.data.decode("latin-1")
        encoding, text, odd = decode_by_guess(self.data)
        word = re.search(rf"\w{{0,20}}{re.escape(text[odd])}\w{{0,20}}", text[max(odd - 20, 0) :])
        warn(
            f"{self.name} is not valid UTF-8 and was read as {encoding}, which gives "
            f"{quoted(word and word[0])} on line {_line_after(text[:odd])}; if that is wrong, "
            "give the encoding"
        )
        return text

    def _decode_as(self, encoding: str) -> str:
        try:
            return self.data.decode(encoding)
        except UnicodeDecodeError as error:
            line = _line_after(self.data[: error.start].decode(encoding, "replace"))
            raise InputError(
                f"line {line}: this is not {encoding} text; give the encoding"
            ) from None
        except (LookupError, ValueError):
            raise InputError(f"unknown encoding {quoted(encoding)}") from None


def is_file(value: object) -> bool:
    """Whether an argument that may also be data is a path or an open file."""
    return isinstance(value, str | os.PathLike | Source) or hasattr(value, "readline")


def open_source(file: File | Source, encoding: str | None = None) -> Source:
    """Read a path or an open file."""
    if isinstance(file, Source):
        return file
    if not isinstance(file, str | os.PathLike) and not hasattr(file, "read"):
        raise InputError(f"expected a path or an open file, not {quoted(file)}")
    path = (
        os.fspath(file) if isinstance(file, str | os.PathLike) else getattr(file, "name", "input")
    )
    name = terminal_safe(str(path))
    try:
        if isinstance(file, str | os.PathLike):
            with open(os.path.expanduser(file), "rb") as stream:
                with located(name):
                    check_bytes(os.fstat(stream.fileno()).st_size)
                data = _read_limited(stream)
        else:
            data = _read_limited(file)
    except InputError:
        raise
    except OSError as error:
        raise file_error("read", name, error) from error
    except ValueError as error:
        raise FileError(f"cannot read {name}: {error}") from error
    with located(name):
        check_bytes(len(data))
    if isinstance(data, str):
        return Source(name, data.encode(errors="replace"), "utf-8")
    return Source(name, data, encoding)


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(f"the contents are larger than the limit of {MAX_BYTES // 10**6} MB")


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, a file or a line, before the message of any bad input found in the block."""
    try:
        yield
    except FileError:
        raise
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise
    except RecursionError:
        raise InputError(f"{place}: the contents are nested too deeply") from None


def _read_limited(stream: IO[Any]) -> str | bytes:
    # In pieces, because one read of the limit would reserve all that memory.
    pieces = [stream.read(1 << 22)]
    while pieces[-1] and sum(map(len, pieces)) <= MAX_BYTES:
        pieces.append(stream.read(1 << 22))
    return "".join(pieces) if isinstance(pieces[0], str) else b"".join(pieces)


def _line_after(text: str) -> int:
    return len(re.findall(r"\r\n?|\n", text)) + 1

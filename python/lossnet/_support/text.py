"""Users' text, made harmless for the place where it is shown."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

# Controls, line separators, direction overrides and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060")) | {0xA0: " "}
_FORMULA_STARTS = ("=", "+", "-", "@", "\uff1d", "\uff0b", "\uff0d", "\uff20")


def terminal_safe(text: str) -> str:
    """`text` on one line, with anything that a terminal would obey spelt out as an escape."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def encodable(text: str, stream: object) -> str:
    """`text`, with each character that the stream's encoding lacks spelt out."""
    encoding = getattr(stream, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    if not "\xb1".encode(encoding, "ignore"):
        text = text.replace("\xb1", "+/-")
    return text.encode(encoding, "backslashreplace").decode(encoding)


def spreadsheet_safe(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would take it for a formula."""
    risky = text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS)
    return "'" + text if risky else text


def trimmed(text: str) -> str:
    """`text` without what a reader cannot see, so that names that look equal are equal."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE))
    return text.strip()


def and_more(first: str, count: int) -> str:
    """The first of `count` culprits, and how many others there are."""
    return first + f" and {count - 1:,} more" * (count > 1)


def display_width(text: str) -> int:
    """The number of terminal columns that `text` takes."""
    if text.isascii():
        return len(text)
    wide = sum(unicodedata.east_asian_width(char) in "WF" for char in text)
    return len(text) + wide - sum(bool(unicodedata.combining(char)) for char in text)


def quoted(value: object) -> str:
    """A name or value for an error message: on one line, harmless and short."""
    try:
        text = repr(str(value)) if isinstance(value, str) else terminal_safe(str(value))
    except ValueError:  # Python refuses to print an integer of thousands of digits.
        return "a huge number"
    return text if len(text) <= 80 else f"{text[:60]}...{text[-10:]}"


def suggestion(word: object, choices: Iterable[object]) -> str:
    """The ending "; did you mean ...?" if one of `choices` is close to `word`, or else nothing."""
    known = {str(choice)[:100].casefold(): str(choice) for choice in islice(choices, 10_000)}
    close = difflib.get_close_matches(str(word)[:100].casefold(), known, n=1)
    return f"; did you mean {quoted(known[close[0]])}?" if close else ""

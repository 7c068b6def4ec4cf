"""Counts of what a text holds, taken before it is parsed.

Parsing a million entries takes gigabytes and most of a minute, and counting them about a second.
Where a count cannot be exact it errs low, and the builders' own checks catch the rest.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from lossnet._support import checks
from lossnet._support.checks import MAX_CLASSES, MAX_LINKS, check_size
from lossnet._support.errors import InputError

MAX_ROWS = 1_100_000
MAX_CELLS = 50_000_000
MAX_GROUPS = 10_000_000
MAX_KEY_PARTS = 16
_FEW = min(MAX_LINKS, MAX_CLASSES)
# The keys whose entries are counted. Each leaves a control character in a document's outline.
_MARKS = {
    **dict.fromkeys(("links", "edges", "capacities"), "\x01"),
    **dict.fromkeys(("classes", "demands", "loads"), "\x02"),
    "nodes": "\x03",
    "route": "\x04",
    "alternates": "\x05",
}
_KEYS = "|".join(_MARKS)
_NOT_OUTLINE = bytes(set(range(256)) - set(b'"[]{},\x01\x02\x03\x04\x05'))
_TOML_LONG_STRING = re.compile(r'(?s)""".*?"""|' + "'''.*?'''")
_TOML_TEXT = re.compile(r'"[^"\n]*"?|' + r"'[^'\n]*'?|#.*")
_SNDLIB_SECTION = re.compile(r"(?i)(?<![^\s)])(NODES|LINKS|DEMANDS|ADMISSIBLE_PATHS)\s*\(")


def check_table(rows: int, cells: int) -> None:
    if rows > MAX_ROWS or cells > MAX_CELLS:
        raise InputError(f"the table is past the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")


def check_json(text: str) -> None:
    if text.count(",") >= _FEW:
        text = text.replace("\\\\", "").replace('\\"', "")
        key = re.compile(rf'"({_KEYS})"\s*:')
        outline = b"".join(_outline(key, piece) for piece in _pieces(text, ","))
        # What is left of most strings is a pair of quotes, and those go quickly.
        _check_outline(re.sub(rb'"[^"]*"', b"", outline.replace(b'""', b"")))


def check_toml(text: str) -> None:
    text = _TOML_LONG_STRING.sub("x", text.replace("\\\\", "").replace('\\"', ""))
    text = "".join(_TOML_TEXT.sub("x", piece) for piece in _pieces(text, "\n"))
    # The parser's time and memory grow with the square of a key's length.
    if re.search(rf"\.(?:[ \t]*[\w-]+[ \t]*\.){{{MAX_KEY_PARTS - 1}}}", text):
        raise InputError(f"a key has more parts between dots than the limit of {MAX_KEY_PARTS}")
    if text.count(",") + text.count("=") < _FEW:
        return
    check_size(classes=_count(r"route[ \t]*=", text))
    key = re.compile(rf"({_KEYS})[ \t]*=")
    text = re.sub(r",\s*(?=\])", "", text)
    _check_outline(b"".join(_outline(key, piece) for piece in _pieces(text, "\n")))
    links = re.search(r"(?m)^[ \t]*\[ *links *\]", text)
    section = re.split(r"\n[ \t]*\[", text[links.end() :], maxsplit=1)[0] if links else ""
    by_name = _count(r"\n[ \t]*[\w-]+[ \t]*=", section)
    check_size(links=max(by_name, _count(r"capacity[ \t]*=", text)))


def check_xml(text: str) -> None:
    if (tags := text.count("<")) >= _FEW:
        _check_groups(tags - text.count("</"), "elements")
        text = re.sub(r"(?s)<!--.*?(-->|\Z)", "", text) if "<!--" in text else text
        found = re.finditer(r"<(?:\w+:)?(node|edge|link|demand)[\s>/]", text)
        count = Counter(match[1] for match in found)
        check_size(
            nodes=count["node"], links=count["edge"] + count["link"], classes=count["demand"]
        )


def check_gml(text: str) -> None:
    if (lists := text.count("[")) >= _FEW:
        _check_groups(lists, "lists")
        check_size(nodes=_count(r"node\s*\[", text), links=_count(r"edge\s*\[", text))


def check_sndlib(text: str) -> None:
    if (groups := text.count("(")) >= _FEW:
        _check_groups(groups, "pairs of brackets")
        parts = _SNDLIB_SECTION.split(re.sub(r"#(?<![^\s()]#).*", "", text))
        sections = dict(zip(map(str.upper, parts[1::2]), parts[2::2], strict=True))
        check_size(
            nodes=sections.get("NODES", "").count("("),
            # Four numbers follow a link's two nodes, and none its modules.
            links=_count(r"\)\s*[^\s()]+(?:\s+[^\s()]+){3}", sections.get("LINKS", "")),
            classes=sections.get("DEMANDS", "").count("("),
        )


def check_paths(text: str) -> None:
    """A file of paths has a hop for each node but the first of a path."""
    if len(text) < 2 * checks.MAX_HOPS:
        return
    hops = 0
    for piece in _pieces(text, "\n"):
        data = re.sub(r'"[^"\n]*"|#.*', "", piece).replace("|", "\n").encode(errors="replace")
        if re.search(rb"[,;\t]", data):  # Spaces may then be part of names.
            data = data.replace(b" ", b"")
        nodes = _count_runs(data, b" ,;\t\n")
        hops += nodes - _count_runs(data.translate(None, b" ,;\t"), b"\n")
        check_size(hops=hops, so_far=True)


def count_lines(text: str) -> int:
    """The lines that hold anything. Below the limits the count may be too high."""
    if (lines := text.count("\n") + 1) <= _FEW:
        return lines
    pieces = (piece.encode(errors="replace") for piece in _pieces(text, "\n"))
    return sum(_count_runs(data.translate(None, b" ,;\t"), b"\n") for data in pieces)


def _count_runs(data: bytes, gaps: bytes) -> int:
    """The number of stretches that hold none of the bytes `gaps`."""
    is_gap = np.isin(np.frombuffer(b"\n" + data, np.uint8), list(gaps))
    return int((is_gap[:-1] & ~is_gap[1:]).sum())


def _count(pattern: str, text: str) -> int:
    return sum(1 for _ in re.finditer(pattern, text))


def _check_groups(count: int, things: str) -> None:
    if count > MAX_GROUPS:
        raise InputError(f"{count:,} {things} are more than the limit of {MAX_GROUPS:,}")


def _pieces(text: str, separator: str) -> Iterator[str]:
    """The text a megabyte at a time, as a substitution holds every part of its input at once."""
    start = 0
    while start < len(text):
        end = text.find(separator, start + 1_000_000) + 1 or len(text)
        yield text[start:end]
        start = end


def _outline(key: re.Pattern[str], text: str) -> bytes:
    """Only the text's brackets, commas and quotes, and a mark for each counted key."""
    marked = key.sub(lambda match: _MARKS[match[1]], text)
    return marked.encode(errors="replace").translate(None, _NOT_OUTLINE)


def _check_outline(outline: bytes) -> None:
    _check_groups(outline.count(b"[") + outline.count(b"{"), "lists and tables")
    if outline.count(b",") >= MAX_CELLS:
        raise InputError(f"there are more values than the limit of {MAX_CELLS:,}")
    outline = outline.translate(bytes.maketrans(b"{}", b"[]"))
    codes = np.frombuffer(outline, np.uint8)
    depths = ((codes == ord("[")).view(np.int8) - (codes == ord("]"))).cumsum(dtype=np.int8)
    for things, mark in (("links", b"\x01["), ("classes", b"\x02["), ("nodes", b"\x03[")):
        # A few will do: later ones can only be links or classes with such a name.
        for match in islice(re.finditer(re.escape(mark), outline), 10):
            inside = depths[match.end() :] - depths[match.end() - 1]
            end = int((inside < 0).argmax()) if len(inside) else 0
            commas = (codes[match.end() :][:end] == ord(",")) & (inside[:end] == 0)
            check_size(**{things: int(commas.sum()) + 1}, so_far=False)
    paths = re.finditer(rb"\x04\[,*|\x05\[(?:\[,*\],?)+", outline)
    check_size(hops=sum(match[0].count(b",") + 1 for match in paths), so_far=True)

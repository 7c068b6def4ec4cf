"""Plain text with a link on each line, as `node node km`, or with a path on each line."""

import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import Any, cast

from lossnet._io.columns import heading
from lossnet._io.numbers import NumberReader
from lossnet._io.source import is_file, located, open_source
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, trimmed
from lossnet.models._candidates import ListedPath, Paths
from lossnet.models._fibres import LENGTHS
from lossnet.models._graph import Graph
from lossnet.models._optical import from_edges

_LENGTH = checks.Quantity("length", 0, 1e100)
_WORD = re.compile(r'"[^"]*"|\S+')
_NUMBER = re.compile(r"[+-]?\.?\d[\d.,eE+-]*")
_COMMENT = re.compile(r"(^|\s)#.*")


def is_edge_list(head: str, table_header: str) -> bool:
    """Whether most of the first lines are links, and none is the header of a table."""
    lines = [line for _, line in islice(_lines(head), 50)]
    rows = [words for words in map(_words, lines) if words[2:] or not all(map(_is_count, words))]
    links = sum(len(words) > 2 and _NUMBER.fullmatch(words[2]) is not None for words in rows)
    return 2 * links > len(rows) and not any(re.search(table_header, line) for line in lines)


def parse_edge_list(text: str, directed: bool | None, decimal: str | None) -> Graph:
    """The numbers of nodes and links, or a header, may come before the links."""
    if text.count("\n") > checks.MAX_LINKS:
        checks.check_size(links=re.subn(r"(?m)^ *[^#\s]+\s.*", "", text)[1] - 3, so_far=True)
    rows = [(number, words) for number, line in _lines(text) if (words := _words(line))]
    counts: list[int] = []
    while rows and len(counts) + len(rows[0][1]) <= 2 and all(map(_is_count, rows[0][1])):
        counts += map(int, rows.pop(0)[1])
    if rows and len(words := rows[0][1]) > 2 and heading(words[2]) in map(heading, LENGTHS):
        del rows[0]
    numbers = NumberReader((words[-1] for _, words in rows), None, decimal)
    edges, lines = [], {}
    for number, words in rows:
        with located(f"line {number}"):
            if len(words) != 3:
                raise InputError(f"a link is 'node node km', not {quoted(' '.join(words))}")
            edges.append((words[0], words[1], _LENGTH.one(numbers.read(words[2]))))
            lines[words[0], words[1]] = number
    twins = [(line, lines[b, a]) for (a, b), line in lines.items() if (b, a) in lines and a != b]
    if directed is None and 0 < len(twins) < len(lines):
        raise InputError(
            f"lines {twins[0][0]} and {twins[0][1]} list one link both ways, but others are listed "
            "once: say directed=True or False (--directed or --undirected on the command line)"
        )
    graph = from_edges(edges)
    found = {"nodes": len(graph.nodes), "links": len(edges)}
    for stated, (things, count) in zip(counts, found.items(), strict=False):
        if stated != count:
            raise InputError(f"the file announces {stated:,} {things}, but has {count:,}")
    return graph


def given_paths(paths: Any, encoding: str | None) -> Paths:
    """`paths`, or what it holds if it is a file: the nodes of each path, with | between paths."""
    if not is_file(paths):
        return cast("Paths", paths)
    source = open_source(paths, encoding)
    with located(source.name):
        return [
            ListedPath(f"{source.name}: line {number}: ", words)
            for number, line in _lines(source.composed_text())
            for words in map(_words, line.split("|"))
        ]


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """The numbered lines that hold anything, without their comments."""
    for number, line in enumerate(io.StringIO(text), 1):
        if line := trimmed(_COMMENT.sub("", line)).strip(" \t;,"):
            yield number, line


def _words(line: str) -> list[str]:
    """Split at spaces, unless other marks part the words: 10,5 is a length, but 1,2,10 a link."""
    marks = [mark for mark in ";\t" if line.count(mark) > (mark == "\t")]
    if line.count(",") > 1 or ("," in line and len(line.replace(", ", ",").split()) == 1):
        marks.append(",")
    words = line.split(marks[0]) if marks else _WORD.findall(line)
    return [word.strip().strip('"') for word in words if word.strip()]


def _is_count(word: str) -> bool:
    return word.isdecimal() and len(word) < 10

"""Plain text whose lines are lists of words, with any mark between them: links, or paths."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

from lossnet._io.grid import Row, Sheet
from lossnet._io.limits import check_paths, count_lines
from lossnet._io.source import Source, is_file, located, open_source
from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, trimmed
from lossnet.models._candidates import ListedPath, Paths

_LINE = re.compile(r".*\n|.+")
# A unit in brackets belongs to the word before it.
_WORD = re.compile(r'"[^"]*"|\S+(?: [(\[][^\d()\[\]]{1,20}[)\]])?')
_COMMENT = re.compile(r"(^|\s)#.*")
_COMMA_OUTSIDE_NUMBER = re.compile(r"(?<!\d),|,(?!\d)")
_QUOTED = re.compile(r'"[^"]*"')


def word_sheet(source: Source) -> Sheet:
    """The text as a grid with no empty cells. A comment on a line of its own is one cell."""
    text = source.text()
    rows = partial(_word_rows, text)
    # Semicolons tell how to read 1.050, and those in comments tell nothing.
    has_semicolons = re.search(r"(?m)^[^#;\n]*;[ \t]*[^\s#;]", text[:65_536])
    mark = ";" if has_semicolons else " "
    return Sheet(source.name, rows, partial(count_lines, text), mark, is_words=True)


def given_paths(paths: Any, encoding: str | None) -> Paths:
    """`paths`, or what it holds if it is a file: the nodes of each path, with | between paths."""
    if not is_file(paths):
        return cast("Paths", paths)
    source = open_source(paths, encoding)
    listed, by_pair = [], Counter[tuple[str, ...]]()
    with located(source.name):
        check_paths(source.text())
        for number, line in lines(source.composed_text()):
            for nodes in map(words, line.split("|") if (line := _bare(line)) else ()):
                listed.append(ListedPath(f"{source.name}: line {number}: ", nodes))
                by_pair[pair := (*nodes[:1], *nodes[-1:])] += 1
                if by_pair[pair] > checks.MAX_PATHS:
                    raise InputError(
                        f"line {number}: there are more paths between "
                        f"{' and '.join(map(quoted, pair))} than the limit of {checks.MAX_PATHS}"
                    )
    return listed


def lines(text: str) -> Iterator[tuple[int, str]]:
    """One at a time, since a StringIO would copy the text at four bytes a character."""
    return enumerate((match[0] for match in _LINE.finditer(text)), 1)


def words(line: str) -> list[str]:
    """Split at spaces, unless other marks part the words: 10,5 is a length, but 1,2,10 a link."""
    line = line.strip()
    plain = _QUOTED.sub("x", line) if '"' in line else line
    marks = [mark for mark in ";|" if mark in plain]
    if plain.count("\t") > 1 or ("\t" in plain and not plain[-1].isdigit()):
        marks.append("\t")
    if "," in plain and (len(plain.split()) == 1 or _COMMA_OUTSIDE_NUMBER.search(plain)):
        marks.append(",")
    if not marks:
        found = _WORD.findall(line)
    elif plain == line or len(line) > csv.field_size_limit():
        found = line.split(marks[0])
    else:
        found = next(csv.reader([line], delimiter=marks[0], skipinitialspace=True))
    return [word for each in found if (word := each.strip().strip('"'))]


def _word_rows(text: str) -> Iterator[Row]:
    for number, line in lines(text):
        yield number, [line] if line.lstrip().startswith("#") else words(_bare(line))


def _bare(line: str) -> str:
    return trimmed(_COMMENT.sub("", line) if "#" in line else line).strip(" \t;,")

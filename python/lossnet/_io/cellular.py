"""The cells of a cellular network, from a DIMACS colouring file or from any file of a graph."""

import re
from typing import Any

import numpy as np

from lossnet._io.edges import Wanted
from lossnet._io.graphs import read_topology
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.workbooks import is_workbook
from lossnet._network import Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted
from lossnet.models._cells import CELLS, Cells, of_graph, of_topology
from lossnet.models._cellular import cellular

_PROBLEM_LINE = re.compile(r"(?m)^[ \t]*p[ \t]+(edges?|col|band)[ \t]")


def read_cellular(
    path: File | Source,
    channels: int,
    load: Any = None,
    *,
    encoding: str | None = None,
    **options: Any,
) -> Network:
    """Read which cells are adjacent from a DIMACS `.col` file, or from any file of `read_graph`.

    `path` and `encoding` are as in `lossnet.load`. `channels`, `load` and the `options` are those
    of `models.cellular`. DIMACS numbers its cells from 1. Without `load`, its lines of
    `n cell weight` give the loads.

    >>> import io, lossnet as ln
    >>> ln.read_cellular(io.StringIO("p edge 3 2\\ne 1 2\\ne 2 3"), channels=10, load=2)
    <Network: 2 links, 3 classes, 6 Erlangs, complete-sharing>
    """
    source, weights = open_source(path, encoding), dict[str, float]()
    if source.suffix == ".col" or (not is_workbook(source) and _PROBLEM_LINE.search(source.head())):
        with located(source.name):
            cells, weights = _dimacs(source)
    else:
        cells = of_topology(read_topology(source, Wanted(False, None), False)[0])
    if load is None and not weights:
        raise InputError(f"{source.name} gives no loads: add load (--load on the command line)")
    return cellular(cells, channels, weights if load is None else load, **options)


def _dimacs(source: Source) -> tuple[Cells, dict[str, float]]:
    """The cells, and the weights of those that have one."""
    count, announced, has_separations = 0, 0, False
    edges, weights = list[list[int]](), dict[str, float]()
    for number, line in enumerate(source.text().splitlines(), 1):
        kind, *words = line.split() or ["c"]
        if kind.startswith("c"):
            continue
        with located(f"line {number}"):
            if kind == "p" and not count and len(words) == 3:
                count, announced = int(CELLS.one(_number(words[1]))), int(_whole(words[2]))
                checks.check_size(hops=announced)
            elif not count:
                raise InputError(f"expected 'p edge CELLS EDGES' first, not {quoted(line)}")
            elif kind == "e" and len(words) in (2, 3):
                edges.append([_cell(word, count) for word in words[:2]])
                has_separations |= any(_number(word) != 1 for word in words[2:])
                checks.check_size(hops=len(edges), so_far=True)
            elif kind == "n" and len(words) == 2:
                weights[str(_cell(words[0], count) + 1)] = checks.LOAD.one(_number(words[1]))
            else:
                raise InputError(f"expected 'e CELL CELL' or 'n CELL WEIGHT', not {quoted(line)}")
    if not count:
        raise InputError("there is no line 'p edge CELLS EDGES'")
    # Some files list each edge both ways round, and count it once or twice.
    if announced not in (len(edges), 2 * len(edges), len(edges) / 2):
        warn(f"{source.name} announces {announced:,} edges but has {len(edges):,}: is it whole?")
    if has_separations:
        warn(f"{source.name}: separations are ignored; cells that interfere share no channel")
    names = [str(cell + 1) for cell in range(count)]
    return of_graph(names, np.array(edges, np.int64), None), weights


def _number(word: str) -> float | str:
    """A word that is no number is left for the check of its quantity to refuse."""
    try:
        return float(word)
    except ValueError:
        return word


def _whole(word: str) -> float:
    return checks.Quantity("the number of edges", 0, 1e15, whole=True).one(_number(word))


def _cell(word: str, count: int) -> int:
    return int(checks.Quantity("a cell", 1, count, whole=True).one(_number(word))) - 1

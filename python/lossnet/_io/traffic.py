"""Demands from a file: a traffic matrix, a list of source, target and value, or SNDlib's."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import dropwhile, takewhile, zip_longest
from typing import Any

from lossnet._io import units
from lossnet._io.columns import (
    SUMS,
    Column,
    Table,
    are_units,
    choose,
    find_table,
    heading,
    is_comment,
    places_of,
    what_was_found,
)
from lossnet._io.distances import are_serial
from lossnet._io.formats import file_kind
from lossnet._io.grid import Row, Sheet, as_typed, cell_text, check_calculated
from lossnet._io.numbers import NumberReader, in_number_order
from lossnet._io.sheets import open_lists
from lossnet._io.sndlib_syntax import Instance, parse_instance
from lossnet._io.source import Source, is_file, located, open_source
from lossnet._support.checks import MAX_CLASSES, check_size
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted
from lossnet.models._demands import EveryPair, as_demands
from lossnet.models._topology import (
    DEMAND,
    SOURCE_WORDS,
    TARGET_WORDS,
    VALUE_WORDS,
    Demand,
    Topology,
)

ENDS = {"source": Column(" ".join(SOURCE_WORDS)), "target": Column(" ".join(TARGET_WORDS))}
_COLUMNS = ENDS | {"value": Column(" ".join([*VALUE_WORDS, "ccs"]), float, units=units.TRAFFIC)}
Reading = Callable[[str | None, units.Units], Iterator[Demand]]
_NO_TRAFFIC = ("", "-", "\u2013", "\u2014", "x", "X")
_NOT_ZERO = re.compile(r"[0.,]*[1-9]")
_NUMERIC = re.compile(r"\d[\d\s.,+eE-]*")


def given_traffic(
    traffic: Any, topology: Topology, decimal: str | None, encoding: str | None, taken: units.Units
) -> list[Demand] | EveryPair:
    """The demands of a file, or of anything else that `from_graph` takes.

    `taken` are the units that the file's header may name.
    """
    if not is_file(traffic):
        return as_demands(topology, traffic)
    source = open_source(traffic, encoding)
    with located(source.name):
        if file_kind(source) == "SNDlib":
            return sndlib_demands(parse_instance(source.composed_text()), topology)
    name, sheets = open_lists(source)
    if (demands := traffic_in(sheets, topology, decimal, taken)) is None:
        raise InputError(
            f"{name}: expected the columns source, target and value, or a matrix with the names "
            f"of nodes, such as {quoted(topology.node_names[0])}, along its top and its left side, "
            f"or a bare square of {len(topology.node_names):,} rows" + what_was_found(sheets)
        )
    if not demands:
        raise InputError(f"{name}: there is no traffic, as every cell is empty or zero")
    return demands


def traffic_units(source: Source, erlangs_per_unit: float) -> units.Units:
    """Traffic in Mb/s or the like needs a factor, or a total, to become a load."""
    return source.traffic_units or (
        units.TRAFFIC if erlangs_per_unit == 1 else units.SCALED_TRAFFIC
    )


def traffic_in(
    sheets: list[Sheet], topology: Topology, decimal: str | None, taken: units.Units
) -> list[Demand] | None:
    """The demands of the one sheet that holds traffic, if any does."""
    found: dict[Sheet, tuple[float, Reading]] = {}
    for sheet in sheets:
        if not (found and sheet.is_words) and (reading := _reading(sheet, topology)):
            found[sheet] = reading
    if not found:
        return None
    # Text is one table, and the delimiter that makes most sense of it is the right one.
    best = sorted(found, key=lambda sheet: -found[sheet][0] if sheet.delimiter else 0)
    return list(found[choose(best, "traffic", "demands", "trafficmatrix")][1](decimal, taken))


def sndlib_demands(instance: Instance, topology: Topology) -> list[Demand]:
    if not instance.demands:
        raise InputError("this SNDlib file has no demands: give a file that has, as its traffic")
    topology = topology.addressed_by({end for demand in instance.demands for end in demand.ends})
    links = {name: link for link, name in enumerate(topology.link_names)}
    for name in instance.paths.keys() - {demand.name for demand in instance.demands}:
        raise InputError(f"there are admissible paths for the unknown demand {quoted(name)}")
    demands = []
    for demand in instance.demands:
        owner = f"demand {quoted(demand.name)}"
        try:
            source, target = (topology.node(end, owner) for end in demand.ends)
            value = DEMAND.one(demand.value, owner)
            paths = [[links[link] for link in path] for path in instance.paths.get(demand.name, ())]
        except InputError as error:
            raise InputError(f"{demand.where}{error}") from None
        except KeyError as error:
            link = quoted(error.args[0])
            raise InputError(f"a path of {owner} names the unknown link {link}") from None
        demands.append(Demand(demand.name, source, target, value, paths))
    return demands


def _reading(sheet: Sheet, topology: Topology) -> tuple[float, Reading] | None:
    """How sure it is that the sheet holds traffic, and the way to read it."""
    if table := find_table([sheet], _COLUMNS, "traffic"):
        return math.inf, partial(_listed, table, topology)
    if (bare := _bare_matrix(sheet, topology)) is not None:
        return len(bare), partial(_bare_demands, sheet, bare, topology)
    if any(len(places_of(cells, ENDS)) == len(ENDS) for _, cells in sheet.top[:5]) and sheet.title:
        return None  # Another sheet of pairs, such as GNPy's of equipment.
    if (header := _matrix_header(sheet, topology)) is not None:
        return _count_nodes(header, topology), partial(_matrix, sheet, header, topology)
    return None


def _bare_matrix(sheet: Sheet, topology: Topology) -> list[Row] | None:
    """The rows, if they are nothing but a square of numbers below any titles."""
    count = len(topology.node_names)

    def is_title(row: Row) -> bool:
        first, *rest = (cell_text(cell) for cell in row[1] if cell != "")
        is_words = not (_all_numbers([first]) or topology.knows(first))
        return not rest and count > 1 and (is_words or first == str(count))

    def square(rows: Iterable[Row]) -> Iterator[Row]:
        return dropwhile(is_title, (row for row in rows if not is_comment(row[1])))

    top = list(square(sheet.top))
    if not top or not all(_all_numbers([cell for cell in row if cell != ""]) for _, row in top):
        return None
    rows = _counted(sheet, square(sheet.rows()), range(count))
    is_full = all(len(cells) == count and "" not in cells for _, cells in rows)
    return rows if is_full and len(rows) == count else None


def _bare_demands(
    sheet: Sheet, rows: list[Row], topology: Topology, decimal: str | None, taken: units.Units
) -> Iterator[Demand]:
    """Row i is for the i-th node by number, or if nodes have no numbers, in the file's order."""
    names = topology.node_names
    order = in_number_order(names)
    is_doubtful = topology.order_is_inferred and names != sorted(names)
    if order != names if order else is_doubtful:
        warn(
            f"{sheet.name} has no names, so its rows are taken to be for "
            f"{quoted(', '.join((order or names)[:20]))}; if they are not, put the nodes' names "
            "along its top and its left side"
        )
    index = {name: node for node, name in enumerate(names)}
    nodes = [index[name] for name in order or names]
    factor = _factor(sheet, [], rows[0][0], taken)
    sources = list(zip(nodes, rows, strict=True))
    return _demands(sheet, sources, dict(enumerate(nodes)), topology, decimal, factor)


def _factor(sheet: Sheet, labels: list[Any], start: int, taken: units.Units) -> Fraction:
    unit = units.matrix_unit(labels, sheet.notes(before=start), taken, sheet.name)
    return units.factor_of(unit, taken, sheet.name)


def _counted(sheet: Sheet, rows: Iterable[Row], columns: Iterable[int]) -> list[Row]:
    """The rows, unless their `columns` hold more demands than there may be classes."""
    kept, count, wanted = [], 0, list(columns)
    for row in rows:
        kept.append(row)
        cells = row[1]
        if heading(cells[0]) not in SUMS:
            count += sum(i < len(cells) and bool(_NOT_ZERO.match(str(cells[i]))) for i in wanted)
        if count > MAX_CLASSES:
            with located(sheet.name):
                check_size(classes=count, so_far=True)
    return kept


def _all_numbers(cells: list[Any]) -> bool:
    return all(_NUMERIC.fullmatch(str(cell)) for cell in cells)


def _matrix_header(sheet: Sheet, topology: Topology) -> Row | None:
    """The sheet's first row that names nodes."""
    for row, below in zip_longest(sheet.top, sheet.top[1:], fillvalue=(0, list[Any]())):
        if is_comment(row[1]) and _count_nodes(row, topology) < 2:
            continue
        if _is_above_names(row, below, topology):
            continue
        if _all_numbers(row[1]):
            # With no corner to mark a header, these are values, even if nodes have such numbers.
            return None
        first, *rest = [word for word in map(cell_text, row[1]) if topology.knows(word)] or [""]
        if (
            rest
            and first == row[1][0]
            and all(map(topology.is_id_only, rest))
            and not topology.is_id_only(first)
        ):
            continue  # A node's name, and then values that happen to be ids.
        known = _count_nodes(row, topology)
        if known >= 2 or (known == 1 and len(row[1]) == 2 and row[1][0] == ""):
            return row
    return None


def _is_above_names(row: Row, below: Row, topology: Topology) -> bool:
    """Whether the row only numbers the columns, whose names follow."""
    numbers = [cell for cell in row[1] if cell != ""]
    names = [cell_text(cell) for cell in below[1][-len(numbers) :]]
    return are_serial(numbers) and all(topology.knows(n) and not n.isdecimal() for n in names)


def _count_nodes(row: Row, topology: Topology) -> int:
    return sum(topology.knows(cell_text(cell)) for cell in row[1])


def _listed(
    table: Table, topology: Topology, decimal: str | None, taken: units.Units
) -> Iterator[Demand]:
    columns = ENDS | {"value": replace(_COLUMNS["value"], units=taken)}
    records = replace(table, columns=columns).records(decimal, "classes")
    topology = topology.addressed_by({r[end] for _, r in records for end in ENDS if end in r})
    for place, record in records:
        with located(place):
            for field in _COLUMNS:
                if field not in record:
                    raise InputError(f"the demand has no {field}")
            source, target = (topology.node(record[f], "the demand") for f in ("source", "target"))
            yield _demand(topology, source, target, record["value"])


def _matrix(
    sheet: Sheet, header: Row, topology: Topology, decimal: str | None, taken: units.Units
) -> Iterator[Demand]:
    start, headings = header
    corner = list(takewhile(lambda cell: not topology.knows(cell_text(cell)), headings))
    below = (r for r in sheet.rows() if r[0] > start and not str(r[1][0]).startswith("# "))
    rows = _counted(
        sheet, below, (i for i, h in enumerate(headings) if topology.knows(cell_text(h)))
    )
    if (
        rows
        and as_typed(rows[0][1])[0] == ""
        and are_units(rows[0][1])
        and not _count_nodes(rows[0], topology)
    ):
        corner += [
            f"({cell.strip('()[]')})" for cell in set(map(str, rows.pop(0)[1])) - {*_NO_TRAFFIC}
        ]
    if not rows:
        raise InputError(f"{sheet.place(start)}: there are no rows below the header")
    if _count_nodes(header, topology) == len(headings):
        # R writes no cell for the corner, and a corner that comes last has been trimmed.
        first = topology.knows(cell_text(rows[0][1][0]))
        headings = ["", *headings] if first else [*headings, ""]
    for number, cells in rows:
        if len(cells) > len(headings):
            message = f"{len(cells)} cells under a header of {len(headings)}"
            raise InputError(f"{sheet.place(number)}: {message}")
        cells += [""] * (len(headings) - len(cells))
    labels = map(cell_text, [*headings, *(cells[0] for _, cells in rows)])
    topology = topology.addressed_by(filter(topology.knows, labels))
    with located(sheet.place(start)):
        side, targets = _matrix_columns(headings, rows, topology)
    sources: dict[int, Row] = {}
    for number, cells in rows:
        label = cell_text(cells[side])
        if topology.knows(label) or heading(label) not in SUMS:
            with located(sheet.place(number)):
                check_calculated(label, "the row's node")
                if (source := topology.node(label, "the row")) in sources:
                    raise InputError(f"node {quoted(label)} has a second row")
            sources[source] = number, cells
    factor = _factor(sheet, corner, start, taken)
    return _demands(sheet, list(sources.items()), targets, topology, decimal, factor)


def _demands(
    sheet: Sheet,
    rows: list[tuple[int, Row]],
    targets: dict[int, int],
    topology: Topology,
    decimal: str | None,
    factor: Fraction,
) -> Iterator[Demand]:
    """From each source's row of a matrix, and the target of each column."""
    numbers = NumberReader(
        (row[1][i] for _, row in rows for i in targets), sheet.delimiter, decimal
    )
    sheet.warn_if_hidden(number for _, (number, _) in rows)
    for source, (number, cells) in rows:
        with located(sheet.place(number)):
            for i, target in targets.items():
                check_calculated(cells[i], "a demand")
                if cells[i] not in _NO_TRAFFIC and (value := numbers.read(cells[i])):
                    yield _demand(topology, source, target, units.converted(value, factor))


def _matrix_columns(
    headings: list[Any], rows: list[Row], topology: Topology
) -> tuple[int, dict[int, int]]:
    """The column that names the sources, and the target of each column of traffic."""
    side, targets = None, {}
    for i, label in enumerate(map(cell_text, headings)):
        check_calculated(label, "a heading")
        if topology.knows(label):
            targets[i] = topology.node(label, "the header")
            continue
        below = [cell_text(cells[i]) for _, cells in rows]
        beside = [cell_text(cells[i + 1]) for _, cells in rows if cells[i + 1 :]]
        is_before_names = any(topology.knows(cell) and not cell.isdecimal() for cell in beside)
        if side is None and is_before_names and are_serial([cell for cell in below if cell]):
            continue
        if side is None and any(map(topology.knows, below)):
            side = i
        elif heading(label) not in SUMS and any(_NUMERIC.fullmatch(cell) for cell in below):
            topology.node(label, "the header")  # Numbers are traffic, where words are remarks.
    if side is None or len(set(targets.values())) < len(targets):
        raise InputError("a matrix names each node once along its top, and once down its side")
    return side, targets


def _demand(topology: Topology, source: int, target: int, value: Any) -> Demand:
    demand = topology.demand(source, target, value)
    DEMAND.one(value, f"demand {quoted(demand.name)}")
    return demand

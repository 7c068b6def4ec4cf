"""Tables for people, as text and as HTML."""

from __future__ import annotations

import html
import sys
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lossnet._report import figures, wording
from lossnet._support.text import display_width, encodable, terminal_safe

if TYPE_CHECKING:
    from collections.abc import Iterable, Sequence

    from lossnet._solving.result import Result

ROWS = 20
_LONGEST_CELL = 48


@dataclass(frozen=True)
class Column:
    title: str
    cells: Sequence[str]
    is_text: bool = False


def escaped(text: str) -> str:
    return html.escape(terminal_safe(text))


def shortened(text: str, length: int = _LONGEST_CELL) -> str:
    """Harmless, and cut in the middle: generated names differ at their ends."""
    text = terminal_safe(text)
    tail = length // 3
    return text if len(text) <= length else f"{text[: length - tail - 3]}...{text[-tail:]}"


def text_table(columns: Sequence[Column], stream: object = None) -> list[str]:
    padded = []
    for column in columns:
        cells = [encodable(shortened(cell), stream) for cell in (column.title, *column.cells)]
        width = max(map(display_width, cells))
        align = str.ljust if column.is_text else str.rjust
        padded.append([align(cell, width + len(cell) - display_width(cell)) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def html_table(columns: Sequence[Column]) -> str:
    def row(tag: str, cells: Iterable[str]) -> str:
        pairs = zip(sides, cells, strict=True)
        return (
            f"<tr>{''.join(f'<{tag}{side}>{escaped(cell)}</{tag}>' for side, cell in pairs)}</tr>"
        )

    sides = [' style="text-align:left"' * column.is_text for column in columns]
    head = row("th", (column.title for column in columns))
    rows = zip(*(column.cells for column in columns), strict=True)
    body = "\n".join(row("td", cells) for cells in rows)
    return f"<table><thead>{head}</thead><tbody>\n{body}\n</tbody></table>"


@dataclass(frozen=True)
class Display:
    """A table between a verdict and notes."""

    above: Sequence[str]
    columns: Sequence[Column]
    below: Sequence[str]

    def text(self, *, for_terminal: bool = True) -> str:
        stream = sys.stdout if for_terminal else None
        above, below = (
            [encodable(terminal_safe(x), stream) for x in lines if x]
            for lines in (self.above, self.below)
        )
        blocks = (above, text_table(self.columns, stream), below)
        return "\n\n".join("\n".join(block) for block in blocks if block)

    def html(self) -> str:
        first, *others = (escaped(line) for line in self.above if line)
        above = "<br>".join([f"<strong>{first}</strong>", *others])
        below = "<br>".join(escaped(line) for line in self.below if line)
        body = f"<p>{above}</p>{html_table(self.columns)}<p>{below}</p>"
        # Notebooks typeset whatever stands between two dollar signs in one piece of text.
        body = body.replace("$", "<span>$</span>")
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def class_columns(result: Result, classes: Sequence[int]) -> list[Column]:
    network, logs, errors = result.network, result.log_blocking, result.log_stderr
    columns = [
        Column("class", [network.class_names[k] for k in classes], is_text=True),
        Column("load", [wording.amount(network.loads[k]) for k in classes]),
        Column("blocking", [wording.probability(logs[k]) for k in classes]),
        Column("error (95%)", [wording.error(logs[k], errors[k]) for k in classes]),
    ]
    if (times := result._log_time_congestion) is not None:
        columns.append(Column("time congestion", [wording.probability(times[k]) for k in classes]))
    if network._is_overflow.any():
        overflows = network._is_overflow[network._routes.class_starts[1:] - 1]
        shares = [wording.share(result.overflow[k]) if overflows[k] else "" for k in classes]
        columns.append(Column("overflow", shares))
    if result._blame is not None and network.n_links > network._spectra:
        links = figures.bottlenecks(result)
        names = [network.fibre_names[links[k]] if links[k] >= 0 else "" for k in classes]
        columns.append(Column("bottleneck", names, is_text=True))
    doubt = "approximate" if wording.is_approximation(result) else "not reliable"
    notes = ["" if result.reliable[k] else doubt for k in classes]
    return [*columns, Column("", notes, is_text=True)] if any(notes) else columns


def display(result: Result, rows: int | None = ROWS) -> Display:
    """Every class in the network's order, or the worst first if there are more than `rows`."""
    order = figures.worst_classes(result).tolist()
    is_cut = rows is not None and len(order) > rows
    notes = [f"These are the worst {rows} of {len(order):,} classes."] * is_cut
    return Display(
        [wording.verdict(result), wording.headline(result), wording.causes(result)],
        class_columns(result, order[:rows] if is_cut else sorted(order)),
        [*notes, wording.provenance(result), result.explanation, *result.warnings],
    )

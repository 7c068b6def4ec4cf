"""The tables and the picture of a comparison of methods."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report import plots, wording
from lossnet._report.table import Column, Display, shortened
from lossnet._solving.compare import Comparison, efficiency, relative_errors

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._report.export import Table
    from lossnet._solving.result import Result


def true_errors(result: Result, exact: Result | None) -> NDArray[np.float64]:
    """Each estimate over the exact value, less one."""
    wanted = result._wanted
    if exact is None:
        return np.full(len(wanted.asked), np.nan)
    with np.errstate(all="ignore"):
        errors = np.expm1(wanted.log_blocking - exact._wanted.log_blocking)
    return np.where(wanted.log_blocking == exact._wanted.log_blocking, 0.0, errors)


def _worst(result: Result, exact: Result | None) -> int:
    """Of those not reliable if there are any, the figure with the largest relative error."""
    asked, reliable = np.flatnonzero(result._wanted.asked), result._wanted.reliable
    is_guess = wording.is_approximation(result)
    errors = np.abs(true_errors(result, exact)) if is_guess else relative_errors(result)
    order = np.lexsort((-asked, np.nan_to_num(errors[asked], nan=np.inf), ~reliable[asked]))
    return int(asked[order[-1]])


def _noun(race: Comparison) -> str:
    return "figure" if any(r._request.is_overall for r in race.results.values()) else "class"


def _note(result: Result) -> str:
    if wording.is_approximation(result):
        return "approximate"
    if result._request.is_overall:
        return "" if result._overalls.reliable.all() else "not reliable"
    doubted = int((result._request.asked & ~result.reliable).sum())
    return f"{wording.counted(doubted, 'class')} not reliable" if doubted else ""


def _row(result: Result, exact: Result | None) -> dict[str, str]:
    k, wanted = _worst(result, exact), result._wanted
    error, rate = true_errors(result, exact)[k], efficiency(result)[k]
    sign = "-" if error < 0 else "+"
    return {
        "worst": wanted.names[k],
        "blocking": wording.probability(wanted.log_blocking[k]),
        "error (95%)": wording.error(wanted.log_blocking[k], wanted.log_stderr[k]),
        "true error": "" if math.isnan(error) else sign + wording.percent(abs(error)),
        "CPU (s)": f"{result.cpu_time:.3g}",
        "efficiency": f"{rate:.2e}" if math.isfinite(rate) else "",
        "": _note(result),
    }


def display(race: Comparison) -> Display:
    rows = [
        {"method": label}
        | (_row(race.results[label], race.exact) if label in race.results else {"": "refused"})
        for label in race._labels
    ]
    noun = _noun(race)
    titles = ["worst", "blocking", "error (95%)", "true error", "CPU (s)", "efficiency"]
    columns = [
        Column(
            title.replace("worst", f"worst {noun}"),
            [row.get(title, "") for row in rows],
            title in ("method", "worst", ""),
        )
        for title in ["method", *titles, ""]
        if any(row.get(title) for row in rows)
    ]
    worst = {label: efficiency(r)[r._wanted.asked].min() for label, r in race.results.items()}
    ranked = [label for label in worst if not math.isnan(worst[label])]
    verdict = f"No method was reliable for every {noun}."
    if ranked:
        verdict = f"Most efficient on its worst {noun}: {max(ranked, key=worst.__getitem__)}."
    notes = ["Efficiency is blocking squared over the product of CPU seconds and variance."]
    notes += [f"{shortened(label)}: {reason}." for label, reason in race.refusals.items()]
    return Display([verdict], columns, notes)


def long_table(race: Comparison) -> Table:
    numbers = ("blocking", "stderr", "relative_error", "true_error", "efficiency", "cpu_time")
    table: Table = {name: [] for name in ("method", "class", *numbers, "reliable", "note")}
    for label in race._labels:
        if label in race.refusals:
            cells = [label, None, *[math.nan] * len(numbers), False, race.refusals[label]]
            for column, cell in zip(table.values(), cells, strict=True):
                column.append(cell)
            continue
        result = race.results[label]
        wanted = result._wanted
        asked = wanted.asked
        parts = [
            np.array(label, dtype=object),
            np.array(wanted.names, dtype=object),
            np.exp(wanted.log_blocking),
            np.exp(wanted.log_stderr),
            relative_errors(result),
            true_errors(result, race.exact),
            efficiency(result),
            np.array(result.cpu_time),
            wanted.reliable,
            np.array(_note(result), dtype=object),
        ]
        for column, part in zip(table.values(), parts, strict=True):
            column.extend(np.broadcast_to(part, asked.shape)[asked].tolist())
    return table


def plot(race: Comparison, ax: Any) -> Any:
    rows = []
    for label in race._labels:
        values, note = np.empty(0), "refused"
        if result := race.results.get(label):
            values = efficiency(result)
            values = values[np.isfinite(values)]
            note = _note(result) or ("" if len(values) else "exact")
        rows.append((label, values, note))
    return plots.plot_efficiencies(rows, _noun(race), ax)

"""Tables for programs: pandas, CSV and strict JSON."""

from __future__ import annotations

import csv
import io
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report import figures, wording
from lossnet._solving.causes import CAUSE_FIGURES
from lossnet._support.atomic import atomic_write
from lossnet._support.optional import require
from lossnet._support.text import spreadsheet_safe, terminal_safe

if TYPE_CHECKING:
    import os

    from lossnet._solving.result import Overall, Result

Table = dict[str, list[Any]]


def class_table(result: Result) -> Table:
    network, (low, high) = result.network, result.confidence_interval()
    arrays: dict[str, Any] = {
        "load": network.loads,
        "blocking": result.blocking,
        "stderr": result.stderr,
        "low": low,
        "high": high,
        "reliable": result.reliable,
        "log_blocking": result.log_blocking,
        "log_stderr": result.log_stderr,
    }
    if result._log_time_congestion is not None:
        arrays["time_congestion"] = result.time_congestion
        arrays["log_time_congestion"] = result._log_time_congestion
    if network._is_overflow.any():
        arrays["overflow"] = result.overflow
    links = figures.bottlenecks(result).tolist()
    table = {
        "class": list(network.class_names),
        **{name: array.tolist() for name, array in arrays.items()},
        "bottleneck": [network.fibre_names[link] if link >= 0 else None for link in links],
    }
    if figures.tells_causes(result) and (shares := result._class_causes) is not None:
        table |= zip(CAUSE_FIGURES, shares.T.tolist(), strict=True)
    return table


def to_pandas(table: Table) -> Any:
    return require("pandas", "to_pandas").DataFrame(table)


def to_csv(table: Table, path: str | os.PathLike[str] | None) -> str:
    """The table as CSV, also written to `path` if there is one."""
    table = dict(table)
    for name in [name for name in table if f"log_{name}" in table]:
        table[name] = [wording.from_log(log) for log in table.pop(f"log_{name}")]
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerow(table)
    # Quoted names stay whole in spreadsheets that split at semicolons.
    writer = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(zip(*(map(_cell, column) for column in table.values()), strict=True))
    text = stream.getvalue()
    if path is not None:
        write_csv(path, text)
    return text


def write_csv(path: str | os.PathLike[str], text: str) -> None:
    # Excel reads UTF-8 only behind a byte-order mark.
    atomic_write(path, text if text.isascii() else "\ufeff" + text)


def summary(result: Result) -> dict[str, Any]:
    """Plain data for strict JSON, with one list entry per class or link. Unknowns are None."""
    network, table = result.network, class_table(result)
    blame = figures.link_blame(result)
    data = {
        "verdict": wording.verdict(result),
        "converged": result.converged,
        "until": result._request.until,
        "overall": _overall(result.overall),
        "overall_bandwidth": _overall(result.overall_bandwidth),
        **({"dropping": _overall(result.dropping)} if network._moves else {}),
        "causes": result.causes,
        "classes": table.pop("class"),
        "time_congestion": result.time_congestion,
        "overflow": result.overflow,
        **table,
        "links": network.fibre_names,
        "capacities": network._by_fibre(network.capacities),
        "utilisation": result.utilisation,
        "blame": blame,
        "fragmentation": figures.link_fragmentation(result),
        "method": result.method,
        "explanation": result.explanation,
        "warnings": result.warnings,
        "seed": result.seed,
        "samples": result.samples,
        "cpu_time": result.cpu_time,
        "version": result.version,
    }
    return {key: strict(value) for key, value in data.items()}


def _overall(overall: Overall) -> dict[str, Any]:
    low, high = overall.confidence_interval()
    return {
        "blocking": overall.blocking,
        "stderr": overall.stderr,
        "low": low,
        "high": high,
        "log_blocking": overall.log_blocking,
        "reliable": overall.reliable,
    }


def strict(value: Any) -> Any:
    """`value` as plain data, with None for the numbers that JSON cannot hold."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return spreadsheet_safe(terminal_safe(value))
    return "" if value is None or value != value else value

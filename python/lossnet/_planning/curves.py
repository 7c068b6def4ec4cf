"""What `sweep` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report import export, figures, table, wording
from lossnet._solving.request import select_classes
from lossnet._support.errors import InputError
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted

if TYPE_CHECKING:
    import os
    from collections.abc import Iterable, Iterator

    import pandas
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

    from lossnet._solving.result import Result

_CURVES = 6
_ROWS = 60


def point_label(parameter: str, value: object) -> str:
    return f"{parameter} {f'{value:g}' if isinstance(value, float) else quoted(value)}"


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """The answer of `sweep`: a sequence of results, one for each point.

    Attributes
    ----------
    parameter, values
        What varies ("load", "capacity" or "network"), and its value at each point.
    results
        The `Result` at each point.
    seed
        Passed as `rng` with the same arguments, it repeats the sweep.
    """

    parameter: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]
    seed: int

    @property
    def blocking(self) -> NDArray[np.float64]:
        """Points x classes."""
        if len({result.network.n_classes for result in self}) > 1:
            raise InputError("the networks differ in their classes: use to_pandas() or results")
        return np.array([result.blocking for result in self])

    @property
    def overall(self) -> NDArray[np.float64]:
        """The overall blocking at each point."""
        return np.array([result.overall.blocking for result in self])

    @property
    def converged(self) -> bool:
        """Whether every point met the tolerance."""
        return all(result.converged for result in self)

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each point and class. The first column is named after `parameter`."""
        frame: pandas.DataFrame = export.to_pandas(self._table())
        return frame

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The same rows as CSV, also written to `path` if one is given."""
        return export.to_csv(self._table(), path)

    def plot(self, classes: Iterable[int | str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Blocking on a log scale, with 95% bands: overall, and of the given or worst classes."""
        from lossnet._report.plots import plot_curves

        if not self.results:
            raise InputError("the sweep has no finished points")
        first = self[0].network
        asked = self[0]._request.asked if classes is None else select_classes(first, classes)
        curves = [self._curve(first.class_names[k]) for k in self._worst(asked, classes is None)]
        logs, errors = np.array([[r.overall.log_blocking, r.overall.log_stderr] for r in self]).T
        has_more = any(result.network.n_classes > 1 for result in self)
        if classes is None and has_more and not np.isnan(logs).all():
            curves.insert(0, ("overall", logs, errors, np.array([r.reliable.all() for r in self])))
        axes: Axes = plot_curves(self.values, self._title(), curves, ax)
        return axes

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, index: int) -> Result:
        return self.results[index]

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _title(self) -> str:
        return "load factor" if self.parameter == "load" else self.parameter

    def _worst(self, asked: NDArray[np.bool_], is_cut: bool) -> list[int]:
        classes = np.flatnonzero(asked)
        if is_cut and len(classes) > _CURVES:
            names = self[0].network.class_names
            alike = [r.log_blocking[classes] for r in self if r.network.class_names == names]
            classes = classes[np.argsort(-np.fmax.reduce(alike), kind="stable")[:_CURVES]]
        return list(classes)

    def _curve(self, name: str) -> tuple[str, Any, Any, Any]:
        """Of the class with this name, at the points that have it."""
        logs, errors = np.full((2, len(self)), np.nan)
        reliable = np.ones(len(self), bool)
        for i, result in enumerate(self):
            if name in result.network.class_names:
                k = result.network.class_names.index(name)
                logs[i], errors[i] = result.log_blocking[k], result.log_stderr[k]
                reliable[i] = result.reliable[k]
        return name, logs, errors, reliable

    def _table(self) -> export.Table:
        rows: export.Table = {self.parameter: []}
        for value, result in zip(self.values, self, strict=True):
            asked = np.flatnonzero(result._request.asked).tolist()
            rows[self.parameter] += [value] * len(asked)
            for name, cells in export.class_table(result).items():
                # The factor has the name "load" already.
                column = rows.setdefault("erlangs" if name == "load" else name, [])
                column += [cells[k] for k in asked]
        return rows

    def _display(self, rows: int | None = _ROWS) -> table.Display:
        shown, unmet = self.results[:rows], sum(not result.converged for result in self)
        worst = [(result, figures.worst_classes(result)[0]) for result in shown]
        overall = [(r.overall.log_blocking, r.overall.log_stderr) for r in shown]
        values = [f"{x:.6g}" if isinstance(x, float) else str(x) for x in self.values[:rows]]
        points = wording.counted(len(self), "point")
        columns = [
            table.Column(self._title(), values, is_text=self.parameter == "network"),
            table.Column("overall", [wording.probability(log) for log, _ in overall]),
            table.Column("error (95%)", [wording.error(*logs) for logs in overall]),
            table.Column("worst", [wording.probability(r.log_blocking[k]) for r, k in worst]),
            table.Column("class", [r.network.class_names[k] for r, k in worst], is_text=True),
            table.Column("", ["not converged" * (not r.converged) for r in shown], is_text=True),
        ]
        return table.Display(
            [f"Not converged at {unmet:,} of {points}." if unmet else f"Converged at {points}."],
            columns,
            [f"These are the first {rows}." * (len(shown) < len(self)), f"Seed {self.seed}."],
        )

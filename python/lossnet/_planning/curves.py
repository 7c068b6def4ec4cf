"""What `sweep` returns."""

from __future__ import annotations

from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning.goals import OVERALL_NOUNS
from lossnet._report import export, figures, table, wording
from lossnet._solving.causes import CAUSE_FIGURES, CAUSES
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
TITLES = {"load": "load factor", "total_load": "total load (Erlangs)"}


def point_label(parameter: str, value: object) -> str:
    shown = f"{value:g}" if isinstance(value, float) else quoted(value)
    return f"{parameter.replace('_', ' ')} {shown}"


def _label(figure: str) -> str:
    return "by bandwidth" if figure == "overall_bandwidth" else figure


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep:
    """The answer of `sweep`: a sequence of results, one for each point.

    Attributes
    ----------
    parameter, values
        What varies ("load", "total_load", "capacity" or "network"), and its value at each point.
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
    def overall_bandwidth(self) -> NDArray[np.float64]:
        """The bandwidth blocking at each point."""
        return np.array([result.overall_bandwidth.blocking for result in self])

    @property
    def dropping(self) -> NDArray[np.float64]:
        """The dropping at each point."""
        return np.array([result.dropping.blocking for result in self])

    @property
    def causes(self) -> dict[str, NDArray[np.float64]]:
        """Each of `Result.causes` at each point. NaN where the method does not tell."""
        points = [result.causes or {} for result in self]
        return {name: np.array([own.get(name, np.nan) for own in points]) for name in CAUSES}

    @property
    def fragmentation(self) -> NDArray[np.float64]:
        """The links' mean fragmentation at each point. NaN where a result has none."""
        return np.array([figures.mean_fragmentation(result) for result in self])

    @property
    def converged(self) -> bool:
        """Whether every point met the tolerance."""
        return all(result.converged for result in self)

    def to_pandas(self, *, by: str | None = None) -> pandas.DataFrame:
        """A table whose first column is named after `parameter`.

        With `by="class"` it has a row for each point and class. With `by="point"` it has the
        overall figures, which is the default after `until="overall"`.

        >>> import lossnet as ln
        >>> curve = ln.sweep(ln.Network([10], [8], [[1]]), capacity=[8, 10])
        >>> curve.to_pandas()["blocking"].round(3).tolist()
        [0.236, 0.122]
        """
        frame: pandas.DataFrame = export.to_pandas(self._table(by))
        return frame

    def to_csv(self, path: str | os.PathLike[str] | None = None, *, by: str | None = None) -> str:
        """The same rows as CSV, also written to `path` if one is given.

        `by` is as in `to_pandas`.

        >>> import lossnet as ln
        >>> curve = ln.sweep(ln.Network([10], [8], [[1]]), capacity=[8, 10])
        >>> print(curve.to_csv("curve.csv", by="point"))
        capacity,...
        """
        return export.to_csv(self._table(by), path)

    def plot(self, classes: Iterable[int | str] | None = None, *, ax: Axes | None = None) -> Axes:
        """Blocking on a log scale, with 95% bands: of the given `classes`, or else overall.

        The overall curves come with the worst classes, except after `until="overall"`.
        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> curve = ln.sweep(ln.Network([10], [8], [[1]]), capacity=[8, 10])
        >>> curve.plot().figure.savefig("curve.svg")
        """
        from lossnet._report.plots import plot_curves

        if not self.results:
            raise InputError("the sweep has no finished points")
        first, curves = self[0].network, []
        has_more = any(result.network.n_classes > 1 for result in self)
        if classes is None and (has_more or self._is_overall):
            curves = [self._overall_curve(name) for name in self._figures()]
        if classes is not None or not (self._is_overall and curves):
            asked = self[0]._request.asked if classes is None else select_classes(first, classes)
            curves += [
                self._curve(first.class_names[k]) for k in self._worst(asked, classes is None)
            ]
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

    def _warnings(self) -> list[str]:
        """The points' warnings, as one."""
        troubled = [i for i, result in enumerate(self) if result.warnings]
        return [
            f"{len(troubled):,} of {len(self):,} points have warnings. "
            f"At {point_label(self.parameter, self.values[i])}: {self[i].warnings[0]}"
            for i in troubled[:1]
        ]

    def _title(self) -> str:
        return TITLES.get(self.parameter, self.parameter)

    @property
    def _is_overall(self) -> bool:
        return any(result._request.is_overall for result in self)

    def _figures(self) -> list[str]:
        """The overall figures that are known, and are not the same."""
        has_rates = any(np.ptp(result.network.bit_rates) > 0 for result in self)
        names = [name for name in self._names() if has_rates or name != "overall_bandwidth"]
        return [name for name in names if not np.isnan(getattr(self, name)).all()]

    def _names(self) -> list[str]:
        has_moves = any(result.network._moves for result in self)
        return [name for name in OVERALL_NOUNS if has_moves or name != "dropping"]

    def _overall_curve(self, name: str) -> tuple[str, Any, Any, Any]:
        points = [getattr(result, name) for result in self]
        logs, errors = np.array([[each.log_blocking, each.log_stderr] for each in points]).T
        return _label(name), logs, errors, np.array([each.reliable for each in points])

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

    def _table(self, by: str | None) -> export.Table:
        if by not in (None, "class", "point"):
            raise InputError(f"by must be 'class' or 'point', not {quoted(by)}")
        is_by_point = self._is_overall if by is None else by == "point"
        return self._point_table() if is_by_point else self._class_table()

    def _point_table(self) -> export.Table:
        rows: export.Table = {"total_load": [float(result.network._total_load) for result in self]}
        rows = {self.parameter: []} | rows | {self.parameter: list(self.values)}
        for name in self._names():
            points = [getattr(result, name) for result in self]
            rows[name] = [each.blocking for each in points]
            rows[f"{name}_stderr"] = [each.stderr for each in points]
            rows[f"{name}_low"] = [each.confidence_interval().low for each in points]
            rows[f"{name}_high"] = [each.confidence_interval().high for each in points]
            rows[f"{name}_reliable"] = [bool(each.reliable) for each in points]
            rows[f"log_{name}"] = [each.log_blocking for each in points]
            rows[f"log_{name}_stderr"] = [each.log_stderr for each in points]
        rows["converged"] = [result.converged for result in self]
        if any(map(figures.tells_causes, self)):
            rows |= zip(
                CAUSE_FIGURES, (each.tolist() for each in self.causes.values()), strict=True
            )
        if not np.isnan(self.fragmentation).all():
            rows["fragmentation"] = self.fragmentation.tolist()
        return rows

    def _class_table(self) -> export.Table:
        rows: export.Table = {self.parameter: []}
        for value, result in zip(self.values, self, strict=True):
            asked, before = (
                np.flatnonzero(result._request.asked).tolist(),
                len(rows[self.parameter]),
            )
            rows[self.parameter] += [value] * len(asked)
            for name, cells in export.class_table(result).items():
                # The factor has the name "load" already.
                column = rows.setdefault("erlangs" if name == "load" else name, [None] * before)
                column += [cells[k] for k in asked]
            # Only some networks have a column such as the overflow.
            for column in rows.values():
                column += [None] * (before + len(asked) - len(column))
        return rows

    def _display(self, rows: int | None = _ROWS) -> table.Display:
        shown, unmet = self.results[:rows], sum(not result.converged for result in self)
        values = [f"{x:.6g}" if isinstance(x, float) else str(x) for x in self.values[:rows]]
        points = wording.counted(len(self), "point")
        columns = [table.Column(self._title(), values, is_text=self.parameter == "network")]
        for name in self._figures():
            logs = [(each.log_blocking, each.log_stderr) for each in map(attrgetter(name), shown)]
            columns += [
                table.Column(_label(name), [wording.probability(log) for log, _ in logs]),
                table.Column("error (95%)", [wording.error(*both) for both in logs]),
            ]
        if not self._is_overall:
            worst = [(result, figures.worst_classes(result)[0]) for result in shown]
            columns += [
                table.Column("worst", [wording.probability(r.log_blocking[k]) for r, k in worst]),
                table.Column("class", [r.network.class_names[k] for r, k in worst], is_text=True),
            ]
        main_causes = [next(iter(figures.seen_causes(r).items()), None) for r in shown]
        if any(main_causes):
            cells = [f"{x[0]} {wording.share(x[1])}" if x else "" for x in main_causes]
            columns.append(table.Column("main cause", cells, is_text=True))
        columns.append(
            table.Column("", ["not converged" * (not r.converged) for r in shown], is_text=True)
        )
        return table.Display(
            [f"Not converged at {unmet:,} of {points}." if unmet else f"Converged at {points}."],
            columns,
            [f"These are the first {rows}." * (len(shown) < len(self)), f"Seed {self.seed}."],
        )

"""What `compare_policies` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from lossnet._planning.curves import TITLES
from lossnet._planning.goals import OVERALL_NOUNS
from lossnet._report import export, table, wording
from lossnet._solving.result import half_widths
from lossnet._support.checks import read_only
from lossnet._support.pickling import pickled_in
from lossnet._support.text import quoted

if TYPE_CHECKING:
    import os
    from collections.abc import Mapping

    import pandas
    from matplotlib.axes import Axes
    from numpy.typing import NDArray

    from lossnet._solving.result import Result


class Race(NamedTuple):
    """The policies at one load."""

    results: tuple[Result, ...]
    ratio: NDArray[np.float64]
    ratio_stderr: NDArray[np.float64]
    reliable: NDArray[np.bool_]
    converged: bool
    warnings: tuple[str, ...]

    @property
    def margins(self) -> NDArray[np.float64]:
        """The 95% half-width of each ratio."""
        return np.asarray(self.ratio_stderr * half_widths(0, 0))

    def verdicts(self, verb: str = "blocks") -> list[str]:
        """How each policy stands against the first."""
        words = [""]
        for ratio, margin, holds in zip(
            self.ratio[1:], self.margins[1:], self.reliable[1:], strict=True
        ):
            if not holds:
                words.append("not reliable")
            elif abs(ratio - 1) > margin:
                words.append(f"{verb} less" if ratio < 1 else f"{verb} more")
            else:
                words.append("no clear difference")
        return words


class _ByNameOrPosition(dict[str, Any]):
    def __missing__(self, key: Any) -> Any:
        if isinstance(key, str):
            raise KeyError(key)
        return list(self.values())[key]


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolicyComparison:
    """The answer of `compare_policies`. Its arrays have an entry for each policy, in order.

    After a race over loads, they have a row of such entries for each of `values`.

    Attributes
    ----------
    names
        Of the policies.
    parameter, values
        "load" or "total_load", and its value at each race. None and empty for a single race.
    of
        The figure whose ratios are given: "overall" or "dropping".
    seed
        Passed as `rng` with the same arguments, it repeats the comparison.
    """

    names: tuple[str, ...]
    parameter: str | None
    values: tuple[float, ...]
    seed: int
    of: str = "overall"
    _races: tuple[Race, ...]

    @property
    def results(self) -> Mapping[Any, Any]:
        """Each policy's `Result`, by name or by position. Over loads, a tuple of them."""
        columns = zip(*(race.results for race in self._races), strict=True)
        entries = (own if self.parameter else own[0] for own in columns)
        return _ByNameOrPosition(zip(self.names, entries, strict=True))

    @property
    def overall(self) -> NDArray[np.float64]:
        """The overall blocking."""
        return self._array([[r.overall.blocking for r in race.results] for race in self._races])

    @property
    def dropping(self) -> NDArray[np.float64]:
        """The dropping."""
        return self._array([[r.dropping.blocking for r in race.results] for race in self._races])

    @property
    def ratio(self) -> NDArray[np.float64]:
        """The figure `of`, over that of the first policy."""
        return self._array([race.ratio for race in self._races])

    @property
    def ratio_stderr(self) -> NDArray[np.float64]:
        """The standard error of `ratio`, from the paired runs."""
        return self._array([race.ratio_stderr for race in self._races])

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Whether `ratio_stderr` can be trusted."""
        return self._array([race.reliable for race in self._races])

    @property
    def converged(self) -> bool:
        """Whether every ratio is reliable and within the tolerance."""
        return all(race.converged for race in self._races)

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each policy, at each load.

        >>> import lossnet as ln
        >>> link = ln.models.single_link(12, loads=[2, 1], bandwidths=[1, 3])
        >>> race = ln.compare_policies(link, ["first-fit", "random"], rng=1)
        >>> race.to_pandas()["ratio"].gt(1).tolist()
        [False, True]
        """
        frame: pandas.DataFrame = export.to_pandas(self._table())
        return frame

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The same rows as CSV, also written to `path` if one is given.

        >>> import lossnet as ln
        >>> link = ln.models.single_link(12, loads=[2, 1], bandwidths=[1, 3])
        >>> race = ln.compare_policies(link, ["first-fit", "random"], rng=1)
        >>> print(race.to_csv("race.csv"))
        policy,...
        """
        return export.to_csv(self._table(), path)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The ratios with their 95% intervals, or after a race over loads each policy's curve.

        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> link = ln.models.single_link(12, loads=[2, 1], bandwidths=[1, 3])
        >>> race = ln.compare_policies(link, ["first-fit", "random"], rng=1)
        >>> race.plot().figure.savefig("race.svg")
        """
        from lossnet._report.plots import plot_curves
        from lossnet._report.policy_plots import plot_ratios

        if self.parameter is None:
            (race,) = self._races
            return cast(
                "Axes", plot_ratios(self.names, race.ratio, race.margins, race.reliable, ax)
            )
        curves = []
        for i, name in enumerate(self.names):
            own = [getattr(race.results[i], self.of) for race in self._races]
            logs, errors = np.array([[each.log_blocking, each.log_stderr] for each in own]).T
            curves.append((name, logs, errors, np.array([each.reliable for each in own])))
        return cast("Axes", plot_curves(self.values, TITLES[self.parameter], curves, ax))

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()

    def _array(self, rows: list[Any]) -> NDArray[Any]:
        return read_only(np.array(rows if self.parameter else rows[0]))

    def _table(self) -> export.Table:
        results = [result for race in self._races for result in race.results]
        rows: export.Table = {}
        if self.parameter:
            rows[self.parameter] = np.repeat(self.values, len(self.names)).tolist()
        dropping = {
            "dropping": [result.dropping.blocking for result in results],
            "dropping_stderr": [result.dropping.stderr for result in results],
        }
        verb = "drops" if self.of == "dropping" else "blocks"
        return rows | {
            "policy": list(self.names) * len(self._races),
            "blocking": [result.overall.blocking for result in results],
            "stderr": [result.overall.stderr for result in results],
            "bandwidth_blocking": [result.overall_bandwidth.blocking for result in results],
            "bandwidth_stderr": [result.overall_bandwidth.stderr for result in results],
            **(dropping if results[0].network._moves else {}),
            "ratio": self.ratio.ravel().tolist(),
            "ratio_stderr": self.ratio_stderr.ravel().tolist(),
            "reliable": self.reliable.ravel().tolist(),
            "verdict": [word for race in self._races for word in race.verdicts(verb)],
        }

    def _display(self) -> table.Display:
        rows, races = self._table(), self._races
        title = "dropping" if self.of == "dropping" else "blocking"
        overall = [getattr(result, self.of) for race in races for result in race.results]
        margins = [
            f"±{margin:.2g}" if i and np.isfinite(margin) else ""
            for race in races
            for i, margin in enumerate(race.margins)
        ]
        columns = [
            table.Column("policy", rows["policy"], is_text=True),
            table.Column(title, [wording.probability(each.log_blocking) for each in overall]),
            table.Column("error", [wording.error(x.log_blocking, x.log_stderr) for x in overall]),
            table.Column("ratio", [f"{x:#.4g}".replace("nan", "unknown") for x in rows["ratio"]]),
            table.Column("error", margins),
            table.Column("", rows["verdict"], is_text=True),
        ]
        if self.parameter:
            loads = [f"{value:.6g}" for value in rows[self.parameter]]
            columns.insert(0, table.Column(TITLES[self.parameter], loads))
        arrivals = wording.counted(sum(race.results[0].samples for race in races), "arrival")
        subject = OVERALL_NOUNS[self.of].capitalize()
        return table.Display(
            [f"{subject}, and its ratio to that of {quoted(self.names[0])}."],
            columns,
            [
                "Each error and each verdict holds at 95% confidence.",
                f"Seed {self.seed}. Every policy saw the same {arrivals}.",
                *dict.fromkeys(message for race in races for message in race.warnings),
            ],
        )

"""The answer of `solve`.

Its convenience methods import the layers above this one when they are called.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._solving import causes, topics
from lossnet._solving.diagnostics import diagnostic
from lossnet._solving.estimates import ConfidenceInterval, Estimates, Overall, half_widths, interval
from lossnet._solving.overall import completed
from lossnet._solving.request import Request
from lossnet._solving.targets import class_targets
from lossnet._support.atomic import atomic_write
from lossnet._support.checks import read_only
from lossnet._support.pickling import pickled_in

if TYPE_CHECKING:
    import os
    from collections.abc import Mapping

    import pandas
    import scipy.sparse
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from lossnet._network import Network
    from lossnet.methods import Method

__all__ = ["ConfidenceInterval", "Overall", "Result", "half_widths"]


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Each class's blocking probability and its error. Arrays have one entry per class.

    Attributes
    ----------
    log_blocking, log_stderr
        Natural logarithms of `blocking` and `stderr`, which stay finite where those underflow.
    reliable
        Whether the class's interval can be trusted. `warnings` says why not.
    converged
        Whether every class asked for is reliable and within the tolerance. After
        ``until="overall"``, whether the two overall figures are.
    overall
        Lost calls over arriving calls: `blocking`, `stderr`, `reliable`, `confidence_interval()`.
    overall_bandwidth
        The same, with each call weighted by its class's bit rate. Both count new calls only.
    method, explanation
        The method's name, and a sentence on what it did and why.
    diagnostics
        The method's further figures by name: floats, or arrays per class or per link. They may
        change between releases.
    seed
        Passed as `rng` with the same arguments, it repeats the result bit for bit.
    version
        The release of lossnet that computed the result.
    samples, cpu_time
        The work done, in the method's own samples and in seconds over all threads.
    """

    log_blocking: NDArray[np.float64]
    log_stderr: NDArray[np.float64]
    reliable: NDArray[np.bool_]
    converged: bool
    overall: Overall
    overall_bandwidth: Overall
    explanation: str
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Any]
    samples: int
    cpu_time: float
    version: str
    _request: Request
    # By name, those of `figures.FIGURES` and `figures.ESTIMATED_FIGURES` that the method gave.
    _figures: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    _estimates: Mapping[str, Overall] = field(default_factory=dict)
    # The entries of `warnings` that `refine` may withdraw. See `topics`.
    _warnings_by_topic: Mapping[str, str] = field(default_factory=dict)
    # How many runs `refine` has pooled into this result. The next run's seed depends on it.
    _refinements: int = 0

    @property
    def network(self) -> Network:
        """The network that was solved."""
        return self._request.network

    @property
    def method(self) -> str:
        return self._request.method.name

    @property
    def seed(self) -> int:
        return self._request.seed

    @cached_property
    def blocking(self) -> NDArray[np.float64]:
        """The share of requests refused, new or moved. NaN for a class that was not asked for."""
        return read_only(np.exp(self.log_blocking))

    @cached_property
    def stderr(self) -> NDArray[np.float64]:
        """The standard error of `blocking`."""
        return read_only(np.exp(self.log_stderr))

    @property
    def dropping(self) -> Overall:
        """Moves refused over new calls admitted, held like `overall`. Exactly 0 without moves."""
        return self._estimates.get("dropping", Overall(-np.inf, -np.inf, reliable=True))

    @cached_property
    def time_congestion(self) -> NDArray[np.float64]:
        """The share of time in which a call would be refused: `blocking` for a Poisson class."""
        logs = self._log_time_congestion
        return self.blocking if logs is None else read_only(np.exp(logs))

    @cached_property
    def overflow(self) -> NDArray[np.float64]:
        """The share of offered calls that are carried on a route other than the first."""
        routes = self.network._routes
        later = np.where(self.network._is_overflow, self._carried_by_path(), 0.0)
        return read_only(np.add.reduceat(later, routes.class_starts[:-1]))

    def confidence_interval(self, confidence_level: float = 0.95) -> ConfidenceInterval:
        """The arrays `low` and `high`. They hold for the classes that are `reliable`.

        `confidence_level` is the chance that a class's interval covers its true blocking.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]), "direct", rng=1)
        >>> low, high = result.confidence_interval(0.9999)
        >>> bool(low[0] < ln.analytic.erlang_b(8, 10) < high[0])
        True
        """
        return interval(self.log_blocking, self.log_stderr, confidence_level)

    @property
    def blame(self) -> scipy.sparse.csc_array[np.float64] | None:
        """Links x classes: each link's share of the class's blocking, if the method tells.

        A share is in proportion to the probability that the link lacks room for the class.
        Columns sum to 1, or to 0 for a class that was never seen blocked. A call is blocked only
        if all of its paths refuse it, so the links of each have their part.
        With cores or bands there is a row for each fibre, as in `Network.fibre_names`.
        """
        return None if self._blame is None else self.network._fibre_routes.matrix(self._blame)

    @cached_property
    def utilisation(self) -> NDArray[np.float64]:
        """Per link, the mean share of its capacity in use, by Little's law from `blocking`.

        With cores or bands it goes by fibre, as in `Network.fibre_names`.
        """
        network, routes = self.network, self.network._fibre_routes
        offered = network._offered(self.log_blocking)[routes.path_classes]
        carried = np.where(offered > 0, offered * self._carried_by_path(), 0.0)
        if network._moves and np.isnan(self.log_blocking).any():
            # The calls that move into a class depend on the blocking of the other classes.
            carried[network._move_rates[routes.path_classes] > 0] = np.nan
        busy = routes.by_link(carried[routes.paths] * routes.units)
        capacities = network._by_fibre(network.capacities)
        return read_only(np.minimum(busy / np.maximum(capacities, 1), 1.0))

    @property
    def causes(self) -> dict[str, float] | None:
        """Shares of the lost calls, by the furthest that any of a request's paths got.

        "reach": no format reaches. "capacity": a link lacks the units. "fragmentation": the units
        are there, but no place. "interference": there is a place, but too much noise. "policy": a
        reserve or a rule refused the call. The shares sum to 1, or to 0 if no call was seen lost.
        Only the classes asked for count. None if the method does not tell.

        >>> import lossnet as ln
        >>> ln.solve(ln.Network([4], [1], [[1]])).causes["capacity"]
        1.0
        """
        if (shares := self._class_causes) is None:
            return None
        return causes.overall(self.network, self.log_blocking, self._log_time_congestion, shares)

    @property
    def fragmentation(self) -> NDArray[np.float64] | None:
        """Per link, the mean over time of 1 - longest free run / free channels; 0 while full.

        With cores or bands each spectrum has a value, as in `Network.link_names`. None if no
        channels are assigned, or the method does not tell.
        """
        return self._figures.get("fragmentation")

    def refine(
        self,
        rtol: ArrayLike | None = None,
        *,
        atol: ArrayLike | None = None,
        method: str | Method | None = None,
        timeout: float | None = None,
        workers: int | None = None,
        progress: bool | None = None,
        executor: Any = None,
        until: str | None = None,
    ) -> Result:
        """A new result within a tighter tolerance, for only the work that is missing.

        An independent run is pooled with this one. Classes that are tight enough are kept, and
        those that were not reliable are replaced. `rtol`, `atol`, `method` and `until` are as in
        `solve`, and are by default this result's own. `timeout`, `workers`, `progress` and
        `executor` are as in `solve` too.

        >>> import lossnet as ln
        >>> rough = ln.solve(ln.Network([9, 9], [3, 2], [[1, 1], [0, 2]]), "gibbs", rtol=0.1)
        >>> rough.refine(rtol=0.01).converged
        True
        """
        from lossnet._solving.refine import refine
        from lossnet._solving.solve import warned

        earlier = self._request
        goal = Request.checked(
            self.network,
            earlier.method if method is None else method,
            rtol=earlier.rtol if rtol is None else rtol,
            atol=earlier.atol if atol is None else atol,
            classes=None if until == "overall" else earlier.asked,
            samples=None,
            timeout=timeout,
            rng=self.seed,
            until=earlier.until if until is None else until,
        )
        options: dict[str, Any] = {"workers": workers, "progress": progress, "executor": executor}
        return warned(refine(self, goal, forecasts=True, **options))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result and its network as JSON, which `lossnet.load` reads back whole.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]))
        >>> result.save("result.json")
        >>> ln.load("result.json").blocking.round(4)
        array([0.1217])
        """
        from lossnet._io.results import save

        save(self, path)

    def to_pandas(self) -> pandas.DataFrame:
        """A table with a row for each class, indexed by its name.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]))
        >>> result.to_pandas()["blocking"].round(4).to_dict()
        {'0': 0.1217}
        """
        from lossnet._report import export

        frame: pandas.DataFrame = export.to_pandas(export.class_table(self)).set_index("class")
        return frame

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """CSV with a row for each class, also written to `path` if one is given.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]))
        >>> print(result.to_csv("blocking.csv"))
        class,load,blocking,stderr,...
        """
        from lossnet._report import export

        return export.to_csv(export.class_table(self), path)

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        target: ArrayLike | Mapping[str, float] | None = None,
        title: str = "Blocking report",
    ) -> str:
        """A report as one self-contained page, also written to `path` if one is given.

        With a `target`, as in `dimension`, the verdict says whether the classes keep to it.
        `title` is the page's heading.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]))
        >>> page = result.to_html("report.html", target=0.01, title="Busy hour")
        >>> "Busy hour" in page
        True
        """
        from lossnet._report.page import page

        text = page(self, None if target is None else class_targets(self.network, target), title)
        if path is not None:
            atomic_write(path, text)
        return text

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """The worst classes' blocking on a log scale, with 95% intervals.

        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.Network([10], [8], [[1]]))
        >>> result.plot().figure.savefig("blocking.svg")
        """
        from lossnet._report.plots import plot_classes

        axes: Axes = plot_classes(self, ax)
        return axes

    def plot_map(self, by: str = "blocking", *, ax: Axes | None = None) -> Axes:
        """The links or cells, coloured `by` "blocking", "blame", "utilisation" or "fragmentation".

        Cells with handovers may also be coloured by "dropping".
        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> result = ln.solve(ln.models.cellular(7, channels=10, load=2))
        >>> result.plot_map("blocking").figure.savefig("map.svg")
        """
        from lossnet._report.plots import plot_map
        from lossnet._report.scene import scene

        axes: Axes = plot_map(scene(self, by), ax)
        return axes

    def __repr__(self) -> str:
        from lossnet._report import table

        return table.display(self).text()

    def _repr_html_(self) -> str:
        from lossnet._report import table

        return table.display(self).html()

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_figures" not in state:
            state = _from_old_pickle(state)
        # Arrays come out of a pickle writable.
        for name, value in state.items():
            vars(self)[name] = read_only(value) if isinstance(value, np.ndarray) else value
        vars(self).update(
            _figures={name: read_only(values) for name, values in self._figures.items()},
            diagnostics={name: diagnostic(value) for name, value in self.diagnostics.items()},
        )
        if "overall_bandwidth" not in state:
            both = completed(self.network, self._classes, self.overall)
            vars(self).update(zip(("overall", "overall_bandwidth"), both, strict=True))

    # For the rest of the package.

    @property
    def _blame(self) -> NDArray[np.float64] | None:
        return self._figures.get("blame")

    @cached_property
    def _class_causes(self) -> NDArray[np.float64] | None:
        return causes.by_class(self.network, self.log_blocking, self._figures)

    @property
    def _log_time_congestion(self) -> NDArray[np.float64] | None:
        return self._figures.get("log_time_congestion")

    @property
    def _classes(self) -> Estimates:
        names, asked = self.network.class_names, self._request.asked
        return Estimates(names, asked, self.log_blocking, self.log_stderr, self.reliable)

    @property
    def _overalls(self) -> Estimates:
        both = {"overall": self.overall, "by bandwidth": self.overall_bandwidth}
        return Estimates.of_overall({**both, **self._estimates})

    @property
    def _wanted(self) -> Estimates:
        """The figures that the tolerance is for."""
        return self._overalls if self._request.is_overall else self._classes

    def _carried_by_path(self) -> NDArray[np.float64]:
        """Each path's share of its class's offered calls."""
        routes = self.network._routes
        carried = -np.expm1(self.log_blocking)[routes.path_classes] + 0.0
        if (shares := self._figures.get("path_shares")) is not None:
            return np.where(carried == 0, 0.0, carried * shares)
        has_one = (np.diff(routes.class_starts) == 1)[routes.path_classes]
        return np.where(has_one | (carried == 0), carried, np.nan)


def _from_old_pickle(state: dict[str, Any]) -> dict[str, Any]:
    """The first two releases had a field for each figure, and no topics."""
    state = dict(state)
    found = {n: state.pop(f"_{n}", None) for n in ("blame", "path_shares", "log_time_congestion")}
    return state | {
        "_figures": {name: values for name, values in found.items() if values is not None},
        "_estimates": {},
        "_warnings_by_topic": topics.of_old_format(state["warnings"]),
    }

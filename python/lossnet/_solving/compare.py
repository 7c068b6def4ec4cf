"""Methods side by side on one network."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import methods as kinds
from lossnet._solving.request import Request
from lossnet._solving.solve import run
from lossnet._support.checks import one_or_many
from lossnet._support.errors import InputError, MethodError
from lossnet._support.pickling import pickled_in
from lossnet.methods._base import resolve

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike, NDArray

    from lossnet._network import Network
    from lossnet._solving.result import Result

_PRODUCT_FORM = (
    "monte-carlo",
    "ross",
    "single-twist",
    "composite-twist",
    "gaussian",
    "inverse-convolution",
    "gibbs",
    "uniform-gibbs",
    "metropolis",
    "annealed",
    "direct",
)
_ANY_POLICY = ("direct", "a-cycles", "splitting")
_CHEAP = kinds.Exact(max_seconds=2, max_memory=5e8)
# A CPU time of fewer steps of the clock than this may be out by over a fifth.
_LEAST_TICKS = 5
_LONGEST_TICK = 0.05


def relative_errors(result: Result) -> NDArray[np.float64]:
    wanted = result._wanted
    with np.errstate(all="ignore"):
        errors = np.exp(wanted.log_stderr - wanted.log_blocking)
    return np.where(wanted.log_stderr == -np.inf, 0.0, errors)


def efficiency(result: Result) -> NDArray[np.float64]:
    with np.errstate(all="ignore"):
        values = 1 / ((result.cpu_time or np.nan) * relative_errors(result) ** 2)
    return np.where(result._wanted.reliable, values, np.nan)


@pickled_in("lossnet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """Several methods' results on one network. The dictionaries are keyed by label.

    Attributes
    ----------
    results
        The `Result` of each method that ran.
    refusals
        Why each of the others did not.
    exact
        The exact result, if it was cheap.
    """

    results: Mapping[str, Result]
    refusals: Mapping[str, str]
    exact: Result | None
    _labels: tuple[str, ...]

    @property
    def efficiency(self) -> dict[str, NDArray[np.float64]]:
        """Per class, blocking² / (CPU seconds * variance). NaN where it is not reliable.

        After ``until="overall"`` the two entries are for `overall` and `overall_bandwidth`.
        """
        return {label: efficiency(result) for label, result in self.results.items()}

    def to_pandas(self) -> pandas.DataFrame:
        """A table with a row for each method and class. A refusal has one row, and its reason.

        >>> import lossnet as ln
        >>> race = ln.compare(ln.Network([10], [8], [[1]]), ["gibbs", "direct"], samples=1e4, rng=1)
        >>> len(race.to_pandas())
        2
        """
        from lossnet._report import comparison, export

        frame: pandas.DataFrame = export.to_pandas(comparison.long_table(self))
        return frame

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each method's efficiency on a log scale: a dot for each class, a bar to the worst.

        The plot goes on the matplotlib axes `ax`, by default new ones, and the axes are returned.

        >>> import lossnet as ln
        >>> race = ln.compare(ln.Network([10], [8], [[1]]), ["gibbs", "direct"], samples=1e4, rng=1)
        >>> race.plot().figure.savefig("efficiency.svg")
        """
        from lossnet._report import comparison

        axes: Axes = comparison.plot(self, ax)
        return axes

    def __repr__(self) -> str:
        from lossnet._report import comparison

        return comparison.display(self).text()

    def _repr_html_(self) -> str:
        from lossnet._report import comparison

        return comparison.display(self).html()


def compare(
    network: Network,
    methods: Iterable[str | kinds.Method] | Mapping[str, str | kinds.Method] | None = None,
    *,
    rtol: ArrayLike = 0.02,
    atol: ArrayLike = 0.0,
    samples: int | None = None,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = 1,
    progress: bool | None = None,
    classes: Iterable[int | str] | None = None,
    until: str = "classes",
) -> Comparison:
    """Race methods on a network: each one's estimate, error, CPU time and efficiency.

    The table shows each method on its own worst class, or with ``until="overall"`` on the worse of
    the overall figures, beside the exact value if that is cheap.
    A method that refuses the network gets a row that says why. No warnings are issued: each
    result keeps its own.

    Parameters
    ----------
    methods
        Names or dataclasses, or a dictionary of them by label. By default, the main sampling
        methods that apply to the network's policy.
    rtol, atol, samples, timeout, rng, workers, progress, classes, until
        As in `solve`, for each method in turn. With neither `samples` nor `timeout`, each method
        has 2 seconds. One worker gives the fairest CPU times.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([100, 120, 170], [27, 18], [[2, 0], [0, 3], [2, 3]])
    >>> race = ln.compare(network, ["monte-carlo", "gaussian"], rng=1)
    >>> bool(race.efficiency["gaussian"][0] > race.efficiency["monte-carlo"][0])
    True
    """
    base = Request.checked(
        network,
        _CHEAP,
        rtol=rtol,
        atol=atol,
        classes=classes,
        samples=samples,
        timeout=2.0 if samples is None and timeout is None else timeout,
        rng=rng,
        until=until,
    )
    if methods is None:
        methods = _PRODUCT_FORM if network._has_product_form else _ANY_POLICY
    entries, results, refusals, exact = _labelled(methods), {}, {}, None
    with contextlib.suppress(MethodError):
        exact = run(dataclasses.replace(base, samples=None, timeout=None), workers=workers)
    least_seconds = _LEAST_TICKS * _cpu_tick()
    for label, method in entries.items():
        try:
            request = dataclasses.replace(base, method=method)
            results[label] = _timed(request, least_seconds, workers=workers, progress=progress)
        except MethodError as error:
            refusals[label] = str(error)
    return Comparison(results=results, refusals=refusals, exact=exact, _labels=tuple(entries))


def _timed(request: Request, least_seconds: float, **options: Any) -> Result:
    """A run that is too short for the CPU clock to measure gets the time that has passed."""
    start = time.perf_counter()
    result = run(request, **options)
    if result.cpu_time >= least_seconds:
        return result
    return dataclasses.replace(result, cpu_time=time.perf_counter() - start)


def _cpu_tick() -> float:
    """The step of the CPU clock. On Windows it is 16 ms, though Python reports far less."""
    before, deadline = time.process_time(), time.perf_counter() + _LONGEST_TICK
    while (now := time.process_time()) == before and time.perf_counter() < deadline:
        pass
    return now - before or _LONGEST_TICK


def _labelled(methods: object) -> dict[str, kinds.Method]:
    if isinstance(methods, Mapping):
        entries = {str(label): resolve(method) for label, method in methods.items()}
    else:
        entries = {_label(method): method for method in map(resolve, one_or_many(methods))}
    if not entries:
        raise InputError("methods is empty")
    return entries


def _label(method: kinds.Method) -> str:
    """The name, and the options that differ from the defaults."""
    defaults = dataclasses.asdict(type(method)())
    options = dataclasses.asdict(method).items()
    changed = ", ".join(f"{key}={value!r}" for key, value in options if value != defaults[key])
    return f"{method.name}({changed})" if changed else method.name

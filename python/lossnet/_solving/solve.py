"""The one call that gives every class's blocking probability."""

from __future__ import annotations

import time
import warnings
from typing import TYPE_CHECKING, Any, TypeVar

from lossnet._solving.outcome import LONG_SECONDS, long_run, to_result
from lossnet._solving.request import Request, named_errors, thread_count
from lossnet._solving.watch import Watch
from lossnet._support.errors import ExecutorError, LossnetWarning, Notice, warn

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from numpy.typing import ArrayLike

    from lossnet._core import Solver
    from lossnet._network import Network
    from lossnet._solving.result import Result
    from lossnet.methods import Method

_Answer = TypeVar("_Answer")


def solve(
    network: Network,
    method: str | Method = "auto",
    *,
    rtol: ArrayLike = 0.05,
    atol: ArrayLike = 0.0,
    samples: int | None = None,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
    classes: Iterable[int | str] | None = None,
    until: str = "classes",
) -> Result:
    """Each class's blocking probability, with an error bar.

    Parameters
    ----------
    method
        A name, or its dataclass in `lossnet.methods` with options.
    rtol, atol
        Stop when every class is reliable and its 95% half-width is at most
        ``max(atol, rtol * estimate)``. One number, or one per class.
    samples
        Fixed work instead, rounded up to whole units of work. Warm-up comes on top.
    timeout
        Seconds, after which the result so far is returned with a warning.
    rng
        Anything that `numpy.random.default_rng` accepts.
    workers
        Threads; by default the cores available to the process. It never changes the result.
    progress
        A bar on stderr; by default only in a terminal or notebook, after a second.
    executor
        A `dask.distributed.Client` or a `concurrent.futures.Executor` to do the work.
    classes
        Names or positions of the only classes wanted. The others come back NaN.
    until
        "classes", or "overall" to work only on `overall`, `overall_bandwidth` and `dropping`, and
        to stop when these are within the tolerance. Classes then get whatever the run has shown.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with the result so far as its attribute `result`.

    Examples
    --------
    >>> import lossnet as ln
    >>> result = ln.solve(ln.Network([10], [8], [[1]]))
    >>> print(f"{result.blocking[0]:.4f}")
    0.1217
    """
    request = Request.checked(
        network,
        method,
        rtol=rtol,
        atol=atol,
        classes=classes,
        samples=samples,
        timeout=timeout,
        rng=rng,
        until=until,
    )
    return warned(
        run(request, workers=workers, progress=progress, executor=executor, forecasts=True)
    )


def warned(result: Result) -> Result:
    """Issues the result's warnings at the line that called the caller."""
    for message in result.warnings:
        warnings.warn(message, LossnetWarning, stacklevel=3)
    return result


def run(
    request: Request,
    *,
    workers: int | None = None,
    progress: bool | None = False,
    executor: Any = None,
    forecasts: bool = False,
) -> Result:
    """Carries out a request. Its warnings are kept in the result, and not issued.

    With `forecasts`, a `Notice` is issued as soon as the run looks long.
    """
    return drive(request, to_result, workers, progress, executor, forecasts)


def drive(
    request: Request,
    finish: Callable[[Request, dict[str, Any] | None, float, bool], _Answer],
    workers: int | None,
    progress: bool | None,
    executor: Any,
    forecasts: bool = False,
    solver: Solver | None = None,
) -> _Answer:
    """Runs the core. `finish` gets its outcome, the CPU time and whether it was interrupted.

    A `solver` takes the place of the request's own.
    """
    threads = thread_count(workers)
    start, remote = time.process_time(), None
    if executor is not None:
        from lossnet._solving.remote import Remote

        remote = Remote(request, executor)

    def cpu_time() -> float:
        return time.process_time() - start + (remote.cpu_time if remote else 0.0)

    # The clock starts first, since handing a large network to the core takes time too.
    watch = Watch("race" if request.rivals else request.method.name, request.timeout, progress)
    solver = solver or request.solver()

    def tick(progress: float, forecast: float) -> bool:
        nonlocal forecasts
        if forecasts and forecast > LONG_SECONDS:
            message = long_run(request, forecast, remote.size if remote else threads)
            if message:
                forecasts = False
                warn(message, Notice)
        return watch(progress)

    try:
        watch(0.0)
        with named_errors(*request.networks):
            if remote is None:
                solver.complete(threads, tick)
            else:
                remote.complete(solver, threads, tick)
    except (KeyboardInterrupt, ExecutorError) as interrupt:
        so_far = finish(request, solver.outcome(), cpu_time(), True)
        vars(interrupt)["result"] = so_far
        raise
    finally:
        watch.close()
    return finish(request, solver.outcome(), cpu_time(), False)

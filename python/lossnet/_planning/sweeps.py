"""Many solves along a range of loads or capacities, or of any networks."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections import Counter
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent import futures
from contextlib import closing
from itertools import islice
from typing import TYPE_CHECKING, Any

from lossnet._network import Network
from lossnet._planning.curves import Sweep, point_label
from lossnet._planning.folder import Folder
from lossnet._planning.points import at, points_of
from lossnet._solving.build import build_id
from lossnet._solving.pool import Pool
from lossnet._solving.remote import TICK, check_build
from lossnet._solving.request import Request, derived_seed, seed_from, thread_count
from lossnet._solving.solve import run
from lossnet._solving.watch import Watch
from lossnet._support.errors import ExecutorError, LossnetWarning

if TYPE_CHECKING:
    import os

    from numpy.typing import ArrayLike

    from lossnet._solving.result import Result
    from lossnet.methods import Method


def sweep(
    networks: Network | Iterable[Network] | Mapping[Any, Network],
    method: str | Method = "auto",
    *,
    load: ArrayLike | None = None,
    total_load: ArrayLike | None = None,
    capacity: ArrayLike | None = None,
    folder: str | os.PathLike[str] | None = None,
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
) -> Sweep:
    """Solve one network at several loads or capacities, or each of several networks.

    Parameters
    ----------
    networks
        One network, with `load`, `total_load` or `capacity`; or a list, or a mapping from labels.
    load
        Factors, each of which multiplies every load.
    total_load
        Erlangs over all classes, which keep their proportions.
    capacity
        Numbers of units, each of which is given to every link.
    folder
        Keeps each point as it is finished, so that the same call resumes where it stopped.
        A point is reused only for the same network, settings, seed and version of lossnet.
    method, rtol, atol, samples, timeout, rng, workers, progress, executor, classes, until
        As in `solve`, for each point.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with a `Sweep` of the finished points as its attribute `result`.

    Examples
    --------
    >>> import lossnet as ln
    >>> ln.sweep(ln.Network([10], [8], [[1]]), capacity=[8, 10, 12]).overall.round(3)
    array([0.236, 0.122, 0.051])
    """
    parameter, values, points = points_of(
        networks, load=load, total_load=total_load, capacity=capacity
    )
    if isinstance(classes, Iterator):
        classes = list(classes)
    settings = {"rtol": rtol, "atol": atol, "samples": samples, "timeout": timeout, "until": until}
    requests = [Request.checked(net, method, classes=classes, rng=0, **settings) for net in points]
    pool, threads = None if executor is None else Pool(executor), thread_count(workers)
    store = None if folder is None else Folder(folder)
    seed = store.seed() if store and rng is None else seed_from(rng)
    requests = list(_seeded(requests, seed))
    done = {i: kept for i, each in enumerate(requests) if store and (kept := store.find(each))}
    todo = {i: request for i, request in enumerate(requests) if i not in done}
    labels = [point_label(parameter, value) for value in values]

    def so_far() -> Sweep:
        order = sorted(done)
        kept = tuple(values[i] for i in order), tuple(done[i] for i in order)
        return Sweep(parameter=parameter, values=kept[0], results=kept[1], seed=seed)

    arrivals = _solved(todo, labels, threads, pool)
    try:
        with closing(Watch("sweep", None, progress)) as watch, closing(arrivals):
            for finished in arrivals:
                for index, result in finished:
                    done[index] = result
                    if store:
                        store.keep(result)
                watch(len(done) / len(requests))
    except (KeyboardInterrupt, ExecutorError) as interrupt:
        vars(interrupt)["result"] = so_far()
        raise
    swept = so_far()
    for message in swept._warnings():
        warnings.warn(message, LossnetWarning, stacklevel=2)
    return swept


def _seeded(requests: list[Request], seed: int) -> Iterator[Request]:
    """A point's seed depends on its network, not its position, so added points change no others."""
    repeats: Counter[str] = Counter()
    for request in requests:
        name = request.network._fingerprint()
        repeats[name] += 1
        yield dataclasses.replace(request, seed=derived_seed(seed, name, repeats[name]))


def _solved(
    todo: dict[int, Request], labels: list[str], threads: int, pool: Pool | None
) -> Generator[list[tuple[int, Result]], None, None]:
    """Empties `todo`. The way is chosen anew for each point, as a cluster's size may change."""
    while todo:
        if pool is not None and 0 < 2 * pool.size() <= len(todo):
            yield from _side_by_side(todo, labels, pool)
        else:
            index = next(iter(todo))
            with at(labels[index]):
                result = run(todo.pop(index), workers=threads, executor=pool, forecasts=True)
            yield [(index, result)]


def _side_by_side(
    todo: dict[int, Request], labels: list[str], pool: Pool
) -> Generator[list[tuple[int, Result]], None, None]:
    """Whole points, each on one thread of a worker. Yields every tick, for the progress bar."""
    waiting, seconds = iter(list(todo)), math.inf
    timeout = next(iter(todo.values())).timeout
    running: dict[futures.Future[Any], int] = {}
    try:
        # A whole point's clock runs on its worker, so without workers it would never time out.
        while todo and (timeout is None or pool.empty_seconds() <= timeout):
            pool.warn_if_empty(timeout)
            for index in islice(waiting, max(pool.room(seconds) - len(running), 0)):
                running[pool.submit(solve_point, build_id(), todo[index])] = index
            futures.wait(running, TICK, futures.FIRST_COMPLETED)
            yield []
            for future in [future for future in running if future.done()]:
                index = running.pop(future)
                with at(labels[index]):
                    result = pool.result(future)
                seconds = result.cpu_time
                del todo[index]
                yield [(index, result)]
    finally:
        if running:
            pool.abandon(running)


def solve_point(build: str, request: Request) -> Result:
    """Runs on a worker."""
    check_build(build)
    return run(request, workers=1)

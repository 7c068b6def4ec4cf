"""Work on a Dask cluster or a `concurrent.futures` executor.

The caller's solver plans and merges; workers only turn tasks into tallies. How tasks are grouped
and where they run depends on timing, but never changes the result.
"""

from __future__ import annotations

import math
import os
import pickle
import socket
import threading
import time
from collections import OrderedDict, deque
from concurrent import futures
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from lossnet import _core
from lossnet._solving.build import build_id
from lossnet._solving.pool import Pool, explained
from lossnet._support.errors import ExecutorError

if TYPE_CHECKING:
    from collections.abc import Callable

    from lossnet._solving.request import Request

TICK = 0.05
# Much longer than a round trip to a worker, but short enough for Ctrl-C to act promptly.
_CHUNK_SECONDS = 0.25
_CHUNK_BYTES = 8 << 20
_BYTES_IN_FLIGHT = 512 << 20
_SOLVERS_KEPT = 4


@dataclass
class _Chunk:
    tasks: list[bytes]
    future: futures.Future[Any]
    tallies: list[bytes] | None = None


class _Reply(NamedTuple):
    tallies: list[bytes]
    seconds: float
    cpu_time: float
    process: tuple[str, int]
    rule_failures: list[str | None]
    """What each of the users' rules has raised. A tally tells only that one has failed."""


class Remote:
    """One request, carried out on a pool."""

    def __init__(self, request: Request, executor: Any) -> None:
        self.cpu_time = 0.0
        """Seconds spent in other processes."""
        self._pool = executor if isinstance(executor, Pool) else Pool(executor)
        self._request = request
        self._key = os.urandom(16).hex()
        self._pickled: Any = None
        self._sent = 0
        self._chunks: deque[_Chunk] = deque()
        self._task_seconds = math.inf
        self._tally_bytes = 1

    @cached_property
    def size(self) -> int:
        """The number of tasks that could run at once when first asked."""
        return max(self._pool.size(), 1)

    def complete(
        self, solver: _core.Solver, threads: int, tick: Callable[[float, float], bool]
    ) -> None:
        """As `solver.complete`. The `threads` here only prepare and plan."""
        try:
            while True:
                tasks, progress, forecast = solver.next_round(threads, tick)
                if not tasks or not self._run_round(
                    solver, deque(tasks), (progress, forecast), tick
                ):
                    return
        finally:
            if self._chunks:
                self._pool.abandon(chunk.future for chunk in self._chunks)
            if hasattr(self._pickled, "release"):
                self._pickled.release()
            _worker().forget(self._key)

    def _run_round(
        self,
        solver: _core.Solver,
        tasks: deque[bytes],
        outlook: tuple[float, float],
        tick: Callable[[float, float], bool],
    ) -> bool:
        chunks, total, merged = self._chunks, len(tasks), 0
        while tasks or chunks:
            # For the progress bar, a round is taken to add a seventh to the work done so far.
            goes_on = tick(min(outlook[0] * (1 + merged / total / 7), 1.0), outlook[1])
            self._pool.warn_if_empty(self._request.timeout)
            if not goes_on:
                return False
            workers = max(self._pool.size(), 1)
            size = min(_CHUNK_SECONDS / self._task_seconds, _CHUNK_BYTES / self._tally_bytes)
            size = max(min(int(size), -(-total // workers)), 1)
            room = self._pool.room(size * self._task_seconds)
            room = min(room, _BYTES_IN_FLIGHT // (size * self._tally_bytes))
            while tasks and len(chunks) < max(room, 1):
                some = [tasks.popleft() for _ in range(min(size, len(tasks)))]
                chunks.append(_Chunk(some, self._submit(some, self._sent < workers)))
            self._collect()
            while chunks and (tallies := chunks[0].tallies) is not None:
                chunks.popleft()
                solver.merge(tallies)
                merged += len(tallies)
        return True

    def _submit(self, tasks: list[bytes], with_request: bool) -> futures.Future[Any]:
        """Dask moves the request to each worker once. Other workers ask if they lack it."""
        client = self._pool.client
        if self._pickled is None:
            self._pickled = pickle.dumps(self._request)
            if client is not None:
                # Unlike scattered data, a task's result comes back after its workers die.
                with explained():
                    self._pickled = client.submit(bytes, self._pickled, key=f"network-{self._key}")
        self._sent += 1
        pickled = self._pickled if with_request or client is not None else None
        return self._pool.submit(work, build_id(), self._key, pickled, tasks)

    def _collect(self) -> None:
        waiting = [chunk for chunk in self._chunks if chunk.tallies is None]
        futures.wait([chunk.future for chunk in waiting], TICK, futures.FIRST_COMPLETED)
        for chunk in waiting:
            if not chunk.future.done():
                continue
            reply: _Reply | None = self._pool.result(chunk.future)
            if reply is None:
                chunk.future = self._submit(chunk.tasks, True)
                continue
            chunk.tallies = reply.tallies
            for runner, failure in zip(self._request.runners, reply.rule_failures, strict=True):
                runner.failure_elsewhere = runner.failure_elsewhere or failure
            self._task_seconds = max(reply.seconds / len(chunk.tasks), 1e-6)
            self._tally_bytes = max(1, *map(len, reply.tallies))
            if reply.process != _process():
                self.cpu_time += reply.cpu_time


def check_build(callers: str) -> None:
    if callers != build_id():
        raise ExecutorError(
            f"a worker has lossnet {build_id()}, but the caller has {callers}; install the same "
            "release or commit on both"
        )


def work(build: str, key: str, pickled: bytes | None, tasks: list[bytes]) -> _Reply | None:
    """Runs on a worker. None asks for the tasks again, with the pickled request."""
    check_build(build)
    return _worker().work(key, pickled, tasks)


class _Worker:
    """What one process keeps between chunks."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solvers: OrderedDict[str, tuple[Request, _core.Solver]] = OrderedDict()
        self._busy = 0
        self._counted = 0.0

    def work(self, key: str, pickled: bytes | None, tasks: list[bytes]) -> _Reply | None:
        with self._lock:
            if not self._busy:
                self._counted = time.process_time()
            if key not in self._solvers:
                if pickled is None:
                    return None
                request = pickle.loads(pickled)
                self._solvers[key] = request, request.solver()
            self._solvers.move_to_end(key)
            request, solver = self._solvers[key]
            if len(self._solvers) > _SOLVERS_KEPT:
                self._solvers.popitem(last=False)
            self._busy += 1
        start = time.monotonic()
        try:
            tallies = solver.work(tasks)
        finally:
            # Threads share the CPU clock, so a chunk reports the time since the last report.
            with self._lock:
                self._busy -= 1
                before, self._counted = self._counted, time.process_time()
                cpu_time = self._counted - before
        failures = [runner.failure for runner in request.runners]
        return _Reply(tallies, time.monotonic() - start, cpu_time, _process(), failures)

    def forget(self, key: str) -> None:
        with self._lock:
            self._solvers.pop(key, None)


_WORKERS: dict[int, _Worker] = {}


def _worker() -> _Worker:
    # By process, since a forked one must not inherit a lock that is held.
    return _WORKERS.setdefault(os.getpid(), _Worker())


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()

"""Work on a Dask cluster or a `concurrent.futures` executor.

The caller's solver plans and merges; workers only turn tasks into tallies. How tasks are grouped
and where they run depends on timing, but never changes the result.
"""

from __future__ import annotations

import os
import pickle
import socket
import sys
import threading
import time
from collections import OrderedDict, deque
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lossnet import _core
from lossnet._support.errors import ExecutorError, InputError, LossnetError

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from lossnet._solving.request import Request

TICK = 0.05
# Much longer than a round trip to a worker, but short enough for Ctrl-C to act promptly.
_CHUNK_SECONDS = 0.25
_CHUNK_BYTES = 8 << 20
_BYTES_IN_FLIGHT = 512 << 20
_CHUNKS_PER_WORKER = 3
_SOLVERS_KEPT = 4


class Pool:
    """A Dask client or an executor, behind one interface."""

    def __init__(self, executor: Any) -> None:
        distributed = sys.modules.get("distributed")
        is_dask = distributed is not None and isinstance(executor, distributed.Client)
        if is_dask and executor.asynchronous:
            raise InputError("executor cannot be an asynchronous Dask client")
        if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
            raise InputError(
                "executor must be a dask.distributed.Client or a concurrent.futures.Executor, "
                f"not {type(executor).__name__}"
            )
        self.client = executor if is_dask else None
        self._executor = executor.get_executor(pure=False) if is_dask else executor

    def size(self) -> int:
        """The number of tasks that can run at once, as far as is known."""
        if self.client is None:
            return getattr(self._executor, "_max_workers", None) or _core.available_threads()
        with _explained():
            return max(sum(self.client.nthreads().values()), 1)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        with _explained():
            future: futures.Future[Any] = self._executor.submit(function, *arguments)
        return future

    def abandon(self, pending: Iterable[futures.Future[Any]]) -> None:
        """Cancels what has not started, and ends this use of the pool."""
        if self.client is None:
            for future in pending:
                future.cancel()
            return
        # Only our own view of the client is shut down. Cancelled singly, its futures would race
        # with their results and log errors. A lost connection must not hide what led here.
        with suppress(Exception):
            self._executor.shutdown(wait=False)

    @staticmethod
    def result(future: futures.Future[Any]) -> Any:
        with _explained():
            return future.result()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except LossnetError:
        raise
    except futures.BrokenExecutor as error:
        raise ExecutorError(
            "a worker of the executor died, perhaps for lack of memory, and the pool is broken: "
            "start a new one, or use a Dask cluster, which survives the loss of a worker"
        ) from error
    except Exception as error:
        raise ExecutorError(
            f"the executor could not do the work ({type(error).__name__}: {error}); "
            "it must be running, with the same lossnet installed on every worker"
        ) from error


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


class Remote:
    """One request, carried out on a pool."""

    def __init__(self, request: Request, executor: Any) -> None:
        self.cpu_time = 0.0
        """Seconds spent in other processes."""
        self._pool = Pool(executor)
        self._request = request
        self._key = os.urandom(16).hex()
        self._pickled: Any = None
        self._sent = 0
        self._chunks: deque[_Chunk] = deque()
        self._task_seconds = _CHUNK_SECONDS
        self._tally_bytes = 1

    def complete(self, solver: _core.Solver, threads: int, tick: Callable[[float], bool]) -> None:
        """As `solver.complete`. The `threads` here only prepare and plan."""
        try:
            while True:
                tasks, progress = solver.next_round(threads, tick)
                if not tasks or not self._run_round(solver, deque(tasks), progress, tick):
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
        progress: float,
        tick: Callable[[float], bool],
    ) -> bool:
        workers, chunks, total, merged = self._pool.size(), self._chunks, len(tasks), 0
        even_share = -(-total // workers)
        while tasks or chunks:
            # For the progress bar, a round is taken to add a seventh to the work done so far.
            if not tick(min(progress * (1 + merged / total / 7), 1.0)):
                return False
            size = min(_CHUNK_SECONDS / self._task_seconds, _CHUNK_BYTES / self._tally_bytes)
            size = max(min(int(size), even_share), 1)
            room = min(_CHUNKS_PER_WORKER * workers, _BYTES_IN_FLIGHT // (size * self._tally_bytes))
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
                with _explained():
                    self._pickled = client.submit(bytes, self._pickled, key=f"network-{self._key}")
        self._sent += 1
        pickled = self._pickled if with_request or client is not None else None
        return self._pool.submit(work, _core.__version__, self._key, pickled, tasks)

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
            self._task_seconds = max(reply.seconds / len(chunk.tasks), 1e-6)
            self._tally_bytes = max(1, *map(len, reply.tallies))
            if reply.process != _process():
                self.cpu_time += reply.cpu_time


def check_version(version: str) -> None:
    if version != _core.__version__:
        raise ExecutorError(f"a worker has lossnet {_core.__version__}, but the caller {version}")


def work(version: str, key: str, pickled: bytes | None, tasks: list[bytes]) -> _Reply | None:
    """Runs on a worker. None asks for the tasks again, with the pickled request."""
    check_version(version)
    return _worker().work(key, pickled, tasks)


class _Worker:
    """What one process keeps between chunks."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._solvers: OrderedDict[str, _core.Solver] = OrderedDict()
        self._busy = 0
        self._counted = 0.0

    def work(self, key: str, pickled: bytes | None, tasks: list[bytes]) -> _Reply | None:
        with self._lock:
            if not self._busy:
                self._counted = time.process_time()
            if key not in self._solvers:
                if pickled is None:
                    return None
                self._solvers[key] = pickle.loads(pickled).solver()
            self._solvers.move_to_end(key)
            solver = self._solvers[key]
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
        return _Reply(tallies, time.monotonic() - start, cpu_time, _process())

    def forget(self, key: str) -> None:
        with self._lock:
            self._solvers.pop(key, None)


_WORKERS: dict[int, _Worker] = {}


def _worker() -> _Worker:
    # By process, since a forked one must not inherit a lock that is held.
    return _WORKERS.setdefault(os.getpid(), _Worker())


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()

"""A Dask cluster or a `concurrent.futures` executor, behind one interface."""

from __future__ import annotations

import math
import sys
import time
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from lossnet import _core
from lossnet._support.errors import ExecutorError, InputError, LossnetError, Notice, warn

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

# Workers come and go, so they are counted this often.
_COUNT_SECONDS = 0.25
# Local workers start within this time, which is not worth a warning.
_PATIENCE_SECONDS = 5.0
# An adaptive cluster asks for a thread for each 5 s of queued work, so twice that lets it double.
_QUEUED_SECONDS = 10.0
_FEWEST_QUEUED, _MOST_QUEUED = 3, 200


class Pool:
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
        self._size, self._counted = 0, -math.inf
        self._last_staffed, self._has_warned = time.monotonic(), False

    def size(self) -> int:
        """The number of tasks that can run at once, as far as is known. It may be 0."""
        if self.client is None:
            return getattr(self._executor, "_max_workers", None) or _core.available_threads()
        if time.monotonic() - self._counted > _COUNT_SECONDS:
            with explained():
                self._size = sum(self.client.nthreads().values())
            self._counted = time.monotonic()
            if self._size:
                self._last_staffed = self._counted
        return self._size

    def room(self, seconds: float) -> int:
        """How many tasks of this length to keep in flight."""
        wanted = 0 if self.client is None else int(_QUEUED_SECONDS / max(seconds, 1e-6))
        return min(max(wanted, _FEWEST_QUEUED), _MOST_QUEUED) * max(self.size(), 1)

    def empty_seconds(self) -> float:
        """For how long there has been no worker."""
        return 0.0 if self.size() else time.monotonic() - self._last_staffed

    def warn_if_empty(self, timeout: float | None) -> None:
        """Says once why nothing happens, at the latest when the time is up."""
        patience = _PATIENCE_SECONDS if timeout is None else min(timeout, _PATIENCE_SECONDS)
        if self.empty_seconds() > patience and not self._has_warned:
            self._has_warned = True
            message = "The Dask cluster has no workers, and nothing is computed until one joins."
            warn(message, Notice)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> futures.Future[Any]:
        with explained():
            future: futures.Future[Any] = self._executor.submit(function, *arguments)
        return future

    def abandon(self, pending: Iterable[futures.Future[Any]]) -> None:
        """Cancels what has not started."""
        if self.client is None:
            for future in pending:
                future.cancel()
            return
        # Only our own view of the client is shut down. Cancelled singly, its futures would race
        # with their results and log errors. A lost connection must not hide what led here.
        with suppress(Exception):
            self._executor.shutdown(wait=False)
            self._executor = self.client.get_executor(pure=False)

    @staticmethod
    def result(future: futures.Future[Any]) -> Any:
        with explained():
            return future.result()


@contextmanager
def explained() -> Iterator[None]:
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

"""Ctrl-C while Numba is at work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def held_back() -> Iterator[Callable[[], None]]:
    """Holds Ctrl-C back until the function that this gives is called, or the block ends.

    LLVM calls back into Python, and an exception raised there is printed and dropped. One raised
    while Numba imports its parts would leave Numba broken.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        yield lambda: None
        return
    held: list[tuple[int, Any]] = []

    def deliver() -> None:
        if held and threading.current_thread() is threading.main_thread():
            arguments = held.pop()
            held.clear()
            handler(*arguments)

    signal.signal(signal.SIGINT, lambda number, frame: held.append((number, frame)))
    try:
        yield deliver
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()


@contextmanager
def between_passes(action: Callable[[], None]) -> Iterator[None]:
    """Acts before each pass of Numba's compiler, where an exception is safe."""
    from numba.core import event

    methods = {"on_start": lambda *_: action(), "on_end": lambda *_: None}
    with event.install_listener("numba:run_pass", type("Listener", (event.Listener,), methods)()):
        yield

"""The clock and the progress bar of a running solve."""

import sys
import time
from functools import cache
from typing import Any

_BAR = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Watch:
    """Called with the progress so far, it says whether to go on."""

    def __init__(self, label: str, timeout: float | None, progress: bool | None) -> None:
        self._label = label
        self._start = time.monotonic()
        self._timeout = float("inf") if timeout is None else timeout
        is_shown = _is_interactive() if progress is None else progress
        self._delay = (1.0 if progress is None else 0.0) if is_shown else float("inf")
        self._bar: Any = None

    def __call__(self, progress: float) -> bool:
        elapsed = time.monotonic() - self._start
        if elapsed >= self._delay:
            if self._bar is None:
                self._bar = _bar_type()(desc=self._label, total=1000, bar_format=_BAR, leave=False)
            # The forecast may fall as the errors become better known; the bar does not.
            self._bar.update(max(int(1000 * progress) - self._bar.n, 0))
        return elapsed < self._timeout

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@cache
def _bar_type() -> Any:
    from tqdm import tqdm

    # `Watch` closes its bar. tqdm's finaliser would also close one that Ctrl-C left half built,
    # and print a traceback.
    return type("Bar", (tqdm,), {"__del__": lambda _: None, "monitor_interval": 0})


def _is_interactive() -> bool:
    isatty = getattr(sys.stderr, "isatty", None)
    return "ipykernel" in sys.modules or bool(isatty and isatty())

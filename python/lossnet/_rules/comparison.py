"""Asks a compiled rule and its Python original the same questions before a run.

The two can differ with no sign of it: Numba's integers have 64 bits, it adds two truth values as
numbers where NumPy does not, and it reads an unset variable as 0.
"""

import hashlib
import operator
import time
from collections.abc import Callable, Iterator
from dataclasses import astuple, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._support.checks import read_only
from lossnet._support.text import terminal_safe

# Each state is followed by a few requests, so the rule also meets the calls that it has placed.
_STATES, _REQUESTS_PER_STATE = 64, 5
# A rule that is slow in Python is asked fewer questions. States of every load come early.
_MOST_SECONDS, _FEWEST_STATES = 2.0, 4
# The mean number of scattered calls on a channel: from nearly empty to nearly full.
_DENSITIES = (0.3, 1.0, 0.03, 0.1, 2.0, 0.0, 5.0)
# These keep a state of a very large network quick to make. Its channels repeat in this period.
_MOST_CALLS, _PERIOD = 50_000, 1024


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What a rule can see of a network. The last four arrays are those of `Routes`."""

    capacities: NDArray[np.int64]
    class_starts: NDArray[np.int64]
    path_starts: NDArray[np.int64]
    links: NDArray[np.int64]
    units: NDArray[np.int64]

    @property
    def shape(self) -> tuple[int, int]:
        """Of `free`."""
        return len(self.capacities), int(self.capacities.max())

    def key(self) -> bytes:
        return b"".join(hashlib.sha256(array.tobytes()).digest() for array in astuple(self))


class Arguments(NamedTuple):
    """What a rule is asked with."""

    free: NDArray[np.bool_]
    paths: NDArray[np.int64]
    widths: NDArray[np.int64]


class Answer(NamedTuple):
    place: tuple[int, ...] | None
    """None if the rule failed. Any two failures agree, as either would end a run."""
    failure: str = ""

    def __str__(self) -> str:
        return self.failure or f"answers {self.place}"


@dataclass(frozen=True)
class Difference:
    """A request that the two versions answer differently."""

    kind: int
    """The position of the request's class."""
    paths: list[list[int]]
    widths: list[int]
    busy_share: float
    in_python: Answer
    compiled: Answer

    def described(self, class_label: Callable[[int], str]) -> str:
        return terminal_safe(
            f"compiled, it differs. For a request of {class_label(self.kind)}, with paths "
            f"{self.paths} and widths {self.widths}, while {self.busy_share:.0%} of all channels "
            f"are taken, it {self.in_python} in Python, but {self.compiled} when compiled. Look "
            "for an integer of over 64 bits, a sum of truth values, a variable that is not set, "
            "or a tie that rounding decides"
        )


def first_difference(
    in_python: Callable[..., Any], compiled: Callable[..., Any], spectrum: Spectrum
) -> Difference | None:
    """The questions depend on the spectrum alone, and take nothing from a run's random numbers."""
    rng, start = np.random.default_rng(0), time.thread_time()
    kinds = np.flatnonzero(np.diff(spectrum.class_starts))
    if not len(kinds):
        return None
    kinds = np.resize(rng.permutation(kinds), (_STATES, _REQUESTS_PER_STATE))
    for count, free in enumerate(_states(spectrum, rng)):
        if count >= _FEWEST_STATES and time.thread_time() - start > _MOST_SECONDS:
            break
        for kind in kinds[count].tolist():
            arguments = Arguments(read_only(free.copy()), *_candidates(spectrum, kind))
            # Python comes first, since Ctrl-C can end a loop there that never returns.
            expected, found = _answer(in_python, arguments), _answer(compiled, arguments)
            if expected.place != found.place:
                busy = 1 - free.sum() / max(spectrum.capacities.sum(), 1)
                request = arguments.paths.tolist(), arguments.widths.tolist()
                return Difference(kind, *request, float(busy), expected, found)
            _take(free, arguments, expected)
    return None


def _answer(rule: Callable[..., Any], arguments: Arguments) -> Answer:
    try:
        with np.errstate(all="ignore"):
            return Answer(tuple(map(operator.index, rule(*arguments))))
    except Exception as error:
        return Answer(None, f"raises {type(error).__name__} ({str(error)[:100]})")


def _take(free: NDArray[np.bool_], arguments: Arguments, answer: Answer) -> None:
    match answer.place:
        case (path, channel) if 0 <= path < len(arguments.paths) and channel >= 0:
            links = arguments.paths[path]
            free[links[links >= 0], channel : channel + int(arguments.widths[path])] = False


def _candidates(spectrum: Spectrum, kind: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    starts = spectrum.path_starts[spectrum.class_starts[kind] : spectrum.class_starts[kind + 1] + 1]
    lengths = np.diff(starts)
    paths = np.full((len(lengths), lengths.max()), -1, np.int64)
    paths[np.arange(lengths.max()) < lengths[:, np.newaxis]] = spectrum.links[
        starts[0] : starts[-1]
    ]
    return read_only(paths), read_only(spectrum.units[starts[:-1]])


def _states(spectrum: Spectrum, rng: np.random.Generator) -> Iterator[NDArray[np.bool_]]:
    """Values of `free` from empty to full: calls at any place, and a packed band at either end."""
    channels = np.arange(spectrum.shape[1])
    exists = channels < spectrum.capacities[:, np.newaxis]
    for count in range(_STATES):
        free = exists & ~_scattered_calls(spectrum, _DENSITIES[count % len(_DENSITIES)], rng)
        # What a band leaves over is as likely to be 1 to 10 channels as 10 to 100.
        capacity = int(rng.choice(spectrum.capacities))
        left = int(capacity ** rng.random())
        if count % 3 == 0:
            free[:, : capacity - left] = False
        elif count % 3 == 2:
            free[:, left:] = False
        yield free


def _scattered_calls(
    spectrum: Spectrum, density: float, rng: np.random.Generator
) -> NDArray[np.bool_]:
    """Links x channels: what calls on random paths and at random places hold. They may overlap."""
    n_links, n_channels = spectrum.shape
    period, lengths = min(n_channels, _PERIOD), np.diff(spectrum.path_starts)
    widths = spectrum.units[spectrum.path_starts[:-1]]
    fitting = np.flatnonzero(widths <= period)
    if not len(fitting):
        return np.zeros(spectrum.shape, np.bool_)
    mean_area = (lengths * widths)[fitting].mean()
    paths = rng.choice(fitting, min(int(density * n_links * period / mean_area), _MOST_CALLS))
    firsts = rng.integers(period - widths[paths] + 1)
    # An entry for each hop of each call.
    calls = np.arange(len(paths)).repeat(lengths[paths])
    ranks = np.arange(len(calls)) - np.searchsorted(calls, calls)
    links = spectrum.links[spectrum.path_starts[paths][calls] + ranks]
    steps = np.zeros((n_links, period + 1), np.int32)
    np.add.at(steps, (links, firsts[calls]), 1)
    np.add.at(steps, (links, (firsts + widths[paths])[calls]), -1)
    is_held = steps.cumsum(axis=1, dtype=np.int32) > 0
    return np.asarray(is_held[:, np.arange(n_channels) % period])

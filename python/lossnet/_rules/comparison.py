"""Asks a compiled rule and its Python original the same questions before a run.

The two can differ with no sign of it: Numba's integers have 64 bits, it adds two truth values as
numbers where NumPy does not, and it reads an unset variable as 0.
"""

import hashlib
import operator
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._rules.parameters import Arguments, records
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
# What the two versions write to `memory` may differ by rounding, as in a sum of many terms.
_MEMORY_RTOL, _MEMORY_ATOL = 1e-9, 1e-12

Version = Callable[[Arguments], Any]


@dataclass(frozen=True, eq=False)
class Spectrum:
    """What a rule can see of a network. The arrays of paths and hops are those of `Routes`."""

    capacities: NDArray[np.int64]
    class_starts: NDArray[np.int64]
    path_starts: NDArray[np.int64]
    links: NDArray[np.int64]
    units: NDArray[np.int64]
    candidates: NDArray[np.void]
    """A record for each path."""
    requests: NDArray[np.void]
    """A record for each class."""
    holding_times: NDArray[np.float64]
    memory: int
    """The length of `memory`."""

    @property
    def shape(self) -> tuple[int, int]:
        """Of `free`."""
        return len(self.capacities), int(self.capacities.max())

    def key(self) -> bytes:
        fields = (np.asarray(field).tobytes() for field in vars(self).values())
        return b"".join(hashlib.sha256(field).digest() for field in fields)

    def paths_of(self, kind: int) -> slice:
        return slice(self.class_starts[kind], self.class_starts[kind + 1])


class Answer(NamedTuple):
    place: tuple[int, ...] | None
    """None if the rule failed. Any two failures agree, as either would end a run."""
    failure: str = ""
    remark: str = ""

    def __str__(self) -> str:
        return self.failure or f"answers {self.place}{self.remark}"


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
    in_python: Version, compiled: Version, spectrum: Spectrum
) -> Difference | None:
    """The questions depend on the spectrum alone, and take nothing from a run's random numbers."""
    rng, start = np.random.default_rng(0), time.thread_time()
    kinds = np.flatnonzero(np.diff(spectrum.class_starts))
    if not len(kinds):
        return None
    kinds = np.resize(rng.permutation(kinds), (_STATES, _REQUESTS_PER_STATE))
    memory, draws = np.zeros(spectrum.memory), np.random.default_rng(1)
    for count, free in enumerate(_states(spectrum, rng)):
        if count >= _FEWEST_STATES and time.thread_time() - start > _MOST_SECONDS:
            break
        for kind in kinds[count].tolist():
            arguments = _arguments(spectrum, free, kind, memory, draws)
            twin = arguments._replace(memory=memory.copy())
            # Python comes first, since Ctrl-C can end a loop there that never returns.
            expected, found = _answer(in_python, arguments), _answer(compiled, twin)
            if expected.place is not None and expected == found:
                is_close = np.isclose(twin.memory, memory, _MEMORY_RTOL, _MEMORY_ATOL, True)
                for index in np.flatnonzero(~is_close)[:1].tolist():
                    remark = f" and leaves memory[{index}] at "
                    expected = expected._replace(remark=f"{remark}{memory[index]}")
                    found = found._replace(remark=f"{remark}{twin.memory[index]}")
            if expected.place != found.place or expected.remark:
                busy = 1 - free.sum() / max(spectrum.capacities.sum(), 1)
                request = arguments.paths.tolist(), arguments.widths.tolist()
                return Difference(kind, *request, float(busy), expected, found)
            _take(free, arguments, expected)
    return None


def _answer(rule: Version, arguments: Arguments) -> Answer:
    try:
        with np.errstate(all="ignore"):
            return Answer(tuple(map(operator.index, rule(arguments))))
    except Exception as error:
        return Answer(None, f"raises {type(error).__name__} ({str(error)[:100]})")


def _take(free: NDArray[np.bool_], arguments: Arguments, answer: Answer) -> None:
    match answer.place:
        case (path, channel) if 0 <= path < len(arguments.paths) and channel >= 0:
            links = arguments.paths[path]
            free[links[links >= 0], channel : channel + int(arguments.widths[path])] = False


def _arguments(
    spectrum: Spectrum,
    free: NDArray[np.bool_],
    kind: int,
    memory: NDArray[np.float64],
    rng: np.random.Generator,
) -> Arguments:
    """A request of this class. The rule may write to `memory`, and to nothing else."""
    paths, widths = _paths(spectrum, kind)
    return Arguments(
        read_only(free.copy()),
        paths,
        widths,
        read_only(_places(free, paths, widths)),
        records(spectrum.candidates[spectrum.paths_of(kind)]),
        records(spectrum.requests)[kind],
        rng.random(),
        rng.exponential(spectrum.holding_times[kind]),
        memory,
    )


def _places(
    free: NDArray[np.bool_], paths: NDArray[np.int64], widths: NDArray[np.int64]
) -> NDArray[np.bool_]:
    places = np.zeros((len(paths), free.shape[1]), np.bool_)
    for row, links, width in zip(places, paths, widths.tolist(), strict=True):
        if 0 < width <= len(row):
            # The number of channels below each that are free all along the path.
            below = np.append(0, free[links[links >= 0]].all(axis=0).cumsum())
            row[: len(row) - width + 1] = below[width:] - below[:-width] == width
    return places


def _paths(spectrum: Spectrum, kind: int) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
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

"""The limits on a network, and checks of its numbers and names that point to the culprit."""

import numbers
from collections.abc import Callable, Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._support.errors import InputError
from lossnet._support.text import quoted

MAX_UNITS = 4_000_000
MAX_LINKS = 1_000_000
MAX_NODES = 2 * MAX_LINKS
MAX_CLASSES = 1_000_000
MAX_HOPS = 5_000_000
MAX_MOVES = 5_000_000
MAX_PATHS = 250
MAX_CORES = 1_000
MAX_BANDS = 100
# On cores and bands, MAX_PATHS counts routes. This counts the paths that they multiply into.
MAX_CANDIDATES = 20_000
MAX_LOAD = 1e12
MAX_REQUESTS = 1_000_000
MAX_POINTS = 100_000


@dataclass(frozen=True)
class Quantity:
    """A kind of number, and the values that it may take."""

    noun: str
    low: float
    high: float
    whole: bool = False
    or_infinite: bool = False
    hint: str = ""
    """Advice for a value that is too low."""

    def check(self, values: NDArray[Any], owner: Callable[[int], str]) -> NDArray[Any]:
        """A read-only int64 or float64 copy of flat `values`. `owner` names an entry."""
        if values.dtype.kind in "biuf":
            floats = values.astype(np.float64)
        else:
            floats = np.array([self._float(value) for value in values], dtype=np.float64)
        valid = (floats >= self.low) & (floats <= self.high)
        if self.whole:
            valid &= floats == np.floor(floats)
        if self.or_infinite:
            valid |= floats == np.inf
        if not valid.all():
            index = int(valid.argmin())
            raise self._refusal(values[index], owner(index))
        if self.whole and not self.or_infinite:
            return read_only(floats.astype(np.int64))
        # Adding zero turns -0.0 into 0.0.
        return read_only(floats + 0.0)

    def one(self, value: object, owner: str = "") -> float:
        """A single checked value."""
        number = self._float(value)
        if self.or_infinite and number == np.inf:
            return number
        if not self.low <= number <= self.high or (self.whole and not number.is_integer()):
            raise self._refusal(value, owner)
        return number

    def _refusal(self, value: object, owner: str) -> InputError:
        low, high = (f"{x:,.0f}" if self.whole else f"{x:g}" for x in (self.low, self.high))
        return InputError(
            f"{self.noun}{' of ' + owner if owner else ''} must be a "
            f"{'whole ' if self.whole else ''}number from {low} to {high}"
            f"{' or infinite' if self.or_infinite else ''}, not {quoted(value)}"
            + (f"; {self.hint}" if self.hint and self._float(value) < self.low else "")
        )

    @staticmethod
    def _float(value: Any) -> float:
        if type(value) not in (int, float) and (
            isinstance(value, bool | np.complexfloating) or not isinstance(value, numbers.Number)
        ):
            return np.nan
        try:
            return float(value)
        except (OverflowError, TypeError, ValueError):
            return np.nan


CAPACITY = Quantity("capacity", 0, MAX_UNITS, whole=True)
BANDWIDTH = Quantity("bandwidth", 0, MAX_UNITS, whole=True)
RESERVE = Quantity("reserve", 0, MAX_UNITS, whole=True)
LOAD = Quantity("load", 0, MAX_LOAD)
HOLDING_TIME = Quantity("holding time", 1e-12, 1e12)
ALTERNATE_RESERVE = Quantity("alternate_reserve", 0, MAX_UNITS, whole=True)
BIT_RATE = Quantity("bit rate", 1e-12, 1e18)
SOURCES = Quantity("sources", 1, MAX_LOAD, whole=True, or_infinite=True)
PEAKEDNESS = Quantity(
    "peakedness", 1, 1e6, hint="traffic smoother than Poisson is given by sources"
)


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """A view that cannot be made writable again."""
    array.flags.writeable = False
    return array.view()


def one_or_many(values: Any) -> Iterable[Any]:
    """The items of a collection, or else the one item. A string is one item."""
    return values if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def as_array(values: Any, argument: str) -> NDArray[Any]:
    """`values` as an array, in which whatever is not a number keeps its own type."""
    if isinstance(values, Mapping | Set):
        raise InputError(
            f"{argument} must be a list or an array, not a {type(values).__name__}; "
            "lossnet.models.from_routes takes links and classes by name"
        )
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        values = np.ma.filled(values.astype(np.float64), np.nan)
    if isinstance(values, Iterable) and not hasattr(values, "__len__"):
        values = list(values)
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{argument} has rows of different lengths") from None
    return array if array.dtype.kind in "biuf" else np.asarray(values, dtype=object)


def as_vector(values: Any, argument: str) -> NDArray[Any]:
    """`values` as a flat array, or an array of no dimensions if it is one number."""
    array = as_array(values, argument)
    if array.ndim > 1:
        raise InputError(f"{argument} must be a flat list, but has shape {array.shape}")
    return array


def spread(values: Any, count: int, argument: str, things: str) -> NDArray[Any]:
    """One value for each of `count` things, from as many values or from one for all."""
    array = as_vector(values, argument)
    if array.ndim == 1 and len(array) != count:
        raise InputError(f"{argument} has {len(array):,} entries for {count:,} {things}")
    return np.broadcast_to(array, (count,))


def check_size(
    *,
    links: int = 0,
    classes: int = 0,
    hops: int = 0,
    paths: int = 0,
    candidates: int = 0,
    nodes: int = 0,
    requests: int = 0,
    moves: int = 0,
    so_far: bool = False,
) -> None:
    """Refuse a network that is past the limits. `so_far` says that the count is not the total."""
    for count, limit, things in (
        (links, MAX_LINKS, "links"),
        (classes, MAX_CLASSES, "classes"),
        (hops, MAX_HOPS, "hops over all routes"),
        (paths, MAX_PATHS, "paths for a class"),
        (candidates, MAX_CANDIDATES, "candidates (routes x formats x cores x bands) for a class"),
        (nodes, MAX_NODES, "nodes"),
        (requests, MAX_REQUESTS, "requests"),
        (moves, MAX_MOVES, "moves between classes"),
    ):
        if count > limit and so_far:
            raise InputError(f"there are more {things} than the limit of {limit:,}")
        if count > limit:
            raise InputError(f"{count:,} {things} are more than the limit of {limit:,}")


def check_traffic(load: float, sources: float, peakedness: float, owner: str) -> None:
    """Refuse a class's load, sources and peakedness if they cannot go together."""
    if sources < np.inf and peakedness != 1:
        raise InputError(
            f"{owner} has both {sources:,.0f} sources and a peakedness of {peakedness:g}: "
            "give only one, as the sources fix the peakedness"
        )
    if load >= sources:
        raise InputError(
            f"{owner} has a load of {load:g} Erlangs, which must be less than its "
            f"{sources:,.0f} source{'s' * int(sources != 1)}: each makes one call at a time"
        )


def check_names(names: Any, count: int, kind: str) -> tuple[str, ...] | None:
    """Distinct names for `count` links or classes; None stands for their numbers."""
    if names is None:
        return None
    if isinstance(names, str | bytes | set | frozenset) or not isinstance(names, Iterable):
        raise InputError(f"{kind}_names must be a list of names, not {quoted(names)}")
    texts = tuple(map(str, names))
    if len(texts) != count:
        raise InputError(f"{kind}_names has {len(texts):,} entries, but {count:,} are needed")
    if not all(texts):
        raise InputError(f"{kind} {texts.index('')} has an empty name")
    if len(set(texts)) < count:
        first: dict[str, int] = {}
        index = next(i for i, name in enumerate(texts) if first.setdefault(name, i) != i)
        raise InputError(
            f"{kind} name {quoted(texts[index])} is used twice, "
            f"at positions {first[texts[index]]} and {index}"
        )
    try:
        "".join(texts).encode()
    except UnicodeEncodeError as error:
        culprit = next(name for name in texts if error.object[error.start] in name)
        raise InputError(f"{kind} name {quoted(culprit)} is not valid Unicode") from None
    return texts

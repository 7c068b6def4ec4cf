"""Nodes, links and demands, as every graph format has them."""

import re
import unicodedata
from collections import Counter, deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._support import checks
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion, trimmed

DEMAND = replace(checks.LOAD, noun="value")
# What files call the ends of a link or a demand, and its size: best first, in letters and digits.
SOURCE_WORDS = (
    *("source", "from", "origin", "src", "start", "sourcenode", "fromnode", "sourceid"),
    *("node1", "nodea", "aend", "u"),
)
TARGET_WORDS = (
    *("target", "to", "destination", "dst", "dest", "end", "targetnode", "tonode", "targetid"),
    *("destinationnode", "node2", "nodeb", "nodez", "bend", "zend", "v"),
)
VALUE_WORDS = ("value", "load", "demand", "traffic", "erlangs", "erlang", "demandvalue", "volume")
ONE_WAY_HINT = (
    "; links are one-way here: if their direction means nothing, use directed=False "
    "(--undirected on the command line)"
)


class Demand(NamedTuple):
    name: str
    source: int
    target: int
    value: Any
    paths: Sequence[Sequence[int]] = ()
    """The only paths that it may take, as links; any path if there are none."""


@dataclass(frozen=True)
class Topology:
    node_ids: list[Any]
    node_labels: list[str]
    """What the source calls each node. Two may be alike."""
    positions: NDArray[np.float64]
    """Nodes x 2; NaN for a node with no coordinates."""
    link_names: list[str]
    ends: NDArray[np.int64]
    attributes: list[Mapping[str, Any]]
    """Of each link, with names in lower case."""
    directed: bool = False
    direction_is_inferred: bool = False
    junctions: Collection[int] = ()
    """The nodes that only join links, and offer no traffic unless a demand names them."""
    order_is_inferred: bool = False
    """Whether the source lists only links, so that nodes come as the links name them."""
    is_geographic: bool = False
    """Whether the source calls its coordinates longitudes and latitudes."""
    twins: NDArray[np.int64] | None = None
    """If the source lists each direction of links that are to be shared: see `opposite_twins`."""
    ids_first: bool = False
    """Whether a word that is one node's name and another's id means the id."""
    about: Mapping[Any, Any] | None = None
    """What the source states for the whole network."""

    @cached_property
    def node_names(self) -> list[str]:
        return distinct(self.node_labels)

    def label(self, link: int) -> str:
        return f"link {quoted(self.link_names[link])}"

    def only(self, links: NDArray[np.int64]) -> "Topology":
        """The topology with just these of its links."""
        names = [self.link_names[link] for link in links]
        attributes = [self.attributes[link] for link in links]
        return replace(
            self, link_names=names, ends=self.ends[links], attributes=attributes, twins=None
        )

    def addressed_by(self, words: Iterable[Any], *, prefer_ids: bool = False) -> "Topology":
        """The topology for demands that call the nodes `words`, all by name or all by id.

        Ids often run from 0 where names run from 1, so one word alone cannot tell which is meant.
        """
        keys, (names, ids, _) = set(map(_key, words)), self._directories
        ids_first = keys <= ids.keys() and (prefer_ids or not keys <= names.keys())
        return replace(self, ids_first=True) if ids_first else self

    def knows(self, word: Any) -> bool:
        return bool(self._called(word))

    def is_id_only(self, word: Any) -> bool:
        names, ids, _ = self._directories
        return _key(word) in ids and _key(word) not in names

    def node(self, word: Any, owner: str) -> int:
        nodes = self._called(word)
        if not nodes:
            hint = suggestion(word, self.node_names)
            raise InputError(f"{owner} names the unknown node {quoted(word)}{hint}")
        if len(nodes) > 1:
            first, second = (quoted(self.node_ids[node]) for node in nodes[:2])
            raise InputError(
                f"{owner} names {quoted(word)}, but {'two' if len(nodes) == 2 else len(nodes)} "
                f"nodes have that name: rename one, or give its id, such as {first} or {second}"
            )
        return nodes[0]

    def demand(self, source: int, target: int, value: Any) -> Demand:
        name = f"{self.node_names[source]}->{self.node_names[target]}"
        return Demand(name, source, target, value)

    def _called(self, word: Any) -> list[int]:
        if (self.ids_first or not isinstance(word, str)) and word in self._by_id:
            return [self._by_id[word]]
        key, (names, ids, folded) = _key(word), self._directories
        first, second = (ids, names) if self.ids_first else (names, ids)
        return first.get(key) or second.get(key) or folded.get(loosely(key), [])

    @cached_property
    def _by_id(self) -> dict[Any, int]:
        return {node_id: node for node, node_id in enumerate(self.node_ids)}

    @cached_property
    def _directories(self) -> list[dict[str, list[int]]]:
        """The nodes by name, by id as text, and by name in any case."""
        directories: list[dict[str, list[int]]] = [{}, {}, {}]
        names, ids, folded = directories
        for node, label in enumerate(self.node_labels):
            ids.setdefault(_key(self.node_ids[node]), []).append(node)
            for key in {_key(label), _key(self.node_names[node])}:
                names.setdefault(key, []).append(node)
                folded.setdefault(loosely(key), []).append(node)
        return directories


def is_two_way(ends: NDArray[np.int64]) -> bool:
    """Whether every link has an opposite twin, as when a file lists each direction apart."""
    counts = Counter((a, b) for a, b in ends.tolist() if a != b)
    return bool(counts) and all((b, a) in counts for a, b in counts)


def opposite_twins(
    stated: bool | None, ends: NDArray[np.int64], asked: bool | None
) -> NDArray[np.int64] | None:
    """For each link the first of it and its opposite twin, if one-way links are to be shared."""
    if asked is None or asked or not (is_two_way(ends) if stated is None else stated):
        return None
    firsts = np.arange(len(ends))
    unpaired: dict[tuple[int, int], deque[int]] = {}
    for link, (a, b) in enumerate(ends.tolist()):
        if a != b and unpaired.get((b, a)):
            firsts[link] = unpaired[b, a].popleft()
        else:
            unpaired.setdefault((a, b), deque()).append(link)
    return firsts if (firsts != np.arange(len(ends))).any() else None


def loosely(name: str) -> str:
    """A name without the differences of case, spacing and letter width that typing brings."""
    return unicodedata.normalize("NFKC", _key(name)).casefold()


def field(record: Mapping[Any, Any], words: Iterable[str]) -> Any:
    """The value under the first of `words` that `record` has, however that is spelt."""
    keys = {_letters(key): key for key in record}
    for word in words:
        if word in keys:
            return record[keys[word]]
    raise KeyError(words)


@lru_cache(maxsize=256)
def _letters(key: Any) -> str:
    return re.sub(r"[\W_]", "", str(key).lower())


def _key(word: Any) -> str:
    return " ".join(trimmed(str(word)).split())


def distinct(names: Iterable[str]) -> list[str]:
    """`names`, with " #2", " #3" and so on after those that come again."""
    counts: dict[str, int] = {}
    for name in names:
        unique = name
        while unique in counts:
            counts[name] += 1
            unique = f"{name} #{counts[name]}"
        counts[unique] = 1
    return list(counts)


def as_positions(points: Sequence[Any]) -> NDArray[np.float64] | None:
    """Nodes x 2, or None unless every node has two finite coordinates."""
    try:
        positions = np.array(points, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        return None
    return positions if positions.shape[1:] == (2,) and np.isfinite(positions).all() else None

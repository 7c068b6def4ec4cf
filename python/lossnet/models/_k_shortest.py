"""The k shortest loopless paths between pairs of nodes.

This is Yen's method ("Finding the K Shortest Loopless Paths in a Network") with Lawler's
partition. One tree of distances for each source guides every search as A*, and a deviation is
searched only once its lower bound is the least. Paths are grown from the target back to the
source, so that ties fall as they do in `shortest_paths`.
"""

import math
from collections.abc import Collection, Iterator
from heapq import heappop, heappush
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lossnet._support.checks import check_size
from lossnet.models._paths import Arcs, toll

# A path from its target backwards. Its steps are numbered in the order that settles ties.
Steps = tuple[int, ...]


def k_shortest_paths(
    ends: NDArray[np.int64],
    weights: NDArray[np.float64],
    pairs: NDArray[np.int64],
    directed: bool,
    count: int,
    disjoint: bool,
) -> list[list[list[int]]]:
    """For each pair up to `count` paths, shortest first, as the arcs of `shortest_paths`.

    With `disjoint`, each is the shortest that shares no link with those before it.
    """
    graph = _Graph(ends, weights, directed, int(max(ends.max(), pairs.max(initial=0))) + 1)
    wanted: dict[int, dict[int, list[tuple[int, bool]]]] = {}
    for pair, (a, b) in enumerate(pairs.tolist()):
        flipped = a > b and not directed
        source, target = (b, a) if flipped else (a, b)
        wanted.setdefault(source, {}).setdefault(target, []).append((pair, flipped))
    found: list[list[list[int]]] = [[] for _ in pairs]
    n_hops = 0
    for source, targets in wanted.items():
        search = _Search(graph, source)
        for target, askers in targets.items():
            for steps in islice((search.disjoint if disjoint else search.loopless)(target), count):
                check_size(hops=(n_hops := n_hops + len(steps) * len(askers)))
                arcs = [graph.arcs[step] for step in steps]
                for pair, flipped in askers:
                    found[pair].append([arc ^ 1 for arc in arcs] if flipped else arcs[::-1])
    return found


class _Graph:
    """Arcs as steps, sorted by the node that they leave. Costs are whole, so ties are exact."""

    def __init__(
        self, ends: NDArray[np.int64], weights: NDArray[np.float64], directed: bool, n_nodes: int
    ) -> None:
        tails, heads = ends.ravel(), ends[:, ::-1].ravel()
        arcs = np.arange(0, len(tails), 2 if directed else 1)
        arcs = arcs[tails[arcs].argsort(kind="stable")]
        # A power of ten keeps 0.1 + 0.2 equal to 0.15 + 0.15.
        unit = 10.0 ** (math.floor(math.log10(toll(weights))) - 2)
        costs = (weights / unit).round() + round(toll(weights) / unit)
        self.arcs: list[int] = arcs.tolist()
        self.tails: list[int] = tails[arcs].tolist()
        self.costs: list[int] = costs.astype(np.int64)[arcs // 2].tolist()
        self.into: list[list[int]] = [[] for _ in range(n_nodes)]
        for step, head in enumerate(heads[arcs].tolist()):
            self.into[head].append(step)
        self._cheapest = Arcs(ends, costs, directed, n_nodes)

    def distances(self, source: int) -> dict[int, int]:
        """To the nodes that can be reached."""
        found = self._cheapest.distances(source).tolist()
        return {node: int(cost) for node, cost in enumerate(found) if cost < math.inf}


class _Search:
    """The paths from one source."""

    def __init__(self, graph: _Graph, source: int) -> None:
        self.graph, self.source, self.distances = graph, source, graph.distances(source)

    def disjoint(self, target: int) -> Iterator[Steps]:
        barred: set[int] = set()
        while best := self._best(target, set(), barred):
            yield best[1]
            barred.update(best[1])
            # An undirected link is as much in use when it is crossed the other way.
            arcs = {self.graph.arcs[step] ^ 1 for step in best[1]}
            entering = (
                back for step in best[1] for back in self.graph.into[self.graph.tails[step]]
            )
            barred.update(back for back in entering if self.graph.arcs[back] in arcs)

    def loopless(self, target: int) -> Iterator[Steps]:
        """Every loopless path in order.

        An entry of the heap stands for the paths that begin with `steps[:fork]` and then take
        none of `barred`. Until it is solved its cost is a lower bound; then `steps` is its best.
        """
        tails, costs, into = self.graph.tails, self.graph.costs, self.graph.into
        heap: list[tuple[int, bool, Steps, int, Steps]] = [(0, False, (), 0, ())]
        while heap:
            _, solved, steps, fork, barred = heappop(heap)
            nodes = [target, *(tails[step] for step in steps)]
            passed, spent = set(nodes[:fork]), sum(costs[step] for step in steps[:fork])
            if not solved:
                if best := self._best(nodes[fork], passed, barred):
                    heappush(heap, (spent + best[0], True, steps[:fork] + best[1], fork, barred))
                continue
            yield steps
            for i in range(fork, len(steps)):
                barred = (*barred, steps[i]) if i == fork else (steps[i],)
                passed.add(nodes[i])
                bounds = [
                    costs[step] + self.distances[tail]
                    for step in into[nodes[i]]
                    if (tail := tails[step]) in self.distances
                    and tail not in passed
                    and step not in barred
                ]
                if bounds:
                    heappush(heap, (spent + min(bounds), False, steps, i, barred))
                spent += costs[steps[i]]

    def _best(
        self, start: int, passed: set[int], barred: Collection[int]
    ) -> tuple[int, Steps] | None:
        """The best way back to the source round the nodes `passed` and the steps `barred`."""
        tails, costs, into = self.graph.tails, self.graph.costs, self.graph.into
        distances = self.distances
        heap: list[tuple[int, Steps, int, int]] = [(0, (), 0, start)]
        while heap:
            _, steps, spent, node = heappop(heap)
            if node == self.source:
                return spent, steps
            if node in passed:
                continue
            passed.add(node)
            for step in into[node]:
                tail = tails[step]
                if tail not in passed and tail in distances and step not in barred:
                    cost = spent + costs[step]
                    heappush(heap, (cost + distances[tail], (*steps, step), cost, tail))
        return None

"""Shortest paths, with ties broken by a fixed rule and not by a library's version."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._support.checks import check_size


class Unconnected(Exception):
    def __init__(self, pair: int) -> None:
        self.pair = pair


def toll(weights: NDArray[np.float64]) -> float:
    """Added to each weight, it favours few links, and keeps those of no weight from looping."""
    return float(max(1e-9 * np.median(weights), 1e-14 * weights.sum(), 1e-300))


class Arcs:
    """The cheapest arc from each node to each other, sorted by tail and then by head.

    Link j is arc 2j forwards and arc 2j + 1 backwards. `costs` go by link.
    """

    def __init__(
        self, ends: NDArray[np.int64], costs: NDArray[np.float64], directed: bool, n_nodes: int
    ) -> None:
        import scipy.sparse

        tails, heads, costs = ends.ravel(), ends[:, ::-1].ravel(), costs.repeat(2)
        arcs = np.arange(0, len(tails), 2 if directed else 1)
        arcs = arcs[np.lexsort((costs[arcs], heads[arcs], tails[arcs]))]
        self.numbers = arcs[np.diff(tails[arcs] * n_nodes + heads[arcs], prepend=-1) > 0]
        self.tails, self.heads = tails[self.numbers], heads[self.numbers]
        self.costs = costs[self.numbers]
        # Dijkstra's routine takes only 32-bit indices in some versions.
        places = (self.tails.astype(np.int32), self.heads.astype(np.int32))
        self._graph: Any = scipy.sparse.csr_array((self.costs, places), shape=(n_nodes, n_nodes))

    def distances(self, source: int) -> NDArray[np.float64]:
        """To each node; infinite where no path leads."""
        from scipy.sparse.csgraph import dijkstra

        return np.asarray(dijkstra(self._graph, indices=[source])[0])


def shortest_paths(
    ends: NDArray[np.int64], weights: NDArray[np.float64], pairs: NDArray[np.int64], directed: bool
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The pair and the arc of every hop.

    Of equal paths, that with the fewest links wins, then that which comes in through the node of
    the lowest number, then the first of parallel links. Undirected paths are the same both ways.
    """
    n_nodes = max(ends.max(), pairs.max(initial=0)) + 1
    graph = Arcs(ends, weights + toll(weights), directed, n_nodes)
    arcs, tails, heads, costs = graph.numbers, graph.tails, graph.heads, graph.costs

    flipped = (pairs[:, 0] > pairs[:, 1]) & (not directed)
    sources, targets = np.where(flipped[:, np.newaxis], pairs[:, ::-1], pairs).T
    order = sources.argsort(kind="stable")
    hops, n_hops = [np.empty((2, 0), dtype=np.int64)], 0
    for group in np.split(order, np.flatnonzero(np.diff(sources[order], prepend=-1)))[1:]:
        source, nodes = sources[group[0]], targets[group]
        distances = graph.distances(source)
        if (cut_off := np.isinf(distances[nodes])).any():
            raise Unconnected(int(group[cut_off.argmax()]))
        before, after = distances[tails], distances[heads]
        tight = np.flatnonzero((before + costs <= after * (1 + 1e-15)) & (before < after))
        way_in = np.full(n_nodes, len(arcs))
        np.minimum.at(way_in, heads[tight], tight)
        while len(group):
            steps = way_in[nodes]
            hops.append(np.stack([group, arcs[steps] ^ flipped[group]]))
            check_size(hops=(n_hops := n_hops + len(group)), so_far=True)
            onward = tails[steps] != source
            group, nodes = group[onward], tails[steps[onward]]
    which, used = np.hstack(hops)
    return which, used

"""KSP-FF on NSFNET and COST239, beside the figures of Doherty and others.

Their paper, "Reinforcement Learning for Dynamic Resource Allocation in Optical Networks: Hype or
Hope?", redoes the settings of five earlier studies with first-fit on the five shortest paths. The
figures are from its scripts in XLRON: blocking in per cent, and its deviation over ten runs.
"""

import argparse
import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np

import lossnet as ln

HERE = Path(__file__).parent
# Three of the studies redraw any holding time above twice the mean, which lowers the true load.
REDRAWN = (1 - 3 * math.exp(-2)) / (1 - math.exp(-2))
DEEPRMSA = {"slots": 100, "bit_rates": range(25, 101), "guard": 1, "duplex": True}
MASKRSA = {"slots": 80, "bit_rates": range(25, 51)}
PTRNET_40 = {"slots": 40, "widths": 1}
PTRNET_80 = {"slots": 80, "widths": {1: 14, 2: 3, 3: 2, 4: 1}}

# The studies, the topology, the settings, the true share of each load, and the published rows.
STUDIES = [
    (
        "DeepRMSA, Reward-RMSA and GCN-RMSA", "nsfnet", DEEPRMSA, REDRAWN,
        {154: (0.78, 0.10), 168: (1.11, 0.15), 182: (1.59, 0.22), 196: (2.19, 0.28),
         210: (2.87, 0.29), 250: (5.13, 0.32)},
    ),
    (
        "DeepRMSA and GCN-RMSA", "cost239", DEEPRMSA, REDRAWN,
        {368: (0.78, 0.21), 391: (1.03, 0.24), 414: (1.46, 0.27), 437: (1.84, 0.34),
         460: (2.39, 0.31), 600: (6.69, 0.35)},
    ),
    (
        "MaskRSA", "nsfnet", MASKRSA, 1,
        {80: (0.33, 0.04), 90: (0.66, 0.09), 100: (1.08, 0.10), 110: (1.68, 0.10),
         120: (2.31, 0.18), 130: (3.22, 0.15), 140: (4.09, 0.19), 150: (5.11, 0.22),
         160: (6.25, 0.25)},
    ),
    (
        "PtrNet-RSA, 40 slots", "nsfnet", PTRNET_40, 1,
        {180: (0.91, 0.28), 190: (1.23, 0.28), 200: (1.67, 0.31), 210: (1.98, 0.34),
         220: (2.47, 0.43), 230: (2.99, 0.48), 240: (3.81, 0.71)},
    ),
    (
        "PtrNet-RSA, 40 slots", "cost239-ptrnet", PTRNET_40, 1,
        {340: (3.07, 0.37), 360: (3.60, 0.43), 380: (4.26, 0.51), 400: (4.92, 0.52),
         420: (5.73, 0.71)},
    ),
    (
        "PtrNet-RSA, 80 slots", "nsfnet", PTRNET_80, 1,
        {200: (0.55, 0.17), 210: (0.74, 0.15), 220: (1.00, 0.23), 230: (1.17, 0.23),
         240: (1.40, 0.28)},
    ),
    (
        "PtrNet-RSA, 80 slots", "cost239-ptrnet", PTRNET_80, 1,
        {420: (2.33, 0.40), 440: (2.83, 0.38), 460: (3.16, 0.51)},
    ),
]  # fmt: skip


def with_their_paths(file, load, settings):
    """XLRON takes its paths from networkx, whose ties follow the order of the links.

    With `paths=5` ties would go to the fewest links, and blocking would be up to a quarter lower.
    """
    links = np.loadtxt(file, dtype=int).tolist()
    graph = nx.DiGraph() if settings.get("duplex") else nx.Graph()
    graph.add_nodes_from(sorted({node for link in links for node in link[:2]}))
    graph.add_weighted_edges_from(links + [(b, a, km) for a, b, km in links])
    pairs = (itertools.permutations if graph.is_directed() else itertools.combinations)(graph, 2)
    paths = {
        pair: list(itertools.islice(nx.shortest_simple_paths(graph, *pair, "weight"), 5))
        for pair in pairs
    }
    return ln.models.optical(graph, load, paths=paths, **settings)


def rows(quick=False):
    """For each published row: its study, load, figure and deviation, and the result here."""
    for study, topology, settings, share, published in STUDIES:
        network = with_their_paths(HERE / f"{topology}.txt", share, settings)
        for load in list(published)[-1 if quick else 0 :]:
            point = network.replace(loads=network.loads * load)
            result = ln.solve(point, until="overall", rtol=0.04 if quick else 0.01, rng=1)
            yield f"{study} on {topology}", load, *published[load], result.overall


def main(quick=False):
    heading = None
    for study, load, mean, deviation, overall in rows(quick):
        if study != heading:
            print(f"\n{(heading := study)}\n  load    published %      lossnet %  deviations apart")
        blocking, error = 100 * overall.blocking, 100 * overall.stderr
        print(
            f"{load:6} {mean:7.2f} ± {deviation:.2f} {blocking:7.2f} ± {error:.2f}"
            f" {(blocking - mean) / deviation:+17.1f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only each study's highest load")
    main(**vars(parser.parse_args()))

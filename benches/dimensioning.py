"""Dimensioning two backbones, beside the rule that gives each link an equal share of the target."""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import lossnet as ln

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import references

TARGET = 1e-3
BACKBONES = ("nobel-us-uniform", "germany50-uniform")


def equal_shares(network, target):
    """The least capacities at which no link alone takes more than its share of a class's target.

    A class's target is divided by the links of its own route, the kindest reading of the rule.
    """
    bandwidths = network.bandwidths.toarray()
    shares = target / np.count_nonzero(bandwidths, axis=0)
    capacities = []
    for units in bandwidths:
        on = units > 0
        capacity = int(units @ network.loads)
        while on.any():
            link = ln.models.single_link(capacity, network.loads[on], units[on])
            if (ln.solve(link, "exact", workers=1).blocking <= shares[on]).all():
                break
            capacity += 1
        capacities.append(capacity)
    return np.array(capacities)


def main(quick=False):
    """Prints the comparison, and returns each backbone's capacity over that of equal shares."""
    print("network              capacity  equal shares   worst 95% bound   CPU s  wall s")
    ratios = {}
    for name in BACKBONES[: 1 if quick else None]:
        network = references.network(name)
        cpu, wall = time.process_time(), time.perf_counter()
        sized = ln.dimension(network, TARGET, rng=1)
        cpu, wall = time.process_time() - cpu, time.perf_counter() - wall
        rule, bound = equal_shares(network, TARGET).sum(), sized.result.confidence_interval().high
        print(f"{name:20}{sized.cost:9,.0f}{rule:14,}{bound.max():18.3e}{cpu:8.1f}{wall:8.1f}")
        if not sized.verified or sized.cost >= rule:
            raise SystemExit(f"{name} misses the target, or takes no less than equal shares")
        ratios[name] = sized.cost / rule
    return ratios


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the smaller backbone")
    main(**vars(parser.parse_args()))

"""What finite and bursty sources cost beside Poisson arrivals, on germany50.

Each network with sources is timed against a Poisson one whose loads are scaled to give the same
overall blocking, since rarer blocking takes longer whatever the sources.
"""

import numpy as np
import topohub

import lossnet as ln

SEEDS = range(3)


def overall(network):
    return ln.solve(network, "gibbs", until="overall", rng=0).overall.blocking


def like_poisson(poisson, blocking):
    """The Poisson network with its loads scaled to this overall blocking, by bisection."""
    low, high = 0.8, 1.3
    for _ in range(6):
        network = poisson.replace(loads=poisson.loads * (scale := np.sqrt(low * high)))
        low, high = (scale, high) if overall(network) < blocking else (low, scale)
    return network


def main():
    poisson = ln.models.from_graph(
        topohub.get("sndlib/germany50"), capacity=60, erlangs_per_unit=0.24, weight="dist"
    )
    print(f"{'sources':14}{'blocking':>10}{'CPU s':>8}{'Poisson':>9}{'ratio':>7}")
    for label, options in ("peakedness 2", {"peakedness": 2}), ("20 sources", {"sources": 20}):
        network = poisson.replace(**options)
        pair = network, like_poisson(poisson, blocking := overall(network))
        runs = [[ln.solve(one, rng=seed, workers=1) for one in pair] for seed in SEEDS]
        assert all(run.converged for both in runs for run in both)
        own, plain = np.median([[run.cpu_time for run in both] for both in runs], axis=0)
        print(f"{label:14}{blocking:10.2e}{own:8.3f}{plain:9.3f}{own / plain:7.2f}")


if __name__ == "__main__":
    main()

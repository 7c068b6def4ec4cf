"""Redraw the figures of two papers on regenerative simulation, from exact formulas.

Figures 2 to 4 of Lassila and Virtamo, "Regenerative Simulation Analysis for Loss Systems", and
Figures 2 and 3 of Lassila, Virtamo and Aalto, "Two Approaches to Simulating Loss Networks".
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln

OUTPUT = Path(__file__).parent / "output"


def regeneration_states():
    """Mean, deviation and error from each state, on 6 servers with 2 Erlangs."""
    network = ln.Network([6], [2], [[1]])
    print("state     arrivals per cycle       bias        std       rmse  (at 1,000 arrivals)")
    for row in ln.analytic.rank_states(network, 1000):
        print(
            f"{row.state!s:10}{row.arrivals_per_cycle:18.2f}"
            f"{row.bias:11.2e}{row.std:11.6f}{row.rmse:11.6f}"
        )
    return ln.analytic.plot_states(network, 1000)


def blocking_cycles():
    """Cycles from one blocking to the next, on 2 servers with half an Erlang."""
    network = ln.Network([2], [0.5], [[1]])
    cycles = range(1, 21)
    rows = [ln.analytic.regenerative_moments(network, "blocking", count) for count in cycles]
    figure, axes = plt.subplots()
    axes.plot(cycles, [row.mean for row in rows], "o-", label="mean")
    axes.plot(cycles, [row.std for row in rows], "s-", label="standard deviation")
    axes.axhline(rows[0].blocking, color="black", linestyle="--", lw=1, label="true blocking")
    axes.set(xlabel="Cycles", xticks=[1, 5, 10, 15, 20], ylim=0)
    axes.set_title("From blocking to blocking: 2 servers, 0.5 Erlangs")
    axes.legend()
    return figure


def twisted_variances(points):
    """Two cycles on one server, weighted apart or as one path."""
    load = 0.5
    twists = np.geomspace(0.3, 10, points)
    plain = ln.analytic.regenerative_variance(load, 1, 1).estimator
    apart = [ln.analytic.regenerative_variance(load, 1, 1, twist=t).estimator for t in twists]
    figure, axes = plt.subplots()
    axes.plot(twists, np.divide(apart, plain), label="regenerative")
    plain = ln.analytic.combined_variance(load, 1, 2, start=1)
    for likelihood in "whole-path", "running":
        joined = [
            ln.analytic.combined_variance(load, 1, 2, twist=twist, start=1, likelihood=likelihood)
            for twist in twists
        ]
        axes.plot(twists, np.divide(joined, plain), label=f"combined, {likelihood} ratio")
    axes.set(xlabel="Sampled load (Erlangs)", ylabel="Variance over that with no twist", ylim=0)
    axes.set_title("Two arrivals: 1 server, 0.5 Erlangs")
    axes.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw coarser curves")
    quick = parser.parse_args().quick
    OUTPUT.mkdir(exist_ok=True)
    for name, figure in {
        "regeneration-states": regeneration_states(),
        "blocking-cycles": blocking_cycles(),
        "twisted-variances": twisted_variances(15 if quick else 100),
    }.items():
        figure.savefig(OUTPUT / f"{name}.png", dpi=70 if quick else 130)
        print("wrote", OUTPUT / f"{name}.png")


if __name__ == "__main__":
    main()

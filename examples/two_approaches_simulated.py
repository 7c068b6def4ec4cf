"""Simulate what Figures 2 and 3 of Lassila, Virtamo and Aalto, "Two Approaches to Simulating Loss
Networks", work out, and the estimates that they found too small on long twisted paths.

Lines are exact, and points are simulated.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln
from lossnet.methods import Combined, Regenerative

OUTPUT = Path(__file__).parent / "output"


def replicate(network, method, samples, runs):
    results = (ln.solve(network, method, samples=samples, rng=r, workers=1) for r in range(runs))
    return np.array([result.blocking[0] for result in results])


def blocking_cycles(axes, runs):
    network = ln.Network([2], [0.5], [[1]])
    exact = [ln.analytic.regenerative_moments(network, "blocking", m) for m in range(1, 21)]
    cycles = [1, 2, 3, 5, 10, 20]
    values = np.array([replicate(network, Regenerative(state="blocking"), m, runs) for m in cycles])
    for colour, moment in ("C0", "mean"), ("C1", "std"):
        axes.plot(range(1, 21), [getattr(row, moment) for row in exact], colour, label=moment)
        axes.plot(cycles, getattr(values, moment)(axis=1), "o", color=colour)
    axes.axhline(exact[0].blocking, color="black", linestyle="--", lw=1, label="true blocking")
    axes.set(xlabel="Cycles", xticks=[1, 5, 10, 15, 20], ylim=0)
    axes.set_title("Blocking to blocking: 2 servers, 0.5 Erlangs")


def twisted_variances(axes, samples):
    network, twists = ln.Network([1], [0.5], [[1]]), np.geomspace(0.3, 10, 7)

    def simulated(method):
        result = ln.solve(network, method, samples=samples, rng=1, workers=1)
        return result.stderr[0] ** 2 * samples

    curve = np.geomspace(0.3, 10, 12 if samples < 10_000 else 60)
    exact = [ln.analytic.regenerative_variance(0.5, 1, 1, twist=t).estimator / 9 for t in curve]
    axes.plot(curve, np.divide(exact, 2), "C0", label="two regenerative cycles")
    axes.plot(twists, [simulated(Regenerative(state=[1], twist=t)) / 2 for t in twists], "C0o")
    for colour, likelihood in ("C1", "whole-path"), ("C2", "running"):
        options = {"path_length": 2, "likelihood": likelihood, "start": "stationary"}
        exact = [ln.analytic.combined_variance(0.5, 1, twist=t, **options) for t in curve]
        axes.plot(curve, exact, colour, label=f"a path of two, {likelihood} ratio")
        axes.plot(twists, [simulated(Combined(twist=t, **options)) for t in twists], f"{colour}o")
    axes.set(xlabel="Sampled load (Erlangs)", ylabel="Variance", ylim=0)
    axes.set_title("Importance sampling: 1 server, 0.5 Erlangs")


def long_paths(axes, runs):
    network, lengths = ln.Network([6], [2], [[1]]), [1, 3, 10, 30, 100, 300]
    for colour, likelihood in ("C1", "whole-path"), ("C2", "running"):
        methods = (Combined(path_length=n, twist=6, likelihood=likelihood) for n in lengths)
        medians = [np.median(replicate(network, method, 300, runs)) for method in methods]
        shares = np.divide(medians, ln.analytic.erlang_b(2, 6))
        axes.plot(lengths, shares, f"{colour}o:", label=f"{likelihood} ratio")
    axes.axhline(1, color="black", linestyle="--", lw=1)
    axes.set(xlabel="Arrivals on a path", xscale="log", ylabel="Median estimate over the truth")
    axes.set_title("300 paths at 6 Erlangs for 2, on 6 servers")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="simulate less")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", ln.LossnetWarning)
    figure, panels = plt.subplots(1, 3, figsize=(15, 4.5))
    figure.subplots_adjust(left=0.04, right=0.99)
    blocking_cycles(panels[0], 15 if quick else 1000)
    twisted_variances(panels[1], 2000 if quick else 100_000)
    long_paths(panels[2], 1 if quick else 30)
    for axes in panels:
        axes.legend()
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "two-approaches-simulated.png", dpi=50 if quick else 100)
    print("wrote", OUTPUT / "two-approaches-simulated.png")


if __name__ == "__main__":
    main()

"""Redo Table 1 and the Gaussian fit of Lassila and Virtamo, "Nearly Optimal Importance Sampling
for Monte Carlo Simulation of Loss Systems".

The table gives the relative deviation of the numerator of class 1's blocking. The network of its
cases 3 and 4 is not in the paper.
"""

import argparse
import math
import warnings
from pathlib import Path
from statistics import NormalDist

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln

OUTPUT = Path(__file__).parent / "output"
CAPACITIES = np.array([100, 120, 170])
BANDWIDTHS = np.array([[2, 0], [0, 3], [2, 3]])
METHODS = ["inverse-convolution", "gaussian", "composite-twist", "single-twist", "ross"]
METHODS += ["monte-carlo"]
# The loads, the draws, and the printed deviation of each method.
CASES = {
    1: ([35, 22], 10**4, [0.0036, 0.019, 0.051, 0.060, 0.066, 0.099]),
    2: ([27, 18], 10**5, [0.0004, 0.006, 0.017, 0.027, 0.076, 0.302]),
}


def poisson(calls, load):
    return np.exp(calls * np.log(load) - load - np.vectorize(math.lgamma)(calls + 1))


def deviation_of_one_draw(network, method, samples):
    """The relative deviations of one draw: for the numerator alone, and for the blocking."""
    result = ln.solve(network, method, samples=samples, classes=[0], rng=1)
    whole = result.stderr[0] / result.blocking[0] * math.sqrt(result.samples)
    figures = result.diagnostics
    if "numerator_relative_error" not in figures:
        return convolution_numerator(network.loads), whole
    return figures["numerator_relative_error"][0] * math.sqrt(figures["draws"][0]), whole


def convolution_numerator(loads):
    """Exactly, by enumeration: the solver's draws serve numerator and denominator at once."""
    calls = np.mgrid[:51, :41].reshape(2, -1)
    mass = poisson(calls.T, loads).prod(axis=1)
    spare = CAPACITIES[:, None] - BANDWIDTHS @ calls
    blocking_sets = (spare >= 0) & (spare < BANDWIDTHS[:, :1])
    value = (spare >= 0).all(axis=0) / np.maximum(blocking_sets.sum(axis=0), 1)
    first, second = blocking_sets @ (mass * value), blocking_sets @ (mass * value**2)
    return np.sqrt((blocking_sets @ mass) * second - first**2).sum() / first.sum()


def table(samples):
    print("Relative deviation at the paper's number of draws")
    print(f"{'case':6}{'method':21}{'printed':>9}{'numerator':>11}{'blocking':>10}")
    for case, (loads, draws, printed) in CASES.items():
        network = ln.Network(CAPACITIES, loads, BANDWIDTHS)
        for method, figure in zip(METHODS, printed, strict=True):
            ours = np.divide(deviation_of_one_draw(network, method, samples), math.sqrt(draws))
            print(f"{case:<6}{method:21}{figure:9.4f}{ours[0]:11.5f}{ours[1]:10.5f}")
    print(
        "\n'numerator' is what the paper measured; 'blocking' has the normalising constant's error"
        "\nand draws too. Ours cut each class off at the most calls that fit, which wastes fewer"
        "\ndraws. The Gaussian method draws classes off the link from their Poisson laws, and the"
        "\ncomposite one shares its draws among its twists by their variances."
        "\nThe single twist of case 2 is heavy-tailed: 16% of the blocking is on the link that it"
        "\nignores. Its exact deviation is 0.073, which a short sample understates."
    )


def fit():
    scale, mean, variance = ln.methods.Gaussian.fit(load=5, calls=10)
    print("\nThe fit to Poisson(5) at 10 calls")
    print("printed: c = 2.66, m = 2.20, variance 10.51")
    print(f"ours:    c = {scale:.2f}, m = {mean:.2f}, variance {variance:.2f}")
    calls, between = np.arange(4, 19), np.linspace(4, 18)
    figure, axes = plt.subplots(layout="constrained")
    axes.semilogy(calls, poisson(calls, 5), "o", label="Poisson(5)")
    curve = NormalDist(mean, math.sqrt(variance))
    axes.plot(between, [scale * curve.pdf(x) for x in between], label="fit")
    axes.axvline(10, color="grey", lw=0.5)
    axes.set(xlabel="Calls", ylabel="Probability", title="A normal curve fitted at 10 calls")
    axes.legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer draws")
    warnings.simplefilter("ignore", ln.LossnetWarning)
    table(10**6 if parser.parse_args().quick else 3 * 10**7)
    OUTPUT.mkdir(exist_ok=True)
    fit().savefig(OUTPUT / "gaussian-fit.png", dpi=110)
    print("wrote", OUTPUT / "gaussian-fit.png")


if __name__ == "__main__":
    main()

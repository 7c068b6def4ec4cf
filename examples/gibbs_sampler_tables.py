"""Redo both tables of Lassila and Virtamo, "Using Gibbs Sampler in Simulating Multiservice Loss
Systems": blocking on Ross's star network, in per cent.
"""

import argparse
import warnings

import numpy as np

import lossnet as ln

# Each method's printed interval, for each class.
PRINTED = {
    "ross": """0.312 0.359  0.261 0.305  0.253 0.297  0.063 0.081  0.055 0.072  0.008 0.013
               2.200 2.340  1.870 2.000  1.820 1.950  0.463 0.513  0.414 0.462  0.065 0.080""",
    "gibbs": """0.347 0.350  0.297 0.300  0.289 0.292  0.068 0.069  0.060 0.061  0.010 0.011
                2.286 2.296  1.960 1.969  1.901 1.920  0.491 0.494  0.431 0.434  0.080 0.081""",
    "uniform-gibbs": """0.333 0.360  0.288 0.318  0.273 0.293  0.067 0.073  0.060 0.067  0.010 0.011
                2.190 2.322  1.906 2.039  1.855 1.983  0.483 0.520  0.434 0.469  0.081 0.087""",
}
# The printed lengths of the intervals, scaled to 100,000 samples.
LENGTHS = {
    "ross": [0.047, 0.044, 0.044, 0.018, 0.017, 0.005, 0.14, 0.13, 0.13, 0.05, 0.048, 0.015],
    "gibbs": [0.016, 0.016, 0.016, 0.006, 0.006, 0.002, 0.05, 0.043, 0.052, 0.018, 0.018, 0.006],
    "uniform-gibbs": [
        *(0.134, 0.153, 0.104, 0.03, 0.033, 0.005),
        *(0.659, 0.663, 0.639, 0.183, 0.174, 0.031),
    ],
}
# The paper's own variants, which filter every class after every update, at its own sizes.
RUNS = {
    "ross": (ln.methods.Ross(), 100_000),
    "gibbs": (ln.methods.Gibbs(every_update=True), 2_500_000),
    "uniform-gibbs": (ln.methods.UniformGibbs(every_update=True), 2_500_000),
}


def print_intervals(results, exact):
    print("95% intervals: printed, then ours (? is not reliable)")
    print(f"class  exact{''.join(f'{method:^32}' for method in results)}")
    for k, truth in enumerate(exact):
        line = f"{k + 1:5} {100 * truth:6.4f}"
        for method, result in results.items():
            printed = PRINTED[method].split()[2 * k : 2 * k + 2]
            low, high = (100 * end[k] for end in result.confidence_interval())
            line += f"    {'-'.join(printed)}  {low:.4f}-{high:.4f}{' ?'[not result.reliable[k]]}"
        print(line)


def spread(result):
    """The standard error as the paper measures it. Ours also allows for heavy states that were
    not seen, which for the uniform sampler is most of it."""
    if result.method != "uniform-gibbs":
        return result.stderr
    return result.blocking / np.sqrt(result.diagnostics["effective_sample_size"])


def print_lengths(results):
    print("\nLengths of the intervals at 100,000 samples: printed, then ours")
    print(f"class{''.join(f'{method:>18}' for method in results)}")
    ours = {m: 392 * spread(r) * np.sqrt(r.samples / 1e5) for m, r in results.items()}
    for k in range(12):
        print(f"{k + 1:5}{''.join(f'{LENGTHS[m][k]:11.3f}{ours[m][k]:7.3f}' for m in results)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer sweeps")
    most = 500_000 if parser.parse_args().quick else np.inf
    network = ln.models.star([90, 100, 110, 120], loads=[10, 2], bandwidths=[1, 5])
    warnings.simplefilter("ignore", ln.LossnetWarning)
    results = {
        name: ln.solve(network, method, samples=min(samples, most), rng=1)
        for name, (method, samples) in RUNS.items()
    }
    print_intervals(results, ln.solve(network, "exact").blocking)
    print_lengths(results)


if __name__ == "__main__":
    main()

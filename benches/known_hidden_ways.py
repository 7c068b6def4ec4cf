"""The networks of `tests/data/hidden-ways.json`, on which following only a class's own links gives
confident wrong answers: `Auto(exact=False)` over many seeds, alone and tied to a large network.

Exits with 1 if any reliable figure is out by 6 standard errors, or a named network is unfinished.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np

import lossnet as ln
from hidden_ways import CONFIDENTLY_WRONG, RTOL, standard_errors
from oracles.routing_cases import hidden_ways, tied

# A network that is known only by its seed may be too deep to finish.
UNNAMED_SECONDS = 4


def is_named(name):
    return "seed" not in name


def run(job):
    """The largest error of a reliable figure, whether the run converged, and its CPU time."""
    name, is_tied, seed = job
    network, entry = hidden_ways()[name]
    options = {"method": ln.methods.Auto(exact=False), **entry["solve"]}
    count = network.n_classes
    if is_tied:
        # The overall blocking would be that of the large network.
        network = tied(name)
        options = {"classes": range(count), **options, "until": "classes"}
    timeout = None if is_named(name) else UNNAMED_SECONDS
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        result = ln.solve(
            network, rtol=RTOL, rng=seed, workers=1, timeout=timeout, progress=False, **options
        )
    truth = np.resize(np.log(entry["blocking"]), network.n_classes)
    errors = list(standard_errors(result, truth)[:count][result.reliable[:count]])
    if result.overall.reliable and not is_tied:
        errors.append((result.overall.blocking - entry["overall"]) / result.overall.stderr)
    return np.abs(errors).max(initial=0), result.converged, result.cpu_time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tied-seeds", type=int, default=20)
    parser.add_argument("--only", nargs="+", choices=hidden_ways(), default=list(hidden_ways()))
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    options = parser.parse_args()
    is_sound = True
    with ProcessPoolExecutor(options.workers) as pool:
        for is_tied, name in product([False, True], options.only):
            seeds = options.tied_seeds * is_named(name) if is_tied else options.seeds
            if not (runs := list(pool.map(run, [(name, is_tied, seed) for seed in range(seeds)]))):
                continue
            errors, converged, seconds = zip(*runs, strict=True)
            print(
                f"{name + ', tied' * is_tied:30}converged {sum(converged)} of {seeds}, "
                f"out by at most {max(errors):.1f} standard errors, {np.mean(seconds):.2f} s each",
                flush=True,
            )
            is_sound &= max(errors) <= CONFIDENTLY_WRONG and (all(converged) or not is_named(name))
    return int(not is_sound)


if __name__ == "__main__":
    sys.exit(main())

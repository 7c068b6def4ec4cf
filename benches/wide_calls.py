"""Do the error bars hold where very unlike widths share links? Random networks, against `exact`.

Exits with 1 if a reliable class is out by 6 standard errors, if under 93% of the reliable classes
are covered, or if over 0.3% of the runs give up. One network is run again by `--only NUMBER`.
"""

import argparse
import sys
import time
import warnings

import numpy as np

import lossnet as ln
from calibration import LEAST_COVERAGE, standard_errors

OUTLIER = 6
MOST_GIVEN_UP = 0.003
WIDTHS = [(1, 24), (1, 6, 30), (1, 10, 40), (3, 4, 7, 12), (1, 16), (1, 2, 6), (2, 5, 25)]
# By the number of links, the capacity up to which exact sums stay quick.
LARGEST = {2: 400, 3: 150, 4: 64}
METHODS = {"annealed": "annealed", "auto-sampled": ln.methods.Auto(exact=False)}


def network(seed, number):
    """2 to 4 links and 3 to 8 classes. The busiest link is from idle to overloaded threefold."""
    rng = np.random.default_rng([seed, number])
    links, classes = rng.integers(2, 5), rng.integers(3, 9)
    choices = WIDTHS[rng.integers(len(WIDTHS))]
    widths = rng.choice(choices, classes)
    widths[:2] = choices[0], choices[-1]
    routes = rng.random((links, classes)) < 0.5
    routes[rng.integers(links, size=classes), np.arange(classes)] = True
    capacities = np.rint(np.exp(rng.uniform(*np.log([choices[-1], LARGEST[links]]), links)))
    bandwidths = routes * widths
    loads = 10 ** rng.uniform(-rng.choice([1, 2, 4]), 0, classes) / widths
    busiest = np.max(bandwidths @ loads / capacities)
    level = rng.uniform(0.2, 3) if rng.random() < 0.6 else 10 ** rng.uniform(-2, 0)
    return ln.Network(capacities.astype(int), loads * level / busiest, bandwidths)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--networks", type=int, default=2000)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the networks to run")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    options = parser.parse_args(arguments)
    warnings.simplefilter("ignore", ln.LossnetWarning)
    numbers = options.only or range(options.networks)
    errors = {method: [] for method in options.methods}
    given_up, seconds = dict.fromkeys(errors, 0), dict.fromkeys(errors, 0.0)
    for number in numbers:
        net = network(options.seed, number)
        truth = ln.solve(net, "exact", workers=1).log_blocking
        for method in options.methods:
            start = time.process_time()
            result = ln.solve(net, METHODS[method], rng=number, workers=1)
            seconds[method] += time.process_time() - start
            is_sampled = (result.log_stderr > -np.inf) | (result.log_blocking != truth)
            own = np.abs(standard_errors(result, truth))[result.reliable & is_sampled]
            errors[method].extend(own)
            given_up[method] += not result.converged
            if not result.converged or np.any(own > OUTLIER - 1):
                verdict = "converged" if result.converged else "gave up"
                worst = own.max(initial=0)
                print(f"  {method} on {number}: {verdict}, {worst:.1f} standard errors", flush=True)
    is_passed = True
    for method, own in errors.items():
        coverage, worst = np.mean(np.array(own) < 1.96), max(own)
        print(
            f"{method}: {len(numbers)} networks, {len(own)} reliable classes, "
            f"{coverage:.1%} covered, the worst out by {worst:.1f} standard errors; "
            f"{given_up[method]} gave up; {seconds[method] / len(numbers) * 1e3:.0f} ms a network"
        )
        is_passed &= coverage >= LEAST_COVERAGE and worst < OUTLIER
        is_passed &= given_up[method] <= MOST_GIVEN_UP * len(numbers)
    return int(not is_passed)


if __name__ == "__main__":
    sys.exit(main())

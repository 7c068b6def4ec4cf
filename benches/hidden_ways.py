"""Is a rare figure ever confidently wrong? `Auto(exact=False)` on small random networks with no
product form, whose blocking often begins away from a class's own links.

Exits with 1 if more than 5 networks in 10,000 have a reliable figure out by 6 standard errors, if
reliable figures are covered under 93% of the time, or if under 95% of the networks are finished
within 2 s of CPU. One offender is run again by: --seed ITS_SEED --networks 1
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import lossnet as ln

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles.moving_calls import with_moves
from oracles.routing_cases import ASSIGNMENTS, RULES

RTOL = 0.15
# In standard errors.
CONFIDENTLY_WRONG = 6
MOST_WRONG = 5e-4
LEAST_COVERAGE = 0.93
PROMPT_SECONDS = 2
LEAST_PROMPT = 0.95
# Chains of up to about 30,000 states. Its seconds are counted, so every machine draws alike.
TRUTH = ln.methods.Exact(max_seconds=0.3)


def draw_paths(rng, capacities):
    """One class's paths, each a mapping of links to units. Widths may differ by path."""
    widths, paths = [1, 1, 1, 2, 2, 3, 4, 6], []
    width = rng.choice(widths)
    for _ in range(rng.choice([1, 2, 2, 3])):
        hops = min(rng.choice([1, 1, 1, 2, 3]), len(capacities))
        links = sorted(rng.choice(len(capacities), hops, replace=False).tolist())
        units = min(rng.choice(widths) if rng.random() < 0.4 else width, capacities[links].min())
        if all(list(path) != links for path in paths):
            paths.append(dict.fromkeys(links, int(units)))
    return paths


def draw_classes(rng, capacities):
    """The arguments of `from_routes` for each class."""
    paths = [draw_paths(rng, capacities) for _ in range(rng.integers(2, 5))]
    loads = 10 ** -rng.uniform(0, rng.choice([1, 3]), len(paths))
    offered = np.zeros(len(capacities))
    for load, (first, *_) in zip(loads, paths, strict=True):
        offered[list(first)] += load * np.array(list(first.values()))
    loads *= 1.5 * 10 ** -rng.uniform(0, 3) / (offered / capacities).max()
    holding_times = 10 ** (rng.choice([0, 0.3, 1]) * rng.uniform(-1, 1, len(paths)))
    has_sources, has_reserves = rng.random() < 1 / 3, rng.random() < 0.25
    classes = []
    for load, holding_time, (first, *others) in zip(loads, holding_times, paths, strict=True):
        fields = {"load": load, "holding_time": holding_time, "route": first, "alternates": others}
        if has_reserves:
            fields["reserve"] = int(rng.integers(2))
        law = rng.integers(3) if has_sources else None
        if law == 0:
            fields["sources"] = int(load) + int(rng.integers(1, 10))
        elif law == 1:
            fields["peakedness"] = rng.choice([1.2, 2, 3, 4])
        classes.append(fields)
    return classes


def draw(rng, has_moves):
    """A network of any size of chain, or None if it has the product form."""
    assignment = ASSIGNMENTS[rng.integers(1, len(ASSIGNMENTS))] if rng.random() < 0.4 else None
    routing = str(rng.choice([routing for own, routing in RULES if own == assignment]))
    # A chain that tells channels apart grows much faster with the capacity.
    most = rng.choice([6, 9, 12] if assignment else [9, 15, 30])
    capacities = rng.integers(2, most + 1, rng.integers(1, 5))
    classes = draw_classes(rng, capacities)
    against_overflow = rng.integers(3, size=len(capacities)) * (rng.random() < 0.25)
    has_choices = any(own["alternates"] or own.get("reserve") for own in classes)
    if not (assignment or has_choices or has_moves):
        return None
    if rng.random() < 0.25:
        # One busy link apart, whose events outnumber the others'.
        classes.append({"load": 1.2, "route": {len(capacities): 1}})
        capacities, against_overflow = np.r_[capacities, 1], np.r_[against_overflow, 0]
    policy = ln.policies.Policy(assignment, routing, alternate_reserve=against_overflow)
    links = dict(enumerate(capacities.tolist()))
    network = ln.models.from_routes(links, dict(enumerate(classes)), policy=policy)
    return with_moves(rng, network) if has_moves else network


def solved_network(seed, has_moves=False):
    """The seed's network and its exact result. One whose chain is too large is drawn again."""
    rng = np.random.default_rng(seed)
    while True:
        if (network := draw(rng, has_moves)) is None:
            continue
        try:
            return network, ln.solve(network, TRUTH, workers=1, progress=False)
        except ln.MethodError:
            continue


def random_network(seed):
    """1 to 4 links of 2 to 30 units, and 2 to 4 classes with 1 to 3 paths, under any policy."""
    return solved_network(seed)[0]


def standard_errors(result, truth):
    """Each class's error over its standard error, from logs. A claim to be exact must be true."""
    with np.errstate(all="ignore"):
        error = np.where(result.log_blocking == truth, 0, np.expm1(result.log_blocking - truth))
        spread = np.where(result.log_stderr == -np.inf, 1e-9, np.exp(result.log_stderr - truth))
        return np.nan_to_num(error / spread, nan=np.inf, posinf=np.inf, neginf=-np.inf)


class Trial(NamedTuple):
    seed: int
    errors: dict[str, float]
    """In standard errors, for each reliable figure that was sampled or is wrongly exact."""
    is_prompt: bool
    cpu_time: float


def trial(seed, has_moves=False):
    """Every third seed has an `atol` within a decade and a half of its rarest class. With
    moves, every fourth seed waits only for the overall figures.
    """
    network, truth = solved_network(seed, has_moves)
    rarest = truth.blocking[truth.blocking > 0].min(initial=1)
    nearby = rarest * 10 ** np.random.default_rng([seed, 1]).uniform(-1, 1.5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        result = ln.solve(
            network,
            ln.methods.Auto(exact=False),
            rtol=RTOL,
            atol=min(nearby, 0.01) if seed % 3 == 0 else 0,
            until="overall" if has_moves and seed % 4 == 0 else "classes",
            rng=seed,
            workers=1,
            timeout=2 * PROMPT_SECONDS,
            progress=False,
        )
    errors = standard_errors(result, truth.log_blocking)
    is_sampled = result.log_stderr > -np.inf
    judged = result.reliable & (is_sampled | (np.abs(errors) > CONFIDENTLY_WRONG))
    figures = {f"class {k}": errors[k] for k in np.flatnonzero(judged)}
    for name in ("overall", "dropping"):
        own, exact = getattr(result, name), getattr(truth, name).blocking
        if own.reliable and (own.stderr > 0 or abs(own.blocking - exact) > 1e-9 * exact):
            figures[name] = (own.blocking - exact) / max(own.stderr, 1e-300)
    is_prompt = result.converged and result.cpu_time <= PROMPT_SECONDS
    return Trial(seed, figures, is_prompt, result.cpu_time)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0, help="of the first network")
    parser.add_argument("--networks", type=int, default=10_000)
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    parser.add_argument("--moves", action="store_true", help="calls move, and have no sources")
    options = parser.parse_args(arguments)

    trials, wrong = [], 0
    quiet = {"initializer": warnings.simplefilter, "initargs": ("ignore", ln.LossnetWarning)}
    with ProcessPoolExecutor(options.workers, **quiet) as pool:
        seeds = range(options.seed, options.seed + options.networks)
        for one in pool.map(partial(trial, has_moves=options.moves), seeds):
            trials.append(one)
            far = {name: by for name, by in one.errors.items() if abs(by) > CONFIDENTLY_WRONG}
            wrong += bool(far)
            for name, by in far.items():
                print(f"seed {one.seed}: {name} is out by {by:+.3g} standard errors", flush=True)
    errors = np.abs([by for one in trials for by in one.errors.values()])
    coverage = (errors <= ndtri(0.975)).mean() if len(errors) else np.nan
    slow = [one.seed for one in trials if not one.is_prompt]
    prompt = 1 - len(slow) / len(trials)
    print(f"{len(trials)} networks in {sum(one.cpu_time for one in trials):.0f} s of CPU")
    print(f"confidently wrong: {wrong}")
    print(f"coverage: {coverage:.1%} of {len(errors)} reliable figures")
    print(f"finished within {PROMPT_SECONDS} s: {prompt:.1%}; the first that were not: {slow[:20]}")
    is_sound = wrong <= MOST_WRONG * len(trials) and coverage >= LEAST_COVERAGE
    return int(not (is_sound and prompt >= LEAST_PROMPT))


if __name__ == "__main__":
    sys.exit(main())

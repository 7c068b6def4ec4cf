"""Do the error bars hold? Every sampling method, under sequential stopping, against exact answers.

Exits with 1 if a method's reliable classes are covered under 93% of the time, if more than 1 in
10,000 of them is out by over 5 standard errors, or if `auto` leaves a network unconverged.

One offender is run again by, for example: --methods gibbs --networks ring-14 --seeds 2
Figures to report come from networks that nothing was tuned on: give a new --network-seed.
"""

import argparse
import sys
import warnings
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import calibration_networks
import hidden_ways
import lossnet as ln
from hidden_ways import LEAST_COVERAGE, standard_errors

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import interference, policy_chains, routing_cases

OUTLIER = 5
MOST_OUTLIERS = 1e-4
GENERATED = calibration_networks.GENERATED
ROUTING = list(routing_cases.references("routing").items())
# The cases whose answers come from Markov chains: how many there are of each kind.
CHAINS = {
    "policy": 45,
    "routing": len(ROUTING),
    "routed": 2 * len(routing_cases.RULES),
    "sources": 40,
    "hidden": 60,
    "moves": 60,
    "noisy": 60,
}
CHAIN_CASES = [(kind, number) for kind, count in CHAINS.items() for number in range(count)]
# `auto` has to converge, so it gets this multiple of the timeout.
AUTO_PATIENCE = 15


class Case(NamedTuple):
    name: str
    network: ln.Network
    log_blocking: np.ndarray


def every_method():
    kinds = (getattr(ln.methods, name) for name in ln.methods.__all__)
    methods = {kind.name: kind() for kind in kinds if hasattr(kind, "name")}
    del methods["exact"], methods["reduced-load"]
    return dict(sorted({**methods, "auto-sampled": ln.methods.Auto(exact=False)}.items()))


def case(number, seed=calibration_networks.SEED):
    """The product-form networks come first, and then those with other policies or traffic."""
    if number < GENERATED:
        network = calibration_networks.network(number, seed)
        truth = calibration_networks.log_blocking(network)
        return Case(calibration_networks.name(number), network, truth)
    name, network, blocking = chain_case(*CHAIN_CASES[number - GENERATED], seed)
    with np.errstate(divide="ignore"):
        return Case(name, network, np.log(blocking))


def chain_case(kind, number, seed):
    if kind == "policy":
        return policy_chains.case(number)
    if kind == "routing":
        _, (network, entry) = ROUTING[number]
        return f"{kind}-{number}", network, entry["blocking"]
    if kind == "noisy":
        return f"{kind}-{number}", *interference.case(number, seed)
    if kind in ("hidden", "moves"):
        network, truth = hidden_ways.solved_network([seed, number], kind == "moves")
        return f"{kind}-{number}", network, truth.blocking
    network, truth = routing_cases.case(kind, number, seed=seed)
    return f"{kind}-{number}", network, truth.blocking


def numbers(choice):
    """The cases of a slice such as ``0:60:7``, a name such as ``ring-14``, or one of `CHAINS`."""
    if ":" in choice:
        bounds = (int(bound) if bound else None for bound in choice.split(":"))
        return range(GENERATED + len(CHAIN_CASES))[slice(*bounds)]
    if choice in CHAINS:
        return [GENERATED + i for i, (kind, _) in enumerate(CHAIN_CASES) if kind == choice]
    kind, _, number = choice.rpartition("-")
    if kind in policy_chains.POLICIES:
        return [GENERATED + int(number)]
    if kind in CHAINS:
        return [GENERATED + CHAIN_CASES.index((kind, int(number)))]
    if int(number) >= GENERATED or calibration_networks.name(int(number)) != choice:
        raise ValueError(choice)
    return [int(number)]


class Run(NamedTuple):
    name: str
    seed: int
    errors: np.ndarray
    """In standard errors, for the reliable classes that were sampled or are wrongly exact."""
    classes: np.ndarray

    @property
    def misses(self):
        return int((np.abs(self.errors) > ndtri(0.975)).sum())

    @property
    def worst(self):
        return np.abs(self.errors).max(initial=0)


@dataclass
class Score:
    """One method's record."""

    runs: list[Run] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)
    refused: int = 0
    classes: int = 0
    reliable: int = 0
    cpu_time: float = 0

    def add(self, case, method, seed, **options):
        rng = [seed, zlib.crc32(case.name.encode())]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ln.LossnetWarning)
                result = ln.solve(case.network, method, rng=rng, progress=False, **options)
        except ln.MethodError:
            self.refused += 1
            return
        errors = standard_errors(result, case.log_blocking)
        # Classes that are rightly exact would flatter the coverage.
        judged = result.reliable & ((result.log_stderr > -np.inf) | (np.abs(errors) > OUTLIER))
        self.runs.append(Run(case.name, seed, errors[judged], np.flatnonzero(judged)))
        self.classes += case.network.n_classes
        self.reliable += int(result.reliable.sum())
        self.cpu_time += result.cpu_time
        if not result.converged:
            self.unconverged.append(f"{case.name} seed {seed}")

    @property
    def judged(self):
        return sum(len(run.errors) for run in self.runs)

    @property
    def coverage(self):
        return 1 - sum(run.misses for run in self.runs) / self.judged if self.judged else np.nan

    @property
    def outliers(self):
        return sum(int((np.abs(run.errors) > OUTLIER).sum()) for run in self.runs)

    def faults(self, must_converge):
        checks = {
            "coverage": self.coverage < LEAST_COVERAGE,
            "outliers": self.outliers > MOST_OUTLIERS * self.judged,
            "convergence": must_converge and (self.unconverged or self.refused),
        }
        return [name for name, fails in checks.items() if fails]


HEADING = (
    f"{'method':20}{'runs':>6}{'refused':>8}{'converged':>10}{'reliable':>9}{'judged':>8}"
    f"{'coverage':>9}{'past 5 se':>10}{'CPU s':>8}"
)


def row(label, score):
    runs = len(score.runs)
    coverage = f"{score.coverage:.1%}" if score.judged else "-"
    return (
        f"{label:20}{runs:6}{score.refused:8}{runs - len(score.unconverged):10}"
        f"{score.reliable / max(score.classes, 1):9.1%}{score.judged:8}{coverage:>9}"
        f"{score.outliers:10}{score.cpu_time:8.1f}"
    )


def offenders(label, score, count):
    """Lines on the runs with the largest errors, and with the most misses beyond their share."""
    largest = sorted(score.runs, key=lambda run: -run.worst)[:count]
    most = sorted(score.runs, key=lambda run: 0.05 * len(run.errors) - run.misses)[:count]
    for run in {(run.name, run.seed): run for run in largest + most}.values():
        if run.worst > 4 or run.misses > 2 + 0.2 * len(run.errors):
            worst = np.abs(run.errors).argmax()
            yield (
                f"{label}: {run.name} seed {run.seed} misses {run.misses} of {len(run.errors)}; "
                f"class {run.classes[worst]} is out by {run.errors[worst]:+.1f} standard errors"
            )
    if label.startswith("auto") and score.unconverged:
        yield f"{label} did not converge on {', '.join(score.unconverged)}"


def calibrate(method, cases, seeds, **options):
    score = Score()
    for one in cases:
        for seed in seeds:
            score.add(one, method, seed, **options)
    return score


def main(arguments=None):
    methods = every_method()
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--methods", nargs="+", choices=methods, default=list(methods), metavar="METHOD")
    add("--networks", nargs="+", type=numbers, default=[numbers(":")], help="slices or names")
    add("--seeds", nargs="+", type=int, default=[1], help="of the runs")
    add("--network-seed", type=int, default=calibration_networks.SEED, help="for other networks")
    add("--rtol", type=float, default=0.05)
    add("--timeout", type=float, default=1, help=f"seconds a solve; auto has {AUTO_PATIENCE} times")
    add("--workers", type=int)
    add("--offenders", type=int, default=4, help="how many to list, of each kind and method")
    options = parser.parse_args(arguments)

    cases = [case(number, options.network_seed) for choice in options.networks for number in choice]
    print(f"{len(cases)} networks, {sum(one.network.n_classes for one in cases)} classes")
    print(HEADING, flush=True)
    notes, has_failed = [], False
    for label in options.methods:
        timeout = options.timeout * (AUTO_PATIENCE if label.startswith("auto") else 1)
        settings = {"rtol": options.rtol, "timeout": timeout, "workers": options.workers}
        score = calibrate(methods[label], cases, options.seeds, **settings)
        faults = score.faults(must_converge=label == "auto")
        print(row(label, score) + "".join(f"  FAILS {fault}" for fault in faults), flush=True)
        notes += offenders(label, score, options.offenders)
        has_failed |= bool(faults)
    print(*notes, sep="\n")
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())

"""Links that are offered many times their capacity, where chains need exchange moves.

Estimates are held to 5 standard errors. All of this file's comparisons together raise a false
alarm about once in a thousand seeds.
"""

import itertools

import networkx as nx
import numpy as np
import pytest

import lossnet as ln
from lossnet._cli import main

SAMPLED = ln.methods.Auto(exact=False)
PAIRS = np.array([[j in pair for pair in itertools.combinations(range(4), 2)] for j in range(4)])
OVERLOADED = {
    "two classes": ([50], [1e9, 3e9], [[1, 1]]),
    "a long route against two short": ([30, 20], [2e3, 1e3, 1e5], [[1, 0, 1], [0, 1, 1]]),
    "a star has no class of one link": ([12, 14, 16, 18], 1e4 * np.arange(1, 7), PAIRS * 1),
    "a light class on a full link": ([40, 30], [500, 2e3, 0.5], [[1, 2, 1], [0, 2, 1]]),
    "wide against narrow": ([100], [1e3, 1e11, 0.1], [[1, 10, 1]]),
    "a seven or two fives": ([10], [5e9, 1e5, 0.01], [[7, 5, 1]]),
    "threes and sevens leave a gap": ([100], [1e3, 1e6, 0.01], [[3, 7, 1]]),
    "thousands of calls": ([5000, 3000], [2e4, 1e4, 5e4], [[1, 0, 1], [0, 1, 1]]),
}


def assert_right(result, exact):
    assert result.converged
    assert np.all(np.abs(result.blocking - exact.blocking) <= 5 * result.stderr + 1e-12)


@pytest.mark.parametrize("case", OVERLOADED)
def test_overloaded_networks_are_solved(case):
    network = ln.Network(*OVERLOADED[case])
    exact = ln.solve(network, "exact")
    assert_right(ln.solve(network, SAMPLED, rng=1), exact)
    assert_right(ln.solve(network, "gibbs", rng=1, rtol=0.01), exact)


@pytest.mark.parametrize("case", OVERLOADED)
def test_each_class_carries_what_it_should(case):
    """Blocking near 1 hides a wrong law, but the calls in progress show it."""
    network = ln.Network(*OVERLOADED[case])
    carried = network.loads * -np.expm1(ln.solve(network, "exact").log_blocking)
    states = ln.sample(network, 20_000, rng=1)
    # Rows are nearly independent, and a class's variance is below its mean.
    errors = np.sqrt(1.5 * carried / len(states))
    assert np.all(np.abs(states.mean(axis=0) - carried) <= 5 * errors + 1e-3)


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_random_overloaded_networks():
    rng, reliable = np.random.default_rng(12), []
    for _ in range(40):
        widths = [[1], [1, 2], [1, 6, 30], [3, 4, 7, 12]][rng.integers(4)]
        uses = rng.random((3, 6)) < 0.4
        uses[rng.integers(3, size=6), range(6)] = True
        loads = 10 ** np.r_[rng.uniform(2, 5, 5), rng.uniform(-2, 1)]
        network = ln.Network(rng.integers(30, 60, 3), loads, uses * rng.choice(widths, 6))
        result = ln.solve(network, "gibbs", samples=50_000, rng=1)
        errors = np.abs(result.blocking - ln.solve(network, "exact").blocking)
        assert np.all((errors <= 5 * result.stderr + 1e-12)[result.reliable])
        reliable.extend(result.reliable)
    assert np.mean(reliable) > 0.9


def test_an_overloaded_wide_class_that_narrow_calls_keep_out():
    """It gets in only when the link is empty, and then stays for many sweeps."""
    network = ln.Network([40, 40], [10.1, 1.6, 4, 67], [[1, 1, 1, 40]] * 2)
    truth = ln.solve(network, "exact").blocking[0]
    runs = [ln.solve(network, "annealed", rng=seed) for seed in range(25)]
    errors = np.array([(run.blocking[0] - truth) / run.stderr[0] for run in runs])
    assert all(run.converged for run in runs)
    assert abs(errors).max() < 5
    assert abs(errors.mean()) < 5 / np.sqrt(len(runs))


def shielded(seed, number):
    """Links that are always full, and one or two that they keep quiet, each with a light class."""
    rng = np.random.default_rng([seed, number])
    links = rng.integers(3, 6)
    quiet, classes = rng.integers(1, 3), rng.integers(links, 3 * links)
    uses = rng.random((links, classes)) < 0.35
    uses[rng.integers(quiet, links, classes), range(classes)] = True
    loads = 10 ** rng.uniform(2, 6) * 10 ** rng.uniform(-1, 1, classes)
    loads *= np.where(uses[:quiet].any(axis=0), 10 ** rng.uniform(-3, -0.5, classes), 1)
    widths = rng.choice([1, 2] if links < 5 and rng.random() < 0.3 else [1], classes)
    return ln.Network(
        rng.integers(16 * widths.max(), {3: 100, 4: 45, 5: 22}[links], links),
        np.r_[10 ** rng.uniform(-1, 0.7, quiet), loads],
        np.c_[np.eye(links, quiet, dtype=int), uses * widths],
    )


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_quiet_links_behind_full_ones():
    """Their blocking needs many calls to push their way onto links that are always full."""
    ratios = []
    for number in range(20):
        network = shielded(1, number)
        result = ln.solve(network, "annealed", rtol=0.2, rng=1, workers=1)
        truth = ln.solve(network, "exact", workers=1).blocking
        for k in np.flatnonzero(truth < 1e-3):
            is_reliable = result.reliable[k]
            assert not is_reliable or abs(result.blocking[k] - truth[k]) <= 5 * result.stderr[k]
            ratios.append(result.blocking[k] / truth[k] if is_reliable else np.nan)
    assert np.mean(np.isfinite(ratios)) > 0.85
    assert np.nanmean(ratios) == pytest.approx(1, abs=0.1)


def test_a_ring_with_1e5_erlangs_a_pair_is_full():
    result = ln.solve(ln.models.from_graph(nx.cycle_graph(10), 1e5, capacity=100), rng=1)
    assert result.converged
    assert result.utilisation == pytest.approx(1, abs=0.01)


def test_a_bound_settles_classes_whose_chains_do_not_mix():
    network = ln.Network([50], [1e9, 3e9, 2.0], [[1, 1, 2]])
    assert_right(ln.solve(network, "metropolis", rng=1), ln.solve(network, "exact"))


def test_the_command_points_to_the_scale(tmp_path, capsys):
    ln.Network([100], [5000], [[1]]).save(path := str(tmp_path / "model.toml"))
    assert main(["solve", path]) == 0
    assert "--erlangs-per-unit; at 0.02 " in capsys.readouterr().err
    assert main(["solve", path, "--erlangs-per-unit", "0.02"]) == 0
    assert "--erlangs-per-unit" not in capsys.readouterr().err

"""Finite and bursty sources under the methods that use the product form.

Estimates are held to 5 standard errors. All of this file's comparisons together raise a false
alarm about once in a thousand seeds.
"""

import numpy as np
import pytest

import calibration_networks
import lossnet as ln
from oracles import policy_chains, routing_cases

REFERENCES = {
    name: case
    for name, case in routing_cases.references("traffic").items()
    if not case[1]["policy"]
}
SAMPLED = ln.methods.Auto(exact=False)
COUNTING = ["gibbs", ln.methods.Gibbs(filtered=False), ln.methods.Gibbs(every_update=True)]
AIMED = ["inverse-convolution", "annealed", SAMPLED]


def assert_right(result, blocking, time_congestion):
    assert result.converged
    assert np.all(np.abs(result.blocking - blocking) <= 5 * result.stderr + 1e-9 * result.blocking)
    # The relative error of the blocking holds for the time congestion too.
    assert result.time_congestion == pytest.approx(time_congestion, rel=5 * 0.05 / 1.96)


@pytest.mark.parametrize("method", ["exact", "auto"])
@pytest.mark.parametrize("name", REFERENCES)
def test_exact_sums_match_the_references(name, method):
    network, truth = REFERENCES[name]
    result = ln.solve(network, method)
    assert result.blocking == pytest.approx(truth["blocking"], rel=1e-8, abs=0)
    assert result.time_congestion == pytest.approx(truth["time_congestion"], rel=1e-8, abs=0)
    assert result.overall.blocking == pytest.approx(truth["overall"], rel=1e-8, abs=0)


@pytest.mark.parametrize(
    ("name", "method"),
    [(n, m) for n in REFERENCES for m in AIMED + COUNTING if m in AIMED or "rare" not in n],
    ids=str,
)
def test_samplers_match_the_references(name, method):
    network, truth = REFERENCES[name]
    result = ln.solve(network, method, rng=1)
    assert_right(result, truth["blocking"], truth["time_congestion"])
    assert abs(result.overall.blocking - truth["overall"]) <= 5 * result.overall.stderr + 1e-11


@pytest.mark.parametrize("number", range(0, 48, 4))
def test_exact_sums_match_the_markov_chain(number):
    network, truth = routing_cases.case("sources", number)
    result = ln.solve(network, "exact")
    assert result.blocking == pytest.approx(truth.blocking, rel=1e-7, abs=1e-14)
    assert result.time_congestion == pytest.approx(truth.time_congestion, rel=1e-7, abs=1e-14)
    assert result.utilisation == pytest.approx(truth.utilisation, rel=1e-7)


def test_classes_with_one_route_keep_their_own_sources():
    network = ln.Network(
        [6], [1, 1, 1, 0], [[1] * 4], sources=[3, np.inf, np.inf, 2], peakedness=[1, 3, 1, 1]
    )
    truth = policy_chains.solve(network)
    assert ln.solve(network).blocking[:3] == pytest.approx(truth.blocking[:3], rel=1e-9)


AWKWARD = {
    # Its calls are rare, but most of those that are lost come in its own bursts.
    "a light bursty class": ln.Network([20], [8, 1e-3], [[1, 1]], peakedness=[1, 4]),
    "nearly all sources are busy": ln.Network([19], [9, 9], [[1, 1]], sources=[10, 10]),
    "overload": ln.Network([30, 40], [900, 300, 500], [[1, 1, 0], [0, 1, 2]], peakedness=[2, 1, 3]),
    "rare and finite": ln.Network(
        [50, 60], [3, 2, 4], [[1, 2, 0], [0, 2, 1]], sources=[30, 20, 40]
    ),
    "rare and bursty": ln.Network(
        [90, 99], [3, 2, 4], [[1, 2, 0], [0, 2, 1]], peakedness=[2, 1.5, 2]
    ),
}


@pytest.mark.parametrize("method", ["annealed", SAMPLED], ids=str)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_sources(case, method):
    exact = ln.solve(AWKWARD[case], "exact")
    assert_right(ln.solve(AWKWARD[case], method, rng=1), exact.blocking, exact.time_congestion)


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_random_networks_with_sources():
    reliable = []
    for number in range(calibration_networks.SHAPED, calibration_networks.SHAPED + 25):
        network = calibration_networks.with_sources(number)
        result = ln.solve(network, SAMPLED, samples=100_000, rng=1)
        errors = np.abs(result.blocking - ln.solve(network, "exact").blocking)
        assert np.all((errors <= 5 * result.stderr + 1e-12)[result.reliable])
        reliable.extend(result.reliable)
    assert np.mean(reliable) > 0.7


def test_the_overall_blocking_need_not_wait_for_a_rare_class():
    network = ln.Network(
        [12, 90], [8, 3], [[1, 0], [0, 1]], peakedness=[3, 2], holding_times=[1, 4]
    )
    method = ln.methods.Gibbs(filtered=False)
    truth = ln.solve(network, "exact").overall.blocking
    runs = [ln.solve(network, method, until="overall", rng=seed).overall for seed in range(100)]
    assert all(run.reliable for run in runs)
    # The spread of 100 is known to 7%, and errors are widened by a few more.
    assert (
        0.55 < np.sqrt(np.mean([((run.blocking - truth) / run.stderr) ** 2 for run in runs])) < 1.35
    )


def test_states_follow_the_count_laws():
    network = ln.Network([200], [4, 6], [[1, 1]], sources=[10, np.inf], peakedness=[1, 3])
    states = ln.sample(network, 100_000, rng=1)
    # The errors are 0.25% of the means and 0.7% of the variances, at most.
    assert states.mean(axis=0) == pytest.approx([4, 6], rel=0.015)
    assert states.var(axis=0) == pytest.approx([4 * 0.6, 6 * 3], rel=0.04)


@pytest.mark.parametrize(
    "method",
    [
        "reduced-load",
        "monte-carlo",
        "ross",
        "single-twist",
        "composite-twist",
        "gaussian",
        "uniform-gibbs",
        "metropolis",
    ],
)
def test_methods_for_poisson_arrivals_say_so(method):
    with pytest.raises(ln.MethodError, match="assumes Poisson arrivals"):
        ln.solve(REFERENCES["engset"][0], method)


def test_the_most_likely_blocking_state_is_for_poisson_arrivals():
    with pytest.raises(ln.MethodError, match="Poisson arrivals only"):
        ln.most_likely_blocking_state(REFERENCES["pascal"][0], 0)

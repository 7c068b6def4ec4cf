"""Calls that disturb each other, against an oracle that goes slot by slot."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy.stats import binom

import lossnet as ln
import optical_networks as problems
from lossnet.physics import Crosstalk, GaussianNoise
from oracles import interference as oracle
from oracles.moving_calls import with_moves
from oracles.policy_references import assert_honest, assert_overall

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

case = cache(oracle.case)
CASES = range(14)


def line(model, km=300, slots=1, cores=3, **options):
    options = {"widths": 1} | options
    return ln.models.optical(
        [("A", "B", km)], 1, slots=slots, cores=cores, interference=model, **options
    )


def at_once(network, count):
    """The trace of so many requests of the first class, of which none leaves."""
    table = {"time": range(count), "holding_time": [np.inf] * count, "class": [0] * count}
    return ln.trace(network, table)


@pytest.mark.parametrize("seed", range(24))
def test_every_answer_and_figure_of_a_trace_is_the_oracles(seed):
    rng = np.random.default_rng([23, seed])
    network = oracle.random_network(rng, [12, 20, 70][seed % 3], 12, most_cores=4)
    if network.policy.assignment == "random":
        # The oracle lists every way in which all paths can draw.
        network = network.replace(policy=ln.policies.Policy("last-fit", network.policy.routing))
    trace, admission, held = ln.trace(network, 30, rng=seed), oracle.Admission(network), {}
    decibels = trace.snr if trace.crosstalk is None else trace.crosstalk
    for i, k in enumerate(trace.classes.tolist()):
        held = {call: end for call, end in held.items() if end > trace.time[i]}
        (choice,) = admission.choices(admission.free(tuple(held)), k)
        assert (trace.path[i], trace.channel[i]) == (choice or (-1, -1))
        if choice:
            held[call := (k, *choice)] = trace.leaves[i]
        expected = admission.decibels(call, held) if choice else np.nan
        assert decibels[i] == pytest.approx(expected, abs=1e-5, nan_ok=True)


@pytest.mark.parametrize("number", CASES)
def test_exact_matches_the_oracles_chain(number):
    network, truth = case(number)
    np.testing.assert_allclose(ln.solve(network, "exact").blocking, truth, rtol=1e-7)


@pytest.mark.parametrize("method", ["direct", "splitting"])
def test_simulators_cover_exact_values(method):
    errors = []
    for network, truth in map(case, CASES):
        samples = 50_000 if method == "direct" else 3000
        result = ln.solve(network, method, samples=samples, rng=1, workers=1)
        judged = result.reliable & (result.stderr > 0)
        errors += ((result.blocking - truth)[judged] / result.stderr[judged]).tolist()
    assert len(errors) >= 15
    assert np.abs(errors).max() < 5
    # A false alarm has a chance of 1 in 1,000.
    assert (np.abs(errors) > 1.96).sum() <= binom.ppf(0.999, len(errors), 0.05)


@pytest.mark.parametrize("number", range(6))
def test_splitting_follows_calls_that_move_and_disturb_each_other(number):
    network = with_moves(np.random.default_rng(number), case(number)[0])
    truth = ln.solve(network, "exact")
    result = ln.solve(network, "splitting", rtol=0.2, rng=1, workers=1)
    assert result.reliable.any()
    assert_honest(result, truth.blocking)


def test_splitting_follows_moves_where_only_one_place_is_tried():
    network = line(Crosstalk(1e-8, -26, every_place=False), slots=4, cores=2, widths=[1, 2])
    network = network.replace(moves=[[0.3, 0.2], [0.2, 0.3]])
    result = ln.solve(network, "splitting", rtol=0.1, until="overall", rng=1, workers=1)
    assert_overall(result.dropping, ln.solve(network, "exact").dropping.blocking)


def test_splitting_sees_a_call_elsewhere_use_up_a_slack():
    # A->B is refused if a call from A to C has a neighbour on B-C, where A->B never goes.
    network = ln.models.optical(
        [("A", "B", 100), ("B", "C", 400)],
        0.03,
        slots=1,
        cores=2,
        widths=1,
        traffic={("A", "B"): 1e-3, ("A", "C"): 1, ("B", "C"): 1},
        interference=Crosstalk(1e-8, -23.5),
    )
    truth = oracle.blocking(network)[0]
    result = ln.solve(network, "splitting", classes=[0], rtol=0.1, rng=1, workers=1)
    assert result.converged
    assert abs(result.blocking[0] - truth) < 4 * result.stderr[0]
    without = ln.solve(line(Crosstalk(0, -23.5), cores=2).replace(loads=network.loads[:2].sum()))
    assert truth > 1.5 * without.blocking[0]


@pytest.mark.parametrize(
    ("network", "published"),
    [(lambda: problems.crosstalk(200), 1.937e-2), (lambda: problems.noise(100), 1.266e-2)],
)
def test_nsfnet_matches_a_separate_simulator(network, published):
    result = ln.solve(network(), "direct", samples=200_000, rng=1)
    assert abs(result.overall.blocking - published) < 4 * result.overall.stderr < 0.3 * published
    assert result.causes["interference"] > 0.9


def test_a_limit_is_inclusive_and_protects_calls_in_progress_only_with_recheck():
    # One neighbour causes exactly -30 dB. Core 1 lies between the others, and is tried first.
    cores = {1: [0, 2], 0: [1], 2: [1]}
    for recheck, expected in [(True, [1, 0, -1]), (False, [1, 0, 2])]:
        trace = at_once(line(Crosstalk(1e-9, -30, recheck), 1000, cores=cores), 3)
        assert trace.core.tolist() == expected
        assert trace.crosstalk[1] == pytest.approx(-30)
        assert trace.snr is None
    assert "crosstalk" in trace.to_pandas()
    assert "-30.0" in str(trace)


def test_a_margin_is_asked_only_of_the_new_call():
    def snr(limit, **options):
        network = line(GaussianNoise(0, limit, **options), slots=9, cores=1, widths=3)
        return at_once(network, 3).snr

    # The third call raises the noise of the second, in the middle, past its own.
    first, second, third = snr(0)
    assert first > second > third
    assert np.isnan(snr(third - 0.01)[2])
    assert snr(third - 3.01, margin=3)[2] == third
    assert np.isnan(snr(third - 2.99, margin=3)[2])


def test_a_rule_that_answers_a_noisy_place_is_told_the_figures():
    def lowest_core(free, paths, widths):
        return next(((p, 0) for p in range(len(paths)) if free[paths[p, 0], 0]), (-1, -1))

    policy = ln.policies.Custom(lowest_core, compile=False)
    with pytest.raises(
        ln.InputError, match=r"the call would have crosstalk of -26\.99 dB, and may have -29\.00"
    ):
        at_once(line(Crosstalk(1e-9, -29), 1000, policy=policy), 3)
    star = {0: [1, 2], 1: [0], 2: [0]}
    with pytest.raises(
        ln.InputError, match=r"in progress of class 'A->B 1 wide' at channel 0 .* -26\.99"
    ):
        at_once(line(Crosstalk(1e-9, -29), 1000, cores=star, policy=policy), 3)


def test_a_race_pairs_policies_under_interference():
    network = line(Crosstalk(1e-8, -26), slots=2, cores=2).replace(loads=0.7)
    policies = {"low": "first-fit", "random": "random"}
    exact = [oracle.blocking(network.replace(policy=p))[0] for p in policies.values()]
    race = ln.compare_policies(network, policies, samples=100_000, rng=1, workers=1)
    # Any call shuts its slot in both cores, so two servers are left under either policy.
    assert exact == pytest.approx([ln.analytic.erlang_b(0.7, 2)] * 2)
    assert race.ratio[1] == 1


def test_sweeps_and_growth_keep_the_interference():
    network = line(Crosstalk(1e-8, -26), slots=3, cores=2)
    loads = [0.5, 1]
    swept = ln.sweep(network, total_load=loads, rng=1)
    assert [r.blocking[0] for r in swept.results] == pytest.approx(ln.analytic.erlang_b(loads, 3))
    factor = ln.max_growth(network, 0.01, rng=1).factor
    assert ln.analytic.erlang_b(factor, 3) == pytest.approx(0.01, rel=0.02)
    # Erlang's formula needs 5 servers for 1 Erlang at 1%.
    assert ln.dimension(network, 0.01, rng=1).network.capacities.tolist() == [5, 5]


def test_causes_tell_noise_from_a_full_fibre_and_from_a_reserve():
    assert ln.solve(line(Crosstalk(1e-8, -26), cores=2)).causes["interference"] == 1
    assert ln.solve(line(Crosstalk(1e-8, -20), cores=2)).causes["capacity"] == 1
    reserved = ln.policies.Policy("first-fit", reserve=1)
    assert (
        ln.solve(line(Crosstalk(1e-8, -20), slots=2, cores=2, policy=reserved)).causes["policy"]
        == 1
    )


def test_other_methods_refuse_with_the_reason():
    network = line(GaussianNoise(-7, 10), slots=4, cores=1)
    for method in ("gibbs", "reduced-load", "regenerative", "a-cycles", "static-issc"):
        with pytest.raises(ln.MethodError, match="disturb each other"):
            ln.solve(network, method)
    with pytest.raises(ln.MethodError, match="more slots need not"):
        ln.dimension(network, 0.01)


def test_a_format_that_fails_alone_gives_way_or_is_out_of_reach():
    formats = {"dense": (4, np.inf), "sparse": (2, np.inf)}

    def build(limits):
        model = GaussianNoise(-7, limits)
        return line(model, 800, 20, 1, widths=None, bit_rates=200, formats=formats, fallback=False)

    assert at_once(build({"dense": 19, "sparse": 10}), 1).width[0] == 4
    assert at_once(build({"dense": 21, "sparse": 10}), 1).width[0] == 8
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        with pytest.warns(ln.LossnetWarning, match="100% of all requests are always blocked"):
            network = build(21)
    result = ln.solve(network)
    assert (result.blocking[0], result.causes["reach"]) == (1, 1)

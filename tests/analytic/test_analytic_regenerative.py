"""The exact moments of the ratio estimator, against reference values and independent sums."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import lossnet as ln
from lossnet.analytic import (
    cycle_arrivals_pmf,
    cycle_pgf,
    erlang_b,
    plot_states,
    rank_states,
    regenerative_moments,
)
from oracles import references
from oracles.cycle_paths import joint_law

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

REFERENCE = references.data("regenerative")
TWO_SERVICES = ln.Network([4], [1.0, 0.5], [[1, 2]], class_names=["voice", "video"])


def link(load, servers):
    return ln.Network([servers], [load], [[1]])


def entries(table, prefix):
    return [(key.removeprefix(prefix), table[key]) for key in table if key.startswith(prefix)]


def assert_moments(moments, expected, blocking):
    found = [moments.mean, moments.std, moments.rmse, moments.blocking]
    assert_allclose(found, [*(expected[key] for key in ("mean", "std", "rmse")), blocking], 1e-10)
    assert_allclose(moments.bias, expected["mean"] - blocking, rtol=1e-8, atol=1e-11 * blocking)


@pytest.mark.parametrize("name", ["erlang_N6_a2", "erlang_N2_a0.5", "erlang_N100_a80"])
def test_one_link_matches_the_reference(name):
    case = REFERENCE[name]
    tables = [([int(calls)], table) for calls, table in entries(case, "r=")]
    for state, table in [*tables, ("blocking", case["blocking_to_blocking"])]:
        for cycles, expected in entries(table, "M="):
            moments = regenerative_moments(link(case["a"], case["N"]), state, int(cycles))
            assert_moments(moments, expected, case["B"])
            assert_allclose(moments.arrivals_per_cycle, table["mean_arrivals_per_cycle"], 1e-10)


@pytest.mark.parametrize("state", [(0, 0), (1, 0)])
@pytest.mark.parametrize(
    ("key", "call_class"), [("overall", None), ("class1", 0), ("class2", "video")]
)
def test_two_services_match_the_reference(state, key, call_class):
    case = REFERENCE["multiservice_C4"]
    table = case[f"r=({state[0]},{state[1]})"][key]
    for cycles, expected in entries(table, "M="):
        for rule, column in ("zero", "zero_if_no_arrivals"), ("discard", "given_arrivals"):
            moments = regenerative_moments(
                TWO_SERVICES, state, int(cycles), call_class=call_class, empty_runs=rule
            )
            assert_moments(moments, expected.get(column, expected), case["B"][key])
            assert_allclose(moments.no_arrivals, expected.get("prob_no_arrivals", 0), 1e-10)
            assert_allclose(moments.arrivals_per_cycle, table["mean_arrivals_per_cycle"], 1e-10)


def test_two_links_with_unequal_holding_times_match_a_sum_over_paths():
    network = ln.Network([2, 1], [0.3, 0.2], [[1, 1], [0, 1]], holding_times=[1, 0.6])
    arrivals, blockings, chance = joint_law(network, (0, 0))
    moments = regenerative_moments(network, (0, 0), 1)
    mean = chance @ (blockings / arrivals)
    std = math.sqrt(chance @ (blockings / arrivals - mean) ** 2)
    assert_allclose([moments.mean, moments.std], [mean, std], rtol=1e-8)
    z = np.array([-1, 0, 0.4, 1])
    expected = z[:, None] ** arrivals * 0.7**blockings @ chance
    assert_allclose(cycle_pgf(network, (0, 0), z, 0.7), expected, atol=1e-9)
    expected = np.bincount(arrivals.astype(int), chance)[:9]
    assert_allclose(cycle_arrivals_pmf(network, (0, 0), 8), expected, atol=1e-10)


def test_the_distribution_of_a_class_has_its_pgf_and_mean():
    pmf = cycle_arrivals_pmf(TWO_SERVICES, (1, 0), 200, call_class=1)
    counts = np.arange(201)
    assert_allclose([pmf[0], pmf @ counts], [0.566378482229, 0.816666666667], rtol=1e-10)
    assert_allclose(cycle_pgf(TWO_SERVICES, (1, 0), 0.8, call_class=1), pmf @ 0.8**counts, 1e-12)


def test_trunk_reservation_has_its_true_blocking():
    policy = ln.policies.TrunkReservation([2, 0])
    network = ln.Network([10], [3, 2], [[1, 2]], policy=policy)
    (case,) = references.data("policies")["trunk_reservation"]["cases"].values()
    found = [regenerative_moments(network, (2, 2), 9, call_class=k).blocking for k in (0, 1)]
    assert_allclose(found, case["blocking"], rtol=1e-9)


def test_cycles_of_1e22_arrivals_keep_their_precision():
    # The printed recursion gives 0.128 for the pgf at 1 here.
    network = link(5.1, 40)
    assert_allclose(cycle_pgf(network, "blocking", 1), 1, rtol=1e-13)
    moments = regenerative_moments(network, 40, 1)
    full = 5.1 / 45.1
    assert_allclose([moments.mean, moments.std], [full, math.sqrt(full * (1 - full))], rtol=1e-11)
    assert_allclose(moments.blocking, erlang_b(5.1, 40), rtol=1e-11)


@pytest.mark.parametrize(
    ("load", "servers", "state"), [(5.1, 60, 5), (20, 22, 0), (900, 1000, 900)]
)
def test_long_runs_reach_the_same_limit_from_any_state(load, servers, state):
    def variance_per_arrival(state):
        moments = regenerative_moments(link(load, servers), state, 10**13)
        return moments.std**2 * moments.arrivals_per_cycle

    assert_allclose(variance_per_arrival(state), variance_per_arrival("blocking"), rtol=1e-6)


def test_a_tiny_load_does_not_underflow():
    assert_allclose(regenerative_moments(link(1e-90, 3), 0, 10).blocking, 1e-270 / 6, rtol=1e-12)


def test_a_link_with_no_servers_blocks_every_call():
    moments = regenerative_moments(link(2, 0), 0, 5)
    assert (moments.mean, moments.std, moments.arrivals_per_cycle) == (1, 0, 1)


def test_states_are_ranked_at_an_equal_budget():
    ranking = rank_states(link(2, 6), 827.5)
    states = [moments.state for moments in ranking]
    assert (len(states), states[0], states[-1]) == (8, (1,), "blocking")
    assert_allclose([moments.cycles * moments.arrivals_per_cycle for moments in ranking], 827.5)
    assert_allclose(ranking[-1].rmse, 0.012177121472, rtol=1e-10)
    short = rank_states(link(2, 6), 10, states=[6, 5, "blocking"])
    assert [moments.state for moments in short] == [(5,)]


def test_a_class_is_ranked_on_the_arrivals_of_all():
    (moments,) = rank_states(TWO_SERVICES, 24.5, states=[(1, 0)], call_class="video")
    assert_allclose([moments.cycles, moments.rmse], [10, 0.173222119629], rtol=1e-10)


def test_the_plot_draws_the_moments():
    import matplotlib.pyplot as plt

    figure = plot_states(link(2, 6), 827.5, states=[3, "blocking"])
    plt.close(figure)
    ends = [axes.lines[1].get_xydata()[-1] for axes in figure.axes]
    expected = REFERENCE["erlang_N6_a2"]["blocking_to_blocking"]["M=10"]
    assert_allclose(ends, [(827.5, value) for value in expected.values()], rtol=1e-10)


@pytest.mark.parametrize(
    ("network", "state", "options", "message"),
    [
        (link(2, 6), 7, {}, "never reaches"),
        (link(2, 6), [1, 1], {}, "one number of calls for each"),
        (link(2, 6), 1.5, {}, "whole number"),
        (link(2, 6), "full", {}, "calls per class or"),
        (link(2, 6), 1, {"cycles": 0}, "cycles"),
        (link(2, 6), 1, {"empty_runs": "nan"}, "empty_runs"),
        (link(0, 6), 0, {}, "no load"),
        (link(80, 100), 0, {}, "too long"),
        (link(900, 1000), 0, {}, "too long"),
        (link(2, 10**6), 0, {}, "at most 20,000 states"),
        (link(2, 6).replace(policy="first-fit"), 0, {}, "first-fit"),
        (link(2, 6).replace(sources=9), 0, {}, "finite sources"),
        (ln.Network([2, 2], [1], [1, 0], alternates=[[0, 1]]), 0, {}, "2 paths"),
        (ln.Network([12], [1] * 5, [[1] * 5]), [0] * 5, {}, "too closely coupled"),
        (TWO_SERVICES, "blocking", {}, "does not start afresh"),
        (TWO_SERVICES, (0, 0), {"call_class": "vidoe"}, "did you mean 'video'"),
        (TWO_SERVICES, (0, 0), {"call_class": 2}, "no class 2"),
        ((2, 6), 0, {}, "must be a Network"),
    ],
)
def test_bad_questions_raise(network, state, options, message):
    with pytest.raises(ln.LossnetError, match=message):
        regenerative_moments(network, state, **{"cycles": 10, **options})

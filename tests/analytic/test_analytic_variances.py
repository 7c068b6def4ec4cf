"""The exact variances of importance sampling on one link."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import gammaln

import lossnet as ln
from lossnet.analytic import (
    combined_variance,
    erlang_b,
    regenerative_moments,
    regenerative_variance,
    tune_combined,
    tune_regenerative,
)
from oracles import references

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = references.data("regenerative")
LIKELIHOODS = {"running": "var_running_lr", "whole-path": "var_whole_path_lr"}


@pytest.mark.parametrize("length", [1, 2, 5, 20, 50, 100])
def test_combined_matches_the_reference(length):
    expected = REFERENCE["combined_N6_a2"][f"L={length}"]
    assert_allclose(combined_variance(2, 6, length), expected["var_no_is"], rtol=1e-10)
    for start, key in ("twisted", "twisted_start"), ("stationary", "plain_start"):
        for likelihood, column in LIKELIHOODS.items():
            found = combined_variance(2, 6, length, twist=6, start=start, likelihood=likelihood)
            assert_allclose(found, expected[key][column], rtol=1e-10)


def test_twisted_paths_grow_geometrically_and_then_overflow():
    shorter, longer = (combined_variance(2, 6, n, twist=6) * n**2 for n in (300, 301))
    growth = REFERENCE["combined_N6_a2"]["is_variance_growth_per_arrival"]
    assert_allclose(longer / shorter, growth, rtol=1e-10)
    assert combined_variance(2, 6, 2000, twist=6) == math.inf


def test_one_arrival_on_a_large_link_is_one_weighted_draw():
    blocking = erlang_b(600, 1000)
    expected = blocking**2 * (1 / erlang_b(1000, 1000) - 1)
    assert_allclose(combined_variance(600, 1000, 1, twist=1000), expected, rtol=1e-9)


@pytest.mark.parametrize(("load", "twist"), [(0.5, 1), (0.5, 5), (0.1, 0.3), (0.1, 1)])
def test_two_cycles_on_one_server_match_the_reference(load, twist):
    expected = REFERENCE["one_server_is"][f"a={load},a_star={twist}"]

    def apart(twist):
        return regenerative_variance(load, 1, 1, twist=twist).estimator * erlang_b(load, 1) ** 2 / 2

    def joined(twist, likelihood="whole-path"):
        return combined_variance(load, 1, 2, twist=twist, start=1, likelihood=likelihood)

    assert_allclose([apart(None), joined(None)], expected["var_no_is"], rtol=1e-10)
    assert_allclose(apart(twist), expected["var_regenerative_is"], rtol=1e-10)
    for likelihood, column in LIKELIHOODS.items():
        assert_allclose(joined(twist, likelihood), expected[f"var_combined_{column[4:]}"], 1e-10)
    for crossing in expected["combined_beats_regenerative_for_a_star_in"]:
        assert_allclose(joined(crossing), apart(crossing), rtol=1e-10)


def schemes(load, servers, state):
    calls = np.arange(servers + 1)
    swapped = np.maximum(load, calls**2 / load)
    # In proportion to the chance of blocking before the cycle ends, from 0 to servers + 1 calls.
    steps = np.exp(gammaln(calls + 1) - calls * math.log(load)) * (calls >= state)
    reach = np.cumsum([0, *steps])
    conditioned = np.full(servers + 1, 1e40)
    conditioned[state + 2 :] = load * reach[state + 3 :] / reach[state + 1 : -2]
    return {
        "no_is": {},
        "a_star_whole_cycle": {"twist": servers, "until_blocking": False},
        "a_star_until_blocking": {"twist": servers},
        "swapped_until_blocking": {"twist": swapped},
        "h_transform_until_blocking": {"twist": conditioned},
    }


@pytest.mark.parametrize(
    ("name", "state"),
    [
        (name, int(key[2:]))
        for name in ("regenerative_is_N6_a2", "regenerative_is_N20_a5")
        for key in REFERENCE[name]
        if key.startswith("r=")
    ],
)
def test_regenerative_matches_the_reference(name, state):
    case = REFERENCE[name]
    table = case[f"r={state}"]
    found = {
        scheme: regenerative_variance(case["a"], case["N"], state, **options)
        for scheme, options in schemes(case["a"], case["N"], state).items()
    }
    for part in "numerator", "denominator":
        for scheme, expected in table[part].items():
            variance = expected["relative_variance"] if expected["finite_variance"] else math.inf
            assert_allclose(getattr(found[scheme], part), variance, rtol=1e-9, err_msg=scheme)
    assert_allclose(
        [found[scheme].arrivals_per_cycle for scheme in ("no_is", "a_star_whole_cycle")],
        [table["mean_arrivals_per_cycle"], table["mean_arrivals_per_cycle_under_a_star"]],
        rtol=1e-10,
    )


@pytest.mark.parametrize(("load", "servers", "state"), [(2, 6, 0), (2, 6, 6), (5.1, 60, 5)])
def test_the_plain_estimator_is_the_limit_of_long_runs(load, servers, state):
    moments = regenerative_moments(ln.Network([servers], [load], [[1]]), state, 10**12)
    expected = 10**12 * (moments.std / moments.blocking) ** 2
    assert_allclose(regenerative_variance(load, servers, state).estimator, expected, rtol=1e-8)


def test_no_setting_beats_the_tuned_combined_estimator():
    best = tune_combined(2, 6, start="stationary", start_cost=10, max_length=40)
    costs = [
        combined_variance(2, 6, length, twist=twist, start="stationary") * (10 + length)
        for length in range(1, 41, 3)
        for twist in (2, 3, 4, 5, 6, 9, best.twist)
    ]
    assert 0.98 * min(costs) < best.cost <= min(costs)
    assert best.variance * (10 + best.path_length) == best.cost


def test_tuning_keeps_what_is_given():
    assert tune_combined(2, 6, twist=6).path_length == 1 + np.argmin(
        [combined_variance(2, 6, length, twist=6) * (1 + length) for length in range(1, 20)]
    )
    assert tune_combined(2, 6, path_length=1, start="stationary").twist == 2
    assert_allclose(tune_combined(2, 6, path_length=1).twist, 600)


@pytest.mark.parametrize("until_blocking", [True, False])
@pytest.mark.parametrize(("load", "servers", "state"), [(5, 20, 5), (30, 45, 30)])
def test_no_twist_beats_the_tuned_one(load, servers, state, until_blocking):
    def cost(twist):
        found = regenerative_variance(
            load, servers, state, twist=twist, until_blocking=until_blocking
        )
        return found.estimator * found.arrivals_per_cycle

    best = tune_regenerative(load, servers, state, until_blocking=until_blocking)
    rivals = [*np.geomspace(load, 2 * servers, 8), best * 1.001]
    assert cost(best) <= min(map(cost, rivals)) * (1 + 1e-9)


@pytest.mark.parametrize(
    ("function", "arguments", "options", "message"),
    [
        (combined_variance, (0, 6, 5), {}, "load"),
        (combined_variance, (2, 6.5, 5), {}, "servers"),
        (combined_variance, (2, 6, 0), {}, "path_length"),
        (combined_variance, (2, 10**4, 10**5), {}, "times servers"),
        (combined_variance, (2, 6, 5), {"twist": math.nan}, "twist"),
        (combined_variance, (2, 6, 5), {"start": 7}, "start"),
        (combined_variance, (2, 6, 5), {"start": "empty"}, "start"),
        (tune_combined, (2, 6), {"likelihood": "whole"}, "likelihood"),
        (regenerative_variance, (2, 6, 7), {}, "state"),
        (regenerative_variance, (2, 6, 2), {"twist": [6, 6]}, "one load or 7"),
        (regenerative_variance, (80, 100, 0), {}, "rounding"),
        (tune_regenerative, (1, 200, 1), {}, "rounding"),
    ],
)
def test_bad_questions_raise(function, arguments, options, message):
    with pytest.raises(ln.LossnetError, match=message):
        function(*arguments, **options)

"""Other simulators' results. 4 standard errors raise a false alarm once in 15,000 figures."""

import math

import pytest

import lossnet as ln
import optical_networks as problems


def assert_matches(overall, published, error=0.0):
    assert overall.reliable
    assert abs(overall.blocking - published) <= 4 * math.hypot(overall.stderr, error)


def solved(network):
    return ln.solve(network, until="overall", rtol=0.05, rng=1)


@pytest.mark.parametrize(
    ("k", "load", "by_calls", "by_bit_rate"), [(1, 55, 9.85e-3, 3.00e-2), (3, 78, 1.00e-2, 3.10e-2)]
)
def test_flex_net_sim(k, load, by_calls, by_bit_rate):
    result = solved(problems.flexnetsim(load, k))
    assert_matches(result.overall, by_calls, 0.01 * by_calls)
    assert_matches(result.overall_bandwidth, by_bit_rate, 0.01 * by_bit_rate)


@pytest.mark.parametrize(("k", "load", "blocking"), [(1, 80, 1.21e-2), (5, 120, 1.307e-2)])
def test_deeprmsa(k, load, blocking):
    assert_matches(solved(problems.deeprmsa(load, k)).overall, blocking)


@pytest.mark.parametrize(
    ("k", "policy", "blocking"),
    [(1, "random", 0.0892691), (1, "first-fit", 0.06263671), (2, "first-fit", 0.03192455)],
)
def test_singh_and_jukans_nsfnet(k, policy, blocking):
    assert_matches(solved(problems.singh_jukan(200, k, policy=policy)).overall, blocking)


@pytest.mark.parametrize(
    ("is_ring", "slots", "policy", "blocking"),
    [
        (False, 10, "first-fit", 3.714699e-03),
        (False, 10, "random", 8.299004e-03),
        (True, 7, "first-fit", 2.620786e-02),
        (True, 7, "random", 5.334387e-02),
    ],
)
def test_singh_and_jukans_exact_values(is_ring, slots, policy, blocking):
    links = [(0, 1, 1), (1, 2, 1), (2, 0, 1)][: 2 + is_ring]
    options = {"slots": slots, "widths": [3, 4], "directed": is_ring, "policy": policy}
    # These chains are solved exactly, and agree with the printed values to six digits or so.
    overall = solved(ln.models.optical(links, 0.15, **options)).overall
    assert_matches(overall, blocking, error=1e-6 * blocking)

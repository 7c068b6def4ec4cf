"""The formulas for one link, against arbitrary precision."""

import math
from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import lossnet as ln
from lossnet.analytic import engset, erlang_b, erlang_c, kaufman_roberts, load_for, servers_for
from oracles.erlang import precise_log_erlang_b

pytestmark = pytest.mark.filterwarnings("error")


def test_values_that_other_tools_miss():
    assert erlang_b(8, 10.5) == pytest.approx(0.1001060931, abs=5e-11)
    assert erlang_b(4900, 5000) == pytest.approx(0.002215767902, abs=5e-13)
    assert servers_for(950, 0.01) == 979
    assert load_for(100, 1e-9) == pytest.approx(51.88299069, abs=5e-9)
    congestion = engset(0.25, servers=5, sources=10)
    assert congestion.time_congestion == pytest.approx(0.0265935, abs=5e-8)
    assert congestion.call_congestion == pytest.approx(0.0165659, abs=5e-8)


@pytest.mark.parametrize(
    "servers", [1e-6, 0.5, 1, 2.5, 7, 29.9, 30, 100, 201.3, 5000, 99_999.5, 100_001, 1e6]
)
def test_erlang_b_matches_mpmath(servers):
    deviations = np.array([-37, -20, -8, -4.6, -4.1, -3.9, -1, 0, 1, 3.9, 4.1, 4.6, 8, 40])
    loads = np.concatenate(
        [
            servers + deviations * (math.sqrt(servers) + 2),
            servers * np.array([1e-9, 0.01, 0.49, 0.51, 2, 100]),
            load_for(servers, [1e-300, 1e-100, 1e-9]),
            [1e12],
        ]
    )
    loads = loads[loads > 0]
    expected = np.array([precise_log_erlang_b(load, servers) for load in loads])
    assert_allclose(erlang_b(loads, servers, log=True), expected, rtol=1e-12, atol=1e-13)
    assert_allclose(erlang_b(loads, servers), np.exp(expected), rtol=1e-10, atol=1e-305)


@pytest.mark.parametrize("servers", [1e8, 1e12])
def test_erlang_b_keeps_its_recursion_on_huge_links(servers):
    loads = servers + np.array([-30, -6, -4.6, -4, -1, 0, 4, 6]) * math.sqrt(servers)
    lost = loads * erlang_b(loads, servers - 1)
    assert_allclose(erlang_b(loads, servers), lost / (servers + lost), rtol=1e-10)


def test_erlang_b_broadcasts_and_has_its_limits():
    assert_allclose(erlang_b([[0], [1]], [0, 1, 2]), [[1, 0, 0], [1, 0.5, 0.2]], rtol=1e-14)
    assert isinstance(erlang_b(1, 1), float)
    assert erlang_b([], 3).shape == servers_for([], 0.1).shape == load_for([], 0.1).shape == (0,)
    assert erlang_b(1e300, 5) == 1
    assert erlang_b(1e-300, 1) == pytest.approx(1e-300, rel=1e-12, abs=0)


def test_the_inverses_invert():
    rng = np.random.default_rng(1)
    servers = 10 ** rng.uniform(0, 6, 300)
    blocking = np.concatenate([10 ** -(10 ** rng.uniform(-3, 2.47, 299)), [1e-300]])
    loads = load_for(servers, blocking)
    assert_allclose(erlang_b(loads, servers), blocking, rtol=1e-10)
    assert_allclose(servers_for(loads, blocking, whole=False), servers, rtol=1e-10)
    assert_array_equal(servers_for(loads, blocking), np.ceil(servers))
    whole = np.floor(servers)
    assert_array_equal(servers_for(loads, erlang_b(loads, whole)), whole)


def test_the_inverses_at_their_edges():
    assert_array_equal(servers_for([1, 1, 3, 5, 0], [0.5, 0.2, 0.75, 1, 0.1]), [1, 2, 1, 0, 1])
    assert servers_for(0, 0.1, whole=False) == 0
    assert load_for(5, 0) == 0
    assert load_for(1, 1 - 2**-40) == pytest.approx(2**40 - 1, rel=1e-12)


@pytest.mark.parametrize(("load", "servers"), [(2, 3), (1, 40), (99, 100), (0, 2)])
def test_erlang_c_matches_its_sum(load, servers):
    terms = [Fraction(load**count, math.factorial(count)) for count in range(servers + 1)]
    waiting = terms.pop() * Fraction(servers, servers - load)
    assert_allclose(erlang_c(load, servers), float(waiting / (waiting + sum(terms))), rtol=1e-12)


def test_everyone_waits_in_an_unstable_queue():
    assert_array_equal(erlang_c([3, 4, 0], [3, 3, 0]), 1)


@pytest.mark.parametrize(
    ("load", "servers", "sources"),
    [(0.25, 0, 1), (0.5, 4, 4), (0.5, 5, 4), (0, 2, 4), (8, 300, 2000), (1 / 64, 200, 900)],
)
def test_engset_matches_its_definition(load, servers, sources):
    weights = [math.comb(sources, busy) * Fraction(load) ** busy for busy in range(servers + 1)]
    calls = [weight * (sources - busy) for busy, weight in enumerate(weights)]
    congestion = engset([load], servers, sources)
    assert_allclose(congestion.time_congestion, [float(weights[-1] / sum(weights))], rtol=1e-11)
    assert_allclose(congestion.call_congestion, [float(calls[-1] / sum(calls))], rtol=1e-11)


def test_kaufman_roberts_matches_a_sum_over_calls():
    weights = np.zeros(12)
    for narrow, wide in np.ndindex(6, 3):
        if (busy := 2 * narrow + 5 * wide) <= 11:
            weights[busy] += 3**narrow / math.factorial(narrow) * 0.5**wide / math.factorial(wide)
    found = kaufman_roberts(11, [1, 0.5, 2, 7, 7, 0], [2, 5, 2, 12, 0, 1])
    assert_allclose(found, weights / weights.sum(), rtol=1e-13)


@pytest.mark.parametrize("load", [1, 4900, 1e9])
def test_kaufman_roberts_neither_overflows_nor_underflows(load):
    logs = kaufman_roberts(5000, load, 1, log=True)
    assert_allclose(logs[-1], erlang_b(load, 5000, log=True), rtol=1e-10)


@pytest.mark.parametrize("function", [erlang_b, erlang_c, servers_for, load_for])
@pytest.mark.parametrize("bad", [-1, math.nan, math.inf, [0.5, -0.5], "1", None, 1j, [[1], []]])
def test_bad_numbers_raise(function, bad):
    for arguments in (bad, 0.5), (0.5, bad):
        with pytest.raises(ln.InputError, match="must be"):
            function(*arguments)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (erlang_b, ([1, 2], [1, 2, 3]), "do not broadcast"),
        (servers_for, (5, 0), "blocking must be above 0"),
        (servers_for, (5, 2), "from 0 to 1, not 2"),
        (load_for, (5, 1), "blocking must be below 1"),
        (load_for, (0, 0.5), "servers must be above 0"),
        (engset, (0.1, 2.5, 10), "servers must be a whole number"),
        (kaufman_roberts, (5, [1, 2], [1, 2, 3]), "do not broadcast"),
        (kaufman_roberts, (5, [1, 2], [[1, 2]]), "flat lists"),
        (kaufman_roberts, (5, 1, 1.5), "bandwidths must be a whole number"),
        (kaufman_roberts, (10**9, 1, 1), "capacity"),
        (engset, (0.1, 2, 0), "sources"),
        (engset, (-0.1, 2, 5), "load_per_idle_source"),
    ],
)
def test_impossible_questions_raise(function, arguments, message):
    with pytest.raises(ln.InputError, match=message):
        function(*arguments)


def test_searches_do_not_rely_on_the_default_integer(monkeypatch):
    """It has 32 bits in NumPy 1 on Windows."""
    expected = servers_for(3e9, 0.01), load_for(10, 0.01)
    full = np.full

    def narrow(shape, value, dtype=None):
        return full(shape, value, dtype or (np.int32 if type(value) is int else None))

    monkeypatch.setattr(np, "full", narrow)
    assert (servers_for(3e9, 0.01), load_for(10, 0.01)) == expected
    assert expected[0] > 2**31

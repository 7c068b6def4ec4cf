"""Finite, bursty, overflowing and retrying traffic on one link, against its Markov chain."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import lossnet as ln
from lossnet.analytic import congestion, engset, erlang_b, erlang_c, load_for, overflow, servers_for

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("load", "servers", "traffic"),
    [
        (2, 5, {"sources": 10}),
        (2, 5, {"sources": 5}),
        (30, 0, {"sources": 31}),
        (12, 20, {"peakedness": 2}),
        (1, 300, {"peakedness": 7}),
        (8, 10, {}),
    ],
)
def test_congestion_counts_what_the_chain_loses(load, servers, traffic):
    z = (
        1 - Fraction(load, traffic["sources"])
        if "sources" in traffic
        else traffic.get("peakedness", 1)
    )
    rates = [(load + (z - 1) * n) / Fraction(z) for n in range(servers + 1)]
    weights = [Fraction(1)]
    for n in range(servers):
        weights.append(weights[-1] * rates[n] / (n + 1))
    arrivals = [weight * rate for weight, rate in zip(weights, rates, strict=True)]
    carried = sum(n * weight for n, weight in enumerate(weights)) / sum(weights)
    expected = weights[-1] / sum(weights), arrivals[-1] / sum(arrivals), 1 - carried / load
    found = congestion(load, servers, **traffic)
    assert_allclose(list(vars(found).values()), list(map(float, expected)), rtol=1e-10)


def test_engset_from_the_total_load_is_engset_from_the_idle_source():
    by_total = congestion([2, 5], [[3], [6]], sources=10)
    assert_allclose(
        list(vars(by_total).values()), list(vars(engset([0.25, 1], [[3], [6]], 10)).values())
    )


def test_overflow_has_the_moments_of_the_group_behind():
    load, first, second = 4.0, 3, 40
    index = np.arange((first + 1) * second).reshape(first + 1, second)
    rates = np.zeros((index.size, index.size))
    for (i, j), state in np.ndenumerate(index):
        rates[state, index[i + 1, j] if i < first else index[i, min(j + 1, second - 1)]] += load
        rates[state, index[i - 1, j]] += i
        rates[state, index[i, j - 1]] += j
    balance = (rates - np.diag(rates.sum(axis=1))).T
    balance[0] = 1
    law = np.linalg.solve(balance, np.eye(index.size)[0]).reshape(index.shape).sum(axis=0)
    mean, square = law @ np.arange(second), law @ np.arange(second) ** 2
    found = overflow(load, first)
    assert_allclose([found.mean, found.peakedness], [mean, square / mean - mean], rtol=1e-9)


@pytest.mark.parametrize(("load", "servers"), [(1e12, 10), (3000, 2000), (5, 60), (7, 0), (0, 3)])
def test_overflow_does_not_cancel(load, servers):
    with mpmath.workdps(60):
        lost = mpmath.mpf(1)
        for n in range(1, servers + 1):
            lost = load * lost / (n + load * lost)
        mean = load * lost
        expected = float(mean), float(1 - mean + load / (servers + 1 - load + mean))
    assert_allclose(list(vars(overflow(load, servers)).values()), expected, rtol=1e-9)


def test_retries_are_the_fixed_point_of_their_own_load():
    attempts = 28.0
    for _ in range(100):
        attempts = 28 + 0.5 * attempts * erlang_b(attempts, 30)
    assert erlang_b(28, 30, retry=0.5) == pytest.approx(erlang_b(attempts, 30), rel=1e-12)
    assert servers_for(28, 0.05, retry=[0, 0.5]).tolist() == [34, 35]
    # If everyone tries again, the servers carry the whole load, or never catch up.
    assert_allclose(erlang_b([0.5, 1, 9], 1, retry=1), [0.5, 1, 1])


@pytest.mark.parametrize(
    "traffic",
    [{"sources": 5000}, {"peakedness": 1.3}, {"retry": 0.7}, {"retry": 1}, {"queue": True}],
)
def test_the_inverses_invert(traffic):
    def blocking(load, servers):
        if "queue" in traffic:
            return erlang_c(load, servers)
        if "retry" in traffic:
            return erlang_b(load, servers, **traffic)
        return congestion(load, servers, **traffic).call_congestion

    rng = np.random.default_rng(1)
    loads, targets = 10 ** rng.uniform(-1, 3.5, 30), 10 ** -rng.uniform(0.05, 12, 30)
    servers = servers_for(loads, targets, **traffic)
    assert (blocking(loads, servers) <= targets).all()
    assert (blocking(loads, servers - 1) > targets).all()
    assert_allclose(blocking(load_for(servers, targets, **traffic), servers), targets, rtol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: congestion(10, 3, sources=10), "10 sources cannot offer 10"),
        (lambda: congestion(1, 3, sources=2.5), "whole"),
        (lambda: congestion(1, 3, sources="many"), "real numbers"),
        (lambda: congestion(1, 3, peakedness=0.5), "give sources"),
        (lambda: congestion(1, 3, sources=5, peakedness=2), "not both"),
        (lambda: servers_for(1, 0.1, sources=5, retry=0.5), "only one"),
        (lambda: servers_for(1, 0.1, sources=5, whole=False), "whole"),
        (lambda: load_for(5, 0.1, sources=5), "never block"),
        (lambda: load_for(5, 1e-3, peakedness=3), "however light"),
        (lambda: erlang_b(1, 1, retry=2), "retry"),
    ],
)
def test_bad_traffic_is_refused(call, message):
    with pytest.raises(ln.InputError, match=message):
        call()

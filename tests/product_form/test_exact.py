"""The method `exact`, against known values and the brute force."""

import numpy as np
import pytest
from scipy.special import gammaln, logsumexp

import lossnet as ln
from lossnet import _core
from oracles import brute_force, references
from oracles.erlang import precise_log_erlang_b


def exact(network, **options):
    return ln.solve(network, "exact", workers=1, **options)


def check_against_brute_force(network):
    result, truth = exact(network), brute_force.solve(network)
    np.testing.assert_allclose(result.log_blocking, truth.log_blocking, rtol=1e-13, atol=1e-11)
    np.testing.assert_allclose(result.blame.toarray(), truth.blame, atol=1e-11)


@pytest.mark.parametrize(
    ("capacities", "loads", "bandwidths", "expected"),
    [
        ([200], [180], [[1]], [0.0103249952]),
        ([100], [20], [[1]], [2.799666e-37]),
        ([20], [10], [[5]], [0.646663]),
        ([10, 10, 10], [100], [[1], [1], [1]], [0.901085]),
        ([10], [8, 0], [[1, 1]], [0.121661, 0.121661]),
        ([10], [8, 3], [[1, 11]], [0.121661, 1]),
        ([10, 7, 0], [8], [[1], [0], [0]], [0.121661]),
        ([10, 0], [8, 5], [[1, 1], [0, 1]], [0.121661, 1]),
        ([10], [0], [[1]], [0]),
    ],
)
def test_known_values(capacities, loads, bandwidths, expected):
    result = exact(ln.Network(capacities, loads, bandwidths))
    np.testing.assert_allclose(result.blocking, expected, rtol=1e-6)
    assert result.converged
    assert result.reliable.all()
    assert not result.stderr.any()


@pytest.mark.parametrize(
    ("capacity", "load"),
    [(100_000, 99_000), (100_000, 10), (4_000_000, 4e6), (2000, 6000), (50, 1e12), (3, 5e-324)],
)
def test_one_link_of_any_size_and_load(capacity, load):
    result = exact(ln.Network([capacity], [load], [[1]]))
    assert result.log_blocking[0] == pytest.approx(
        precise_log_erlang_b(load, capacity), rel=1e-8, abs=1e-12
    )


def test_link_occupancy():
    logs = _core.link_occupancy(5, [2.0, 3.0], [2, 4])
    np.testing.assert_allclose(np.exp(logs), np.array([1, 0, 2, 0, 2 + 3, 0]) / 8)


def random_network(seed):
    rng = np.random.default_rng(seed)
    links, classes = rng.integers(1, 6), rng.integers(1, 9)
    bandwidths = rng.choice([1, 1, 1, 2, 3], (links, classes))
    if rng.random() < 0.5:
        bandwidths[:] = bandwidths[0]
    bandwidths *= rng.random((links, classes)) < rng.uniform(0.2, 0.7)
    bandwidths[rng.integers(links, size=classes), np.arange(classes)] |= 1
    scales = rng.choice([1, 1, 2], links)
    spread = rng.choice([1, 1, 10, 150])
    loads = 10 ** rng.uniform(-spread, min(spread, 12), classes) * (rng.random(classes) < 0.85)
    return ln.Network(rng.integers(0, 9 * scales), loads, bandwidths * scales[:, None])


def test_random_networks_match_the_brute_force():
    for seed in range(200):
        check_against_brute_force(random_network(seed))


@pytest.mark.parametrize("name", references.data("product-form"))
def test_reference_networks(name):
    result = exact(references.network(name))
    np.testing.assert_allclose(result.blocking, references.blocking(name), rtol=1e-9)


def test_refuses_what_is_out_of_reach():
    with pytest.raises(ln.MethodError, match=r"would need .* Use 'auto'"):
        exact(references.network("germany50-planned"))


def network_of(capacities, routes, rng, spread):
    loads = 10 ** rng.uniform(-spread, min(spread, 12), len(routes))
    return references.from_routes(capacities, loads * (rng.random(len(routes)) < 0.9), routes)


def structured_network(seed):
    """A sparse network with more states than the recursion would take on."""
    rng = np.random.default_rng(seed)
    links = int(rng.integers(5, 8))
    parents = [int(rng.integers(link)) for link in range(1, links)]

    def to_root(link):
        return [link, *to_root(parents[link - 1])] if link else [0]

    paths = [
        [to_root(link) for link in range(links)],
        [[link, (link + 1) % links] for link in range(links)],
        [[link + 1, parent] for link, parent in enumerate(parents)],
        [rng.choice(links, rng.integers(2, 4), replace=False) for _ in range(6)],
    ][seed % 4]
    paths += [paths[rng.integers(len(paths))], *([link] for link in rng.choice(links, 2))]
    is_uneven = rng.random() < 0.4
    routes = [
        [(link, width + (is_uneven and rng.random() < 0.3)) for link in path]
        for path, width in zip(paths, rng.choice([1, 1, 2, 3], len(paths)), strict=True)
    ]
    return network_of(rng.integers(3, 6, links), routes, rng, rng.choice([1, 1, 10, 150]))


def test_structured_networks_match_the_brute_force():
    for seed in range(80):
        check_against_brute_force(structured_network(seed))


@pytest.mark.parametrize(("cells", "channels", "load"), [(7, 3, 1), (12, 2, 1e-200), (19, 1, 1e9)])
def test_grids_match_the_brute_force(cells, channels, load):
    check_against_brute_force(ln.models.cellular(cells, channels, load * np.linspace(1, 2, cells)))


def test_classes_that_share_very_many_links():
    rng = np.random.default_rng(0)
    bandwidths = np.hstack([rng.integers(1, 9, (1500, 2)), np.eye(1500, dtype=int)])
    loads = np.r_[1e-160, 2e-160, np.full(1500, 1e-200)]
    network = ln.Network(bandwidths[:, :2].max(axis=1) * 3, loads, bandwidths)
    distinct = np.unique(bandwidths[:, :2], axis=0)
    pair = brute_force.solve(ln.Network(distinct.max(axis=1) * 3, loads[:2], distinct))
    np.testing.assert_allclose(exact(network).log_blocking[:2], pair.log_blocking, rtol=1e-12)


@pytest.mark.parametrize("loads", [(3000, 3000, 3000), (20, 30, 10), (6000, 5, 5), (1e12, 1e-9, 1)])
def test_two_links_of_2000_units_at_any_load(loads):
    """Given the calls of the class on both links, the links are independent."""
    calls = np.arange(2001)
    first, second, both = (calls * np.log(load) - gammaln(calls + 1) for load in loads)
    fits = [np.logaddexp.accumulate(weights)[::-1] for weights in (first, second)]
    blocked = [first[::-1] + fits[1], second[::-1] + fits[0]]
    blocked.append(np.logaddexp(blocked[0], second[::-1] + np.r_[fits[0][1:], -np.inf]))
    expected = logsumexp(both + blocked, axis=1) - logsumexp(both + sum(fits))
    result = exact(ln.Network([2000, 2000], loads, [[1, 0, 1], [0, 1, 1]]))
    np.testing.assert_allclose(result.log_blocking, expected, rtol=1e-10, atol=1e-10)


def strip(width, length, capacity):
    """A class on each edge of a rectangular grid of links, in no helpful order."""
    place = np.arange(width * length).reshape(length, width)
    pairs = [*zip(place[:-1].flat, place[1:].flat, strict=True)]
    pairs += zip(place[:, :-1].flat, place[:, 1:].flat, strict=True)
    pairs = np.random.default_rng(0).permutation(pairs)
    routes = [[(link, 1) for link in pair] for pair in pairs]
    return pairs, references.from_routes([capacity] * place.size, [1.0] * len(pairs), routes)


def test_a_long_strip_is_solved_and_is_symmetric():
    pairs, network = strip(4, 60, 4)
    blocking = dict(zip(map(frozenset, pairs), exact(network).blocking, strict=True))
    for pair, value in blocking.items():
        assert value == pytest.approx(blocking[frozenset(239 - link for link in pair)], rel=1e-11)


def test_a_route_along_a_whole_chain():
    routes = [[(link, 1), (link + 1, 1)] for link in range(1999)]
    routes.append([(link, 1) for link in range(2000)])
    blocking = exact(references.from_routes([3] * 2000, [1e-2] * 2000, routes)).blocking
    np.testing.assert_allclose(blocking[:-1], blocking[-2::-1], rtol=1e-10)
    assert blocking[:-1].max() < blocking[-1] < blocking[:-1].sum()


def test_a_deep_access_tree_is_cheap():
    leaves = np.arange(256)
    routes = [[(0, 1), (1 + k // 64, 1), (5 + k // 8, 1), (37 + k, 1)] for k in leaves]
    capacities = [900] + [260] * 4 + [40] * 32 + [8] * 256
    result = exact(references.from_routes(capacities, [4.5] * 256, routes))
    assert result.diagnostics["predicted_seconds"] < 0.1
    np.testing.assert_allclose(result.blocking, result.blocking[0], rtol=1e-11)


def test_dominated_links_are_dropped_when_that_brings_an_answer_within_reach():
    uses = np.random.default_rng(1).random((40, 30)) < 0.5
    result = exact(ln.Network([50] * 41, [1.5] * 30, np.vstack([np.ones(30), uses])))
    np.testing.assert_allclose(result.log_blocking, precise_log_erlang_b(45, 50), rtol=1e-12)
    assert "given no blame" in result.explanation


def test_only_the_parts_asked_about_are_solved():
    hard = references.spec("hex-37")
    routes = [*hard["routes"], [(len(hard["capacities"]), 1)]]
    network = references.from_routes([*hard["capacities"], 10], [*hard["loads"], 8], routes)
    assert exact(network, classes=[37]).blocking[37] == pytest.approx(0.121661, rel=1e-6)


def test_threads_do_not_change_the_bits():
    network = references.network("seven-cells-50-14")
    on_two = ln.solve(network, "exact", workers=2)
    np.testing.assert_array_equal(exact(network).log_blocking, on_two.log_blocking)


@pytest.mark.parametrize("option", ["max_memory", "max_seconds"])
def test_limits_are_named(option):
    network = references.network("star-moderate")
    with pytest.raises(ln.MethodError, match=option):
        ln.solve(network, ln.methods.Exact(**{option: 1e-3}))
    with pytest.raises(ln.InputError, match=option):
        ln.solve(network, ln.methods.Exact(**{option: -1}))

import numpy as np
import pytest
from scipy import stats

import dimensioning
import lossnet as ln
from lossnet._planning import searches
from lossnet._planning.goals import Goal
from lossnet._planning.surrogate import Surrogate
from lossnet.analytic import erlang_b, load_for, servers_for
from oracles import references

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::lossnet.LossnetWarning")

PAIR = ln.Network([12, 14], [4, 3, 1], [[1, 1, 0], [0, 1, 2]], class_names=["a", "b", "c"])


def every_plan(network, most):
    """Classes x capacities below `most`: the blocking, from the links' joint occupancy."""

    def shifted(weights, units):
        padded = np.pad(weights, [(unit, 0) for unit in units])
        return padded[tuple(slice(size) for size in most)]

    routes = network.bandwidths.toarray().T
    weights = np.zeros(most)
    weights.flat[0] = 1
    for load, route in zip(network.loads, routes, strict=True):
        calls = range(min(most[route > 0] // route[route > 0]) + 1)
        weights = sum(stats.poisson.pmf(n, load) * shifted(weights, n * route) for n in calls)
    for axis in range(len(most)):
        weights = weights.cumsum(axis)
    return np.array([1 - shifted(weights, route) / weights for route in routes])


@pytest.mark.parametrize("seed", range(16))
def test_small_networks_are_within_two_percent_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    links, classes = rng.integers(2, 4), rng.integers(2, 5)
    routes = rng.random((links, classes)) < 0.6
    routes[rng.integers(links, size=classes), range(classes)] = True
    network = ln.Network(0, rng.uniform(0.2, 2.5, classes), routes * rng.integers(1, 3, classes))
    target = 10 ** rng.uniform(-3, -0.7, classes if seed % 2 else None)
    costs = rng.uniform(1, 8, links) if seed % 3 == 0 else np.ones(links)
    modules = rng.integers(1, 4, links) if seed % 4 == 0 else np.ones(links, int)
    sized = ln.dimension(network, target, costs=costs, modules=modules, workers=1)

    capacities = sized.network.capacities
    is_met = (target >= every_plan(network, capacities + 12).T).all(axis=-1).T
    plans = np.argwhere(is_met)
    least = (plans[(plans % modules == 0).all(axis=1)] @ costs).min()
    assert sized.verified
    assert is_met[tuple(capacities)]
    assert not (capacities % modules).any()
    assert sized.cost == pytest.approx(costs @ capacities)
    assert sized.cost <= 1.02 * least


@pytest.mark.parametrize("of", ["overall", "overall_bandwidth"])
@pytest.mark.parametrize("target", [0.2, 1e-3])
def test_overall_targets_match_an_exhaustive_search(of, target):
    network = PAIR.replace(holding_times=[1, 2, 0.5], bit_rates=[1, 10, 40])
    weights = network.loads / network.holding_times * (network.bit_rates if of != "overall" else 1)
    sized = ln.dimension(network, target, of=of, costs=[3, 1])
    figure = np.average(every_plan(network, np.array([30, 30])), axis=0, weights=weights)
    assert sized.verified
    assert figure[tuple(sized.network.capacities)] <= target
    assert sized.cost == (np.argwhere(figure <= target) @ [3, 1]).min()
    growth = ln.max_growth(network, target, of=of)
    assert growth.verified
    assert np.average(growth.result.blocking, weights=weights) == pytest.approx(target, rel=1e-5)
    assert f"{target:g} for" in repr(growth)


@pytest.mark.parametrize(("load", "target"), [(0.01, 0.5), (8, 1e-40), (950, 0.01), (2e5, 1e-3)])
def test_one_link_follows_erlangs_formula(load, target):
    sized = ln.dimension(ln.Network(0, [load], [[1]]), target)
    assert sized.network.capacities[0] == servers_for(load, target)
    growth = ln.max_growth(sized.network, target)
    assert growth.verified
    expected = load_for(sized.network.capacities[0], target) / load
    assert growth.factor == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("capacity", [20_000, 21_000, 21_500, 23_000])
def test_the_saddle_point_is_close_to_the_exact_sum(capacity):
    network = ln.Network([capacity], [15_000, 300], [[1, 20]])
    surrogate = Surrogate(network, Goal.checked(network, 1e-12, "classes"), network.capacities)
    blocking = -np.expm1(-surrogate.figures(network.capacities))
    np.testing.assert_allclose(blocking, ln.solve(network).blocking, rtol=0.03)


def test_minimum_modules_and_idle_links():
    network = ln.Network(0, [10, 0], [[4, 0], [0, 3], [0, 0]], link_names=["x", "y", "z"])
    assert ln.dimension(network, 0.01).network.capacities.tolist() == [72, 3, 0]
    sized = ln.dimension(network, 0.01, modules={"x": 30}, minimum=[5, 50, 7], costs={"y": 0})
    assert sized.network.capacities.tolist() == [95, 50, 7]
    assert sized.cost == 102


def test_classes_left_out_have_no_target():
    sized = ln.dimension(PAIR, {"c": 1e-3})
    assert sized.network.capacities.tolist() == [0, 2 * servers_for(1, 1e-3)]


def test_uniform_capacity_is_the_least_that_will_do():
    cells = ln.models.cellular(7, 1, 0.5)
    (channels,) = set(ln.dimension(cells, 0.01, uniform=True).network.capacities)
    worst = ln.sweep(cells, capacity=[channels - 1, channels]).blocking.max(axis=1)
    assert worst[0] > 0.01 >= worst[1]


@pytest.mark.parametrize(
    "policy", ["complete-sharing", "first-fit", "random", ln.policies.TrunkReservation([2, 0, 0])]
)
def test_sampled_searches_meet_the_target_under_every_policy(policy):
    network, options = PAIR.replace(policy=policy), {"method": "direct", "rtol": 0.07, "rng": 1}
    sized, growth = ln.dimension(network, 0.03, **options), ln.max_growth(network, 0.03, **options)
    for answer in (sized, growth):
        assert answer.verified
        assert (answer.result.confidence_interval().high <= 0.03).all()
    assert growth.result.blocking.max() > 0.022
    smaller = network.replace(capacities=sized.network.capacities - 1)
    assert ln.solve(smaller, "direct", rng=2).blocking.max() > 0.024
    assert ln.dimension(network, 0.03, **options).result.seed == sized.result.seed


def test_a_failed_check_is_repaired(monkeypatch):
    monkeypatch.setattr(searches.Search, "best", lambda search: search.none + 6)
    sized = ln.dimension(PAIR, 0.01, method="direct", rtol=0.05, rng=1)
    assert sized.verified
    assert ln.solve(sized.network).blocking.max() <= 0.01


def test_an_approximation_is_never_called_verified():
    with pytest.warns(ln.LossnetWarning, match="not confirmed"):
        sized = ln.dimension(PAIR, 0.01, method="reduced-load")
    assert not sized.verified
    assert sized.result.blocking.max() <= 0.01


@pytest.mark.parametrize("search", [ln.dimension, ln.max_growth])
def test_a_timeout_gives_an_answer_that_says_so(search):
    with pytest.warns(ln.LossnetWarning, match="not confirmed.*timeout"):
        answer = search(PAIR, 1e-12, method="direct", timeout=0.1)
    assert not answer.verified
    assert ln.solve(answer.network).blocking.max() < 1e-11


def test_a_search_that_was_cut_short_says_so_even_if_verified(monkeypatch):
    monkeypatch.setattr(searches.Trials, "is_late", lambda _, share=0.5: share <= 0.5)
    with pytest.warns(ln.LossnetWarning, match="met by every class.*far from the best"):
        assert ln.dimension(PAIR, 0.01).verified


def test_a_backbone_takes_less_than_equal_shares_would():
    network = references.network("nobel-us-uniform")
    sized = ln.dimension(network, 1e-3, rng=1)
    assert sized.verified
    assert sized.cost < dimensioning.equal_shares(network, 1e-3).sum()


def test_an_overloaded_network_has_growth_below_one():
    growth = ln.max_growth(ln.Network([10], [50], [[1]]), 0.01)
    assert erlang_b(50 * growth.factor, 10) == pytest.approx(0.01, rel=1e-4)
    assert repr(growth).startswith("Traffic must fall by 91%")


@pytest.mark.parametrize(
    ("search", "network", "options", "message"),
    [
        (ln.dimension, PAIR, {"target": 0}, "target must be"),
        (ln.dimension, PAIR, {"target": 1}, "0.01"),
        (ln.dimension, PAIR, {"target": [0.1, 0.1, np.nan]}, "target of class 'c'"),
        (ln.dimension, PAIR, {"target": {"d": 0.1}}, "no class 'd'"),
        (ln.dimension, PAIR, {"costs": [1, -1]}, "cost of link '1'"),
        (ln.dimension, PAIR, {"modules": 0}, "module must be"),
        (ln.dimension, PAIR, {"modules": [1, 2], "uniform": True}, "one module size"),
        (ln.dimension, PAIR.replace(loads=1e9), {}, "would need more than"),
        (ln.dimension, PAIR, {"of": "bandwidth"}, "of must be"),
        (ln.dimension, PAIR, {"of": "overall", "target": [0.1] * 3}, "one number"),
        (ln.max_growth, PAIR, {"of": "overall", "target": 1}, "0.01"),
        (ln.max_growth, PAIR.replace(capacities=1), {"of": "overall"}, "alone lose 0.125"),
        (ln.dimension, ln.Network(9, [1, 1], [[1, 4_000_000]]), {}, "no capacity is enough"),
        (ln.max_growth, PAIR.replace(loads=0), {}, "no traffic"),
        (ln.max_growth, PAIR.replace(capacities=1), {}, "class 'c' never fits on link 1"),
        (ln.max_growth, ln.Network(3, [1, 0], np.eye(2)), {"target": [1, 0.1]}, "without limit"),
    ],
)
def test_bad_arguments_are_refused(search, network, options, message):
    with pytest.raises(ln.InputError, match=message):
        search(network, **{"target": 0.01} | options)

"""The papers' call-by-call estimators, against their exact moments and their theorems."""

import numpy as np
import pytest

import lossnet as ln
from lossnet.methods import ACycles, Combined, DynamicISSC, Regenerative
from oracles import policy_chains
from oracles.policy_references import CASES, DEVIATIONS, assert_honest, assert_solved
from oracles.references import data

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

MOMENTS = data("regenerative")
LINK = ln.Network([6], [2], [[1]])
MIXED = ln.Network([4], [1, 0.5], [[1, 2]])


def solve(network, method, **options):
    return ln.solve(network, method, **{"rng": 1, "workers": 1, **options})


def replications(network, method, cycles, count=300, k=0):
    results = (solve(network, method, samples=cycles, rng=seed) for seed in range(count))
    return np.array([result.blocking[k] for result in results])


def assert_moments(values, mean, std):
    assert abs(values.mean() - mean) < DEVIATIONS * std / np.sqrt(len(values))
    squares = (values - mean) ** 2
    assert abs(squares.mean() - std**2) < DEVIATIONS * squares.std() / np.sqrt(len(values))


def variance_per_sample(result):
    return result.stderr[0] ** 2 * result.samples


@pytest.mark.parametrize(
    ("case", "key", "state", "cycles"),
    [
        ("erlang_N6_a2", "blocking_to_blocking", "blocking", 1),
        ("erlang_N6_a2", "r=0", [0], 100),
        ("erlang_N6_a2", "r=4", [4], 10),
        ("erlang_N6_a2", "r=6", [6], 1),
        ("erlang_N2_a0.5", "blocking_to_blocking", "blocking", 5),
        ("erlang_N6_a2", "r=2", [2], 1000),
    ],
)
def test_regenerative_replications_have_the_reference_moments(case, key, state, cycles):
    entry = MOMENTS[case]
    network = ln.Network([entry["N"]], [entry["a"]], [[1]])
    exact = entry[key][f"M={cycles}"]
    values = replications(network, Regenerative(state=state), cycles)
    assert_moments(values, exact["mean"], exact["std"])


@pytest.mark.parametrize(
    "network",
    [MIXED, MIXED.replace(policy=ln.policies.TrunkReservation([1, 0]), holding_times=[1, 1.7])],
)
def test_regenerative_replications_agree_with_the_analytic_moments(network):
    exact = ln.analytic.regenerative_moments(network, (1, 0), 6, call_class=1)
    values = replications(network, Regenerative(state=(1, 0)), 6, count=800, k=1)
    is_empty = np.isnan(values)
    assert abs(is_empty.mean() - exact.no_arrivals) < DEVIATIONS * np.sqrt(exact.no_arrivals / 800)
    assert_moments(values[~is_empty], exact.mean, exact.std)


def test_beales_estimator_removes_most_of_the_bias():
    network = ln.Network([2], [0.5], [[1]])
    exact = ln.analytic.regenerative_moments(network, "blocking", 5)
    values = replications(network, Regenerative(state="blocking", reduce_bias=True), 5, count=1000)
    assert abs(values.mean() - exact.blocking) < 0.5 * exact.bias


def test_the_default_state_is_the_likeliest():
    assert (
        solve(ln.Network([100], [80], [[1]]), "regenerative", samples=1).diagnostics["state"] == 80
    )


@pytest.mark.parametrize(("servers", "load", "state"), [(6, 2, 3), (20, 5, 10)])
def test_twisted_cycles_have_the_exact_variance(servers, load, state):
    entry = MOMENTS[f"regenerative_is_N{servers}_a{load}"]
    exact = entry[f"r={state}"]
    relative = (
        exact["numerator"]["a_star_until_blocking"]["relative_variance"]
        + exact["denominator"]["no_is"]["relative_variance"]
    )
    method = Regenerative(state=[state], twist="capacity")
    result = solve(ln.Network([servers], [load], [[1]]), method, samples=100_000)
    assert result.reliable[0]
    assert_honest(result, np.array([entry["B"]]))
    assert variance_per_sample(result) / entry["B"] ** 2 == pytest.approx(relative, rel=0.2)


@pytest.mark.parametrize("options", [{"state": [4]}, {"state": [6], "twist_whole_cycle": True}])
def test_twists_of_infinite_variance_are_doubted(options):
    result = solve(ln.Network([20], [5], [[1]]), Regenerative(twist=20, **options))
    assert not result.reliable[0]
    assert "infinite variance" in result.warnings[0]


@pytest.mark.parametrize("length", [1, 5, 20])
def test_combined_paths_have_the_reference_variance(length):
    entry = MOMENTS["combined_N6_a2"]
    result = solve(LINK, Combined(path_length=length), samples=400_000 // length)
    assert_honest(result, np.array([entry["B"]]))
    assert variance_per_sample(result) == pytest.approx(entry[f"L={length}"]["var_no_is"], rel=0.2)


@pytest.mark.parametrize(
    ("start", "key", "likelihood"),
    # A whole-path ratio from a stationary start has tails too heavy for so few paths.
    [
        ("twisted", "twisted", "running"),
        ("twisted", "twisted", "whole-path"),
        ("stationary", "plain", "running"),
    ],
)
def test_twisted_paths_have_the_reference_variance(start, key, likelihood):
    entry = MOMENTS["combined_N6_a2"]
    method = Combined(path_length=2, twist="capacity", start=start, likelihood=likelihood)
    result = solve(LINK, method, samples=100_000)
    assert_honest(result, np.array([entry["B"]]))
    exact = entry["L=2"][f"{key}_start"][f"var_{likelihood.replace('-', '_')}_lr"]
    assert variance_per_sample(result) == pytest.approx(exact, rel=0.2)


@pytest.mark.parametrize("twist", [None, [1.5, 1.0]])
def test_short_paths_are_unbiased_for_each_class(twist):
    # Dividing by a class's own arrivals would give 0.2496 for 0.2653.
    result = solve(MIXED, Combined(path_length=5, twist=twist), rtol=0.015)
    assert_solved(result, policy_chains.exact_blocking(MIXED))


def test_long_twisted_paths_are_doubted():
    assert not solve(LINK, Combined(path_length=100, twist=6), samples=5000).reliable[0]


@pytest.mark.parametrize(("servers", "load", "threshold"), [(20, 5, 5), (60, 0.5, 0), (8, 30, 3)])
def test_dynamic_rates_give_zero_variance_on_one_link(servers, load, threshold):
    method = DynamicISSC(threshold=threshold)
    found = solve(ln.Network([servers], [load], [[1]]), method, samples=100).diagnostics
    rises = np.cumprod(np.arange(threshold + 1, servers) / load)
    assert found["reach_probability"] == pytest.approx(1 / (1 + rises.sum()), rel=1e-9)
    assert found["reach_relative_variance"] < 1e-10


def test_static_rates_give_bounded_relative_error_at_light_load():
    variances = []
    for load in "0.01", "0.0001", "1e-06":
        network, exact = CASES[f"hex7_clique_packing/C3_load{load}"]
        result = solve(network, "static-issc", samples=20_000, classes=[0])
        assert result.reliable[0]
        assert_honest(result, exact)
        variances.append(result.diagnostics["reach_relative_variance"][0])
    assert max(variances) < 1.5 * min(variances)


@pytest.mark.parametrize(
    ("method", "case"), [("static-issc", "C10_load0.0001"), ("dynamic-issc", "C50_load5.9")]
)
def test_the_collapse_of_issc_is_marked(method, case):
    network, exact = CASES[f"hex7_clique_packing/{case}"]
    assert not solve(network, method, samples=5000, classes=[0]).reliable[0]
    assert_solved(solve(network, "link-issc", rtol=0.1, classes=[1]), exact)


@pytest.mark.parametrize("method", ["regenerative", "a-cycles", "static-issc", "dynamic-issc"])
def test_each_method_is_right_or_doubted_on_generated_chains(method):
    reliable = 0
    for _, network, exact in map(policy_chains.case, [0, 1, 2, 6, 11, 12]):
        result = solve(network, method, samples=8000, classes=[0])
        assert_honest(result, exact)
        reliable += result.reliable[0]
    assert reliable >= 2


@pytest.mark.parametrize("number", [0, 3, 6, 12])
def test_link_issc_solves_trunk_reservation_with_several_widths(number):
    _, network, exact = policy_chains.case(number)
    assert_solved(solve(network, "link-issc", rtol=0.1), exact)


@pytest.mark.parametrize("subsample", [0.3, 4])
def test_subsampling_the_ribs_adds_no_bias(subsample):
    result = solve(LINK, ACycles(subsample=subsample, threshold=3))
    assert_solved(result, np.array([MOMENTS["erlang_N6_a2"]["B"]]))
    assert result.diagnostics["subsample"] == subsample


@pytest.mark.parametrize(
    ("network", "method", "message"),
    [
        (ln.Network([40], [1], [[1]]), Regenerative(state="blocking"), "hardly ever"),
        (MIXED, Regenerative(state="blocking"), "one class"),
        (MIXED, Regenerative(state=[1]), "1 entries for 2 classes"),
        (MIXED, Regenerative(state=[1, 2]), "class 1 cannot have 2 calls"),
        (MIXED, Regenerative(state="full"), "state"),
        (MIXED.replace(policy="random"), Regenerative(state=[1, 0]), "empty network"),
        (MIXED, Regenerative(twist=[1, 0]), "twist of class 1"),
        (MIXED, Combined(twist=[1, 2, 3]), "3 loads for 2 classes"),
        (MIXED, Combined(path_length=0), "path_length"),
        (MIXED, Combined(likelihood="whole"), "likelihood"),
        (ln.Network([50], [500, 500], [[1, 1]]), Combined(), "no start"),
        (MIXED, ACycles(subsample=0), "subsample"),
    ],
)
def test_bad_options_and_hopeless_runs_are_explained(network, method, message):
    with pytest.raises(ln.LossnetError, match=message):
        solve(network, method)

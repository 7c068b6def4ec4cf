"""The call-by-call engine, `direct`, `splitting` and `auto` under every policy."""

import numpy as np
import pytest
from scipy.stats import binom

import lossnet as ln
from oracles import policy_chains
from oracles.policy_references import CASES, DEVIATIONS, assert_honest, assert_solved

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

POLICY_CASES = [name for name in CASES if "clique_packing" not in name]
FOLLOWERS = ["direct", "regenerative", "a-cycles", "static-issc", "dynamic-issc", "splitting"]


def solve(network, method="auto", **options):
    method = ln.methods.Auto(exact=False) if method == "auto" else method
    return ln.solve(network, method, **{"rng": 1, "workers": 1, **options})


def reserved(capacities, loads, bandwidths, reserve, **options):
    policy = ln.policies.TrunkReservation(reserve)
    return ln.Network(capacities, loads, bandwidths, policy=policy, **options)


@pytest.mark.parametrize("name", CASES)
def test_auto_solves_every_reference_case(name):
    network, exact = CASES[name]
    assert_solved(solve(network), exact)


@pytest.mark.parametrize("name", [name for name in POLICY_CASES if "2_load" in name])
def test_the_chain_solver_gives_the_reference_values(name):
    network, exact = CASES[name]
    assert policy_chains.exact_blocking(network) == pytest.approx(exact, rel=1e-8)


def test_the_chain_solver_keeps_its_accuracy_when_blocking_is_rare():
    blocking = policy_chains.exact_blocking(ln.Network([30], [0.01], [[1]]))
    assert blocking[0] == pytest.approx(ln.analytic.erlang_b(0.01, 30), rel=1e-10)


@pytest.mark.parametrize(
    ("method", "samples"), [("direct", 10_000), ("splitting", 500), ("auto", 10_000)]
)
def test_intervals_cover_generated_chains(method, samples):
    misses = trials = 0
    for seed, (_, network, exact) in enumerate(policy_chains.cases(15)):
        result = solve(network, method, samples=samples, rng=seed)
        assert_honest(result, exact)
        # Classes of one run are correlated, so only the first reliable one is counted.
        for k in np.flatnonzero(result.reliable & (result.stderr > 0))[:1]:
            low, high = result.confidence_interval()
            trials, misses = trials + 1, misses + (not low[k] <= exact[k] <= high[k])
    assert trials >= 8
    assert misses <= binom.isf(1e-4, trials, 0.05)


@pytest.mark.parametrize("policy", ["first-fit", "random"])
@pytest.mark.parametrize(("channels", "width"), [(64, 1), (130, 1), (200, 70)])
def test_channels_past_one_word_give_erlangs_formula(policy, channels, width):
    # Wide calls under random assignment leave gaps, which the exact chain knows of.
    network = ln.Network([channels], [0.9 * channels / width], [[width]], policy=policy)
    if policy == "random" and width > 1:
        network = network.replace(capacities=[145])
        exact = policy_chains.exact_blocking(network)
    else:
        exact = np.array([ln.analytic.erlang_b(network.loads[0], channels // width)])
    assert_solved(solve(network, "direct", rtol=0.08), exact)


@pytest.mark.parametrize("idle_load", [0.0, 1.0])
def test_holding_times_matter_under_trunk_reservation(idle_load):
    # A class with no load keeps the network off the vector path, so both engines are tested.
    network = reserved([8], [3, 2, idle_load], [[1, 3, 2]], [3, 0, 1], holding_times=[1, 9, 1.5])
    exact = policy_chains.exact_blocking(network)
    result = solve(network, "direct", rtol=0.015)
    assert_solved(result, exact)
    alike = policy_chains.exact_blocking(network.replace(holding_times=1))
    assert (np.abs(alike - exact) > 2 * DEVIATIONS * result.stderr).any()


@pytest.mark.parametrize(
    "network",
    [
        # One wide call in ten million holding times causes nearly all the narrow class's blocking.
        reserved([20], [1, 1e-7], [[1, 18]], [1, 0]),
        ln.Network([8], [0.01, 1e-9], [[1, 7]], policy="first-fit"),
        # The small link looks nearer to full, but the large one blocks.
        reserved([4, 40], [1e-4, 12], [[1, 0], [1, 1]], [0, 1]),
        # The second link can never fill, though nothing simple shows it.
        reserved([6, 9], [0.1, 0.1], [[1, 1], [1, 1]], [1, 0]),
        # Slow calls build up, and quick ones finish the job.
        reserved([16], [2, 1], [[1, 1]], [0, 1], holding_times=[20, 1]),
        # An overloaded link beside an idle one.
        reserved([5, 12], [40, 0.5, 1], [[1, 0, 1], [0, 1, 1]], [0, 0, 1]),
    ],
)
def test_auto_finds_the_hidden_ways_to_block(network):
    assert_solved(solve(network, rtol=0.15), policy_chains.exact_blocking(network))


def test_auto_gives_common_classes_to_direct_and_rare_ones_to_splitting():
    network = reserved([5, 20], [40, 2], [[1, 0], [0, 1]], [1, 0])
    result = solve(network, rtol=0.15)
    assert_solved(result, ln.analytic.erlang_b([40, 2], [4, 20]))
    assert result.diagnostics["split"].tolist() == [0, 1]
    assert "splitting" in result.explanation
    assert result.blame.toarray().tolist() == [[1, 0], [0, 1]]


def test_splitting_agrees_with_direct_on_thirty_channels():
    network = ln.models.cellular(7, 30, 5.0, policy="first-fit")
    plain, split = (solve(network, m, rtol=0.1, classes=[0]) for m in ("direct", "splitting"))
    error = np.hypot(plain.stderr[0], split.stderr[0])
    assert abs(plain.blocking[0] - split.blocking[0]) < DEVIATIONS * error


@pytest.mark.parametrize("method", [*FOLLOWERS, "auto"])
def test_threads_do_not_change_the_bits(method):
    network, _ = CASES["wdm_line3_continuity/random_W2_load0.01"]
    one, three = (solve(network, method, samples=2000, classes=[5], workers=n) for n in (1, 3))
    assert one.blocking[5] == three.blocking[5]
    assert one.stderr[5] == three.stderr[5]


@pytest.mark.parametrize("method", [*FOLLOWERS, "combined", "link-issc"])
def test_classes_with_no_load_or_no_room_are_answered(method):
    network = ln.Network([3, 2], [0.5, 0, 1, 0], [[1, 2, 4, 0], [0, 0, 0, 1]])
    assert_solved(solve(network, method, rtol=0.1), policy_chains.exact_blocking(network))
    assert solve(network.replace(loads=0), method).blocking.tolist() == [0, 0, 1, 0]


def test_no_blocked_call_is_not_taken_for_zero():
    result = solve(ln.Network([30], [1], [[1]], policy="random"), "direct", samples=10_000)
    assert not result.reliable[0]
    assert result.confidence_interval().high[0] > 0


@pytest.mark.parametrize("policy", ["first-fit", ln.policies.TrunkReservation([1, 0])])
def test_blocking_too_rare_to_simulate_is_doubted_and_the_rest_is_solved(policy):
    result = solve(ln.Network([4000, 2], [1, 1], np.eye(2), policy=policy), rtol=0.03)
    assert result.reliable.tolist() == [False, True]
    assert "too rare" in result.warnings[0]
    assert abs(result.blocking[1] - 0.2) < DEVIATIONS * result.stderr[1] < 0.015


def test_a_short_warm_up_is_doubted():
    result = solve(ln.Network([50], [40], [[1]]), ln.methods.Direct(warm_up=0), samples=1000)
    assert not result.reliable[0]
    assert "warm-up" in result.warnings[0]


@pytest.mark.parametrize(
    ("network", "method", "message"),
    [
        (ln.Network([9], [1], [[1]], policy="random"), "gibbs", "product form"),
        (ln.Network([9], [1], [[1]], policy="random"), "combined", "product form"),
        (ln.Network([9], [1], [[1]], policy="first-fit"), "link-issc", "no link full"),
        (ln.Network([9, 9], [1], [[1], [2]], policy="random"), "auto", "class 0 takes different"),
        (ln.Network([4_000_000], [4e6], [[1]], policy="first-fit"), "auto", "beyond call-by-call"),
        (reserved([10], [1e12], [[1]], [1]), "auto", "beyond call-by-call"),
        (reserved([9], [1, 1], [[1, 1]], [1, 0], holding_times=[1, 1e9]), "auto", "holding time"),
        (ln.Network([4_000_000] * 200, [1] * 200, np.eye(200), policy="random"), "auto", "many"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(network, method, message):
    with pytest.raises(ln.MethodError, match=message):
        solve(network, method)

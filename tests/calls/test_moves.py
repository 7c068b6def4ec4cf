"""Calls that move, under every method that takes them, against exact Markov chains."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import lossnet as ln
from lossnet._report import export
from oracles import moving_calls, routing_cases
from oracles.policy_references import DEVIATIONS, assert_honest, assert_overall, assert_solved

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")

DATA = Path(__file__).parents[1] / "data"
REFERENCES = routing_cases.references("handover")
GROWING, _ = REFERENCES["growing"]
SAMPLED = ln.methods.Auto(exact=False)
WHOLE = ("overall", "overall_bandwidth", "dropping")


def solve(network, method="auto", **options):
    return ln.solve(network, method, **{"rng": 1, "workers": 1, **options})


def assert_whole(result, truth):
    for name in WHOLE:
        assert_overall(getattr(result, name), getattr(truth, name))


@pytest.mark.parametrize("name", REFERENCES)
def test_exact_gives_the_reference_values(name):
    network, entry = REFERENCES[name]
    result = solve(network, "exact")
    found = [*result.blocking, result.overall.blocking, result.dropping.blocking]
    np.testing.assert_allclose(
        found, [*entry["blocking"], entry["overall"], entry["dropping"]], 1e-8
    )
    assert result.dropping.reliable
    assert result.dropping.stderr == 0


@pytest.mark.parametrize("until", ["classes", "overall"])
@pytest.mark.parametrize("name", REFERENCES)
def test_sampling_gives_the_reference_values(name, until):
    network, entry = REFERENCES[name]
    result = solve(network, SAMPLED, rtol=0.15, until=until)
    assert result.converged
    (assert_solved if until == "classes" else assert_honest)(result, np.array(entry["blocking"]))
    assert_overall(result.overall, entry["overall"])
    assert_overall(result.dropping, entry["dropping"])


@pytest.mark.parametrize("number", range(len(routing_cases.RULES)))
def test_exact_gives_every_figure_under_every_rule(number):
    network, truth = moving_calls.case(number)
    result = solve(network, "exact")
    for name in ("blocking", "time_congestion"):
        np.testing.assert_allclose(getattr(result, name), getattr(truth, name), rtol=1e-9)
    np.testing.assert_allclose(result.utilisation, truth.utilisation, atol=1e-9)
    assert_whole(result, truth)


@pytest.mark.parametrize("method", ["direct", "splitting"])
def test_samplers_are_right_or_in_doubt_under_every_rule(method):
    reliable = 0
    for number in range(len(routing_cases.RULES)):
        network, truth = moving_calls.case(number)
        result = solve(network, method, samples=50_000 if method == "direct" else 2_000, rng=number)
        assert_honest(result, truth.blocking)
        for name in WHOLE:
            if getattr(result, name).reliable:
                assert_overall(getattr(result, name), getattr(truth, name))
        reliable += result.dropping.reliable
    assert reliable >= len(routing_cases.RULES) / 3


@pytest.mark.parametrize(
    "network",
    [
        # One call in a million grows, and then causes nearly all the narrow class's blocking.
        ln.Network([20], [1, 0], [[1, 18]], moves=[[0, 1e-6], [0, 0]]),
        # Slow calls build up on another link, and pass quickly through this one.
        ln.Network([12, 4], [2, 0], np.eye(2), holding_times=[30, 1], moves=[[0, 0.5], [0, 0]]),
        # The only calls that can move are seldom.
        ln.Network([2, 9], [1e-6, 1], np.eye(2), moves=[[0, 0.5], [0, 0]]),
        # The wider class never fits, so every move is dropped.
        ln.Network([9], [1, 0], [[1, 10]], moves=[[0, 1e-7], [0, 0]]),
    ],
)
def test_splitting_finds_rare_ways_to_drop(network):
    result, truth = solve(network, SAMPLED, rtol=0.15, until="overall"), moving_calls.solve(network)
    assert result.converged
    assert_whole(result, truth)


def test_a_likely_move_does_not_hide_a_seldom_new_call_of_its_class():
    # Class 0 is blocked by one call of its own and one of class 2, in either order. While the first
    # call lasts, nearly all requests of class 2 are its move, and only the others can block.
    moves = [[0, 0, 0.5], [0, 0, 0], [0, 0, 0]]
    network = ln.Network([3, 1], [1e-5, 1e-3, 1e-5], [[1, 0, 2], [0, 1, 1]], moves=moves)
    assert_solved(solve(network, SAMPLED, rtol=0.1), moving_calls.solve(network).blocking)


@pytest.mark.parametrize("method", ["exact", "direct", "splitting"])
def test_a_rule_of_your_own_answers_moves_too(method):
    rule = ln.policies.Custom(routing_cases.needs_its_neighbour, compile=False)
    network = ln.Network([2, 3], [1, 0], np.eye(2), moves=[[0, 0.6], [0.3, 0]], policy=rule)
    result, truth = solve(network, method, rtol=0.2), moving_calls.solve(network)
    assert_solved(result, truth.blocking)
    assert_whole(result, truth)


def test_symmetry_takes_the_moves_into_account():
    # The last two classes differ only in where their calls come from.
    moves = np.zeros((4, 4))
    moves[0, 2] = moves[1, 3] = 0.5
    network = ln.Network([1, 4, 2, 2], [1, 1, 0, 0], np.eye(4), moves=moves)
    assert_solved(solve(network, "splitting", rtol=0.1), moving_calls.solve(network).blocking)


def test_a_part_that_is_solved_exactly_still_counts_in_the_dropping():
    large = ln.models.cellular((1, 3), 30, 10, handovers=1, policy="first-fit")
    small = GROWING.replace(policy="first-fit", alternates=None)
    both = ln.Network(
        *(np.r_[getattr(large, x), getattr(small, x)] for x in ("capacities", "loads")),
        scipy.sparse.block_diag([large.bandwidths, small.bandwidths]),
        holding_times=np.r_[large.holding_times, small.holding_times],
        moves=scipy.sparse.block_diag([large.moves, small.moves]),
        policy="first-fit",
    )
    mixed, plain = solve(both, until="overall"), solve(both, "direct", until="overall", rng=2)
    assert not mixed.stderr[-3:].any()
    assert mixed.dropping.reliable
    error = np.hypot(mixed.dropping.stderr, plain.dropping.stderr)
    assert abs(mixed.dropping.blocking - plain.dropping.blocking) < DEVIATIONS * error


def test_moves_that_always_fit_drop_exactly_nothing():
    shrinking = ln.Network([40], [8, 0], [[3, 1]], moves=[[0, 0.5], [0, 0]], policy="first-fit")
    result = solve(shrinking, "direct", until="overall")
    assert (result.dropping.blocking, result.dropping.stderr, result.converged) == (0, 0, True)
    assert (
        solve(shrinking.replace(moves=None, policy="complete-sharing")).dropping == result.dropping
    )


@pytest.mark.parametrize("method", ["direct", "splitting"])
def test_a_network_that_stays_empty_has_no_calls_to_follow(method):
    shut = ln.Network([2], [5, 0], [[3, 1]], moves=[[0, 0.5], [0, 0]])
    assert solve(shut, method).blocking.tolist() == [1, 0]
    ruled = shut.replace(policy=ln.policies.Custom(routing_cases.capped, compile=False))
    with pytest.raises(ln.MethodError, match="none to follow"):
        solve(ruled, method)
    assert solve(ruled).blocking.tolist() == [1, 1]


def test_threads_do_not_change_the_bits():
    network, _ = REFERENCES["row-rare"]
    one, three = (solve(network, SAMPLED, rtol=0.2, until="overall", workers=n) for n in (1, 3))
    assert one.dropping == three.dropping


@pytest.mark.parametrize("of", ["overall", "dropping"])
def test_a_race_compares_either_figure(of):
    network, _ = REFERENCES["row-first-fit"]
    # The last policy never admits a new call in the first cell.
    reserves = ([0] * 6, [1, 1, 1, 0, 0, 0], [3, 0, 0, 0, 0, 0])
    policies = [ln.policies.Policy("first-fit", reserve=each) for each in reserves]
    race = ln.compare_policies(network, policies, of=of, rng=1, workers=1)
    truths = [solve(network.replace(policy=policy), "exact") for policy in policies]
    exact = np.array([getattr(truth, of).blocking for truth in truths])
    assert race.converged
    assert (abs(race.ratio - exact / exact[0]) <= DEVIATIONS * race.ratio_stderr).all()
    for result, truth in zip(race.results.values(), truths, strict=True):
        assert_overall(result.overall, truth.overall.blocking)
    assert ("drops less" in repr(race)) == (of == "dropping")


def test_a_trace_has_each_move_at_the_end_of_a_stay():
    network = ln.Network([50, 50], [3, 0], np.eye(2), moves=[[0, 0.5], [0, 0]], policy="first-fit")
    trace = ln.trace(network, 3000, rng=1)
    is_move = trace.classes == 1
    assert np.isin(trace.time[is_move], trace.leaves[~is_move]).all()
    assert is_move.mean() == pytest.approx(1 / 3, abs=0.03)


def test_planning_takes_a_target_for_the_dropping():
    network, _ = REFERENCES["two-cells-guarded"]
    sized = ln.dimension(network, 1e-6, of="dropping", uniform=True, rng=1)
    smaller = network.replace(capacities=sized.network.capacities - 1)
    assert sized.verified
    assert sized.result.dropping.blocking <= 1e-6 < solve(smaller).dropping.blocking
    grown = ln.max_growth(network, 1e-3, of="dropping", rng=1)
    assert grown.verified
    assert grown.result.dropping.blocking == pytest.approx(1e-3, rel=1e-4)
    sampled = ln.max_growth(network, 1e-2, of="dropping", method=SAMPLED, rtol=0.1, rng=1)
    assert sampled.verified
    assert 0.7e-2 < solve(sampled.network).dropping.blocking < 1e-2
    with pytest.raises(ln.InputError, match="needs calls that move"):
        ln.dimension(network.replace(moves=None), 1e-3, of="dropping")


def test_the_dropping_is_refined_swept_saved_and_shown(tmp_path):
    entry = REFERENCES["growing"][1]
    result = solve(GROWING, "direct", rtol=0.2, until="overall").refine(0.03)
    assert result._refinements
    assert 1.96 * result.dropping.stderr <= 0.03 * result.dropping.blocking
    assert_overall(result.dropping, entry["dropping"])
    assert_overall(solve(GROWING, "direct", rtol=0.2).refine(0.03).overall, entry["overall"])
    result.save(tmp_path / "result.json")
    for copy in (ln.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
        assert export.summary(copy) == export.summary(result)
        assert copy.network == GROWING
    assert export.summary(result)["dropping"]["blocking"] == result.dropping.blocking
    assert all("Dropping is" in text for text in (repr(result), result.to_html()))
    sweep = ln.sweep(GROWING, load=[0.5, 1], until="overall")
    assert sweep.dropping[1] == pytest.approx(entry["dropping"])
    assert sweep.to_pandas()["dropping"].tolist() == sweep.dropping.tolist()
    assert "dropping" in repr(sweep)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_the_model_file_holds_the_moves(suffix, tmp_path):
    GROWING.save(tmp_path / f"model.{suffix}")
    assert ln.load(tmp_path / f"model.{suffix}") == GROWING != GROWING.replace(moves=None)
    assert GROWING.replace(moves=GROWING.moves) == GROWING


def test_the_frozen_result_with_moves_opens():
    frozen = ln.load(DATA / "result-v3-moves.json")
    assert frozen.network == GROWING
    assert frozen.dropping.blocking == pytest.approx(REFERENCES["growing"][1]["dropping"])


def test_calls_with_very_many_stays_are_solved():
    # A call moves between two cells 10,000 times.
    many = ln.models.cellular(2, 4, 1, radius=0, handovers=1e4)
    assert many._total_load == pytest.approx(2, rel=1e-9)
    assert_whole(solve(many), moving_calls.solve(many))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moves": [[0.6, 0.5], [0, 0]]}, "from class 'a' add up to 1.1"),
        ({"moves": [[0, 0.5], [0, 1]]}, "class 'b' can never end"),
        ({"moves": [[0, 1], [1, 0]]}, "class 'a' can never end"),
        (
            {"moves": [[0, -0.1], [0, 0]]},
            "from class 'a' to class 'b' must be a number from 0 to 1",
        ),
        ({"moves": [[0, np.nan], [0, 0]]}, "from class 'a' to class 'b'"),
        ({"moves": [[0, None], [0, 0]]}, "from class 'a' to class 'b'"),
        ({"moves": [0, 0.5]}, r"shape \(2,\)"),
        ({"moves": [[0, 0.5], [0, 0]], "sources": [np.inf, 9]}, "class 'b' has sources"),
        ({"moves": [[0, 0.5], [0, 0]], "peakedness": 2}, "class 'a' has sources or a peakedness"),
    ],
)
def test_bad_moves_are_refused_by_name(changes, message):
    with pytest.raises(ln.InputError, match=message):
        ln.Network([5], [1, 1], [[1, 2]], class_names=["a", "b"], **changes)


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"vido": 0.5}, "unknown class 'vido'.*video"),
        (0.5, "must map classes"),
        ({"video": 2}, "2"),
    ],
)
def test_bad_moves_by_name_are_refused(moves, message):
    with pytest.raises(ln.InputError, match=message):
        ln.models.from_routes({"A": 5}, {"video": {"load": 1, "route": "A", "moves": moves}})


@pytest.mark.parametrize(
    "method", ["gibbs", "reduced-load", "regenerative", "combined", "a-cycles"]
)
def test_other_methods_refuse_with_the_reason(method):
    with pytest.raises(ln.MethodError, match="takes no moves"):
        ln.solve(REFERENCES["two-cells"][0], method)

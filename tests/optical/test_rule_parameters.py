"""The parameters that a rule may name after its first three.

Each compilation takes about a second, so cases share a rule where they can.
"""

import functools
import json
import math
import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet._rules.compiled import _mentions_first_parameter
from lossnet.policies import Custom
from oracles import policy_chains

pytest.importorskip("numba")

pytestmark = pytest.mark.filterwarnings("error:.*plain Python")

# Two links, with a narrow class on each and a wide one that tries both.
SMALL = ln.Network(
    [5, 4], [1, 0.7, 0.4], [[1, 0, 3], [0, 1, 0]], alternates=[[[0, 0, 0], [0, 0, 3]]]
)
RING = [("A", "B", 500), ("B", "C", 700), ("C", "D", 300), ("D", "A", 2000)]
QUICK = {"method": "direct", "samples": 2000, "rng": 1}


def optical(load=60, **options):
    options = {"slots": 70, "bit_rates": [50, 400], "paths": 2} | options
    return ln.models.optical(RING, load, **options)


def assert_right(result, truth):
    """4.5 standard errors raise a false alarm once in 100,000 figures."""
    assert result.converged
    assert np.all(np.abs(result.blocking - truth) <= 4.5 * result.stderr)


def every_other_short_call(free, paths, widths, memory, places, holding_time, longest, skips):
    """It refuses a call that is too long, and if it `skips`, every second request."""
    memory[0] = 1 - memory[0]
    if holding_time > longest or (skips and memory[0] == 0):
        return -1, -1
    return rules.first_place(free, paths, widths, places)


def short_calls(longest, **options):
    rule = functools.partial(every_other_short_call, longest=longest, skips=False)
    return Custom(rule, memory=1, **options)


EVERY_OTHER = Custom(
    functools.partial(every_other_short_call, longest=math.inf, skips=True), memory=1
)


def looks_at_all(free, paths, widths, request, candidates, random, step=7, *, places, memory):
    memory[request.kind % 3] += random + request.bit_rate / 100 + candidates[0].km / 1000
    turn = int(memory.sum()) + request["source"] + 3 * request.target
    for offset in range(len(paths)):
        path = (turn + offset) % len(paths)
        own = candidates[path]
        start = step * (own.route + 2 * own.core + 3 * candidates.band[path] + own["format"])
        for channel in range(start % 20, places.shape[1]):
            if places[path, channel]:
                return path, channel
    return -1, -1


@pytest.mark.parametrize(("method", "scale"), [("direct", 1), ("splitting", 0.02), ("auto", 0.02)])
def test_a_random_place_matches_the_chain_of_random(method, scale):
    network = SMALL.replace(policy="random", loads=scale * SMALL.loads)
    mine = network.replace(policy=Custom(rules.random_place))
    result = ln.solve(mine, method, rtol=0.03 if method == "direct" else 0.1, rng=1)
    assert_right(result, policy_chains.solve(network).blocking)
    assert result.stderr.all()


def test_the_exact_chain_takes_places():
    result = ln.solve(SMALL.replace(policy=Custom(rules.first_place)), "exact")
    truth = policy_chains.solve(SMALL.replace(policy="first-fit"))
    assert result.blocking == pytest.approx(truth.blocking, rel=1e-9)


@pytest.mark.parametrize("method", ["direct", "splitting", "auto"])
def test_classes_that_differ_only_in_their_request_are_told_apart(method):
    def picky(free, paths, widths, places, request):
        return rules.first_place(free, paths, widths, places[:, : 3 - request.kind])

    # The second class needs one of the lowest two channels, and the first may take them too.
    network = ln.Network([3], [0.5, 0.5], [[1, 1]], policy=Custom(picky))
    result = ln.solve(network, method, rtol=0.05, rng=1)
    assert abs(result.blocking[1] - 0.2) <= 4.5 * result.stderr[1] + 1e-9
    assert result.blocking[0] < 0.07


@pytest.mark.parametrize("method", ["direct", "auto"])
def test_a_rule_that_admits_every_other_request_matches_its_value_by_hand(method):
    """The channel is offered every second request, and is still busy then with chance 1/4.

    The last two classes are measured by probes, which must not count as requests.
    """
    network = ln.Network([1], [1, 1e-9, 0], [[1, 1, 1]], policy=EVERY_OTHER)
    assert_right(ln.solve(network, method, rtol=0.02, rng=1), 1 / 2 + 1 / 2 * 1 / 4)


def test_a_busy_source_makes_no_request_and_leaves_the_memory_alone():
    network = ln.Network([1], [0.5], [[1]], sources=1, policy=EVERY_OTHER)
    result = ln.solve(network, samples=50_000, rng=1)
    assert result.blocking[0] == pytest.approx(0.5, abs=0.002)
    assert ln.trace(network, 50, rng=1).channel.tolist() == [0, -1] * 25


def test_a_rule_that_admits_short_calls_matches_its_value_by_hand():
    """Erlang's formula holds for any law of holding times, here one that is cut at 1.5 means."""
    short, kept_load = 1 - math.exp(-1.5), 4 * (1 - 2.5 * math.exp(-1.5))
    truth = 1 - short * (1 - ln.analytic.erlang_b(servers=3, load=kept_load))
    network = ln.Network([3], [4, 0], [[1, 1]], holding_times=20, policy=short_calls(30.0))
    assert_right(ln.solve(network, rtol=0.02, rng=1), truth)


@pytest.mark.parametrize("traffic", [{}, {"sources": [3, 2, 2]}, {"peakedness": [2, 1, 1.5]}])
def test_runs_on_the_ordered_clock_match_the_chain(traffic):
    network = SMALL.replace(policy="first-fit", holding_times=[0.01, 0.04, 0.005], **traffic)
    mine, truth = network.replace(policy=short_calls(30.0)), policy_chains.solve(network)
    result = ln.solve(mine, rtol=0.08, rng=1)
    assert_right(result, truth.blocking)
    assert abs(result.overall.blocking - truth.overall) <= 4.5 * result.overall.stderr
    assert result.time_congestion == pytest.approx(truth.time_congestion, rel=0.2)


def test_races_stay_paired():
    def draws(free, paths, widths, places, random):
        return rules.first_place(free, paths, widths, places) if random < 1 else (-1, -1)

    brief = SMALL.replace(holding_times=0.01)
    for rivals in (
        [Custom(draws, compile=False)],
        [short_calls(30.0), Custom(draws, compile=False), "last-fit"],
    ):
        race = ln.compare_policies(brief, ["first-fit", *rivals], samples=4000, rng=1)
        assert race.overall[0] > 0.01
        assert set(race.ratio.tolist()) == {1}


@pytest.mark.parametrize("slots", [{"slots": 70}, {"slots": None, "bands": {"L": 20, "C": 400}}])
def test_a_rule_is_given_what_the_network_says(slots):
    network, seen = optical(900, cores=2, **slots), []

    def records(free, paths, widths, places, candidates, request, holding_time):
        for path, width in enumerate(widths):
            along = free[paths[path][paths[path] >= 0]].all(axis=0)
            fits = np.convolve(along, np.ones(width), "valid") == width
            assert places[path].tolist() == [*fits, *[False] * (width - 1)]
        seen.append((request, candidates.copy(), holding_time))
        last = np.argwhere(places[:, ::-1])
        return (last[0, 0], places.shape[1] - 1 - last[0, 1]) if len(last) else (-1, -1)

    trace = ln.trace(network.replace(policy=Custom(records, compile=False)), 300, rng=1)
    lengths = {frozenset((a, b)): km for a, b, km in RING}
    for i, (request, candidates, holding_time) in enumerate(seen):
        assert request.kind == trace.classes[i]
        ends = "ABCD"[request.source], "ABCD"[request.target]
        assert network.class_names[request.kind].startswith("->".join(ends))
        assert request.bit_rate == network.bit_rates[request.kind]
        assert holding_time == pytest.approx(trace.leaves[i] - trace.time[i])
        if (path := trace.path[i]) >= 0:
            own = candidates[path]
            assert (own.route, own.core, own.band) == (trace.route[i], trace.core[i], trace.band[i])
        assert {*candidates.km} & {lengths.get(frozenset(ends), 1000), 1200}
    assert len(seen) == 300


def test_compiled_and_plain_rules_get_the_same_and_a_trace_gives_it_again():
    network = optical(300, cores=2, slots=None, bands={"L": 20, "C": 30})
    compiled, plain = (
        ln.trace(network.replace(policy=Custom(looks_at_all, memory=3, compile=flag)), 400, rng=1)
        for flag in (True, False)
    )
    assert len(set(compiled.path)) > 5
    assert compiled.path.tolist() == plain.path.tolist()
    assert compiled.channel.tolist() == plain.channel.tolist()
    for i in (0, 399):
        *positional, places, memory = compiled.arguments(i)
        assert memory.any() == (i > 0)
        answer = looks_at_all(*positional, places=places, memory=memory)
        assert answer == (compiled.path[i], compiled.channel[i])


@pytest.mark.parametrize(
    ("policy", "method", "message"),
    [
        (short_calls(1.0, compile=False), "splitting", "`holding_time`, as it never knows"),
        (short_calls(1.0, compile=False), "exact", "`holding_time`"),
        (Custom(looks_at_all, memory=3, compile=False), "splitting", "`memory`, as it"),
        (Custom(looks_at_all, memory=3, compile=False), "regenerative", "`memory`"),
        (Custom(rules.random_place, compile=False), "exact", "`random`, as it"),
    ],
)
def test_a_method_that_cannot_give_a_parameter_says_why(policy, method, message):
    with pytest.raises(ln.MethodError, match=f"'{method}' cannot give a rule {message}.*'direct'"):
        ln.solve(SMALL.replace(policy=policy), method)


@pytest.mark.parametrize(
    ("rule", "memory", "message"),
    [
        (lambda free, paths, widths, place: 0, 0, "has 'place', with no value.*'places'"),
        (lambda free, paths, widths, memory: 0, 0, r"Custom\(rule, memory="),
        (lambda free, paths, widths, memory=0: 0, 4, "no parameter `memory`"),
        (lambda free, paths, widths, memory: 0, 10**9, "memory must be a whole number from 0 to"),
    ],
)
def test_a_parameter_that_cannot_be_filled_is_refused(rule, memory, message):
    with pytest.raises(ln.InputError, match=message):
        Custom(rule, memory=memory)


@pytest.mark.parametrize(
    ("rule", "reads"),
    [
        (rules.first_place, False),
        (rules.first_fit, True),
        (lambda spectrum, free, widths: (free, spectrum), True),
        (lambda free, paths, widths: [free[link] for link in paths], True),
        (lambda *given: given, True),
    ],
)
def test_free_is_kept_for_any_rule_that_could_read_it(rule, reads):
    assert _mentions_first_parameter(rule.__code__) == reads


def test_a_wrong_answer_is_caught_in_a_rule_that_reads_no_channels():
    network = ln.Network([100], [50], [[6]], policy=Custom(lambda free, paths, widths: (0, 61)))
    with pytest.raises(ln.InputError, match="channel 61 is taken on link 0"):
        ln.trace(network, rng=1)


def test_a_parameter_that_has_a_value_keeps_it():
    def rule(free, paths, widths, places, random=2):
        return (0, places + random) if free[0, places + random] else (-1, -1)

    policy = Custom(functools.partial(rule, places=1), compile=False)
    assert ln.trace(ln.Network([5], [1], [[1]], policy=policy), 1).channel.tolist() == [3]


def test_the_name_of_a_parameter_is_part_of_the_rule():
    def by_chance(free, paths, widths, random):
        return (0, 0) if random > 1 and free[0, 0] else (-1, -1)

    def by_length(free, paths, widths, holding_time):
        return (0, 0) if holding_time > 1 and free[0, 0] else (-1, -1)

    policies = Custom(by_chance, name="rule"), Custom(by_length, name="rule")
    first, second = (ln.Network([1], [1], [[1]], policy=policy) for policy in policies)
    assert first != second
    assert first._fingerprint() != second._fingerprint()
    assert [ln.trace(each, 30, rng=1).channel.max() for each in (first, second)] == [-1, 0]


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_a_compiled_rule_that_remembers_something_else_runs_as_python():
    def counts(free, paths, widths, memory):
        memory[1] += free[0, 0] + free[0, 1]
        return -1, -1

    with pytest.warns(ln.LossnetWarning, match=r"leaves memory\[1\] at .* in Python, but"):
        ln.trace(SMALL.replace(policy=Custom(counts, memory=2)), 1)


@pytest.mark.filterwarnings("ignore:.*plain Python")
def test_a_rule_cannot_write_to_its_records():
    def scribbles(free, paths, widths, candidates):
        candidates[0].km = 0
        return -1, -1

    with (
        pytest.warns(ln.LossnetWarning, match="scribbles writes to a record"),
        pytest.raises(ln.InputError, match="read-only"),
    ):
        ln.trace(SMALL.replace(policy=Custom(scribbles)), 1)


def test_an_index_beyond_the_memory_is_an_error_with_its_line():
    network = optical(policy=Custom(looks_at_all, memory=2))
    with pytest.raises(ln.InputError, match=r"raised IndexError: index 2 .*parameters.py, line"):
        ln.solve(network, **QUICK)


def test_another_process_gives_the_same_bits():
    rule = functools.partial(every_other_short_call, longest=2, skips=True)
    network = SMALL.replace(policy=Custom(rule, memory=1, compile=False))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = ln.solve(network, executor=pool, until="overall", **QUICK)
    here = ln.solve(network, until="overall", workers=2, **QUICK)
    assert there.blocking.tolist() == here.blocking.tolist()
    assert pickle.loads(pickle.dumps(network)) == network


def test_files_keep_the_parameters_and_all_that_the_rule_sees(tmp_path):
    network = optical(20, slots=24, policy=Custom(looks_at_all, memory=3))
    ln.solve(network, until="overall", **QUICK).save(file := tmp_path / "result.json")
    assert json.loads(file.read_text())["version"] == 3
    assert ln.load(file).network == network
    loaded = ln.load(file, rule=looks_at_all).network
    assert (
        ln.trace(loaded, 99, rng=1).channel.tolist()
        == ln.trace(network, 99, rng=1).channel.tolist()
    )
    for other in (Custom(looks_at_all, memory=4), rules.first_fit):
        with pytest.raises(ln.InputError, match="saved with another rule"):
            ln.load(file, rule=other)


def test_the_frozen_model_with_parameters_opens():
    policy = ln.load(Path(__file__).parents[1] / "data" / "files" / "model-v3-rule.toml").policy
    assert (policy.name, policy.memory, policy._parameters) == ("mine", 8, ("places", "memory"))

"""Environments for agents, and their races."""

import copy
import itertools
import multiprocessing
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
import rules

import lossnet as ln
import optical_networks
from lossnet.policies import Custom, Policy
from oracles import policy_chains

gymnasium = pytest.importorskip("gymnasium")

from gymnasium.utils.env_checker import check_env  # noqa: E402

from lossnet.gym import Environment, VectorEnvironment, evaluate  # noqa: E402

RING = [("A", "B", 500), ("B", "C", 700), ("C", "D", 300), ("D", "A", 2000), ("A", "C", 900)]
# Two links, with a narrow class on each and a wide one that tries both.
SMALL = ln.Network(
    [5, 4],
    [1, 0.7, 0.4],
    [[1, 0, 3], [0, 1, 0]],
    alternates=[[[0, 0, 0], [0, 0, 3]]],
    policy="first-fit",
)
NSFNET = optical_networks.deeprmsa(150)


def ring(load, **options):
    return ln.models.optical(RING, load, **{"bit_rates": [50, 400], "paths": 2} | options)


NETWORKS = {
    "DeepRMSA": NSFNET,
    "no nodes": SMALL,
    "one word": ring(15, slots=64, policy="last-fit"),
    "cores and bands": ring(300, cores=2, bands={"L": 30, "C": 200}, policy="best-fit"),
    "wide links": ring(120, slots=500, bit_rates=[100, 2000], policy="random"),
    "reserves": ring(20, slots=40, policy=Policy("first-fit", reserve=3, alternate_reserve=9)),
    "sources": SMALL.replace(sources=[3, 2, 2]),
    "bursts": SMALL.replace(peakedness=2),
    "too wide": ln.Network([5, 200], [1, 1, 1], [[1, 9, 2], [0, 0, 2]], policy="exact-fit"),
}


def first_possible(observations, masks):
    return masks.argmax(axis=1)


def request_numbers(network, kind):
    """From the class's name, such as "3->7 25 Gb/s"."""
    if not network._optics:
        return [network.bit_rates[kind] / 100]
    nodes, name = network._optics.node_names, network.class_names[kind].split()[0]
    ends = sorted(nodes.index(node) for node in name.replace("<", "").split("->"))
    return [network.bit_rates[kind] / 100, *np.eye(len(nodes))[ends].ravel()]


def deeprmsa_numbers(free, paths, widths, candidates):
    numbers, slots = np.full((candidates, 5), -1.0), free.shape[1]
    for row, links, width in zip(numbers, paths, widths, strict=False):
        along = free[links[links >= 0]].all(axis=0)
        starts, ends = np.flatnonzero(np.diff(along, prepend=False, append=False)).reshape(-1, 2).T
        lengths = ends - starts
        for run in np.flatnonzero(lengths >= width)[:1]:
            row[:2] = 2 * (starts[run] - slots / 2) / slots, (lengths[run] - 8) / 8
        row[2:4] = (width - 5.5) / 3.5, 2 * (along.sum() - slots / 2) / slots
        if along.any():
            row[4] = (lengths.mean() - 4) / 4
    return numbers.ravel()


def spectrum_needs(free, paths, widths, candidates):
    needs = np.zeros((candidates, len(free)))
    for row, links, width in zip(needs, paths, widths, strict=False):
        row[links[links >= 0]] = width
    return needs.ravel()


def places_of(network, free, paths, widths, candidates):
    places, policy = np.zeros((candidates, free.shape[1]), bool), network.policy
    for rank, (links, width) in enumerate(zip(paths, widths, strict=True)):
        own = free[links[links >= 0]]
        reserve = max(
            getattr(policy, "reserve", 0), rank and getattr(policy, "alternate_reserve", 0)
        )
        if own.sum(axis=1).min() >= width + reserve:
            fits = np.convolve(own.all(axis=0), np.ones(width), "valid") == width
            places[rank, : len(fits)] = fits
    return places


@pytest.mark.parametrize("name", [name for name in NETWORKS if name != "bursts"])
def test_an_agent_sees_the_trace_of_its_seed_as_numpy_describes_it(name):
    """The agent repeats the answers of the network's own policy, by path and by place."""
    network = NETWORKS[name]
    by_path, by_place = Environment(network), Environment(network, "spectrum", "place")
    (numbers, info), (spectrum, _) = by_path.reset(seed=5), by_place.reset(seed=5)
    trace, count = ln.trace(network, by_path.warm_up + 120, rng=5), by_path.action_space.n
    for i in range(by_path.warm_up, len(trace)):
        arguments, kind = (*trace.arguments(i), count), trace.classes[i]
        request, places = request_numbers(network, kind), places_of(network, *arguments)
        assert info["kind"] == kind
        assert numbers.tolist() == np.float32([*request, *deeprmsa_numbers(*arguments)]).tolist()
        expected = np.concatenate([arguments[0].ravel(), request, spectrum_needs(*arguments)])
        assert np.array_equal(spectrum, np.float32(expected))
        assert numbers in by_path.observation_space
        assert spectrum in by_place.observation_space
        assert np.array_equal(by_path.action_masks(), places.any(axis=1))
        assert np.array_equal(by_place.action_masks(), places.ravel())
        path, channel = max(trace.path[i], 0), max(trace.channel[i], 0)
        numbers, reward, _, _, info = by_path.step(path)
        spectrum, same, *_ = by_place.step(path * places.shape[1] + channel)
        assert reward == same == (1 if trace.path[i] >= 0 else -1)
    assert (trace.path < 0).any()


@pytest.mark.parametrize("actions", ["path", "place"])
@pytest.mark.parametrize("name", NETWORKS)
def test_an_action_carries_a_call_just_when_its_mask_says_so(name, actions):
    envs, rng = VectorEnvironment(NETWORKS[name], 8, actions=actions), np.random.default_rng(1)
    envs.reset(seed=1)
    seen = set()
    for _ in range(60):
        masks = envs.action_masks()
        chosen = (rng.random(masks.shape) + masks * (rng.random((8, 1)) < 0.8)).argmax(axis=1)
        rewards = envs.step(chosen)[1]
        assert rewards.tolist() == np.where(masks[range(8), chosen], 1, -1).tolist()
        seen.update(rewards)
    assert seen == {1, -1}


def test_the_deeprmsa_problem_has_54_numbers_also_after_a_model_file(tmp_path):
    NSFNET.save(tmp_path / "model.json")
    first, second = (Environment(each) for each in (NSFNET, ln.load(tmp_path / "model.json")))
    assert (first.observation_space.shape, first.action_space.n) == ((54,), 5)
    assert np.array_equal(first.reset(seed=1)[0], second.reset(seed=1)[0])


def test_a_class_out_of_reach_has_no_candidates():
    with pytest.warns(ln.LossnetWarning):
        network = ring(9, slots=40, bit_rates=[100], formats={"QPSK": (2, 600)})
    envs = VectorEnvironment(network, 32)
    observations, info = envs.reset(seed=1)
    is_lost = network._routes.out_of_reach[info["kind"]]
    assert 0 < is_lost.sum() < 32
    assert (observations[is_lost, 9:] == -1).all()
    assert not envs.action_masks()[is_lost].any()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [("deeprmsa", "path"), ("spectrum", "place")])
@pytest.mark.parametrize("name", ["DeepRMSA", "no nodes", "cores and bands"])
def test_gymnasium_accepts_it(name, options):
    check_env(Environment(NETWORKS[name], *options), skip_render_check=True)


def test_the_requests_do_not_depend_on_the_actions():
    kinds = []
    for action in (0, 4):
        env = Environment(NSFNET)
        env.reset(seed=2)
        kinds.append([env.step(action)[4]["kind"] for _ in range(500)])
    assert kinds[0] == kinds[1]


def test_an_episode_is_truncated_and_the_next_goes_on_from_its_state():
    env, endless = Environment(NSFNET, episode=3), Environment(NSFNET, episode=np.inf)
    env.reset(seed=1), endless.reset(seed=1)
    for step in range(1, 10):
        observation, _, terminated, truncated, _ = env.step(0)
        assert (terminated, truncated) == (False, step % 3 == 0)
        if truncated:
            assert np.array_equal(env.reset()[0], observation)
        assert np.array_equal(endless.step(0)[0], observation)


def test_a_copy_has_the_same_future_and_leaves_the_original_alone():
    env = Environment(NSFNET)
    env.reset(seed=1)
    twin = copy.deepcopy(env)
    assert [twin.step(1)[0].tolist() for _ in range(9)] == [
        env.step(1)[0].tolist() for _ in range(9)
    ]


def test_a_vector_is_gymnasiums_own_vector_of_single_environments():
    ours = VectorEnvironment(NSFNET, 3, episode=4)
    theirs = gymnasium.vector.SyncVectorEnv(
        [lambda: Environment(NSFNET, episode=4)] * 3, autoreset_mode=ours.metadata["autoreset_mode"]
    )
    assert (ours.observation_space, ours.action_space) == (
        theirs.observation_space,
        theirs.action_space,
    )
    same = gymnasium.utils.env_checker.data_equivalence
    assert same(ours.reset(seed=7), theirs.reset(seed=7), exact=True)
    for actions in np.random.default_rng(1).integers(5, size=(9, 3)):
        assert same(ours.step(actions), theirs.step(actions), exact=True)
    assert same(ours.reset(seed=[9, 2, 4]), theirs.reset(seed=[9, 2, 4]), exact=True)


def rewards_of(envs):
    return [envs.step(first_possible(None, envs.action_masks()))[1].tolist() for _ in range(20)]


def test_threads_change_nothing_and_a_forked_process_starts_its_own():
    network = ring(15, slots=2000, bit_rates=[100, 9000])
    one, three = (VectorEnvironment(network, 101, "spectrum", workers=n) for n in (1, 3))
    one.reset(seed=1), three.reset(seed=1)
    assert rewards_of(one) == rewards_of(three)
    assert np.array_equal(one.reset()[0], three.reset()[0])
    if "fork" in multiprocessing.get_all_start_methods():
        expected = rewards_of(one)
        check = multiprocessing.get_context("fork").Process(
            target=lambda: sys.exit(rewards_of(three) != expected), daemon=True
        )
        check.start()
        check.join(60)
        assert check.exitcode == 0


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (2, "must be from 0 to 1, not 2"),
        (-1, "must be from 0 to 1, not -1"),
        (1.0, "one whole number from 0 to 1, not 1.0"),
        (True, "not True"),
        (None, "not None"),
        ("0", "not '0'"),
        (2**70, "one whole number"),
        ([0], r"not an array of int\d+ with shape \(1,\)"),
    ],
)
def test_a_bad_action_is_refused(action, message):
    env = Environment(SMALL)
    env.reset(seed=1)
    with pytest.raises(ln.InputError, match=message):
        env.step(action)


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ([0, 0, 7], "action of environment 2 must be from 0 to 1, not 7"),
        ([0, 0], r"shape \(3,\), not an array of int\d+ with shape \(2,\)"),
        (np.zeros((3, 1), int), r"with shape \(3, 1\)"),
        (np.zeros(3), "not an array of float64"),
        ([0, [0], 0], "whole numbers"),
        (0, "not 0"),
    ],
)
def test_bad_actions_are_refused_and_change_no_environment(actions, message):
    envs = VectorEnvironment(SMALL, 3)
    before = envs.reset(seed=1)[0]
    with pytest.raises(ln.InputError, match=message):
        envs.step(actions)
    assert np.array_equal(envs.reset()[0], before)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Environment(SMALL.replace(policy="complete-sharing")), "such as 'first-fit'"),
        (lambda: Environment(SMALL.replace(loads=0)), "no traffic"),
        (lambda: Environment("nsfnet.toml"), "must be a lossnet.Network"),
        (lambda: Environment(SMALL, "deep-rmsa"), "observation must be one of"),
        (lambda: Environment(SMALL, actions="slot"), "actions must be one of"),
        (lambda: Environment(SMALL, episode=0), "episode must be"),
        (lambda: Environment(SMALL).reset(seed=-1), "a seed must be"),
        (lambda: VectorEnvironment(SMALL, 0), "num_envs must be"),
        (lambda: VectorEnvironment(SMALL, 2).reset(seed=[1]), "must be 2 seeds"),
        (lambda: VectorEnvironment(NSFNET, 65_536, "spectrum"), "fit in 1 GB"),
        (lambda: evaluate(SMALL, SMALL), "agent must be a function"),
        (lambda: evaluate(lambda *_: 0, SMALL), r"in an array of shape \(\d+,\), not 0"),
        (lambda: evaluate(lambda _, masks: masks.sum(axis=1) + 9, SMALL), "must be from 0 to 1"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises(ln.InputError, match=message):
        make()


def test_a_step_needs_a_reset():
    with pytest.raises(gymnasium.error.ResetNeeded):
        Environment(SMALL).step(0)


@pytest.mark.filterwarnings("ignore:Some ratios are not reliable")
@pytest.mark.parametrize("name", NETWORKS)
def test_the_first_possible_path_has_a_ratio_of_exactly_one(name):
    race = evaluate(first_possible, NETWORKS[name], samples=1000, rng=1)
    assert race.ratio.tolist() == [1, 1]
    assert race.overall[0] > 0
    assert race.names == (str(NETWORKS[name].policy), "agent")


@pytest.mark.parametrize("name", ["no nodes", "sources", "bursts"])
def test_an_agent_matches_the_chain_of_the_rule_that_it_follows(name):
    def top_kept_for_wide(observations, masks):
        actions = masks.argmax(axis=1)
        is_refused = (observations[:, 0] < 0.02) & (actions >= 3)
        # A narrow call has no second path.
        return np.where(is_refused, 9, actions)

    network = NETWORKS[name]
    race = evaluate(top_kept_for_wide, network, actions="place", rtol=0.03, rng=1)
    own, mine = policy_chains.solve(network), policy_chains.solve(network, rules.top_kept_for_wide)
    assert race.converged
    assert abs(race.ratio[1] - mine.overall / own.overall) <= 4.5 * race.ratio_stderr[1]
    result = race.results["agent"]
    assert np.all(np.abs(result.blocking - mine.blocking) <= 4.5 * result.stderr)


def test_a_network_with_a_rule_warms_up_under_it_and_races_it():
    network = SMALL.replace(policy=Custom(rules.top_kept_for_wide, compile=False))
    env = Environment(network, "spectrum")
    free = ln.trace(network, env.warm_up + 1, rng=3).arguments(-1)[0]
    assert env.reset(seed=3)[0][:10].tolist() == free.ravel().tolist()
    race = evaluate(first_possible, network, samples=1000, rng=1)
    truth = policy_chains.solve(SMALL).overall
    assert race.names[0] == "top_kept_for_wide"
    assert abs(race.overall[1] - truth) <= 4.5 * race.results[1].overall.stderr


def test_an_agent_is_called_on_this_thread_and_its_draws_repeat_with_any_workers():
    def race(workers):
        rng, threads = np.random.default_rng(1), set()

        def agent(observations, masks):
            threads.add(threading.current_thread())
            return (masks * rng.random(masks.shape)).argmax(axis=1)

        ratio = evaluate(agent, SMALL, actions="place", rtol=0.1, rng=1, workers=workers).ratio[1]
        assert threads == {threading.current_thread()}
        return ratio

    assert race(1) == race(3) > 1


def test_an_agents_exception_comes_out_as_it_is():
    with pytest.raises(ZeroDivisionError):
        evaluate(lambda *_: 1 // 0, SMALL)


def test_ctrl_c_and_a_timeout_give_the_race_so_far(ctrl_c):
    calls = itertools.count()

    def interrupts(observations, masks):
        if next(calls) == 5000:
            signal.raise_signal(signal.SIGINT)
        return masks.argmax(axis=1)

    with pytest.raises(KeyboardInterrupt) as caught:
        evaluate(interrupts, SMALL, samples=10**12, rng=1)
    assert caught.value.result.ratio.tolist() == [1, 1]
    with pytest.warns(ln.LossnetWarning, match="timeout"):
        assert not evaluate(first_possible, SMALL, samples=10**12, timeout=0.05).converged


def test_gymnasium_is_optional():
    code = """if True:
        import sys, lossnet
        assert not {"numba", "gymnasium"} & sys.modules.keys()
        sys.modules["gymnasium"] = None
        import lossnet.gym"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "install lossnet[gym]" in done.stderr

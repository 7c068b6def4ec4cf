"""Rules and agents where calls move."""

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet.policies import Custom

pytest.importorskip("gymnasium")

from lossnet.gym import Environment, evaluate

# New calls come only to the first link, and half of them go on to the second.
HANDED_OVER = ln.Network(
    [3, 1], [2, 0], [[1, 0], [0, 1]], moves=[[0, 0.5], [0, 0.2]], policy="first-fit"
)


def assert_right(result):
    truth = ln.solve(HANDED_OVER, "exact")
    assert np.all(np.abs(result.blocking - truth.blocking) <= 4.5 * result.stderr)
    for figure in ("overall", "dropping"):
        found, exact = getattr(result, figure), getattr(truth, figure)
        assert abs(found.blocking - exact.blocking) <= 4.5 * found.stderr < 0.1 * exact.blocking


def test_a_rule_is_told_the_length_of_each_stay():
    def rule(free, paths, widths, places, holding_time):
        return rules.first_place(free, paths, widths, places) if holding_time > 0 else (-1, -1)

    network = HANDED_OVER.replace(policy=Custom(rule, compile=False))
    assert_right(ln.solve(network, samples=20_000, rng=1))


def test_a_move_is_a_request_of_its_new_class():
    env, rewards = Environment(HANDED_OVER), {0: [], 1: []}
    kind = env.reset(seed=1)[1]["kind"]
    for _ in range(3000):
        _, reward, _, _, info = env.step(0)
        rewards[kind].append(reward)
        kind = info["kind"]
    refused = [np.mean(np.less(own, 0)) for own in rewards.values()]
    assert refused == pytest.approx(ln.solve(HANDED_OVER, "exact").blocking, abs=0.06)


def test_an_agent_is_raced_on_blocking_and_has_its_dropping():
    race = evaluate(lambda _, masks: masks.argmax(axis=1), HANDED_OVER, samples=50_000, rng=1)
    assert race.ratio.tolist() == [1, 1]
    assert_right(race.results["agent"])

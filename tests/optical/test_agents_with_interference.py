"""Rules and agents under interference."""

import numpy as np
import pytest
import rules

import lossnet as ln
from lossnet.physics import Crosstalk, GaussianNoise
from lossnet.policies import Custom

pytest.importorskip("gymnasium")

from lossnet.gym import VectorEnvironment, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:.* not reliable")

LINE = [("A", "B", 400), ("B", "C", 400)]
MODELS = {
    "crosstalk": lambda every: Crosstalk(1e-8, -23.5, every_place=every),
    "noise": lambda every: GaussianNoise(0, 17.5, every_place=every),
}


def noisy(model, every_place, policy="first-fit"):
    interference = MODELS[model](every_place)
    return ln.models.optical(
        LINE, 5, slots=8, cores=2, widths=[1, 3], interference=interference, policy=policy
    )


@pytest.mark.parametrize("model", MODELS)
def test_a_rules_places_are_those_that_are_quiet_enough(model):
    network, closed = noisy(model, True), []

    def first_place(free, paths, widths, places):
        answer = rules.first_place(free, paths, widths, places)
        closed.append(answer != rules.first_fit(free, paths, widths))
        return answer

    mine = ln.trace(network.replace(policy=Custom(first_place, compile=False)), 500, rng=1)
    built_in = ln.trace(network, 500, rng=1)
    assert mine.path.tolist() == built_in.path.tolist()
    assert mine.channel.tolist() == built_in.channel.tolist()
    assert 0.05 < np.mean(closed) < 0.95


@pytest.mark.parametrize("actions", ["path", "place"])
@pytest.mark.parametrize(("every_place", "policy"), [(True, "last-fit"), (False, "random")])
@pytest.mark.parametrize("model", MODELS)
def test_a_mask_allows_for_noise(model, every_place, policy, actions):
    envs = VectorEnvironment(noisy(model, every_place, policy), 8, actions=actions)
    rng, closed = np.random.default_rng(1), 0
    observations, _ = envs.reset(seed=1)
    for _ in range(60):
        masks = envs.action_masks()
        fits = observations[:, -10:].reshape(8, 2, 5)[:, :, 1] > -1
        closed += (fits & ~masks.reshape(8, 2, -1).any(axis=2)).sum()
        chosen = (rng.random(masks.shape) + masks * (rng.random((8, 1)) < 0.8)).argmax(axis=1)
        observations, rewards, *_ = envs.step(chosen)
        assert rewards.tolist() == np.where(masks[range(8), chosen], 1, -1).tolist()
    assert closed > 0


@pytest.mark.parametrize(
    ("every_place", "actions"), [(True, "path"), (False, "path"), (True, "place")]
)
@pytest.mark.parametrize("model", MODELS)
def test_the_first_possible_action_has_a_ratio_of_exactly_one(model, every_place, actions):
    network = noisy(model, every_place)
    race = evaluate(
        lambda _, masks: masks.argmax(axis=1), network, actions=actions, samples=99, rng=1
    )
    assert race.ratio.tolist() == [1, 1]
    assert race.results["agent"].causes["interference"] > 0

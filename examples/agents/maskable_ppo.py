"""Trains sb3-contrib's MaskablePPO to choose paths on NSFNET, and races it against KSP-FF.

It needs `pip install "lossnet[gym]" sb3-contrib`, which brings PyTorch.
"""

import argparse
import time
from pathlib import Path

import torch
from sb3_contrib import MaskablePPO
from stable_baselines3.common.env_util import make_vec_env

import lossnet as ln
import lossnet.gym

NSFNET = Path(__file__).parents[1] / "nsfnet.txt"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    # The neural network is too small to gain from threads.
    torch.set_num_threads(1)

    network = ln.read_optical(
        NSFNET, 150, slots=100, bit_rates=range(25, 101), guard=1, paths=5, duplex=True
    )
    # Stable-Baselines3 has a vector interface of its own, which it builds from single environments.
    envs = make_vec_env(lambda: lossnet.gym.Environment(network), n_envs=64, seed=options.seed)
    model = MaskablePPO(
        "MlpPolicy", envs, n_steps=256, batch_size=2048, n_epochs=4, seed=options.seed, device="cpu"
    )
    start = time.process_time()
    model.learn(options.steps)
    print(f"Trained for {model.num_timesteps:,} steps in {time.process_time() - start:.0f} s.\n")

    def agent(observations, masks):
        return model.predict(observations, action_masks=masks, deterministic=True)[0]

    print(lossnet.gym.evaluate(agent, network, rtol=0.05, rng=options.seed))


if __name__ == "__main__":
    main()

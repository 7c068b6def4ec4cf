"""Steps of environments from Python on one core, against the textbook simulator's arrivals."""

import argparse
import time
from statistics import median

import lossnet.gym
import optical_networks as problems
from measuring import build_baseline
from optical import textbook_seconds

# Environments, observation, actions and steps.
CASES = [
    (256, "deeprmsa", "path", 4000),
    (256, "deeprmsa", "place", 2000),
    (256, "spectrum", "place", 200),
    (1, "deeprmsa", "path", 40_000),
]


def step_seconds(network, count, observation, actions, steps, seed):
    """With the masks, and an agent that takes the first possible action."""
    envs = lossnet.gym.VectorEnvironment(network, count, observation, actions, workers=1)
    envs.reset(seed=seed)
    start = time.process_time()
    for _ in range(steps):
        envs.step(envs.action_masks().argmax(axis=1))
    return (time.process_time() - start) / (steps * count)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", help="a program with the interface of textbook_calls.rs")
    options = parser.parse_args()
    program = options.baseline or build_baseline("textbook_calls")
    network = problems.deeprmsa(120)
    print("Steps a second on DeepRMSA's problem, and their ratio to the textbook's arrivals")
    for case in CASES:
        seconds, ratios = [], []
        for seed in range(options.repeats):
            seconds.append(step_seconds(network, *case, seed))
            ratios.append(textbook_seconds(program, network) / seconds[-1])
        label = "{} x {!r}, by {}".format(*case)
        print(f"  {label:28}{1 / median(seconds):12,.0f}{median(ratios):8.2f}")


if __name__ == "__main__":
    main()

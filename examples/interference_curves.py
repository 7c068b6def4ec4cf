"""Draw what crosstalk costs NSFNET, and the launch power at which the network blocks least.

The limits of the formats are those of the simulator SNetS. The pictures in docs/interference.md
are made by this script.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln

HERE = Path(__file__).parent
MOST_CROSSTALK = {"16QAM": -25.57, "8QAM": -23.23, "QPSK": -19.03}
LEAST_SNR = {"16QAM": 15.49, "8QAM": 13.15, "QPSK": 8.95}


def nsfnet(load, reaches, **options):
    formats = {name: (8 - 2 * i, reaches[i]) for i, name in enumerate(LEAST_SNR)}
    settings = {"bit_rates": [300, 600], "formats": formats, "paths": 3, "duplex": True}
    return ln.read_optical(HERE / "nsfnet.txt", load, **settings, **options)


def draw(axes, label, networks, rtol):
    """`networks` goes by the value on the horizontal axis."""
    figures = []
    for x, network in networks.items():
        overall = ln.solve(network, until="overall", rtol=rtol, rng=1).overall
        figures.append((overall.blocking, *overall.confidence_interval()))
        print(f"{label}, {x}: {overall.blocking:.2e}", flush=True)
    blocking, low, high = np.transpose(figures)
    (line,) = axes.semilogy(list(networks), blocking, "o-", markersize=4, label=label)
    axes.fill_between(list(networks), low, high, color=line.get_color(), alpha=0.25, linewidth=0)


def save(axes, name, title, across):
    axes.set(xlabel=across, ylabel="Share of requests blocked")
    axes.set_title(title, fontsize=11)
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    (HERE / "output").mkdir(exist_ok=True)
    axes.figure.savefig(HERE / "output" / name, dpi=110, bbox_inches="tight")


def against_load(quick):
    axes = plt.figure(figsize=(6.4, 4)).subplots()
    cores = {"slots": 60, "cores": [1, 3, 5, 2, 4, 6, 0], "fallback": False}
    for label, model, loads in [
        (
            "With crosstalk",
            ln.physics.Crosstalk(6.4e-9, MOST_CROSSTALK),
            [45, 100, 140, 200, 300, 500],
        ),
        ("Without", None, [170, 240, 320, 500]),
    ]:
        network = nsfnet(1, [1250, 2500, np.inf], interference=model, **cores)
        loads = loads[-1:] if quick else loads
        draw(axes, label, {x: network.replace(loads=x * network.loads) for x in loads}, 0.25)
    save(axes, "crosstalk.png", "NSFNET with 7 cores of 60 slots", "Load in Erlangs")


def against_power(quick):
    axes = plt.figure(figsize=(6.4, 4)).subplots()
    for load in [130] if quick else [100, 160]:
        powers = [-7] if quick else range(-16, -1)
        models = {power: ln.physics.GaussianNoise(power, LEAST_SNR) for power in powers}
        networks = {
            p: nsfnet(load, [np.inf] * 3, slots=160, interference=models[p]) for p in powers
        }
        draw(axes, f"{load} Erlangs", networks, 0.1)
    save(axes, "launch-power.png", "NSFNET with 160 slots", "Launch power in dBm for each slot")


def main(quick=False):
    # At the lowest and the highest powers, the longest routes are out of reach.
    warnings.filterwarnings("ignore", ".* are always blocked")
    against_power(quick)
    against_load(quick)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only one point of each curve")
    main(**vars(parser.parse_args()))

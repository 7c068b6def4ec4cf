"""Redraw Figures 6 to 9 of Vázquez-Abad and Andrew, "Simulation Methods for Estimation of Blocking
Probabilities in Cellular Telecommunication Networks", with link-issc and splitting added.

Each point is the centre cell. Relative efficiency is blocking squared over variance and CPU time.
A point that is not reliable in the time allowed is left out.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln

OUTPUT = Path(__file__).parent / "output"
METHODS = ("direct", "a-cycles", "dynamic-issc", "link-issc", "splitting", "static-issc", "gibbs")
STYLES = ("o-", "s--", "^:")
EFFICIENCY = "Relative efficiency (1/s)"


def measure(networks, method, seconds, **options):
    """Rows of blocking, relative error and relative efficiency."""
    rows = []
    for network in networks:
        result = ln.solve(
            network, method, classes=[0], timeout=seconds, rng=1, workers=1, **options
        )
        error = result.stderr[0] / result.blocking[0] if result.reliable[0] else np.nan
        rows.append((result.blocking[0], error, 1 / (error**2 * result.cpu_time)))
    return np.array(rows).T


def draw(axes, x, y, method, style, label):
    shown = np.isfinite(y)
    colour = f"C{METHODS.index(method)}"
    axes.plot(np.asarray(x)[shown], y[shown], style, color=colour, markersize=4, label=label)


def panels(title, *labels):
    figure, both = plt.subplots(1, 2, figsize=(12, 4.8))
    figure.subplots_adjust(left=0.07, right=0.8, wspace=0.25)
    figure.suptitle(title)
    for axes, options in zip(both, labels, strict=True):
        axes.set(yscale="log", **options)
    return figure, both


def save(figure, name, quick):
    if quick:
        # Minor ticks take longer to draw than the points take to find.
        for axes in figure.axes:
            axes.minorticks_off()
    figure.axes[-1].legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="small")
    figure.savefig(OUTPUT / f"{name}.png", dpi=50 if quick else 110)
    print("wrote", OUTPUT / f"{name}.png")


def light_load(quick, seconds):
    """Figure 6: the error of static ISSC stays bounded as the load falls."""
    along = {"xlabel": "Erlangs per cell", "xscale": "log"}
    figure, (left, right) = panels(
        "Light load on 3 channels",
        {**along, "ylabel": EFFICIENCY},
        {**along, "ylabel": "Relative error from a million cycles or sweeps"},
    )
    loads = [1e-4, 1e-2] if quick else [1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.02, 0.05, 0.1]
    for cells, style in zip([7] if quick else [4, 7, 37], STYLES, strict=False):
        networks = [ln.models.cellular(cells, 3, load) for load in loads]
        for method in "static-issc", "gibbs":
            samples = 5000 if quick else 10**6
            _, error, efficiency = measure(networks, method, 5 * seconds, samples=samples)
            draw(left, loads, efficiency, method, style, None)
            draw(right, loads, error, method, style, f"{method}, {cells} cells")
    return figure


def growing_capacity(title, cells, policy, loads, margins, seconds):
    """Figures 7 to 9: efficiency as channels are added at a fixed load."""
    figure, (left, right) = panels(
        title,
        {"xlabel": "Channels per Erlang of one cell", "ylabel": EFFICIENCY},
        {"xlabel": "Blocking", "xscale": "log", "ylabel": EFFICIENCY},
    )
    right.invert_xaxis()
    has_links = cells > 1 and policy == "complete-sharing"
    methods = [method for method in METHODS[:5] if has_links or method != "link-issc"]
    for load, style in zip(loads, STYLES, strict=False):
        clique = load * min(cells, 3)
        channels = np.unique(np.ceil(clique + np.sqrt(clique) * np.array(margins))).astype(int)
        networks = [ln.models.cellular(cells, count, load, policy=policy) for count in channels]
        for method in methods:
            blocking, _, efficiency = measure(networks, method, seconds, rtol=0.04)
            draw(left, channels / load, efficiency, method, style, None)
            draw(right, blocking, efficiency, method, style, f"{method}, load {load}")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="draw a few rough points")
    parser.add_argument("--seconds", type=float, default=2.0, help="the most time for a point")
    arguments = parser.parse_args()
    quick = arguments.quick
    seconds = 0.02 if quick else arguments.seconds
    margins = [1, 3] if quick else [1.5, 3, 4.5, 6, 7.5, 9]
    loads = [1] if quick else [1, 4]
    warnings.simplefilter("ignore", ln.LossnetWarning)
    OUTPUT.mkdir(exist_ok=True)
    save(light_load(quick, seconds), "issc-light-load", quick)
    for name, title, cells, policy in [
        ("issc-one-cell", "One cell", 1, "complete-sharing"),
        ("issc-seven-cells", "Seven cells, clique packing", 7, "complete-sharing"),
        ("issc-first-fit", "Seven cells, first-fit with no rearrangement", 7, "first-fit"),
    ]:
        save(growing_capacity(title, cells, policy, loads, margins, seconds), name, quick)


if __name__ == "__main__":
    main()

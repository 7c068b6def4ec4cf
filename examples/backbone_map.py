"""Solve a German backbone and draw which of its links lose calls.

The network and its demands are SNDlib's germany50 (Orlowski, Wessäly, Pióro and Tomaszewski),
from the package topohub. The manual's docs/images/backbone.png is made by this script.
"""

import argparse
from pathlib import Path

import topohub

import lossnet as ln

OUTPUT = Path(__file__).parent / "output"
SERVICES = [ln.models.Service("voice"), ln.models.Service("video", bandwidth=4, share=0.06)]


def main(quick=False):
    graph = topohub.get("sndlib/polska" if quick else "sndlib/germany50", use_names=True)
    erlangs = 0.03 if quick else 0.35
    network = ln.models.from_graph(graph, capacity=100, erlangs_per_unit=erlangs, services=SERVICES)
    result = ln.solve(network, rtol=0.2 if quick else 0.05, rng=1)
    print(result)

    axes = result.plot_map()
    axes.set_title(
        f"{network.n_classes:,} classes on {network.n_links} links of 100 units", fontsize=11
    )
    OUTPUT.mkdir(exist_ok=True)
    axes.figure.savefig(OUTPUT / "backbone.png", dpi=110, bbox_inches="tight")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a smaller backbone")
    main(**vars(parser.parse_args()))

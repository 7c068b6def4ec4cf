"""Blocking on a real backbone: germany50 of SNDlib, from the topohub package."""

import argparse

import numpy as np
import topohub

import lossnet as ln

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true", help="a smaller backbone, to a wider tolerance")
quick = parser.parse_args().quick
name, erlangs_per_unit = ("polska", 0.02) if quick else ("germany50", 1.0)

network = ln.models.from_graph(
    topohub.get(f"sndlib/{name}"),
    capacity=0,
    erlangs_per_unit=erlangs_per_unit,
    weight="distance",
    services=[
        ln.models.Service("voice", share=0.94),
        ln.models.Service("video", bandwidth=4, share=0.06),
    ],
)

# SNDlib installs no capacity, so size each link by a rule of thumb: the mean of the units that
# it is offered, and three standard deviations to spare.
units = network.bandwidths
mean, variance = units @ network.loads, units.power(2) @ network.loads
network = network.replace(capacities=np.ceil(mean + 3 * np.sqrt(variance)) + 4)

print(f"SNDlib {name}: {network.n_links} links and {network.n_classes:,} classes of calls\n")
print(ln.solve(network, rtol=0.2 if quick else 0.05, rng=1))

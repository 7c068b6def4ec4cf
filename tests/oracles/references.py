"""The reference networks of `data/`, by name."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse

import lossnet as ln


@cache
def data(name):
    return json.loads((Path(__file__).parents[1] / "data" / f"{name}.json").read_text())


def from_routes(capacities, loads, routes, **options):
    """A network from each class's list of (link, units)."""
    hops = [(link, k, units) for k, route in enumerate(routes) for link, units in route]
    links, classes, units = zip(*hops, strict=True)
    shape = (len(capacities), len(loads))
    bandwidths = scipy.sparse.coo_array((units, (links, classes)), shape=shape)
    return ln.Network(capacities, loads, bandwidths, **options)


def spec(name):
    return {**data("product-form"), **data("benchmarks")}[name]


def network(name):
    entry = spec(name)
    return from_routes(entry["capacities"], entry["loads"], entry["routes"])


def blocking(name):
    return np.array(spec(name)["blocking"])

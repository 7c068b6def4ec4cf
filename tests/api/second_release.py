"""The samples in data/release-2, and how the release 468dbeb made them.

The frozen pickles name `spares_the_top` in this module and hold a hash of its code, so the
function must not be edited or moved.
"""

import inspect
import json
import pickle
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import scipy.sparse

import lossnet as ln
import surface
from lossnet.policies import Custom, Policy, TrunkReservation

FOLDER = Path(__file__).parents[1] / "data" / "release-2"
ASSIGNMENTS = ("first-fit", "last-fit", "random", "best-fit", "exact-fit", "most-used")
ROUTINGS = ("ordered", "least-loaded", "least-loaded-alternate", "lowest-channel")
QUICK = {"rtol": 0.2, "workers": 1}
SWEPT = ("out-of-reach", "sources", "reserves", "lowest-channel")
SPARE = 1


def spares_the_top(free, paths, widths):
    for path in range(len(paths)):
        for channel in range(free.shape[1] - widths[path] + 1 - SPARE):
            if free[paths[path, 0], channel : channel + widths[path]].all():
                return path, channel
    return -1, -1


def networks():
    # Every path has one link, as `spares_the_top` assumes.
    paths = ln.Network(
        [5, 4],
        [1, 0.7, 0.4],
        [[1, 0, 3], [0, 1, 0]],
        alternates=[[[0, 0, 0], [1, 0, 2]]],
        link_names=["a", "Köln"],
        class_names=["west", "east", "wide"],
        holding_times=[1, 2, 0.5],
        bit_rates=[10, 10, 40],
    )
    shared = ln.Network([10, 12], [4, 2], [[1, 2], [0, 3]])
    ring = [("a", "b", 400), ("b", "c", 500), ("c", "d", 900), ("d", "a", 1100)]
    optical = {"slots": 8, "bit_rates": [25, 100], "guard": 1, "paths": 2}
    short = {"16QAM": (4, 600), "QPSK": (2, 1200)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        out_of_reach = ln.models.optical(ring, 4, formats=short, duplex=True, **optical)
    return {
        "paths": paths,
        "optical": ln.models.optical(ring, 8, **optical),
        "out-of-reach": out_of_reach,
        "sources": shared.replace(sources=[9, np.inf], peakedness=[1, 2]),
        "sources-on-paths": paths.replace(sources=[4, np.inf, np.inf], peakedness=[1, 2, 1]),
        "trunk-reservation": paths.replace(policy=TrunkReservation([1, 0, 0])),
        "reserves": paths.replace(policy=Policy(None, "least-loaded", [1, 0, 0], 1)),
        "cellular": ln.models.cellular(7, channels=3, load=0.5, policy="most-used"),
        "rule": paths.replace(policy=Custom(spares_the_top, name="mine", compile=False)),
        **{name: paths.replace(policy=name) for name in ASSIGNMENTS},
        **{name: paths.replace(policy=Policy("best-fit", name)) for name in ROUTINGS},
    }


def results():
    """Those that are also saved as files."""
    nets, quick = networks(), {"rng": 1, **QUICK}
    rare = nets["first-fit"].replace(loads=0.02 * nets["paths"].loads)
    return {
        "out-of-reach": ln.solve(nets["out-of-reach"], until="overall", **quick),
        "sources": ln.solve(nets["sources"], "gibbs", **quick),
        "sources-on-paths": ln.solve(nets["sources-on-paths"], **quick),
        "reserves": ln.solve(nets["reserves"], "direct", classes=["wide"], **quick),
        "rare": ln.solve(rare, "splitting", **quick),
        "rare-auto": ln.solve(rare.replace(loads=[1, 0.01, 0.01], alternates=None), **quick),
        "rule": ln.solve(nets["rule"], "direct", **quick),
    }


def answers():
    nets, quick = networks(), {"rng": 1, **QUICK}
    rivals = {"first": "first-fit", "any": "random", "mine": nets["rule"].policy}
    return {
        **results(),
        "sweep": ln.sweep(nets["paths"], total_load=[2, 3], until="overall", **quick),
        "race": ln.compare_policies(nets["paths"], rivals, **quick),
        "races": ln.compare_policies(nets["paths"], ["first-fit", "random"], load=[1, 2], **quick),
        "comparison": ln.compare(nets["sources"], ["exact", "gibbs"], **quick),
        "sizing": ln.dimension(nets["sources"], 0.05, **quick),
        "growth": ln.max_growth(nets["sources"], 0.05, of="overall", **quick),
        "trace": ln.trace(nets["out-of-reach"], 30, rng=1),
        "trace-of-rule": ln.trace(nets["rule"], 30, rng=1),
        "trace-of-units": ln.trace(nets["reserves"], 30, rng=1),
    }


def swept(folder):
    nets = networks()
    return ln.sweep({name: nets[name] for name in SWEPT}, folder=folder, **QUICK)


def readings(thing):
    """All that a program can read from it through public attributes, as plain data."""
    if scipy.sparse.issparse(thing):
        thing = thing.toarray()
    if isinstance(thing, np.ndarray | np.generic):
        thing = thing.tolist()
    if thing is None or isinstance(thing, str | int | float):
        return thing
    if isinstance(thing, list | tuple):
        return [readings(each) for each in thing]
    if isinstance(thing, Mapping):
        return {str(key): readings(value) for key, value in thing.items()}
    if isinstance(thing, Custom):
        return {"name": thing.name}
    # The diagnostics may change between releases.
    names = [name for name in dir(thing) if not name.startswith("_") and name != "diagnostics"]
    values = {name: getattr(thing, name) for name in names}
    return readings({name: each for name, each in values.items() if not inspect.ismethod(each)})


def freeze():
    """Run once, by the release."""
    facts = "".join(f"{fact}\n" for fact in sorted(set(surface.facts())))
    (FOLDER / "surface.txt").write_text(facts, encoding="utf-8")
    things = {"networks": networks(), "answers": answers()}
    for name, group in things.items():
        (FOLDER / f"{name}.pickle").write_bytes(pickle.dumps(group, protocol=4))
    for name, network in things["networks"].items():
        network.save(FOLDER / "models" / f"{name}.toml")
    for name in ("out-of-reach", "sources-on-paths", "reserves", "rule"):
        things["networks"][name].save(FOLDER / "models" / f"{name}.json")
    for name in results():
        things["answers"][name].save(FOLDER / "results" / f"{name}.json")
    things["folder"] = swept(FOLDER / "sweep-folder").results
    things["solved"] = {
        name: ln.solve(network, rtol=0.04, until="overall", rng=2, workers=1).overall
        for name, network in things["networks"].items()
    }
    (FOLDER / "readings.json").write_text(json.dumps(readings(things), separators=(",", ":")))

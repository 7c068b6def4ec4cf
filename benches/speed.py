"""lossnet against the textbook Gibbs sampler and against itself, as ratios from one run.

A measurement is a process of its own where it must pick a vector path or report its
peak memory. The two sides of a ratio are measured in turn, and the median of several is printed,
since a shared machine's speed drifts.
"""

import argparse
import json
import multiprocessing
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import topohub

import lossnet as ln
from measuring import ROOT, baseline_seconds, build_baseline, peak_megabytes

sys.path.insert(0, str(ROOT / "tests"))
from oracles import references

LANES = 32
# Method, network and tolerance.
RACES = [
    ("auto", "germany50-planned", 0.01),
    ("annealed", "chain-40", 0.05),
    ("auto", "nobel-us-uniform", 0.05),
    ("auto", "germany50-uniform", 0.05),
    ("auto", "germany50-wide", 0.05),
]
GROWTH = [
    ("annealed", "chain-100", "chain-1000"),
    ("auto", "cells-1000-14", "cells-10000-14"),
    ("auto", "cells-1000-7", "cells-10000-7"),
]


def network(name):
    if name == "germany50-wide":
        shares = {1: 0.9, 10: 0.08, 40: 0.02}
        return ln.models.from_graph(
            topohub.get("sndlib/germany50"),
            capacity=400,
            erlangs_per_unit=0.6,
            weight="distance",
            services=[ln.models.Service(str(w), bandwidth=w, share=shares[w]) for w in shares],
        )
    if name.startswith("cells-"):
        cells, load = name.split("-")[1:]
        return ln.models.cellular(int(cells), 50, float(load))
    return references.network(name)


def solve(**request):
    """The figures of one timed solve in this process."""
    warnings.simplefilter("ignore", ln.LossnetWarning)
    net = network(request.pop("network"))
    start = time.perf_counter()
    result = ln.solve(net, **request)
    seconds = time.perf_counter() - start
    return {
        "seconds": seconds,
        "cpu_time": result.cpu_time,
        "samples": result.samples,
        "updates": result.samples * net.n_classes,
        "converged": result.converged,
        "megabytes": peak_megabytes(),
        "path": ln._core.vector_path(),
    }


def measure(name, method, path="", **options):
    request = json.dumps({"network": name, "method": method, "rng": 1, **options})
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    environment.update({"LOSSNET_SIMD": path} if path else {})
    command = [sys.executable, __file__, "--serve", request]
    return json.loads(subprocess.check_output(command, env=environment))


def textbook_seconds(program, name):
    """The baseline's seconds per update on this network."""
    net = network(name)
    words, routes = [net.n_links, net.n_classes, *net.capacities], net.bandwidths.tocsc()
    for load, start, end in zip(net.loads, routes.indptr, routes.indptr[1:], strict=False):
        hops = zip(routes.indices[start:end], routes.data[start:end], strict=True)
        words += [load, end - start, *(number for hop in hops for number in hop)]
    return baseline_seconds(program, 10**7, words)


def kernel(program, repeats):
    print("Gibbs updates per core, against the textbook sampler")
    for name in ("star-moderate", "hex-37", "germany50-planned"):
        for path, updates in (("avx512", 3e8), ("avx2", 1e8), ("portable", 4e7)):
            samples, pairs = int(updates / network(name).n_classes), []
            for _ in range(repeats):
                run = measure(name, "gibbs", path, samples=samples, workers=1)
                pairs.append((textbook_seconds(program, name), run["cpu_time"] / run["updates"]))
            baseline, own = (median(side) * 1e9 for side in zip(*pairs, strict=True))
            ratio = median(theirs / ours for theirs, ours in pairs)
            times = f"{baseline:.0f} ns to {own:.2f} ns, or {LANES * own:.0f} ns for all lanes"
            print(f"  {name:18}{run['path']:9}{ratio:5.1f}  ({times})")


def summary(runs):
    return (
        f"{median(run['seconds'] for run in runs):.2f} s  "
        f"{max(run['megabytes'] for run in runs):.0f} MB  "
        f"converged {all(run['converged'] for run in runs)}"
    )


def races(program, repeats):
    print("Time to the tolerance on two cores, in updates of the textbook sampler")
    for method, name, rtol in RACES:
        runs, updates = [], []
        for seed in range(repeats):
            runs.append(measure(name, method, rtol=rtol, workers=2, rng=seed))
            updates.append(runs[-1]["seconds"] / textbook_seconds(program, name))
        print(f"  {method:9}{name:18} {rtol:.0%}  {median(updates):.1e}  {summary(runs)}")


def growth(_, repeats):
    print("Time on a network ten times as large, on two cores")
    for method, *names in GROWTH:
        pairs = [
            [measure(n, method, workers=2, rng=seed) for n in names] for seed in range(repeats)
        ]
        ratio = median(large["seconds"] / small["seconds"] for small, large in pairs)
        print(f"  {method:9}{names[1]:18} {ratio:4.1f}  {summary([pair[1] for pair in pairs])}")


def half_a_second(name, method):
    """A request for about that much fixed work."""
    request = {"network": name, "method": method, "rng": 1, "samples": 1000}
    while (run := solve(**request, workers=1))["seconds"] < 0.4:
        request["samples"] = int(run["samples"] * min(30, 0.6 / run["seconds"]))
    return request


def threads(_, repeats):
    print("Two threads against one, on about half a second of fixed work")
    for method in sorted(set(ln.methods._base.BY_NAME) - {"auto", "exact", "reduced-load"}):
        name = {"annealed": "chain-40", "regenerative": "two-class-1"}.get(method, "star-heavy")
        name = "seven-cells-50-10" if method.endswith("issc") or method == "a-cycles" else name
        request = half_a_second(name, method)
        pairs = [[solve(**request, workers=n)["seconds"] for n in (1, 2)] for _ in range(repeats)]
        print(f"  {method:20}{name:18} {median(one / two for one, two in pairs):.2f}")


def processes(_, repeats):
    """The most that a second thread could gain on this machine."""
    request = half_a_second("star-heavy", "gibbs")
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:

        def slowest(count):
            runs = [pool.submit(solve, **request, workers=1) for _ in range(count)]
            return max(run.result()["seconds"] for run in runs)

        slowest(2)  # Starts both.
        gains = [2 * slowest(1) / slowest(2) for _ in range(repeats)]
    print(f"Two separate processes against one: {median(gains):.2f}")


PARTS = {part.__name__: part for part in (kernel, races, growth, threads, processes)}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--baseline", help="another program with the interface of textbook.rs")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.serve:
        print(json.dumps(solve(**json.loads(options.serve))))
        return
    program = options.baseline or build_baseline("textbook")
    for part in options.only:
        PARTS[part](program, options.repeats)
        sys.stdout.flush()


if __name__ == "__main__":
    main()

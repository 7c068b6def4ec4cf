"""lossnet against the textbook Gibbs sampler and against itself, as ratios from one run.

Every measurement is a process of its own, so that it can pick a vector path and report its
peak memory. Each figure is the best of several, on both sides, since noise only slows.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
import warnings
from pathlib import Path

import lossnet as ln

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import references  # noqa: E402

# Method, network, tolerance, and the baseline's updates in whose time two cores should finish.
RACES = [
    ("auto", "germany50-planned", 0.01, 3e7),
    ("annealed", "chain-40", 0.05, 2e7),
    ("auto", "nobel-us-uniform", 0.05, 1e8),
    ("auto", "germany50-uniform", 0.05, 1e9),
]
GROWTH = [
    ("annealed", "chain-100", "chain-1000"),
    ("auto", "cells-1000-14", "cells-10000-14"),
    ("auto", "cells-1000-7", "cells-10000-7"),
]


def network(name):
    if name.startswith("cells-"):
        cells, load = name.split("-")[1:]
        return ln.models.cellular(int(cells), 50, float(load))
    return references.network(name)


def serve(request):
    """One timed solve, in the child process."""
    warnings.simplefilter("ignore", ln.LossnetWarning)
    net = network(request.pop("network"))
    start = time.perf_counter()
    result = ln.solve(net, **request)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures = {
        "seconds": seconds,
        "samples": result.samples,
        "updates": result.samples * net.n_classes,
        "converged": result.converged,
        "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e3),
        "path": ln._core.vector_path(),
    }
    print(json.dumps(figures))


def measure(name, method, path="", **options):
    request = json.dumps({"network": name, "method": method, "rng": 1, **options})
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    environment.update({"LOSSNET_SIMD": path} if path else {})
    command = [sys.executable, __file__, "--serve", request]
    return json.loads(subprocess.check_output(command, env=environment))


def best(repeats, *arguments, **options):
    runs = [measure(*arguments, **options) for _ in range(repeats)]
    return min(runs, key=lambda run: run["seconds"])


def build_textbook():
    program = ROOT / "target" / "textbook"
    program.parent.mkdir(exist_ok=True)
    flags = ["--edition=2024", "-Copt-level=3", "-Ctarget-cpu=native"]
    subprocess.check_call(["rustc", *flags, "-o", program, ROOT / "benches" / "textbook.rs"])
    return program


def textbook_seconds(program, name, repeats):
    """The baseline's seconds per update on this network."""
    spec = references.spec(name)
    words = [len(spec["capacities"]), len(spec["loads"]), *spec["capacities"]]
    for load, route in zip(spec["loads"], spec["routes"], strict=True):
        words += [load, len(route), *(number for hop in route for number in hop)]
    model = " ".join(map(str, words)).encode()
    runs = [subprocess.check_output([program, "10000000"], input=model) for _ in range(repeats)]
    return min(float(run.split()[0]) for run in runs) * 1e-9


def kernel(program, repeats):
    print("Gibbs updates per core, against the textbook sampler (targets: AVX-512 20, AVX2 8)")
    for name in ("star-moderate", "hex-37", "germany50-planned"):
        baseline, figures = textbook_seconds(program, name, repeats), {}
        for path, updates in (("avx512", 4e8), ("avx2", 1.5e8), ("portable", 5e7)):
            samples = int(updates / network(name).n_classes)
            run = best(repeats, name, "gibbs", path, samples=samples, workers=1)
            each = run["seconds"] / run["updates"]
            figures[run["path"]] = f"{run['path']} {baseline / each:5.1f} ({each * 1e9:.2f} ns)"
        print(f"  {name:18} baseline {baseline * 1e9:.0f} ns   " + "   ".join(figures.values()))


def races(program, repeats):
    print("Time to the tolerance on two cores, in updates of the textbook sampler")
    for method, name, rtol, target in RACES:
        baseline = textbook_seconds(program, name, repeats)
        run = best(repeats, name, method, rtol=rtol, workers=2)
        print(
            f"  {method:9}{name:18} {rtol:.0%}  {run['seconds'] / baseline:.1e} "
            f"(target {target:.0e})  {run['seconds']:.2f} s  {run['megabytes']:.0f} MB  "
            f"converged {run['converged']}"
        )


def growth(_, repeats):
    print("Time on a network ten times as large, on two cores (target: at most 15 times)")
    for method, *names in GROWTH:
        small, large = (best(repeats, name, method, workers=2) for name in names)
        print(
            f"  {method:9}{names[1]:18} {large['seconds'] / small['seconds']:4.1f} times  "
            f"{small['seconds']:.2f} s to {large['seconds']:.2f} s  {large['megabytes']:.0f} MB  "
            f"converged {small['converged'] and large['converged']}"
        )


def threads(_, repeats):
    print("Two threads against one, on about a second of fixed work (target: 1.8)")
    for method in sorted(set(ln.methods._base.BY_NAME) - {"auto", "exact", "reduced-load"}):
        name = {"annealed": "chain-40", "regenerative": "two-class-1"}.get(method, "star-heavy")
        name = "seven-cells-50-10" if method.endswith("issc") or method == "a-cycles" else name
        samples = 1000
        while (run := measure(name, method, samples=samples, workers=1))["seconds"] < 0.7:
            samples = int(max(samples, run["samples"]) * min(30, 1.1 / run["seconds"]))
        one, two = (best(repeats, name, method, samples=samples, workers=n) for n in (1, 2))
        print(f"  {method:20}{name:18} {one['seconds'] / two['seconds']:.2f}")


PARTS = {part.__name__: part for part in (kernel, races, growth, threads)}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", help="another program with the interface of textbook.rs")
    parser.add_argument("--serve", help=argparse.SUPPRESS)
    options = parser.parse_args(arguments)
    if options.serve:
        return serve(json.loads(options.serve))
    program = options.baseline or build_textbook()
    for part in options.only:
        PARTS[part](program, options.repeats)
        sys.stdout.flush()
    return None


if __name__ == "__main__":
    main()

"""Crosstalk and Gaussian noise on NSFNET, in arrivals of the textbook simulator without them."""

import argparse
import time
import warnings
from statistics import median

import lossnet as ln
import optical_networks as problems
from measuring import build_baseline
from optical import textbook_seconds

# From a separate simulator that repeats SNetS's recorded decisions: blocking and standard error.
SEPARATE = [
    (problems.crosstalk, 200, {}, 1.937e-2, 0.006e-2),
    (problems.crosstalk, 120, {}, 3.45e-4, 0.03e-4),
    (problems.crosstalk, 80, {}, 2.94e-6, 0.06e-6),
    (problems.crosstalk, 200, {"fallback": True}, 1.816e-2, 0.007e-2),
    (problems.crosstalk, 300, {"recheck": False}, 5.571e-2, 0.013e-2),
    (problems.noise, 100, {}, 1.266e-2, 0.005e-2),
    (problems.noise, 100, {"every_place": True}, 7.69e-2, 0.04e-2),
    (problems.noise, 100, {"recheck": False}, 1.67e-5, 0.09e-5),
]


def arrivals(baseline, repeats):
    print("Arrivals of direct per core, over the textbook simulator's on the DeepRMSA problem")
    for name, network in ("crosstalk", problems.crosstalk(200)), ("noise", problems.noise(100)):
        pairs = []
        for seed in range(repeats):
            result = ln.solve(network, "direct", samples=2 * 10**6, workers=1, rng=seed)
            # Warm-ups count as arrivals on both sides.
            calls = result.diagnostics["events"] / (2 - result.overall.blocking)
            pairs.append((baseline(), result.cpu_time / calls))
        theirs, ours = (1e9 * median(side) for side in zip(*pairs, strict=True))
        ratio = median(theirs / ours for theirs, ours in pairs)
        print(f"  {name:12}{ratio:5.2f}  ({theirs:.0f} ns to {ours:.0f} ns)", flush=True)


def rare(baseline, repeats):
    print("Crosstalk at 50 Erlangs to 10% on two cores; the separate simulator has 3.8e-9 +- 10%")
    for seed in range(repeats):
        network, start = problems.crosstalk(50), time.perf_counter()
        result = ln.solve(network, until="overall", rtol=0.1, workers=2, rng=seed)
        seconds = time.perf_counter() - start
        print(
            f"  {result.overall.blocking:.2e} +- {result.overall.stderr:.1e}  {seconds:.1f} s  "
            f"{result.cpu_time:.1f} s of CPU  {seconds / baseline():.1e} arrivals  "
            f"converged {result.converged}",
            flush=True,
        )


def values(*_):
    print("Overall blocking to 5% and its standard error, beside a separate simulator's")
    for build, load, options, value, stderr in SEPARATE:
        result = ln.solve(build(load, **options), until="overall", rtol=0.05, rng=1)
        print(
            f"  {build.__name__:10}{load:4} Erlangs {options or ''!s:22}"
            f"{result.overall.blocking:.3e} +- {result.overall.stderr:.1e}   "
            f"{value:.3e} +- {stderr:.1e}  {result.cpu_time:5.1f} s of CPU",
            flush=True,
        )


PARTS = {part.__name__: part for part in (arrivals, rare, values)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS)[:2])
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--baseline", help="a program with the interface of textbook_calls.rs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ln.LossnetWarning)
    program, network = options.baseline or build_baseline("textbook_calls"), problems.deeprmsa(120)
    for part in options.only:
        PARTS[part](lambda: textbook_seconds(program, network), options.repeats)


if __name__ == "__main__":
    main()

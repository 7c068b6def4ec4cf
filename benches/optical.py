"""Following calls on backbones, against the textbook simulator, as ratios from one run."""

import argparse
import time
import warnings
from statistics import median

import numpy as np

import lossnet as ln
import optical_networks as problems
from measuring import baseline_seconds, build_baseline, peak_megabytes


def textbook_seconds(program, network, arrivals=2 * 10**6):
    """The baseline's seconds per arrival on this network."""
    routes = network._routes
    words = [network.n_links, network.capacities.max(), network.n_classes]
    for k, load in enumerate(network.loads):
        own = range(*routes.class_starts[k : k + 2])
        words += [load, len(own)]
        for start, end in (routes.path_starts[path : path + 2] for path in own):
            words += [routes.units[start], end - start, *routes.links[start:end]]
    return baseline_seconds(program, arrivals, words)


def arrivals(program, repeats):
    print("Arrivals of direct per core, against the textbook simulator")
    usual = problems.deeprmsa(120)
    # The last is the network that the baseline follows, if that is another.
    for name, network, *other in [
        ("DeepRMSA, 5 paths", usual),
        ("Flex Net Sim, 3 paths", problems.flexnetsim(78)),
        ("DeepRMSA, 1 path", problems.deeprmsa(80, 1)),
        ("7 cores, over DeepRMSA", problems.snets(2700), usual),
    ]:
        pairs = []
        for seed in range(repeats):
            result = ln.solve(network, "direct", samples=10**7, workers=1, rng=seed)
            # Warm-ups count as arrivals on both sides.
            calls = result.diagnostics["events"] / (2 - result.overall.blocking)
            pairs.append((textbook_seconds(program, *other or [network]), result.cpu_time / calls))
        theirs, ours = (1e9 * median(side) for side in zip(*pairs, strict=True))
        ratio = median(theirs / ours for theirs, ours in pairs)
        print(f"  {name:24}{ratio:4.1f}  ({theirs:.0f} ns to {ours:.0f} ns)")


def timed(program, name, network, repeats, baseline=None, **options):
    """`baseline` is the network that the textbook simulator follows, if that is another."""
    runs = []
    for seed in range(repeats):
        start = time.perf_counter()
        result = ln.solve(network, workers=2, rng=seed, **options)
        seconds = time.perf_counter() - start
        arrivals = seconds / textbook_seconds(program, baseline or network)
        runs.append((seconds, arrivals, result.converged))
    seconds, arrivals, converged = zip(*runs, strict=True)
    print(
        f"  {name:30}{network.n_classes:6,} classes  {result.overall.blocking:.2e}  "
        f"{median(seconds):5.1f} s (of {repeats}, at most {max(seconds):.1f})  "
        f"{median(arrivals):.1e} arrivals  {peak_megabytes():.0f} MB so far  "
        f"converged {all(converged)}",
        flush=True,
    )


def overall(program, repeats):
    print("Overall blocking to 5% on two cores, in arrivals of the textbook simulator")
    for build, load in [
        (problems.deeprmsa, 35),
        (problems.deeprmsa, 18),
        (problems.deeprmsa, 12.5),
        (problems.singh_jukan, 100),
        (problems.flexnetsim, 3),
        (problems.cost239, 100),
    ]:
        # The times on COST239 vary most.
        runs = 3 * repeats if build is problems.cost239 else repeats
        timed(program, f"{build.__name__}, {load} Erlangs", build(load), runs, until="overall")


def classes(program, _):
    print("Every class on two cores, in arrivals of the textbook simulator")
    timed(program, "one path, 10% or 1e-9", problems.deeprmsa(80, 1), 1, rtol=0.1, atol=1e-9)
    timed(program, "37 cells, 5%", ln.models.cellular(37, 50, 5.5, policy="first-fit"), 1)


def cores(program, repeats):
    print(
        "Overall blocking on seven cores, with two threads, in arrivals of the textbook simulator"
    )
    for load, slots, rtol in (180, 60, 0.05), (1850, 320, 0.1):
        name, network = f"{slots} slots, {load} Erlangs, {rtol:.0%}", problems.snets(load, slots)
        timed(program, name, network, repeats, problems.deeprmsa(120), until="overall", rtol=rtol)


def germany50(program, _):
    print("A large backbone on two cores, for at most ten minutes")
    timed(program, "germany50", problems.germany50(243), 1, until="overall", timeout=600)


def coverage(_, seeds):
    print(f"Overall intervals to 5% that cover the value from plain simulation, of {seeds}")
    # From 3.5e10 and 2.75e10 arrivals of `direct`, with standard errors of 0.5% and 0.8%.
    for network, truth in (problems.deeprmsa(35), 1.511e-6), (problems.singh_jukan(100), 7.67e-7):
        results = [ln.solve(network, until="overall", rng=seed).overall for seed in range(seeds)]
        low, high = np.transpose([result.confidence_interval() for result in results])
        values = np.array([result.blocking for result in results])
        print(
            f"  {truth:.3g}: {np.sum((low <= truth) & (truth <= high))} cover; their mean is "
            f"{values.mean():.4g} +- {values.std(ddof=1) / np.sqrt(seeds):.2g}",
            flush=True,
        )


def core_coverage(_, seeds):
    """The value is from plain simulation. Each interval allows for its standard error."""
    network, truth, error = problems.snets(250, 60), 3.66e-6, 0.07e-6
    options = {"until": "overall", "rtol": 0.15}
    results = [ln.solve(network, "splitting", rng=seed, **options).overall for seed in range(seeds)]
    values, errors = np.transpose([(result.blocking, result.stderr) for result in results])
    print(
        f"On seven cores, {np.sum(abs(values - truth) <= 1.96 * np.hypot(errors, error))} of "
        f"{seeds} intervals cover {truth:.3g}; their mean is {values.mean():.4g}"
    )


PARTS = {
    part.__name__: part
    for part in (arrivals, overall, classes, cores, germany50, coverage, core_coverage)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS)[:3])
    parser.add_argument("--repeats", type=int, default=3, help="for coverage, the seeds")
    parser.add_argument("--baseline", help="a program with the interface of textbook_calls.rs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ln.LossnetWarning)
    program = options.baseline or build_baseline("textbook_calls")
    for part in options.only:
        PARTS[part](program, options.repeats)


if __name__ == "__main__":
    main()

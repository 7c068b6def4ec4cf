"""A user's rule under Numba against the textbook simulator, and what pairing gains in a race."""

import argparse
import time
import warnings
from statistics import median

import numpy as np

import lossnet as ln
import optical_networks as problems
from measuring import build_baseline
from optical import textbook_seconds


def is_free(free, path, channel):
    for link in path:  # noqa: SIM110 (Numba has no generator expressions)
        if link >= 0 and not free[link, channel]:
            return False
    return True


def first_fit(free, paths, widths):
    for path in range(len(paths)):
        run = 0
        for channel in range(free.shape[1]):
            run = run + 1 if is_free(free, paths[path], channel) else 0
            if run == widths[path]:
                return path, channel - run + 1
    return -1, -1


def first_place(free, paths, widths, places):
    for path in range(places.shape[0]):
        for channel in range(places.shape[1]):
            if places[path, channel]:
                return path, channel
    return -1, -1


def speed(options):
    program = options.baseline or build_baseline("textbook_calls")
    for rule, basis in ((first_fit, "free"), (first_place, "places")):
        speed_of(rule, basis, program, options)


def speed_of(rule, basis, program, options):
    network = problems.deeprmsa(120, policy=ln.policies.Custom(rule))
    ln.trace(network, 1)  # Compiles it.
    ratios, gains = [], []
    for seed in range(options.repeats):
        seconds = []
        for workers in (2, 1):
            start = time.perf_counter()
            result = ln.solve(network, "direct", samples=3 * 10**6, workers=workers, rng=seed)
            seconds.append(time.perf_counter() - start)
        # Warm-ups count as arrivals on both sides.
        calls = result.diagnostics["events"] / (2 - result.overall.blocking)
        ratios.append(textbook_seconds(program, network) * calls / result.cpu_time)
        gains.append(seconds[1] / seconds[0])
    print(
        f"First-fit on `{basis}` makes {median(ratios):.2f} times the arrivals per core of the "
        f"textbook simulator, and two threads {median(gains):.2f} times those of one"
    )


def rare(_):
    network = problems.deeprmsa(35, policy=ln.policies.Custom(first_fit))
    result = ln.solve(network, "splitting", until="overall", rtol=0.1, rng=1)
    print(f"Splitting with it at 35 Erlangs (1.51e-6): {result.overall}, {result.cpu_time:.0f} s")


def pairing(_):
    print("How much narrower than from independent runs the interval of a ratio to KSP-FF is")
    policies = {
        "KSP-FF": "first-fit",
        "FF-KSP": ln.policies.Policy("first-fit", "lowest-channel"),
        "best-fit": "best-fit",
        "exact-fit": "exact-fit",
    }
    for load in (80, 120, 200):
        race = ln.compare_policies(problems.deeprmsa(load), policies, samples=4 * 10**6, rng=1)
        errors = np.array([each.overall.stderr for each in race.results.values()]) / race.overall
        gains = np.hypot(errors[0], errors[1:]) * race.ratio[1:] / race.ratio_stderr[1:]
        cells = (f"{name} {gain:.1f}" for name, gain in zip(race.names[1:], gains, strict=True))
        print(f"  {load} Erlangs, blocking {race.overall[0]:.1e}: {', '.join(cells)}")


PARTS = {part.__name__: part for part in (speed, rare, pairing)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--baseline", help="a program with the interface of textbook_calls.rs")
    options = parser.parse_args()
    warnings.simplefilter("ignore", ln.LossnetWarning)
    for part in options.only:
        PARTS[part](options)


if __name__ == "__main__":
    main()

"""The cost of following calls on one core: rare blocking under first-fit, and large grids."""

import argparse
import warnings

import numpy as np

import lossnet as ln

# Erlangs per cell at which the centre of 7 cells with 30 channels loses about these shares.
LOADS = {1e-3: 4.5, 1e-5: 3.5, 1e-8: 2.55}


def seven_cells(blocking):
    return ln.models.cellular(7, 30, LOADS[blocking], policy="first-fit")


def solve(network, method, **options):
    return ln.solve(network, method, rng=1, workers=1, progress=False, **options)


def rare_blocking():
    """Events for 10% in every cell, against a lower bound on those of `direct`."""
    network = seven_cells(1e-8)
    result = solve(network, "auto", rtol=0.1)
    # As if blocked calls came one by one; in truth they come in bursts, and more are needed.
    arrivals = (1.96 / 0.1) ** 2 / (result.blocking * network.loads / network.loads.sum()).min()
    events = result.diagnostics["events"]
    print(
        f"7 cells, 30 channels, first-fit: blocking {result.blocking[0]:.2e} in the centre and "
        f"{result.blocking[1:].mean():.2e} around it, converged: {result.converged}\n"
        f"  auto took {events:.2e} events ({result.cpu_time:.1f} s); direct would need at least "
        f"{2 * arrivals:.2e}: {2 * arrivals / events:,.0f} times as many"
    )


def agreement(blocking):
    network = seven_cells(blocking)
    plain, auto = (solve(network, method, rtol=0.2, classes=[0]) for method in ("direct", "auto"))
    split = solve(network, "splitting", rtol=0.1, classes=[0])
    print(f"  centre cell near {blocking:g}:")
    for result in plain, auto, split:
        gap = (result.blocking[0] - plain.blocking[0]) / np.hypot(result.stderr, plain.stderr)[0]
        print(
            f"    {result.method:10}{result.blocking[0]:.3e} +- {result.stderr[0]:.1e}, "
            f"{gap:+.1f} errors from direct, {result.diagnostics['events']:.1e} events"
        )


def event_cost(network, arrivals):
    results = [solve(network, "direct", samples=arrivals) for _ in range(3)]
    return min(result.cpu_time / result.diagnostics["events"] for result in results)


def large_grids(arrivals):
    print("Nanoseconds per event, 30 channels and 5 Erlangs a cell:")
    for policy in "complete-sharing", "first-fit", "random":
        grids = (ln.models.cellular(cells, 30, 5, policy=policy) for cells in (19, 1000))
        small, large = (1e9 * event_cost(grid, arrivals) for grid in grids)
        print(f"  {policy:17} 19 cells {small:.0f}, 1,000 cells {large:.0f}: x{large / small:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="skip direct at 1e-5, and run less")
    quick = parser.parse_args().quick
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ln.LossnetWarning)
        rare_blocking()
        for blocking in (1e-3,) if quick else (1e-3, 1e-5):
            agreement(blocking)
        large_grids(10**5 if quick else 5 * 10**6)


if __name__ == "__main__":
    main()

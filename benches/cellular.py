"""The standard cellular problem: 7 x 7 cells that interfere at two steps, with 70 channels."""

import argparse
import time
from statistics import median

import lossnet as ln
import optical_networks
from measuring import build_baseline
from optical import textbook_seconds

# Erlangs a cell at which the blocking is about 1e-8, and the dropping half of that.
RARE_LOAD = 3.6


def grid(load):
    return ln.models.cellular((7, 7), 70, load, radius=2, handovers=0.5, policy="first-fit")


def events(repeats):
    """An arrival, a move and a departure are one event each. The baseline has two an arrival."""
    program, pairs = build_baseline("textbook_calls"), []
    for seed in range(repeats):
        result = ln.solve(
            grid(7), "direct", samples=5 * 10**6, until="overall", workers=1, rng=seed
        )
        theirs = textbook_seconds(program, optical_networks.deeprmsa(120)) / 2
        pairs.append((theirs, result.cpu_time / result.diagnostics["events"]))
    theirs, ours = (1e9 * median(side) for side in zip(*pairs, strict=True))
    print(f"At 7 Erlangs a cell: blocking {result.overall}, dropping {result.dropping}")
    print(
        f"Events of direct per core, against the textbook simulator on the DeepRMSA problem: "
        f"{median(a / b for a, b in pairs):.1f} ({theirs:.0f} ns to {ours:.0f} ns)"
    )


def rare(load, seed):
    start = time.perf_counter()
    result = ln.solve(grid(load), until="overall", rtol=0.1, workers=2, rng=seed)
    print(
        f"At {load:g} Erlangs a cell, to 10%: blocking {result.overall}, dropping "
        f"{result.dropping}\n  {time.perf_counter() - start:.0f} s on two threads, "
        f"{result.cpu_time:.0f} s of CPU, converged {result.converged}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["events", "rare"])
    parser.add_argument("--repeats", type=int, default=3, help="of the events")
    parser.add_argument("--load", type=float, default=RARE_LOAD, help="for the rare dropping")
    parser.add_argument("--seed", type=int, default=1, help="for the rare dropping")
    options = parser.parse_args()
    if options.only != "rare":
        events(options.repeats)
    if options.only != "events":
        rare(options.load, options.seed)


if __name__ == "__main__":
    main()

"""lossnet beside LINE, SimPy and Ciw in one run, on one core each, in CPU time.

Needs the packages line-solver, simpy and ciw. On Windows nothing limits LINE's memory.
"""

import argparse
import importlib
import multiprocessing
import os
import random
import sys
import threading
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import numpy as np
from scipy.special import ndtri

import lossnet as ln

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import references

SERVERS, LOAD = 50, 40.0
LINE_MEMORY = 6 * 2**30
OUT_OF_TIME = 124


class GaveUpError(Exception):
    """A peer refused a network, or ran past a limit."""


def timed(function, *arguments, **options):
    start = time.process_time()
    value = function(*arguments, **options)
    return value, time.process_time() - start


def fastest(function, *arguments):
    """The value and the least time of repeated calls, so that neither side is timed cold."""
    times = []
    while sum(times) < 0.3 and len(times) < 200:
        value, seconds = timed(function, *arguments)
        times.append(seconds)
    return value, min(times)


def guarded(seconds, function, *arguments):
    """Calls `function` in a process of its own, with limits on CPU time and memory."""
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload(["line_solver.api.lossn"])
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_serve, args=(sender, seconds, function, arguments))
    # Idle BLAS threads spin, which would be charged to the peer.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    process.start()
    sender.close()
    try:
        answer = receiver.recv()
    except EOFError:
        process.join()
        if process.exitcode != OUT_OF_TIME:
            raise RuntimeError(f"the peer's process ended with code {process.exitcode}") from None
        answer = GaveUpError(f"over {seconds} s")
    process.join()
    if isinstance(answer, GaveUpError):
        raise answer
    return answer


def _exit_at(cpu_time):
    while time.process_time() < cpu_time:
        time.sleep(0.1)
    os._exit(OUT_OF_TIME)


def _serve(sender, seconds, function, arguments):
    importlib.import_module("line_solver.api.lossn")  # Imports are not timed.
    threading.Thread(target=_exit_at, args=[time.process_time() + seconds], daemon=True).start()
    # Windows has no such module, and macOS may refuse the limit.
    with suppress(ImportError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (LINE_MEMORY, LINE_MEMORY))
    try:
        sender.send(function(*arguments))
    except MemoryError:
        sender.send(GaveUpError(f"over {LINE_MEMORY >> 30} GiB"))
    except (RuntimeError, ValueError, ArithmeticError) as error:
        sender.send(GaveUpError(f"refused: {str(error).removeprefix('lossn_manjunath: '):.45}..."))


def dense(name):
    network = references.network(name)
    return network.loads, network.bandwidths.toarray(), network.capacities


def efficiency(truth, runs):
    """The worst class's blocking squared over variance times CPU time, from (stderr, seconds)."""
    variance = np.mean([stderr**2 for stderr, _ in runs], axis=0)
    if not (variance > 0).all():
        raise RuntimeError("some class was never blocked, so its variance is unknown")
    return (truth**2 / variance).min() / np.mean([seconds for _, seconds in runs])


def line_sampling(arrays, gamma, repeats):
    from line_solver.api.lossn import lossn_mci

    runs = []
    for seed in range(repeats):
        answer, seconds = timed(lossn_mci, *arrays, gamma=gamma, seed=seed)
        low, high = answer[3]["loss"].T
        runs.append(((high - low) / (2 * ndtri(0.975)), seconds))
    return runs


def compare_sampling(quick):
    name = "star-moderate"
    print(f"\nWorst-class efficiency on {name}: blocking^2 / (variance x CPU seconds)")
    truth, arrays = references.blocking(name), dense(name)
    best = 0.0
    for label, gamma in ("its default gamma", None), ("gamma = loads", arrays[0]):
        found = efficiency(truth, guarded(300, line_sampling, arrays, gamma, 5 if quick else 30))
        print(f"  {'LINE lossn_mci, ' + label:36}{found:14,.1f}")
        best = max(best, found)
    network, runs = references.network(name), []
    for seed in range(1 if quick else 3):
        result, seconds = timed(
            ln.solve, network, "inverse-convolution", rtol=1e-3, rng=seed, workers=1, progress=False
        )
        # An efficiency means nothing unless the error bars behind it are honest.
        np.testing.assert_array_less(np.abs(result.blocking - truth), 6 * result.stderr)
        runs.append((result.stderr, seconds))
    ours = efficiency(truth, runs)
    print(f"  {'lossnet inverse-convolution':36}{ours:14,.1f}")
    print(f"  ratio to the better setting: {ours / best:,.0f}")
    return {"inverse-convolution / LINE": ours / best}


def line_exact(loads, bandwidths, capacities):
    from line_solver.api.lossn import lossn_manjunath

    answer, seconds = fastest(lossn_manjunath, loads, bandwidths, capacities)
    return answer[1], seconds


def lossnet_exact(loads, bandwidths, capacities):
    """Starts from the same arrays as LINE, so building the network is timed too."""
    network = ln.Network(capacities, loads, bandwidths)
    return ln.solve(network, "exact", workers=1, progress=False).blocking


def compare_exact(quick):
    print("\nexact and lossn_manjunath: CPU seconds, and the worst relative error of any class")
    print(f"  {'network':22}{'lossnet':>9}{'error':>8}{'LINE':>11}{'error':>8}{'ratio':>10}")
    ratios = {}
    for name in references.data("product-form"):
        truth, arrays = references.blocking(name), dense(name)
        blocking, ours = fastest(lossnet_exact, *arrays)
        row = f"  {name:22}{ours:9.5f}{np.abs(blocking / truth - 1).max():8.0e}"
        try:
            blocking, theirs = guarded(2 if quick else 60, line_exact, *arrays)
        except GaveUpError as error:
            print(f"{row}  {error}", flush=True)
            continue
        ratios[f"exact / LINE on {name}"] = theirs / ours
        worst = np.abs(blocking / truth - 1).max()
        print(f"{row}{theirs:11.5f}{worst:8.0e}{theirs / ours:10,.1f}", flush=True)
    return ratios


def simpy_link(arrivals):
    """The least that SimPy needs: a counter and time-outs, with no process for a call."""
    import simpy

    environment, draw = simpy.Environment(), random.Random(1).expovariate
    busy = lost = 0

    def depart(_):
        nonlocal busy
        busy -= 1

    def source():
        nonlocal busy, lost
        for _ in range(arrivals):
            yield environment.timeout(draw(LOAD))
            if busy == SERVERS:
                lost += 1
            else:
                busy += 1
                environment.timeout(draw(1.0)).callbacks.append(depart)

    environment.run(environment.process(source()))
    return arrivals, lost / arrivals


def ciw_link(arrivals):
    import ciw

    ciw.seed(1)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(LOAD)],
            service_distributions=[ciw.dists.Exponential(1.0)],
            number_of_servers=[SERVERS],
            queue_capacities=[0],
        )
    )
    simulation.simulate_until_max_customers(arrivals, method="Arrive")
    source = simulation.nodes[0]
    arrived = source.number_of_individuals
    return arrived, 1 - source.number_accepted_individuals / arrived


def lossnet_link(arrivals):
    network = ln.Network([SERVERS], [LOAD], [[1]])
    result = ln.solve(network, "direct", samples=arrivals, rng=1, workers=1, progress=False)
    return result.samples, result.blocking[0]


def compare_calls(quick):
    truth = ln.analytic.erlang_b(LOAD, SERVERS)
    print(
        f"\nArrivals per CPU second on {SERVERS} servers, {LOAD:g} Erlangs (blocking {truth:.4f})"
    )
    rates = {}
    for name, simulate, arrivals in (
        ("SimPy", simpy_link, 10**6),
        ("Ciw", ciw_link, 10**5),
        ("lossnet direct", lossnet_link, 10**8),
    ):
        simulate(arrivals // 100)  # Imports are not timed.
        (count, blocking), seconds = timed(simulate, arrivals // 10 if quick else arrivals)
        rates[name] = count / seconds
        print(f"  {name:16}{rates[name]:14,.0f}  blocking {blocking:.4f}")
    ours = rates.pop("lossnet direct")
    for name, rate in rates.items():
        print(f"  ratio to {name}: {ours / rate:,.0f}")
    return {f"direct / {name}": ours / rate for name, rate in rates.items()}


PARTS = {"sampling": compare_sampling, "exact": compare_exact, "calls": compare_calls}


def main(quick=False, parts=tuple(PARTS)):
    """Prints the comparisons, and returns their ratios by name: above 1, lossnet is faster."""
    print(", ".join(f"{name} {version(name)}" for name in ("line-solver", "simpy", "ciw")))
    return {name: ratio for part in parts for name, ratio in PARTS[part](quick).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, with rough figures")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    main(**vars(parser.parse_args()))

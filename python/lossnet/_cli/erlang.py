"""`lossnet erlang`."""

import argparse
import math
from typing import Any

from lossnet._cli import inputs, output, values
from lossnet._report import export, wording
from lossnet._support.errors import InputError

SUMMARY = "give the third of load, servers and blocking from any two, by Erlang B and its kin"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-l", "--load", type=values.number, metavar="ERLANGS", help="the total offered load")
    add("-s", "--servers", type=values.number, metavar="N", help="need not be whole for Erlang")
    add("-b", "--blocking", type=values.probability, metavar="P", help="such as 0.01 or 1%%")
    add("--json", action="store_true", help="print JSON")
    add = parser.add_argument_group("other traffic").add_mutually_exclusive_group().add_argument
    add("--sources", type=values.count, metavar="N", help="that share the load (Engset)")
    add("--peakedness", type=values.number, metavar="Z", help="variance over mean (Pascal)")
    add("--retry", type=values.fraction, metavar="SHARE", help="of blocked callers who try again")
    add(
        "--queue",
        "--erlang-c",
        action="store_true",
        default=None,
        help="calls wait, and --blocking is the share that do (Erlang C)",
    )


def run(args: argparse.Namespace) -> output.Exit:
    load, servers, blocking = args.load, args.servers, args.blocking
    if [load, servers, blocking].count(None) != 1:
        raise InputError("give exactly two of --load, --servers and --blocking")
    from lossnet import analytic

    traffic = inputs.given(args, "sources", "peakedness", "retry", "queue")
    if load is None:
        load = float(analytic.load_for(servers, blocking, **traffic))
    elif servers is None:
        servers = int(analytic.servers_for(load, blocking, **traffic))
    # Whole servers block less than was asked, so the blocking is worked out in every case.
    log, further = _measures(load, servers, traffic)
    if args.json:
        answer = {"load": load, "servers": servers, "blocking": math.exp(log), "log_blocking": log}
        further = {name: math.exp(value) for name, value in further.items()}
        print(output.as_json(export.strict(answer | traffic | further)))
        return output.Exit.DONE
    lines = {"load": f"{load:.10g} Erlangs", "servers": f"{servers:.10g}"}
    for name, value in {"waiting" if args.queue else "blocking": log, **further}.items():
        lines[name.replace("_", " ")] = wording.probability(min(value, 0), digits=10)
    if args.queue:
        wait = f"{math.exp(further['mean_wait']):.10g} holding times"
        lines["mean wait"] = wait if load < servers else "without end: the servers cannot keep up"
    width = max(8, *map(len, lines))
    print("\n".join(f"{name:{width}}  {text}" for name, text in lines.items()))
    return output.Exit.DONE


def _measures(
    load: float, servers: float, traffic: dict[str, Any]
) -> tuple[float, dict[str, float]]:
    """The logs of the blocking, and of what else there is to say of such traffic."""
    from lossnet import analytic

    if "queue" in traffic:
        log = float(analytic.erlang_c(load, servers, log=True))
        return log, {"mean_wait": log - math.log(servers - load) if load < servers else math.inf}
    if traffic and "retry" not in traffic:
        logs = vars(analytic.congestion(load, servers, **traffic, log=True)).copy()
        return float(logs.pop("call_congestion")), logs
    log = float(analytic.erlang_b(load, servers, **traffic, log=True))
    retry = traffic.get("retry", 0)
    if not 0 < retry < 1:
        return log, {}
    return log, {"callers_lost": log + math.log((1 - retry) / (1 - retry * math.exp(log)))}

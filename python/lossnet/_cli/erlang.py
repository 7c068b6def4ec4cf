"""`lossnet erlang`."""

import argparse
import math

from lossnet._cli import output, values
from lossnet._report import export, wording
from lossnet._support.errors import InputError

SUMMARY = "give the third of load, servers and blocking from any two, by Erlang B"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-l", "--load", type=values.number, metavar="ERLANGS", help="the offered load")
    add("-s", "--servers", type=values.number, metavar="N", help="need not be whole")
    add("-b", "--blocking", type=values.fraction, metavar="P", help="such as 0.01 or 1%%")
    add("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> output.Exit:
    load, servers, blocking = args.load, args.servers, args.blocking
    if [load, servers, blocking].count(None) != 1:
        raise InputError("give exactly two of --load, --servers and --blocking")
    from lossnet import analytic

    if load is None:
        load = float(analytic.load_for(servers, blocking))
    elif servers is None:
        servers = int(analytic.servers_for(load, blocking))
    # Whole servers block less than was asked, so the blocking is worked out in every case.
    log = float(analytic.erlang_b(load, servers, log=True))
    if args.json:
        answer = {"load": load, "servers": servers, "blocking": math.exp(log), "log_blocking": log}
        print(output.as_json(export.strict(answer)))
    else:
        print(f"load      {load:.10g} Erlangs\nservers   {servers:.10g}")
        print(f"blocking  {wording.probability(log, digits=10)}")
    return output.Exit.DONE

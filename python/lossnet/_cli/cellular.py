"""`lossnet cellular`."""

import argparse
import re
import sys
from collections import defaultdict
from typing import Any

from lossnet._cli import inputs, output, policy, running, solve, values
from lossnet._io.cellular import read_cellular
from lossnet._io.source import open_source
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet.models._cellular import cellular

SUMMARY = "give the blocking and dropping of a cellular network, or write its model file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="CELLS",
        help="a number of hexagons in rings; ROWSxCOLUMNS of a rhombus; or a file of the adjacent "
        "cells, as a DIMACS .col file or any graph",
    )
    add = parser.add_argument_group("the network").add_argument
    add("--channels", type=values.count, required=True, metavar="N", help="in all")
    add(
        "--load",
        action="append",
        type=values.target,
        metavar="[CELL=]ERLANGS",
        help="of whole calls, in each cell; repeat for cells that differ",
    )
    add(
        "--radius",
        type=values.count,
        metavar="STEPS",
        help="within which cells cannot share a channel (1); 0 is fixed allocation",
    )
    add("--handovers", type=values.number, metavar="MEAN", help="in a call (0)")
    add("--guard", type=values.count, metavar="N", help="channels that a new call leaves free (0)")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1250")
    policy.add_arguments(parser)
    running.add_arguments(parser)
    group = output.add_arguments(parser, save="also keep the whole result")
    group.add_argument(
        "--model", metavar="FILE", help="only write the model, for the other commands to read"
    )


def run(args: argparse.Namespace) -> output.Exit:
    output.check_targets(args)
    network = _network(args)
    if args.model is None:
        return solve.answer(network, args)
    network.save(args.model)
    return output.Exit.DONE


def _network(args: argparse.Namespace) -> Network:
    named = dict(args.load or [])
    usual = named.pop(None, None)
    load: Any = defaultdict(lambda: usual or 0.0, named) if named else usual
    options = inputs.given(args, "radius", "handovers", "guard", "policy")
    if shape := re.fullmatch(r"(?ia)(\d{1,18})(?:x(\d{1,18}))?", args.file):
        if load is None:
            raise InputError("the cells need their traffic: add --load")
        cells = (int(shape[1]), int(shape[2])) if shape[2] else int(shape[1])
        network = cellular(cells, args.channels, load, **options)
    else:
        source = open_source(sys.stdin.buffer if args.file == "-" else args.file, args.encoding)
        network = read_cellular(source, args.channels, load, **options)
    # --policy is already in the network, with the guard.
    changed = policy.chosen(argparse.Namespace(**vars(args) | {"policy": None}), network)
    return network if changed is None else network.replace(policy=changed)

"""The options that name a network's files and say how to read them."""

import argparse
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._cli import values
from lossnet._io.load import file_kind, load, needs_routing
from lossnet._io.source import Source, located, open_source
from lossnet._network import POLICY_NAMES, Network
from lossnet._solving.result import Result
from lossnet._solving.targets import class_targets
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._topology import SCALE, MissingCapacityError

_READER_OPTIONS = ("traffic", "services", "weight", "directed", "duplex", "decimal")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a model (TOML, JSON), an SNDlib network, a graph (GML, GraphML), a table of links "
        "(CSV, Excel) or a saved result; - reads standard input",
    )
    parser.add_argument(
        "second",
        metavar="TRAFFIC",
        nargs="?",
        help="the table of classes for a table of links, or the traffic matrix for a graph",
    )
    add = parser.add_argument_group("the network").add_argument
    add("--capacity", type=values.number_or_text, metavar="UNITS", help="of every link")
    add(
        "--erlangs-per-unit",
        "--scale",
        type=values.fraction,
        metavar="FACTOR",
        help="multiply every demand or load by this",
    )
    add("--policy", choices=POLICY_NAMES, help="instead of the file's")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1250")
    add("--decimal", choices=[".", ","], metavar="MARK", help="of numbers in tables: . or ,")
    add = parser.add_argument_group("SNDlib networks and graphs").add_argument
    add(
        "--traffic",
        type=values.number_or_text,
        metavar="FILE|ERLANGS",
        help="a graph's traffic matrix, or one load for every pair of nodes",
    )
    add(
        "--service",
        dest="services",
        action="append",
        type=values.service,
        metavar="NAME:BANDWIDTH:SHARE",
        help="split each demand into services; repeat for each",
    )
    add("--weight", metavar="NAME", help="route by distance, cost or an edge attribute, not hops")
    add("--directed", action="store_true", default=None, help="links are one-way")
    add("--duplex", action="store_true", default=None, help="links have their capacity each way")


def read(args: argparse.Namespace, *, needs_capacity: bool = True) -> Network | Result:
    """What the files hold. A saved result becomes a network if an option changes it."""
    source = open_source(sys.stdin.buffer if args.file == "-" else args.file, args.encoding)
    options = given(args, *_READER_OPTIONS)
    if vars(args).get("costs") and args.second is None and args.traffic is None:
        options.pop("decimal", None)  # --decimal then applies only to the table of costs.
    changes = given(args, "policy")
    if args.second is not None:
        options[_role_of_second(source, args)] = args.second
    if args.capacity is not None:
        with located(source.name):
            routed = needs_routing(source)
        if routed:
            options["capacity"] = args.capacity
        else:
            changes["capacities"] = args.capacity
    loaded: Network | Result
    try:
        loaded = load(source, encoding=args.encoding, **options)
    except MissingCapacityError:
        if needs_capacity:
            raise
        loaded = load(source, encoding=args.encoding, **options, capacity=0)
    if args.erlangs_per_unit is not None:
        changes["loads"] = network_of(loaded).loads * SCALE.one(args.erlangs_per_unit)
    return network_of(loaded).replace(**changes) if changes else loaded


def add_target(parser: argparse.ArgumentParser, *, required: bool) -> None:
    parser.add_argument(
        "-t",
        "--target",
        required=required,
        action="append",
        type=values.target,
        metavar="[CLASS=]P",
        help="the most blocking allowed, such as 1e-3 or 1%%; repeat for classes that differ",
    )


def targets(args: argparse.Namespace, network: Network) -> NDArray[np.float64]:
    named = dict(args.target)
    common = named.pop(None, 1.0)
    return class_targets(
        network, dict.fromkeys(network.class_names, common) | named if named else common
    )


def network_of(loaded: Network | Result) -> Network:
    return loaded.network if isinstance(loaded, Result) else loaded


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that were typed, so that the rest keep the library's defaults."""
    return {name: vars(args)[name] for name in names if vars(args).get(name) is not None}


def _role_of_second(source: Source, args: argparse.Namespace) -> str:
    with located(source.name):
        kind = file_kind(source)
        if kind == "table":
            return "classes"
        if kind != "SNDlib" and needs_routing(source) and args.traffic is None:
            return "traffic"
    raise InputError(
        f"{source.name} needs no second file, but {quoted(args.second)} follows it; "
        "to write to a file, use --output"
    )

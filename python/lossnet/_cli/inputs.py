"""The options that name a network's files and say how to read them."""

import argparse
import sys
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._cli import interference, optical, policy, values
from lossnet._cli.output import complain
from lossnet._io import load, units
from lossnet._io.formats import file_kind
from lossnet._io.sheets import open_sheets
from lossnet._io.source import Source, located, open_source
from lossnet._io.tables import has_classes
from lossnet._network import Network
from lossnet._solving.result import Result
from lossnet._solving.targets import class_targets
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._link_values import MissingCapacityError
from lossnet.models._review import reviewed, summary
from lossnet.models._routing import SCALE
from lossnet.models._spectrum import TOTAL_LOAD

_READER_OPTIONS = (
    "traffic",
    "services",
    "weight",
    "paths",
    "disjoint",
    "directed",
    "duplex",
    "decimal",
    "unit_size",
    "pool_parallel",
    *optical.OPTIONS,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a model (TOML, JSON), an SNDlib network, a graph (GML, GraphML), a table of links "
        "or edges (CSV, Excel), a list of 'node node km' or a saved result; - reads standard input",
    )
    parser.add_argument(
        "second",
        metavar="TRAFFIC",
        nargs="?",
        help="the table of classes for a table of links, or the traffic for a topology",
    )
    add = parser.add_argument_group("the network").add_argument
    add("--capacity", "--slots", type=values.number_or_text, metavar="UNITS", help="of every link")
    add(
        "--erlangs-per-unit",
        "--scale",
        type=values.fraction,
        metavar="FACTOR",
        help="multiply every demand or load by this",
    )
    add("--load", type=values.number, metavar="ERLANGS", help="scale the loads to this total")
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
    add(
        "--weight",
        type=str.lower,
        metavar="NAME",
        help="route by distance, cost or an edge attribute, not hops",
    )
    add(
        "--paths",
        type=values.number_or_text,
        metavar="K|FILE",
        help="the K shortest for each pair, or a file with the nodes of a path on each line",
    )
    add("--disjoint", action="store_true", default=None, help="a pair's paths share no link")
    add(
        "--unit-size",
        type=values.number,
        metavar="AMOUNT",
        help="how much of a capacity in the file makes one unit, such as 64e3 bits a second",
    )
    add("--pool-parallel", action="store_true", default=None, help="parallel links are one pool")
    add("--directed", action="store_true", default=None, help="links are one-way")
    add(
        "--undirected",
        dest="directed",
        action="store_false",
        default=None,
        help="links are shared by both directions",
    )
    add("--duplex", action="store_true", default=None, help="links have their capacity each way")
    optical.add_arguments(parser)
    interference.add_arguments(parser)
    policy.add_arguments(parser)


def read(args: argparse.Namespace, *, needs_capacity: bool = True) -> Network | Result:
    """What the files hold. A saved result becomes a network if an option changes it."""
    source = open_source(sys.stdin.buffer if args.file == "-" else args.file, args.encoding)
    options = given(args, *_READER_OPTIONS)
    if vars(args).get("costs") and args.second is None and args.traffic is None:
        options.pop("decimal", None)  # --decimal then applies only to the table of costs.
    if model := interference.chosen(args):
        options["interference"] = model
    changes: dict[str, Any] = {}
    if isinstance(args.traffic, str):
        options["traffic"] = open_source(args.traffic, args.encoding)
    if args.load is not None or vars(args).get("loads"):
        source = replace(source, traffic_units=units.SHARES)
    elif args.erlangs_per_unit is not None:
        source = replace(source, traffic_units=units.SCALED_TRAFFIC)
    contents = load.identify(source)
    is_optical = contents.needs_routing and load.is_optical(options)
    if is_optical:
        # A sweep sets the total of each point itself.
        options |= {"load": max(args.loads) or 1} if vars(args).get("loads") else {}
        options |= given(args, "load")
    if args.second is not None:
        if contents.kind == "lossnet" or args.traffic is not None:
            raise InputError(
                f"{source.name} needs no second file, but {quoted(args.second)} follows it; "
                "to write to a file, use --output"
            )
        second = open_source(args.second, args.encoding)
        if contents.kind == "graph" and _has_routes(second):
            contents = load.identify(source, has_routes=True)
        if is_optical and isinstance(args.bit_rates, str) and _kind(second) == "JSON":
            options.setdefault("routes", second)
        else:
            options["traffic" if contents.needs_routing else "classes"] = second
    capacity = "slots" if is_optical else "capacity"
    if args.capacity is not None and contents.needs_routing:
        options[capacity] = args.capacity
    elif args.capacity is not None:
        changes["capacities"] = args.capacity
    loaded: Network | Result
    try:
        loaded = load.read(contents, args.encoding, options)
    except MissingCapacityError:
        if needs_capacity:
            raise
        options.pop("unit_size", None)
        loaded = load.read(contents, args.encoding, options | {capacity: 0})
    if args.erlangs_per_unit is not None or (args.load is not None and not is_optical):
        changes["loads"] = _scaled(network_of(loaded), args)
    if (chosen := policy.chosen(args, network_of(loaded))) is not None:
        changes["policy"] = chosen
    if changes:
        loaded = network_of(loaded).replace(**changes)
    if args.erlangs_per_unit == 0:
        reviewed(network_of(loaded))
    # A file of lossnet's own leaves nothing to interpret, so scripts are spared the line.
    if contents.kind != "lossnet" or (sys.stderr is not None and sys.stderr.isatty()):
        complain("read", summary(network_of(loaded)))
    return loaded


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


def _scaled(network: Network, args: argparse.Namespace) -> NDArray[np.float64]:
    loads = network.loads
    if args.load is None:
        return loads * SCALE.one(args.erlangs_per_unit)
    if args.erlangs_per_unit is not None:
        raise InputError("--load and --scale both set the loads: leave one of the two out")
    if not loads.any():
        raise InputError("all loads are zero, so --load cannot scale them")
    return np.asarray(loads / network._total_load * TOTAL_LOAD.one(args.load))


def _has_routes(source: Source) -> bool:
    return _kind(source) == "table" and has_classes(open_sheets(source, None)[1])


def _kind(source: Source) -> str:
    with located(source.name):
        return file_kind(source)

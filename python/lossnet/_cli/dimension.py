"""`lossnet dimension`."""

import argparse
from typing import Any

import lossnet
from lossnet._cli import inputs, output, running, values
from lossnet._io.tables import read_link_values
from lossnet._network import Network
from lossnet._report import export
from lossnet._support.errors import InputError

SUMMARY = "find capacities that meet a blocking target, or how far the traffic can grow"
_SIZING_OPTIONS = ("costs", "modules", "minimum", "uniform")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    inputs.add_target(parser, required=True)
    add = parser.add_argument_group("the search").add_argument
    add(
        "--of",
        type=lambda text: text.replace("-", "_"),
        choices=["classes", "overall", "overall_bandwidth", "dropping"],
        help="the figure that the target is for (classes)",
    )
    add("--module", dest="modules", type=values.count, metavar="UNITS", help="bought at a time (1)")
    add("--minimum", type=values.count, metavar="UNITS", help="that modules come on top of (0)")
    add("--costs", metavar="FILE", help="a table of links: name, and cost, module or minimum")
    add("--uniform", action="store_true", default=None, help="give all links one capacity")
    add("--no-uniform", dest="uniform", action="store_false", default=None, help="or each its own")
    add("--growth", action="store_true", help="keep the capacities, and find the most traffic")
    running.add_arguments(parser, searching=True)
    output.add_arguments(parser, save="also write the network found, as a model file")


def run(args: argparse.Namespace) -> output.Exit:
    if args.growth and inputs.given(args, *_SIZING_OPTIONS):
        raise InputError("--growth keeps the capacities, so it takes no option on buying more")
    network = inputs.network_of(inputs.read(args, needs_capacity=args.growth))
    target, buying = _target(args, network), _buying(args, network)
    output.check_targets(args)
    with running.run_options(args) as options:
        search = lossnet.max_growth if args.growth else lossnet.dimension
        answer = search(network, target, **buying, **options, **inputs.given(args, "rtol", "of"))
    try:
        if args.save:
            answer.network.save(args.save)
    finally:
        notes = [answer._verdict()] * answer._is_short
        output.emit(args, _written(answer, args), [*notes, *answer.result.warnings])
    return output.Exit.DONE if answer.verified else output.Exit.SHORT


def _target(args: argparse.Namespace, network: Network) -> Any:
    if args.of in (None, "classes"):
        return inputs.targets(args, network)
    if len(args.target) > 1 or args.target[0][0] is not None:
        raise InputError(f"--of {args.of} takes one --target, with no class")
    return args.target[0][1]


def _buying(args: argparse.Namespace, network: Network) -> dict[str, Any]:
    """A link's own row of the table comes before the option for all links."""
    buying = inputs.given(args, "modules", "minimum", "uniform")
    if args.costs is not None:
        columns = read_link_values(args.costs, network, args.decimal, args.encoding)
        for name, by_link in columns.items():
            common = dict.fromkeys(network.fibre_names, buying[name]) if name in buying else {}
            buying[name] = common | by_link
    return buying


def _written(answer: "lossnet.Sizing | lossnet.Growth", args: argparse.Namespace) -> str:
    network, form = answer.network, output.form(args)
    if form == "text":
        return output.table(args, answer._display(output.rows(args)))
    is_growth = isinstance(answer, lossnet.Growth)
    if form == "csv" and is_growth:
        return answer.result.to_csv()
    capacities = network._by_fibre(network.capacities)
    if form == "csv":
        links = {"name": list(network.fibre_names), "capacity": capacities.tolist()}
        if network._spectra > 1:
            links["slots_each"] = (capacities // network._spectra).tolist()
        return export.to_csv({**links, "utilisation": answer.result.utilisation.tolist()}, None)
    found = "factor" if is_growth else "cost"
    data = {
        "verdict": answer._verdict(),
        "verified": answer.verified,
        found: getattr(answer, found),
        "links": network.fibre_names,
        "capacities": capacities,
        "target": answer.target,
        "of": answer.of,
        "seed": answer.seed,
        "result": export.summary(answer.result),
    }
    return output.as_json(export.strict(data))

"""`lossnet sweep`."""

import argparse
import io
import os

import lossnet
from lossnet._cli import inputs, output, running, values
from lossnet._report import export
from lossnet._support.atomic import atomic_write
from lossnet._support.errors import InputError
from lossnet._support.optional import require

SUMMARY = "give blocking over a range of loads or capacities"
_PICTURES = ("png", "svg", "pdf")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    group = parser.add_argument_group("the points: a list such as 20,50,80, or FIRST:LAST:STEP")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--loads", type=values.series, metavar="ERLANGS", help="the total load")
    add("--factors", type=values.series, metavar="FACTORS", help="on every load")
    add("--capacities", type=values.whole_series, metavar="UNITS", help="of every link")
    group.add_argument("--folder", help="keep each point there, so that the command can resume")
    running.add_arguments(parser)
    add = output.add_arguments(parser, save=None).add_argument
    add("--by", choices=["class", "point"], help="a row of CSV for each (point if --until overall)")
    add("--plot", metavar="FILE", help=f"also draw the curves: .{', .'.join(_PICTURES)}")


def run(args: argparse.Namespace) -> output.Exit:
    if args.plot is not None:
        if _kind(args.plot) not in _PICTURES:
            raise InputError(f"--plot needs a file that ends in .{', .'.join(_PICTURES)}")
        require("matplotlib", "--plot")
    network = inputs.network_of(inputs.read(args, needs_capacity=args.capacities is None))
    output.check_targets(args)
    points = {"load": args.factors, "total_load": args.loads, "capacity": args.capacities}
    settings = inputs.given(args, "rtol", "atol", "samples", "classes", "until", "folder")
    try:
        with running.run_options(args) as options:
            swept = lossnet.sweep(network, **points, **settings, **options)
        status = max(map(running.status_of, swept))
    except KeyboardInterrupt as interrupt:
        if not (isinstance(so_far := vars(interrupt).get("result"), lossnet.Sweep) and len(so_far)):
            raise
        swept, status = so_far, output.Exit.INTERRUPTED
        output.complain("interrupted", "these are the points so far")
    try:
        if args.plot is not None:
            _draw(swept, args)
    finally:
        for note in swept._warnings():
            output.complain("warning", note)
        output.emit(args, _written(swept, args), [])
    return status


def _written(swept: "lossnet.Sweep", args: argparse.Namespace) -> str:
    match output.form(args):
        case "csv":
            return swept.to_csv(by=args.by)
        case "json":
            data = {
                "parameter": swept.parameter,
                "values": swept.values,
                "converged": swept.converged,
                "seed": swept.seed,
                "points": swept._table("point"),
                "results": [export.summary(result) for result in swept],
            }
            return output.as_json(export.strict(data))
    return output.table(args, swept._display(args.rows or None))


def _draw(swept: "lossnet.Sweep", args: argparse.Namespace) -> None:
    # Not through pyplot, which would look for a screen.
    figure = require("matplotlib.figure", "--plot").Figure((7.5, 4.5), layout="constrained")
    swept.plot(args.classes, ax=figure.subplots())
    picture = io.BytesIO()
    figure.savefig(picture, format=_kind(args.plot), dpi=150)
    atomic_write(args.plot, picture.getvalue())


def _kind(path: str) -> str:
    return os.path.splitext(path)[1][1:].lower()

"""`lossnet solve`."""

import argparse

from lossnet._cli import inputs, output, running
from lossnet._network import Network
from lossnet._report import export, table
from lossnet._solving.result import Result

SUMMARY = "give each class's blocking probability"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    running.add_arguments(parser)
    output.add_arguments(parser, save="also keep the whole result, to report or refine later")


def run(args: argparse.Namespace) -> output.Exit:
    loaded = inputs.read(args)
    output.check_targets(args, may_save_over_input=isinstance(loaded, Result))
    return answer(loaded, args)


def answer(loaded: Network | Result, args: argparse.Namespace) -> output.Exit:
    result, status = running.result_for(loaded, args)
    try:
        if args.save:
            result.save(args.save)
    finally:
        output.emit(args, _written(result, args), result.warnings)
    return status


def _written(result: Result, args: argparse.Namespace) -> str:
    match output.form(args):
        case "json":
            return output.as_json(export.summary(result))
        case "csv":
            return result.to_csv()
    return output.table(args, table.display(result, output.rows(args)))

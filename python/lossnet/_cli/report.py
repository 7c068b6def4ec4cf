"""`lossnet report`."""

import argparse
import os
import sys

from lossnet._cli import inputs, output, running
from lossnet._report import figures, wording
from lossnet._solving.result import Result
from lossnet._support.atomic import atomic_write
from lossnet._support.text import encodable, terminal_safe

SUMMARY = "write a report as one self-contained HTML page"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_arguments(parser)
    inputs.add_target(parser, required=False)
    running.add_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="the page (FILE's name with .html); - prints it")
    add("--title", help="of the page")
    add("--save", metavar="FILE", help="also keep the whole result")


def run(args: argparse.Namespace) -> output.Exit:
    loaded = inputs.read(args)
    target = inputs.targets(args, inputs.network_of(loaded)) if args.target else None
    name = "report" if args.file == "-" else os.path.splitext(os.path.basename(args.file))[0]
    args.output = args.output or f"{name}.html"
    output.check_targets(args, may_save_over_input=isinstance(loaded, Result))
    result, status = running.result_for(loaded, args)
    for note in result.warnings:
        output.complain("warning", note)
    if args.save:
        result.save(args.save)
    page = result.to_html(target=target, **inputs.given(args, "title"))
    if args.output == "-":
        output.print_data(page)
    else:
        atomic_write(args.output, page)
        verdict = "" if target is None else f"{wording.target_verdict(result, target)} "
        line = f"{verdict}{wording.verdict(result)} The report is {args.output}"
        print(encodable(terminal_safe(line), sys.stdout))
    is_missed = target is not None and figures.exceeds(result, target).any()
    return status or (output.Exit.SHORT if is_missed else output.Exit.DONE)

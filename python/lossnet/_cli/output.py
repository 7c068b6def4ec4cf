"""What the commands print and write, and how they end."""

import argparse
import json
import os
import sys
from collections.abc import Iterable
from enum import IntEnum
from typing import Any

from lossnet._cli import values
from lossnet._report.export import write_csv
from lossnet._support.atomic import atomic_write, descriptor
from lossnet._support.errors import InputError
from lossnet._support.text import terminal_safe

_TERMINAL_ROWS = 30


class Exit(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    SHORT = 3
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def add_arguments(parser: argparse.ArgumentParser, *, save: str | None) -> Any:
    """Returns the group of options, for a command that has more."""
    group = parser.add_argument_group("output")
    form = group.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="print JSON")
    form.add_argument("--csv", action="store_true", help="print CSV")
    form.add_argument(
        "--rows",
        type=values.count,
        metavar="N",
        help=f"of the table, or 0 for all ({_TERMINAL_ROWS} in a terminal, and otherwise all)",
    )
    group.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="write there and not to standard output; .json and .csv choose the form",
    )
    if save is not None:
        group.add_argument("--save", metavar="FILE", help=save)
    return group


def form(args: argparse.Namespace) -> str:
    if args.json or args.csv:
        return "json" if args.json else "csv"
    suffix = os.path.splitext(args.output or "")[1].lower()
    return suffix[1:] if suffix in (".json", ".csv") else "text"


def rows(args: argparse.Namespace) -> int | None:
    if args.rows is None:
        return _TERMINAL_ROWS if _on_screen(args) else None
    return args.rows or None


def check_targets(args: argparse.Namespace, *, may_save_over_input: bool = False) -> None:
    """Refuse before a long run what would fail, or destroy something, after it."""
    inputs = [vars(args).get(name) for name in ("file", "second", "traffic", "costs")]
    taken = {os.path.realpath(path): "read" for path in inputs if isinstance(path, str)}
    if vars(args).get("save") == "-":
        raise InputError("--save needs a file")
    for target in (vars(args).get(name) for name in ("output", "save", "plot")):
        if target is None or target == "-":
            continue
        path = os.path.realpath(os.path.expanduser(target))
        if may_save_over_input and target != args.output and path == os.path.realpath(args.file):
            continue
        if os.path.isdir(path):
            raise InputError(f"cannot write {target}: it is a folder")
        if os.path.exists(target) and not os.path.isfile(target):
            continue
        if path in taken:
            raise InputError(f"cannot write {target}: this command also has to {taken[path]} it")
        if descriptor(target) is not None:
            continue
        if not os.access(os.path.dirname(path), os.W_OK) or os.path.isfile(os.path.dirname(path)):
            raise InputError(f"cannot write {target}: its folder is missing or read-only")
        taken[path] = "write"


def as_json(data: Any) -> str:
    return json.dumps(data, indent=2, allow_nan=False)


def emit(args: argparse.Namespace, text: str, notes: Iterable[str]) -> None:
    """Give the answer. Warnings go to standard error, unless a table on the screen has them."""
    if form(args) != "text" or not _on_screen(args):
        for note in notes:
            complain("warning", note)
    text = text.rstrip("\n") + "\n"
    if args.output not in (None, "-"):
        (write_csv if form(args) == "csv" else atomic_write)(args.output, text)
    elif form(args) == "csv":
        print_data(text)
    else:
        print(text, end="")


def print_data(text: str) -> None:
    """Print text for another program, as UTF-8 whatever the locale."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    print(text, end="")


def complain(kind: str, message: str) -> None:
    if sys.stderr is not None:
        print(f"lossnet: {kind}: {terminal_safe(message)}", file=sys.stderr)


def _on_screen(args: argparse.Namespace) -> bool:
    return args.output in (None, "-") and sys.stdout is not None and sys.stdout.isatty()

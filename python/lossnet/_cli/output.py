"""What the commands print and write, and how they end."""

import argparse
import json
import os
import sys
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from typing import Any

from lossnet._cli import values
from lossnet._report.export import write_csv
from lossnet._report.table import Display
from lossnet._support.atomic import atomic_write, check_not_held, descriptor
from lossnet._support.errors import InputError
from lossnet._support.text import encodable, terminal_safe

_TERMINAL_ROWS = 30
_INPUTS = ("file", "second", "traffic", "costs", "paths", "formats", "routes", "bit_rates")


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
    named = (vars(args).get(name) for name in _INPUTS)
    taken = {_identity(path): "read" for path in named if isinstance(path, str) and path != "-"}
    if vars(args).get("save") == "-":
        raise InputError("--save needs a file")
    for target in (vars(args).get(name) for name in ("output", "save", "plot", "model")):
        if target is None or target == "-":
            continue
        path, file = os.path.realpath(os.path.expanduser(target)), _identity(target)
        if os.path.isdir(path):
            raise InputError(f"cannot write {target}: it is a folder")
        if os.path.exists(target) and not os.path.isfile(target):
            continue
        is_resaved = may_save_over_input and target != args.output and file == _identity(args.file)
        if file in taken and not is_resaved:
            raise InputError(f"cannot write {target}: this command also has to {taken[file]} it")
        if descriptor(target) is not None:
            continue
        if not os.access(os.path.dirname(path), os.W_OK) or os.path.isfile(os.path.dirname(path)):
            raise InputError(f"cannot write {target}: its folder is missing or read-only")
        check_not_held(target)
        taken[file] = "write"


def _identity(path: str) -> tuple[Any, ...]:
    """Equal for two paths of one file, whatever their case or the links that they go through."""
    real = os.path.realpath(os.path.expanduser(path))
    with suppress(OSError):
        if (status := os.stat(real)).st_ino:  # Some network drives number no files.
            return status.st_dev, status.st_ino
    # A file that is yet to be made. These systems usually take no notice of case.
    return (real.casefold() if sys.platform in ("darwin", "win32") else real,)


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


def table(args: argparse.Namespace, display: Display) -> str:
    """A file can hold any character, and a terminal only those of its encoding."""
    return display.text(for_terminal=args.output in (None, "-"))


def print_data(text: str) -> None:
    """Print text for another program, as UTF-8 whatever the locale."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")
    print(text, end="")


def complain(kind: str, message: str) -> None:
    if sys.stderr is not None:
        print(f"lossnet: {kind}: {encodable(terminal_safe(message), sys.stderr)}", file=sys.stderr)


def _on_screen(args: argparse.Namespace) -> bool:
    return args.output in (None, "-") and sys.stdout is not None and sys.stdout.isatty()

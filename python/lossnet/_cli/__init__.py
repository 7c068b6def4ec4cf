"""The `lossnet` command."""

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

from lossnet import __version__
from lossnet._cli import cellular, dimension, erlang, report, solve, sweep
from lossnet._cli.output import Exit, complain
from lossnet._support.errors import InputError, LossnetError, LossnetWarning
from lossnet._support.text import terminal_safe

_EPILOG = """exit status: 0 done; 1 could not be done; 2 bad input; 3 the answer was given, but is
short of the tolerance or the target; 130 interrupted"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The usage would bury the message under ten lines of options.
        self.exit(Exit.BAD_INPUT, f"{self.prog}: error: {terminal_safe(message)} (see --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", LossnetWarning)
            warnings.showwarning = lambda message, *_, **__: complain("warning", str(message))
            status = _run(arguments)
        if sys.stdout is not None:
            sys.stdout.flush()
        return int(status)
    except KeyboardInterrupt:
        complain("interrupted", "there is no result yet")
        return int(Exit.INTERRUPTED)
    except BrokenPipeError:
        _abandon_stdout()
        return int(Exit.CLOSED_PIPE)
    except LossnetError as error:
        complain("error", str(error))
        return int(Exit.BAD_INPUT if isinstance(error, InputError) else Exit.FAILED)
    except OSError as error:
        complain("error", str(error))
        _abandon_stdout()
    except MemoryError:
        complain("error", "out of memory")
    return int(Exit.FAILED)


def _run(arguments: Sequence[str] | None) -> int:
    parser = _Parser(
        prog="lossnet",
        description="Blocking probabilities of multiservice loss networks.",
        epilog=_EPILOG,
    )
    parser.add_argument("--version", action="version", version=f"lossnet {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for module in (solve, sweep, dimension, report, cellular, erlang):
        command = commands.add_parser(
            module.__name__.rpartition(".")[2],
            help=module.SUMMARY,
            description=f"{module.SUMMARY[0].upper()}{module.SUMMARY[1:]}.",
            epilog=_EPILOG,
            # An abbreviation in a script would break when a like option is added.
            allow_abbrev=False,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    try:
        args, rest = parser.parse_known_args(arguments)
        # argparse gives up on an optional file once an option has followed the first.
        if rest and not rest[0].startswith("-") and vars(args).get("second", "") is None:
            args.second = rest.pop(0)
        if rest:
            parser.error(f"unrecognized arguments: {' '.join(rest)}")
    except SystemExit as stop:
        return int(stop.code or 0)
    if "run" not in args:
        parser.print_help(sys.stderr)
        return Exit.BAD_INPUT
    return int(args.run(args))


def _abandon_stdout() -> None:
    """Discard unwritten output, which Python would retry at exit and fail with a traceback."""
    if sys.stdout is sys.__stdout__ and sys.stdout is not None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

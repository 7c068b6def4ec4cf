"""The options that say how to solve, and the run itself."""

import argparse
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from lossnet._cli import values
from lossnet._cli.inputs import given, network_of
from lossnet._cli.output import Exit, complain
from lossnet._network import Network
from lossnet._report.figures import offered_units
from lossnet._solving.result import Result
from lossnet._solving.solve import solve
from lossnet._support.errors import InputError, LossnetError, LossnetWarning, Notice
from lossnet._support.optional import require
from lossnet._support.text import quoted, suggestion
from lossnet.methods._base import BY_NAME, Method, resolve

_CONNECT_SECONDS = 10
# No link is run at this multiple of its capacity on purpose, so the demands are not in Erlangs.
_MANY_TIMES = 10


def add_arguments(parser: argparse.ArgumentParser, *, searching: bool = False) -> None:
    add = parser.add_argument_group("the run").add_argument
    add(
        "-m",
        "--method",
        type=values.keyword,
        metavar="NAME",
        help=f"auto (the default), {_other_methods()}",
    )
    add(
        "--option",
        action="append",
        type=values.setting,
        metavar="NAME=VALUE",
        help="an option of the method; repeat for each",
    )
    default = "2%%" if searching else "5%%"
    add("--rtol", type=values.fraction, help=f"relative tolerance, such as 0.01 or 1%% ({default})")
    if not searching:
        add("--atol", type=values.fraction, help="absolute tolerance (0)")
        add(
            "--until",
            type=values.keyword,
            choices=["classes", "overall"],
            help="what must meet the tolerance (classes)",
        )
        add("--samples", type=values.count, metavar="N", help="fixed work, not a tolerance")
        add("--class", dest="classes", action="append", metavar="NAME", help="only these classes")
    add("--timeout", type=values.number, metavar="SECONDS", help="then give the result so far")
    add("--seed", "--rng", dest="rng", type=values.count, metavar="N", help="to repeat a run")
    add("--workers", type=values.count, metavar="N", help="threads (all cores)")
    add("--scheduler", metavar="ADDRESS", help="do the work on this Dask cluster")
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar (only in a terminal)")


def result_for(loaded: Network | Result, args: argparse.Namespace) -> tuple[Result, Exit]:
    """Solve a network. A saved result is kept, or refined if there is a new tolerance."""
    tolerances, fresh = (
        given(args, "rtol", "atol", "until"),
        given(args, "samples", "classes", "rng"),
    )
    solver: Callable[..., Result]
    if isinstance(loaded, Network) or fresh or ((args.method or args.option) and not tolerances):
        solver = partial(solve, network_of(loaded))
        _note_overload(network_of(loaded), args)
    elif tolerances:
        solver = loaded.refine
    else:
        return loaded, status_of(loaded)
    try:
        with run_options(args) as options:
            result = solver(**tolerances, **options, **given(args, "samples", "classes"))
    except KeyboardInterrupt as interrupt:
        if not isinstance(so_far := getattr(interrupt, "result", None), Result):
            raise
        complain("interrupted", "this is the result so far")
        return so_far, Exit.INTERRUPTED
    return result, status_of(result)


@contextmanager
def run_options(args: argparse.Namespace) -> Iterator[dict[str, Any]]:
    """Keywords for a run. Its warnings are held back, since its result has them too."""
    options = given(args, "timeout", "rng", "workers", "progress")
    if args.method or args.option:
        options["method"] = _method(args.method or "auto", dict(args.option or ()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", LossnetWarning)
        warnings.simplefilter("always", Notice)
        if args.scheduler is None:
            yield options
        else:
            with _connect(args.scheduler) as client:
                yield options | {"executor": client}


def _note_overload(network: Network, args: argparse.Namespace) -> None:
    offered, capacities = offered_units(network), network._by_fibre(network.capacities)
    built = capacities > 0
    times = offered[built] / capacities[built]
    if count := int((times >= _MANY_TIMES).sum()):
        way = "If the demands are not in Erlangs, scale them with --erlangs-per-unit"
        full = args.erlangs_per_unit or 1.0
        if args.load is not None:
            way, full = "The total for the whole network is set with --load", network.loads.sum()
        noun = network._fibre_noun
        complain(
            "note",
            f"{count:,} of {len(built):,} {noun}s would be offered up to "
            f"{times.max():,.0f} times their capacity. {way}; at "
            f"{float(f'{full / times.max():.1g}'):g} the busiest {noun} is about full",
        )


def status_of(result: Result) -> Exit:
    """The exit status. Fixed work and approximations have no tolerance to fall short of."""
    request = result._request
    if request.method.name == "reduced-load":
        met = bool(result.diagnostics.get("fixed_point_converged"))
    elif request.samples is not None:
        met = result.samples >= request.samples and bool(result.reliable[request.asked].all())
    else:
        met = False
    return Exit.DONE if result.converged or met else Exit.SHORT


def _method(name: str, settings: dict[str, Any]) -> Method:
    method = resolve(name)
    known = [field.name for field in dataclasses.fields(method)]
    for option in settings:
        if option not in known:
            hint = suggestion(option, known) or f"; it has {', '.join(known) or 'none'}"
            raise InputError(f"{name} has no option {quoted(option)}{hint}")
    return dataclasses.replace(method, **settings)


def _other_methods() -> str:
    return ", ".join(sorted(BY_NAME.keys() - {"auto"}))


def _connect(address: str) -> Any:
    distributed = require("distributed", "--scheduler")
    if not address.strip():
        # Dask would start a cluster of its own.
        raise InputError("--scheduler needs an address")
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise LossnetError(f"cannot reach a Dask scheduler at {quoted(address)}: {error}") from None

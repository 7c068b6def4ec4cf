"""The public surface as a list of facts, one to a line. Adding to the surface changes none.

Run as a script, it prints the facts of the installed lossnet.
"""

import argparse
import dataclasses
import inspect
from unittest import mock

import lossnet as ln
from lossnet._cli import main

# Users read these and never build them, so they may gain fields that have no default.
ANSWERS = {"Comparison", "Growth", "Result", "Sizing", "Sweep"}
PROTOCOLS = {"__float__", "__getitem__", "__iter__", "__len__", "_repr_html_"}


def facts():
    for module in (ln, ln.analytic, ln.methods, ln.models, ln.policies):
        for name in module.__all__:
            yield from described(f"{module.__name__}.{name}", getattr(module, name))
    network = ln.Network([10], [8], [[1]])
    result = ln.solve(network)
    yield from (f"lossnet.Network.{name}" for name in vars(network) if is_public(name))
    yield from members("lossnet.Result.overall", type(result.overall))
    interval = result.confidence_interval()
    yield f"lossnet.Result.confidence_interval gives {', '.join(interval._fields)}"
    yield from options("lossnet", command_line_parser())


def is_public(name):
    return not name.startswith("_") or name in PROTOCOLS


def described(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from parameters(name, thing)
    elif inspect.isclass(thing):
        for base in thing.__mro__[1:-1]:
            if is_public(base.__name__):
                yield f"{name} is a {base.__name__}"
        if not issubclass(thing, Exception):
            yield from members(name, thing)
            if thing.__name__ not in ANSWERS:
                yield from parameters(name, thing)


def members(name, kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    yield from (f"{name} has the field {field.name}" for field in fields if is_public(field.name))
    for member in filter(is_public, dir(kind)):
        yield from described(f"{name}.{member}", getattr(kind, member))
    if isinstance(getattr(kind, "name", None), str):
        yield f"{name} is called {kind.name}"


def parameters(name, function):
    listed = inspect.signature(function).parameters.values()
    for position, each in enumerate(listed):
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {each.name} at {position}"
        if each.kind != each.POSITIONAL_ONLY:
            stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
            default = "" if each.default is each.empty else f"={each.default!r}"
            yield f"{name}({stars}{each.name}{default})"
    required = [each.name for each in listed if each.default is each.empty]
    yield f"{name} needs only ({', '.join(required)})"


def command_line_parser():
    with mock.patch.object(
        argparse.ArgumentParser, "parse_known_args", autospec=True, side_effect=SystemExit
    ) as parse:
        main([])
    return parse.call_args.args[0]


def options(command, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, subparser in action.choices.items():
                yield from options(f"{command} {name}", subparser)
            continue
        for flag in action.option_strings or [f"<{action.dest}>"]:
            usage = f"nargs={action.nargs} default={action.default!r} required={action.required}"
            yield f"$ {command} {flag}: {usage}"
            yield from (f"$ {command} {flag} {choice}" for choice in action.choices or ())


if __name__ == "__main__":
    print(*sorted(set(facts())), sep="\n")

"""The options that change a network's policy."""

import argparse
import dataclasses
from collections.abc import Sequence
from typing import Any

from lossnet._cli import values
from lossnet._network import POLICY_NAMES, AnyPolicy, Network
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion
from lossnet.policies import _ASSIGNMENTS, _BY_NAME, _ROUTINGS, Custom

_FIELDS = ("assignment", "routing", "reserve", "alternate_reserve")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the policy").add_argument
    add(
        "--policy",
        type=values.keyword,
        choices=POLICY_NAMES,
        metavar="NAME",
        help="instead of all of the file's",
    )
    add(
        "--assignment",
        type=values.keyword,
        choices=[*_ASSIGNMENTS, "none"],
        metavar="NAME",
        help=f"of channels: {', '.join(_ASSIGNMENTS)} or none",
    )
    add(
        "--routing",
        type=values.keyword,
        choices=_ROUTINGS,
        metavar="NAME",
        help=", ".join(_ROUTINGS),
    )
    add(
        "--reserve",
        action="append",
        type=values.target,
        metavar="[CLASS=]UNITS",
        help="that a call must leave free; repeat for classes that differ",
    )
    add(
        "--alternate-reserve",
        action="append",
        type=values.target,
        metavar="[LINK=]UNITS",
        help="that a call must leave free on any route but its first",
    )


def chosen(args: argparse.Namespace, network: Network) -> AnyPolicy | None:
    """The network's policy as the options change it, or None if they do not."""
    changes: dict[str, Any] = {name: vars(args)[name] for name in _FIELDS if vars(args)[name]}
    if not changes:
        return None if args.policy is None else str(args.policy)
    policy = network._policy if args.policy is None else _BY_NAME[args.policy]
    if isinstance(policy, Custom):
        raise InputError(f"the policy is the {policy}, which has no parts to change: add --policy")
    if args.assignment == "none":
        changes["assignment"] = None
    if "alternate_reserve" in changes:
        changes["alternate_reserve"] = _by_link(changes["alternate_reserve"], network)
    for field, kind, names in (
        ("reserve", "class", network.class_names),
        ("alternate_reserve", "link", network.link_names),
    ):
        if field in changes:
            changes[field] = _units(changes[field], getattr(policy, field), kind, names)
    return dataclasses.replace(policy, **changes)


def _by_link(
    typed: list[tuple[str | None, float]], network: Network
) -> list[tuple[str | None, float]]:
    """A fibre's name stands for each of its spectra that is not named itself."""
    named, spectra = dict(typed), network._spectra
    for j, fibre in enumerate(network.fibre_names):
        if fibre in named:
            links = network.link_names[j * spectra : (j + 1) * spectra]
            named = dict.fromkeys(links, named.pop(fibre)) | named
    return list(named.items())


def _units(
    typed: list[tuple[str | None, float]], own: Sequence[int], kind: str, names: Sequence[str]
) -> list[float]:
    """What is not named gets the number without a name, or else keeps its `own`."""
    named = dict(typed)
    usual = [named.pop(None)] * len(names) if None in named else own or [0] * len(names)
    for name in named.keys() - set(names):
        raise InputError(f"there is no {kind} {quoted(name)}{suggestion(name, names)}")
    return [named.get(name, units) for name, units in zip(names, usual, strict=True)]

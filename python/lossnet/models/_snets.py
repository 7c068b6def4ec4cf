"""What a network file of the simulator SNetS states beyond nodes, links and cores."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from lossnet._network import Network
from lossnet._support import checks
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted
from lossnet.models._requests import REACH
from lossnet.models._topology import Topology

# SNetS keeps the number of polarisations in another file. Its published studies use both.
_POLARISATIONS = 2
_POINTS = checks.Quantity("M", 2, 2**20)
_HERTZ = checks.Quantity("spectrum", 1e3, 1e15)
# Poisson calls exceed their mean a by ten deviations and ten calls less than once in 1e15.
_DEVIATIONS = 10


def snets_options(topology: Topology, options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `optical` that the file states, where `options` do not."""
    about, links = topology.about or {}, topology.attributes
    stated: dict[str, Any] = {}
    if "guardBand" in about:
        stated["guard"] = about["guardBand"]
    if not is_snets(topology):
        return stated | dict(options)
    if all("size" in link and "length" not in link for link in links):
        stated["length"] = "size"
    if "slot_width" not in options:
        widths = {
            _HERTZ.one(link["spectrum"], topology.label(j)) / 1e9
            for j, link in enumerate(links)
            if "spectrum" in link
        }
        if len(widths) > 1:
            raise InputError(
                f"the links' slots are from {min(widths):g} to {max(widths):g} GHz wide, but a "
                "network has one width: give slot_width"
            )
        if widths:
            stated["slot_width"] = widths.pop()
    if options.get("widths") is None and options.get("formats") is None:
        stated["formats"] = _formats(about["modulations"])
    return stated | {name: value for name, value in options.items() if value is not None}


def is_snets(topology: Topology) -> bool:
    return "modulations" in (topology.about or {})


def with_known_direction(topology: Topology) -> Topology:
    """SNetS's links are one-way, so that is no guess to warn of."""
    return replace(topology, direction_is_inferred=False) if is_snets(topology) else topology


def warn_of_unused_fields(topology: Topology, network: Network) -> None:
    """Of what the source states, and would change the answer, but is not modelled."""
    about = topology.about or {}
    for key in ("bands", "modes", "fibers", "number_of_cores", "num_cores", "number_of_modes"):
        value = about.get(key) or 1
        if (len(value) if isinstance(value, list | dict) else value) not in (1, "1"):
            warn(
                f"the network's field {quoted(key)} is not used: give cores= or bands= "
                "(--cores or --bands on the command line)"
            )
    nodes = about.get("nodes")
    if network._optics is None or not isinstance(nodes, list):
        return
    ends = network._optics.class_ends
    for number, (name, node) in enumerate(zip(topology.node_names, nodes, strict=False)):
        if not isinstance(node, Mapping):
            continue
        if node.get("regenerators") not in (None, 0, "0"):
            warn(f"node {quoted(name)} has regenerators, which are not modelled")
            return
        for side, key in enumerate(("transmitters", "receivers")):
            if isinstance(count := node.get(key), int | float):
                load = network.loads[ends[:, side] == number].sum()
                if count < load + _DEVIATIONS * (math.sqrt(load) + 1):
                    warn(
                        f"node {quoted(name)} has {count:g} {key} for {load:g} Erlangs, so they "
                        "may run out, but they are taken to be unlimited"
                    )
                    return


def _formats(modulations: Any) -> dict[str, tuple[float, float]]:
    if not isinstance(modulations, list) or not all(isinstance(m, dict) for m in modulations):
        raise InputError(f"modulations must be a list of objects, not {quoted(modulations)}")
    names = [each.get("name", "") for each in modulations]
    formats = {}
    for name, each in zip(
        checks.check_names(names, len(names), "modulation") or (), modulations, strict=True
    ):
        owner = f"modulation {quoted(name)}"
        bits = _POLARISATIONS * math.log2(_POINTS.one(each.get("M"), owner))
        formats[name] = bits, REACH.one(each.get("maxRange"), owner)
    return formats

"""GML, GraphML and node-link JSON files, with their traffic."""

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from lossnet._io.documents import parse_json, parse_xml, without_declaration
from lossnet._io.numbers import with_numbers
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.traffic import read_traffic
from lossnet._network import Network
from lossnet._support.errors import InputError, LossnetError
from lossnet._support.optional import require
from lossnet._support.text import terminal_safe
from lossnet.models._graph import as_demands, as_topology
from lossnet.models._services import Policy, Service
from lossnet.models._topology import Capacity, route_demands

# Strings and comments are matched only to be passed over.
_GML_REPAIRS = re.compile(
    r'"[^"]*"|#.*|(?P<graph>\bgraph\s*\[)|(?<![\w.])(?P<digits>\d+)(?P<exponent>[eE][+-]?\d+)'
    r"|(?P<flag>\bmultigraph\s+\d)"
)


def read_graph(
    path: File | Source,
    traffic: Any = None,
    *,
    capacity: Capacity = None,
    erlangs_per_unit: float = 1.0,
    services: Iterable[Service] | None = None,
    weight: str | None = None,
    directed: bool | None = None,
    duplex: bool = False,
    policy: Policy = "complete-sharing",
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a GML, GraphML or node-link JSON file, and route its traffic on shortest paths.

    `traffic` is a CSV or Excel file that holds a matrix with the nodes' names on both sides, or
    the columns `source`, `target` and `value`. It may also be any `demands` of
    `models.from_graph`, which describes the other options. `directed` overrides the file's word.

    >>> import io, lossnet as ln
    >>> gml = 'graph [ node [ id 0 label "A" ] node [ id 1 label "B" ] edge [ source 0 target 1 ] ]'
    >>> ln.read_graph(io.StringIO(gml), {("A", "B"): 8}, capacity=10)
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    source = open_source(path, encoding)
    with located(source.name):
        topology, own_demands = as_topology(_parse(source.composed_text(), directed))
        if not topology.link_names:
            raise InputError("the graph has no edges")
    topology = replace(topology, attributes=[with_numbers(a, a) for a in topology.attributes])
    if isinstance(traffic, str | os.PathLike) or hasattr(traffic, "readline"):
        demands = read_traffic(traffic, topology, decimal, encoding)
    else:
        demands = as_demands(topology, own_demands if traffic is None else traffic)
    with located(source.name):
        return route_demands(
            topology,
            demands,
            capacity=capacity,
            erlangs_per_unit=erlangs_per_unit,
            services=services,
            weight=weight,
            duplex=duplex,
            policy=policy,
        )


def _parse(text: str, directed: bool | None) -> Any:
    """The graph. Its direction is set before parsing, or the edges' ends could be swapped."""
    start = text.lstrip()[0]
    if start == "{":
        data = parse_json(text)
        return data if directed is None else data | {"directed": directed}
    networkx = require("networkx", "reading GML and GraphML")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            if start == "<":
                return networkx.parse_graphml(_graphml(text, directed), force_multigraph=True)
            return networkx.parse_gml(_gml(text, directed), label=None)
    except LossnetError:
        raise
    except Exception as error:  # networkx lets many kinds of error out of a malformed file.
        message = re.sub(r"at \((\d+), \d+\)", r"on line \1", terminal_safe(str(error))[:300])
        raise InputError(f"invalid {'GraphML' if start == '<' else 'GML'}: {message}") from None


def _graphml(text: str, directed: bool | None) -> str:
    root = parse_xml(text)  # Refuses entities, which networkx would expand.
    nodes = {node.get("id") for node in root.findall(".//{*}node")}
    for edge in root.findall(".//{*}edge"):
        for end in ("source", "target"):
            if edge.get(end) not in nodes:
                raise InputError(f"an edge has the unknown node {edge.get(end)!r} as its {end}")
    if directed is not None:
        text = re.sub(r"""\s(edgedefault|directed)\s*=\s*["']\w+["']""", "", text)
    if directed:
        text = re.sub(r"<graph(?=[\s>])", '<graph edgedefault="directed"', text)
    return without_declaration(text)


def _gml(text: str, directed: bool | None) -> list[str]:
    """Allows parallel edges, which few files declare, and 1e3, which networkx would read as 1."""

    def repair(match: re.Match[str]) -> str:
        if match["graph"]:
            return f"{match[0]} multigraph 1 " + "directed 1 " * bool(directed)
        if match["digits"]:
            return f"{match['digits']}.0{match['exponent']}"
        return "" if match["flag"] else match[0].replace("\n", " ")

    if directed is not None:
        text = re.sub(r'("[^"]*")|\bdirected[ \t]+\d', lambda match: match[1] or "", text)
    return _GML_REPAIRS.sub(repair, text).split("\n")

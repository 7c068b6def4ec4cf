"""GraphML, with the labels and positions that yEd keeps in its own elements."""

from typing import Any
from xml.etree.ElementTree import Element

from lossnet._io.documents import parse_xml
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._graph import Graph, as_flag

_DIRECTIONS = {"directed": True, "undirected": False, "": None}


def parse_graphml(text: str, direction_is_given: bool = False) -> Graph:
    """Nested graphs are read as one. Values stay text, whatever type their keys declare."""
    root = parse_xml(text)
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    graphs = root.findall("graph")
    if len(graphs) != 1:
        raise InputError(f"the file has {len(graphs)} graphs, and needs exactly one")
    for tag in ("hyperedge", "locator"):
        if root.find(f".//graph/{tag}") is not None or root.find(f".//node/{tag}") is not None:
            raise InputError(f"the graph has a <{tag}>, which cannot be read as nodes and links")
    keys = {kind: _Keys(root, kind) for kind in ("node", "edge")}
    stated = _directions(graphs[0])
    listed = [element for element in graphs[0].iter() if element in stated]
    edges = [
        (_needed(edge, "source"), _needed(edge, "target"), keys["edge"].fields(edge))
        for edge in listed
        if edge.tag == "edge"
    ]
    linked = {node for edge in edges for node in edge[:2]}
    nodes = [
        (_needed(node, "id"), keys["node"].fields(node))
        for node in listed
        # A node that holds a graph is only a box round it, unless it has edges of its own.
        if node.tag == "node" and (node.find("graph/node") is None or _needed(node, "id") in linked)
    ]
    directions = {stated[edge] for edge in listed if edge.tag == "edge"}
    if True in directions and len(directions) > 1 and not direction_is_given:
        raise InputError(
            "some edges are directed and others are not: say which holds for all, with "
            "directed=True or False (--directed or --undirected on the command line)"
        )
    directed = None if directions <= {None} else True in directions
    return Graph([*nodes], [*edges], directed, {}, sorts_ends=True)


class _Keys:
    """The attributes that nodes, or edges, may have."""

    def __init__(self, root: Element, kind: str) -> None:
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, Any] = {}
        # A key for this kind comes last, so that it wins over one for all.
        for key in sorted(root.findall("key"), key=lambda key: key.get("for") == kind):
            name = self._names[key.get("id")] = key.get("attr.name", key.get("id", "")).lower()
            default = key.findtext("default", "").strip()
            if default and key.get("for", "all") in (kind, "all"):
                self._defaults[name] = default

    def fields(self, owner: Element) -> dict[str, Any]:
        drawn: dict[str, Any] = {}
        own = {}
        for data in owner.findall("data"):
            if (key := data.get("key")) not in self._names:
                raise InputError(f"a <data> has the key {quoted(key)}, which no <key> declares")
            if value := (data.text or "").strip():
                own[self._names[key]] = value
            for label in data.findall(f".//{owner.tag.title()}Label")[::-1]:
                if (label.text or "").strip():
                    drawn["label"] = label.text
            if (box := data.find(".//Geometry")) is not None:
                drawn["graphics"] = box.attrib
        return self._defaults | drawn | own


def _directions(top: Element) -> dict[Element, bool | None]:
    """Every node and edge in `top` and the graphs within it, with the direction that holds."""
    found: dict[Element, bool | None] = {}
    graphs: list[tuple[Element, bool | None]] = [(top, None)]
    for graph, outer in graphs:
        word = graph.get("edgedefault", "").strip().lower()
        if word not in _DIRECTIONS:
            raise InputError(f"edgedefault must be directed or undirected, not {quoted(word)}")
        default = _DIRECTIONS[word] if word else outer
        for element in graph:
            if element.tag in ("node", "edge"):
                own = as_flag(element.get("directed"), "an edge's directed")
                found[element] = default if own is None else own
                graphs += [(inner, default) for inner in element.findall("graph")]
    return found


def _needed(element: Element, attribute: str) -> str:
    if not (value := element.get(attribute, "").strip()):
        raise InputError(f"a <{element.tag}> has no {attribute}")
    return value

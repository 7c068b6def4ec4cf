"""GML, as in Himsolt, "GML: A portable Graph File Format"."""

import html
import re
from typing import Any

from lossnet._io.limits import check_gml
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._graph import Graph, as_flag

_TOKEN = re.compile(r'"[^"]*"?|#.*|[\[\]]|[^\s\[\]"#]+')
_KEY = re.compile(r"[^\W\d][\w.:-]*")
# Only with its semicolon, so that a bare ampersand stays.
_ENTITY = re.compile(r"&#?\w{1,30};")
_LISTS = ("graph", "node", "edge")
_MAX_DEPTH = 100


class _List(dict[str, Any]):
    """The pairs between two brackets. A key that comes again holds a list of its values."""

    __slots__ = ("start",)
    start: int

    def add(self, key: str, value: Any) -> None:
        if key not in self:
            self[key] = value
        elif isinstance(self[key], list):
            self[key].append(value)
        else:
            self[key] = [self[key], value]

    def lists(self, key: str) -> list["_List"]:
        found = self.pop(key, [])
        found = found if isinstance(found, list) else [found]
        if not all(isinstance(item, _List) for item in found):
            raise _Fault(self.start, f"{key!r} must be followed by a list in brackets")
        return found

    def spelt(self, key: str) -> str:
        """`key` itself if it is here, or else in the case in which it is."""
        return key if key in self else next((own for own in self if own.lower() == key), key)

    def one(self, key: str, owner: str) -> Any:
        key = self.spelt(key)
        if not isinstance(self.get(key), str | int | float):
            raise _Fault(self.start, f"{owner} needs one {key}")
        return self.pop(key)


class _Fault(Exception):
    """A place in the text, and what is wrong there."""


def parse_gml(text: str) -> Graph:
    check_gml(text)
    try:
        graphs = _parse(text).lists("graph")
        if not graphs:
            raise _Fault(0, "there is no graph")
        if len(graphs) > 1:
            raise _Fault(graphs[1].start, "a second graph starts here: give each its own file")
        graph = graphs[0]
        nodes, edges = graph.lists("node"), graph.lists("edge")
        for owner in (owner for owner in (graph, *nodes) if isinstance(owner.get("graph"), dict)):
            raise _Fault(owner["graph"].start, "one graph is inside another")
        listed = [(e.one("source", "an edge"), e.one("target", "an edge"), e) for e in edges]
        named = [(node.one("id", "a node"), node) for node in nodes]
    except _Fault as fault:
        line = text.count("\n", 0, fault.args[0]) + 1
        raise InputError(f"line {line}: invalid GML: {fault.args[1]}") from None
    linked = {node for edge in listed for node in edge[:2]}
    return Graph(
        # yEd lists the box round a group as a node.
        [(node, fields) for node, fields in named if node in linked or not fields.get("isGroup")],
        [*listed],
        as_flag(graph.get(graph.spelt("directed")), "directed"),
        graph,
        sorts_ends=True,
    )


def _parse(text: str) -> _List:
    stack, key = [_List()], None
    stack[0].start = 0
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#":
            continue
        if key is None:
            if token == "]" and len(stack) > 1:
                stack.pop()
            elif _KEY.fullmatch(token):
                key = token.lower() if token.lower() in _LISTS else token
            else:
                raise _Fault(match.start(), f"expected a key, not {quoted(token)}")
            continue
        if token == "]":
            raise _Fault(match.start(), f"{quoted(key)} has no value")
        if token[0] == '"' and (len(token) == 1 or token[-1] != '"'):
            raise _Fault(match.start(), "a quote is never closed")
        value = _List() if token == "[" else _value(token)
        stack[-1].add(key, value)
        key = None
        if isinstance(value, _List):
            value.start = match.start()
            stack.append(value)
            if len(stack) > _MAX_DEPTH:
                raise _Fault(value.start, "the lists are nested too deeply")
    if key is not None:
        raise _Fault(len(text.rstrip()), f"{quoted(key)} has no value")
    if len(stack) > 1:
        raise _Fault(stack[-1].start, "this '[' is never closed")
    return stack[0]


def _value(token: str) -> str | float:
    if token[0] == '"':
        return _ENTITY.sub(lambda match: html.unescape(match[0]), token[1:-1].replace("\n", " "))
    try:
        return int(token) if token.lstrip("+-").isdecimal() else float(token)
    except ValueError:
        return token

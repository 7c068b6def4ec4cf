"""The native and the XML syntax of SNDlib, parsed into the same records."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element

from lossnet._io.documents import parse_xml
from lossnet._io.limits import check_sndlib
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion

_TOKEN = re.compile(r"[()]|[^\s()]+")
_COMMENT = re.compile(r"(^\s*\?|(?<![^\s()])#).*")
_DECIMAL_COMMA = re.compile(r"[+-]?(0,\d+|\d{4,},\d+|\d+,(\d\d?|\d{4,}))")


class NodeRecord(NamedTuple):
    where: str
    """The start of a message about it: its line, if that is known."""
    name: str
    position: tuple[float, float] | None


class LinkRecord(NamedTuple):
    where: str
    name: str
    ends: tuple[str, str]
    capacity: float
    cost: float


class DemandRecord(NamedTuple):
    where: str
    name: str
    ends: tuple[str, str]
    value: float


@dataclass
class Instance:
    nodes: list[NodeRecord] = field(default_factory=list)
    links: list[LinkRecord] = field(default_factory=list)
    demands: list[DemandRecord] = field(default_factory=list)
    paths: dict[str, list[list[str]]] = field(default_factory=dict)


def parse_instance(text: str) -> Instance:
    """Any part may be missing: measured traffic comes in files with no links."""
    return _parse_xml(text) if text.lstrip()[0] == "<" else _parse_native(text)


def _parse_native(text: str) -> Instance:
    if re.match(r"\s*\?.*type:\s*(model|solution)", text):
        raise InputError("this is an SNDlib model or solution; give the file of the network")
    check_sndlib(text)
    parser = _NativeParser(text)
    try:
        parser.parse()
    except InputError as error:
        raise InputError(f"line {parser.line}: {error}") from None
    return parser.instance


def _parse_xml(text: str) -> Instance:
    root = parse_xml(text)
    instance = Instance()
    for node in root.findall(".//{*}nodes/{*}node"):
        position = None
        if (point := node.find("{*}coordinates")) is not None:
            position = (_xml_number(node, point, "x"), _xml_number(node, point, "y"))
        instance.nodes.append(NodeRecord("", _xml_id(node), position))
    for link in root.findall(".//{*}links/{*}link"):
        module = link.find("{*}preInstalledModule")
        capacity = 0 if module is None else _xml_number(link, module, "capacity")
        cost = 0 if link.find("{*}routingCost") is None else _xml_number(link, link, "routingCost")
        instance.links.append(LinkRecord("", _xml_id(link), _xml_ends(link), capacity, cost))
    for demand in root.findall(".//{*}demands/{*}demand"):
        name, value = _xml_id(demand), _xml_number(demand, demand, "demandValue")
        instance.demands.append(DemandRecord("", name, _xml_ends(demand), value))
        for path in demand.findall(".//{*}admissiblePath"):
            links = [(link.text or "").strip() for link in path.findall("{*}linkId")]
            instance.paths.setdefault(name, []).append(links)
    return instance


def _number(text: str, what: str) -> float:
    try:
        return float(text.replace(",", ".") if _DECIMAL_COMMA.fullmatch(text) else text)
    except ValueError:
        raise InputError(f"{what} must be a number, not {quoted(text)}") from None


class _NativeParser:
    def __init__(self, text: str) -> None:
        self.instance = Instance()
        self.line = 1
        self._tokens = self._scan(text)
        self._next = next(self._tokens, None)

    def parse(self) -> None:
        sections = {
            "META": self._meta,
            "NODES": self._node,
            "LINKS": self._link,
            "DEMANDS": self._demand,
            "ADMISSIBLE_PATHS": self._paths,
        }
        while self._next:
            title = self._take()
            if title.upper() not in sections:
                hint = suggestion(title, sections)
                raise InputError(f"expected a section such as NODES, not {quoted(title)}{hint}")
            for name in self._group():
                sections[title.upper()](name)

    @staticmethod
    def _scan(text: str) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(text.split("\n"), 1):
            for token in _TOKEN.finditer(_COMMENT.sub("", line)):
                yield number, token[0]

    def _take(self) -> str:
        if self._next is None:
            raise InputError("the file ends before its last section is closed")
        self.line, token = self._next
        self._next = next(self._tokens, None)
        return token

    def _expect(self, bracket: str) -> None:
        if (token := self._take()) != bracket:
            raise InputError(f"expected {bracket!r}, not {quoted(token)}")

    def _group(self) -> Iterator[str]:
        """The words up to the matching bracket. The caller may take more between them."""
        self._expect("(")
        while (token := self._take()) != ")":
            if token == "(":
                raise InputError("unexpected '('; is a ')' or a name missing before it?")
            yield token

    def _pair(self, what: str) -> tuple[str, str]:
        words = list(self._group())
        if len(words) != 2:
            raise InputError(f"expected {what} in brackets, not {quoted(' '.join(words))}")
        return words[0], words[1]

    def _opens(self) -> bool:
        return self._next is not None and self._next[1] == "("

    def _meta(self, _: str) -> None:
        # Free text to the end of the line, whose brackets need not match.
        while self._next and self._next[0] == self.line:
            self._take()

    def _node(self, name: str) -> None:
        where, position = f"line {self.line}: ", None
        if self._opens():
            x, y = (_number(word.rstrip(","), "a coordinate") for word in self._pair("x and y"))
            position = (x, y)
        self.instance.nodes.append(NodeRecord(where, name, position))

    def _link(self, name: str) -> None:
        where, ends = f"line {self.line}: ", self._pair("two nodes")
        capacity, _, cost, _ = (
            _number(self._take(), f"the {what} of link {quoted(name)}")
            for what in ("capacity", "capacity cost", "routing cost", "setup cost")
        )
        if self._opens():
            list(self._group())
        self.instance.links.append(LinkRecord(where, name, ends, capacity, cost))

    def _demand(self, name: str) -> None:
        where, ends, owner = f"line {self.line}: ", self._pair("two nodes"), quoted(name)
        _number(self._take(), f"the routing unit of demand {owner}")
        value = _number(self._take(), f"the value of demand {owner}")
        if (length := self._take()).upper() != "UNLIMITED":
            _number(length, f"the path length of demand {owner}, unless UNLIMITED,")
        self.instance.demands.append(DemandRecord(where, name, ends, value))

    def _paths(self, name: str) -> None:
        self.instance.paths.setdefault(name, []).extend(list(self._group()) for _ in self._group())


def _xml_label(element: Element) -> str:
    return f"{element.tag.rpartition('}')[2]} {quoted(element.get('id', ''))}"


def _xml_id(element: Element) -> str:
    name = element.get("id", "").strip()
    if not name:
        raise InputError(f"a {element.tag.rpartition('}')[2]} has no id")
    return name


def _xml_text(owner: Element, parent: Element, tag: str) -> str:
    text = (parent.findtext("{*}" + tag) or "").strip()
    if not text:
        raise InputError(f"{_xml_label(owner)} has no <{tag}>")
    return text


def _xml_number(owner: Element, parent: Element, tag: str) -> float:
    return _number(_xml_text(owner, parent, tag), f"<{tag}> of {_xml_label(owner)}")


def _xml_ends(element: Element) -> tuple[str, str]:
    return _xml_text(element, element, "source"), _xml_text(element, element, "target")

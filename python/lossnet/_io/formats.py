"""Which format a file is in, from its contents and its suffix."""

import re
from typing import Any

from lossnet._io.columns import heading
from lossnet._io.documents import parse_json, parse_toml
from lossnet._io.source import Source
from lossnet._io.workbooks import is_workbook
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._topology import SOURCE_WORDS

_XML_ROOT = re.compile(
    r"(?:\s|<\?[^>]*>|<!--(?:[^-]|-(?!->))*-->|<!\w[^<>]*(?:>|(?=<))|\]>)*<(?:[\w.-]+:)?(\w+)"
)
_SNDLIB_XML = re.compile(r"sndlib\.zib\.de|<(\w+:)?(networkStructure|demandValue|source)\s*>")
_HEADER = (
    r"(?i)^(?=.*[,;\t|])(?=.*(capacit|route|(source|from|src|start).{0,99}(target|to|dst|end)))"
)
# Contents come before the suffix: .txt and .xml could be anything, and a pipe has none.
_SIGNATURES = (
    ("JSON", r"\A\{"),
    ("SNDlib", r"\A\?SNDlib|(?i:^[ \t]*(NODES|META|DEMANDS)\s*\((?!.*[,;]))"),
    ("GML", r'(?i)^[ \t]*(\w+[ \t]+("[^"\n]*"|[\d.]+)[ \t]+)*graph\s*\[(?!\s*\w+\s*=)'),
    ("TOML", r"^[ \t]*(\[+ *(links|classes)\b|(format|links|capacities) *= *[\"'\[{])"),
    ("table", _HEADER),
)
_SUFFIXES = {
    "TOML": [".toml"],
    "JSON": [".json"],
    "GML": [".gml"],
    "GraphML": [".graphml"],
    "table": [".csv", ".tsv", ".xlsx", ".xlsm", ".xls"],
}
_OWN_FIELDS = {"classes", "capacities", "loads", "bandwidths"}


def file_kind(source: Source) -> str:
    """One of "TOML", "JSON", "SNDlib", "GML", "GraphML" and, for all else, "table"."""
    if is_workbook(source):
        return "table"
    head = source.head()
    by_suffix = [kind for kind, suffixes in _SUFFIXES.items() if source.suffix in suffixes]
    if (root := _XML_ROOT.match(head)) and (by_suffix != ["table"] or head.startswith("<?xml")):
        if root[1] == "graphml":
            return "GraphML"
        if _SNDLIB_XML.search(head) and root[1] in ("network", "solution", "model"):
            return "SNDlib"
        raise _unknown_format(f"XML, whose root is <{root[1][:40]}>,")
    by_contents = [kind for kind, pattern in _SIGNATURES if re.search(pattern, head, re.MULTILINE)]
    # A name in a table or a model may look like another format's keyword.
    if by_suffix and (by_suffix[0] in by_contents or by_contents in ([], ["table"])):
        return by_suffix[0]
    if by_contents:
        return by_contents[0]
    source.text()  # An empty or a binary file has its own message.
    return "table"


def parse_document(source: Source, syntax: str) -> tuple[str, Any]:
    """The contents of JSON or TOML, and whether they are "node-link" data or "lossnet"'s own."""
    data = source.once(_toml if syntax == "TOML" else _json)
    if isinstance(data, dict):
        if str(data.get("format")).startswith("lossnet") or data.keys() & _OWN_FIELDS:
            return "lossnet", data
        if "edges" in data or ("links" in data and _has_ends(data)):
            return "node-link", data
        if "links" in data and "format" not in data:
            return "lossnet", data
    fields = f"has the fields {quoted(', '.join(data))}" if isinstance(data, dict) else "is a list"
    raise _unknown_format(syntax, f"; a graph has 'edges' or 'links', but this {fields}")


def check_not_graph(data: dict[str, Any]) -> None:
    """Refuse links with no classes, which are a graph whose ends go by unknown words."""
    links = data.get("links")
    if not data.keys() & _OWN_FIELDS and isinstance(links, list) and links:
        raise InputError(
            "this is no model, as it has no classes, and no graph, as its links have no source "
            f"and target: the first is {quoted(links[0])}"
        )


def _toml(source: Source) -> Any:
    return parse_toml(source.text())


def _json(source: Source) -> Any:
    return parse_json(source.text())


def _has_ends(data: dict[str, Any]) -> bool:
    """Whether the links are a graph's, and not those of a model that lacks its classes."""
    links = data["links"]
    first = links[0] if isinstance(links, list) and links else None
    return isinstance(data.get("nodes"), list) or (
        isinstance(first, dict) and any(heading(key) in SOURCE_WORDS for key in first)
    )


def _unknown_format(what: str, found: str = "") -> InputError:
    return InputError(
        f"the format of this {what} is not known: it is not a model or a result of lossnet (TOML "
        "or JSON), an SNDlib network (native or XML), a graph (GML, GraphML or node-link JSON), "
        f"a list of 'node node km' or a table of links or edges (CSV or Excel){found}"
    )

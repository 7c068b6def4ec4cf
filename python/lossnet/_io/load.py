"""`load`: any file that lossnet reads, told apart by its contents and its suffix."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from lossnet._io import model, results
from lossnet._io.documents import parse_json, parse_toml
from lossnet._io.graphs import read_graph
from lossnet._io.sheets import is_workbook
from lossnet._io.sndlib import read_sndlib
from lossnet._io.source import File, Source, located, open_source
from lossnet._io.tables import read_tables
from lossnet._network import Network
from lossnet._solving.result import Result
from lossnet._support.errors import InputError
from lossnet._support.text import suggestion

# Contents come before the suffix: .txt and .xml could be anything, and a pipe has none.
_SIGNATURES = (
    ("JSON", r"\A\{"),
    ("graph", r"(?s)\A<.*<graphml\b"),
    ("SNDlib", r"\A(<|\?SNDlib)|(?i:^[ \t]*(NODES|META)\s*\((?!.*[,;]))"),
    ("graph", r"^[ \t]*graph\s*\["),
    ("TOML", r"^[ \t]*(\[+ *(links|classes)\b|(format|links|capacities) *= *[\"'\[{])"),
    ("table", r"(?i)^(?=.*[,;\t|])(?=.*(capacit|route))"),
)
_ROUTED = ("SNDlib", "graph")
_SUFFIXES = {
    "TOML": [".toml"],
    "JSON": [".json"],
    "graph": [".gml", ".graphml"],
    "table": [".csv", ".tsv", ".xlsx", ".xlsm", ".xls"],
}


def load(path: File | Source, *, encoding: str | None = None, **options: Any) -> Any:
    """Read a model file, TOML or JSON, or any other file that lossnet has a reader for.

    It gives a `Network`, or a `Result` for a file that `Result.save` wrote.
    `options` go to `read_sndlib`, `read_graph` or `read_tables`, whichever the file is for.

    >>> import io, lossnet as ln
    >>> text = 'links = { A = 10 }\\nclasses = { voice = { load = 8, route = "A" } }'
    >>> ln.load(io.StringIO(text))
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    source = open_source(path, encoding)
    with located(source.name):
        kind = file_kind(source)
        if kind in ("TOML", "JSON"):
            data = (parse_toml if kind == "TOML" else parse_json)(source.text())
            if not _is_node_link(data):
                _check_options(options, [], "a file of lossnet's own")
                return _from_document(data)
            kind = "graph"
        readers: dict[str, Callable[..., Network]]
        readers = {"SNDlib": read_sndlib, "graph": read_graph, "table": read_tables}
        known = list(inspect.signature(readers[kind]).parameters)[1:]
        _check_options(options, known, f"{kind} files")
    return readers[kind](source, encoding=encoding, **options)


def file_kind(source: Source) -> str:
    if is_workbook(source):
        return "table"
    head = source.head()
    by_suffix = [kind for kind, suffixes in _SUFFIXES.items() if source.suffix in suffixes]
    by_contents = [kind for kind, pattern in _SIGNATURES if re.search(pattern, head, re.MULTILINE)]
    # A name in a table or a model may look like another format's keyword.
    if by_suffix and (by_suffix[0] in by_contents or by_contents in ([], ["table"])):
        return by_suffix[0]
    if by_contents:
        return by_contents[0]
    source.text()  # An empty or a binary file has its own message.
    raise InputError(
        "this is not a model (TOML or JSON), an SNDlib network, a graph (GML or GraphML) "
        "or a table of links (CSV or Excel)"
    )


def needs_routing(source: Source) -> bool:
    """Whether the file has nodes and demands, and not routes."""
    kind = file_kind(source)
    return _is_node_link(parse_json(source.text())) if kind == "JSON" else kind in _ROUTED


def _from_document(data: Any) -> Network | Result:
    if isinstance(data, dict) and data.get("format") == results.FORMAT:
        return results.from_dict(data)
    return model.from_dict(data)


def _is_node_link(data: Any) -> bool:
    return isinstance(data, dict) and isinstance(data.get("nodes"), list) and "classes" not in data


def _check_options(options: dict[str, Any], known: list[str], files: str) -> None:
    for name in options:
        if name not in known:
            raise InputError(
                f"the option {name} does not apply to {files}{suggestion(name, known)}"
            )

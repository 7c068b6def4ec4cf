"""`load`: any file that lossnet reads, handed to the reader for its format."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from lossnet._io import model, results
from lossnet._io.edge_table import find_edges
from lossnet._io.flexnetsim import read_flexnetsim
from lossnet._io.formats import file_kind, parse_document
from lossnet._io.graphs import read_graph
from lossnet._io.optical import read_optical
from lossnet._io.sheets import open_sheets
from lossnet._io.sndlib import read_sndlib
from lossnet._io.source import File, Source, is_file, located, open_source
from lossnet._io.tables import has_classes, read_tables
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.text import suggestion
from lossnet.models._optical import optical
from lossnet.models._review import reviewed

_READERS: dict[str, Callable[..., Network]] = {
    "SNDlib": read_sndlib,
    "graph": read_graph,
    "table": read_tables,
}


class Contents(NamedTuple):
    source: Source
    kind: str
    """A key of `_READERS`, or "lossnet" for a model or a result."""
    document: Any = None
    """What a file of lossnet's own holds."""

    @property
    def needs_routing(self) -> bool:
        """Whether the file has nodes and demands, and not routes."""
        return self.kind in ("SNDlib", "graph")


def load(path: File | Source, *, encoding: str | None = None, **options: Any) -> Any:
    """Read a model file, TOML or JSON, or any other file that lossnet has a reader for.

    It gives a `Network`, or a `Result` for a file that `Result.save` wrote.
    `options` go to `read_sndlib`, `read_graph` or `read_tables`, whichever the file is for.
    With `bit_rates` or `widths` they go to `read_optical`, and with `routes` to `read_flexnetsim`.
    A file holds only the name of a `policies.Custom` rule; `rule=` gives it its function again.

    >>> import io, lossnet as ln
    >>> text = 'links = { A = 10 }\\nclasses = { voice = { load = 8, route = "A" } }'
    >>> ln.load(io.StringIO(text))
    <Network: 1 link, 1 class, 8 Erlangs, complete-sharing>
    """
    contents = identify(open_source(path, encoding), options.get("classes") is not None)
    return read(contents, encoding, options)


def identify(source: Source, has_routes: bool = False) -> Contents:
    """What a file is. Links with two ends are a graph, unless another table `has_routes`."""
    with located(source.name):
        kind = file_kind(source)
        if kind in ("TOML", "JSON"):
            kind, document = parse_document(source, kind)
            if kind == "lossnet":
                return Contents(source, kind, document)
    if kind == "table" and not has_routes:
        sheets = open_sheets(source, None)[1]
        kind = "graph" if not has_classes(sheets) and find_edges(sheets) else kind
    return Contents(source, kind if kind in _READERS else "graph")


def read(contents: Contents, encoding: str | None, options: dict[str, Any]) -> Any:
    source, kind, document = contents
    with located(source.name):
        if kind == "lossnet":
            _check_options(options, ["rule"], "a file of lossnet's own")
            if document.get("format") == results.FORMAT:
                return results.from_dict(document, **options)
            return reviewed(model.from_dict(document, **options))
        reader, files = _READERS[kind], f"{kind} files"
        known = _parameters(reader)
        if contents.needs_routing and is_optical(options):
            reader, files, known = _optical_reader(options)
        _check_options(options, known, files)
    return reader(source, encoding=encoding, **options)


def is_optical(options: dict[str, Any]) -> bool:
    return bool(options.keys() & {"bit_rates", "widths", "routes"})


def _optical_reader(options: dict[str, Any]) -> tuple[Callable[..., Network], str, list[str]]:
    """The reader, what it reads, and its options."""
    if "load" not in options:
        raise InputError(
            "an optical network needs its total load in Erlangs, as in load=120 "
            "(--load 120 on the command line)"
        )
    if "routes" not in options and not is_file(options.get("bit_rates")):
        return read_optical, "optical networks", _parameters(read_optical) + _parameters(optical)
    if "routes" not in options or not is_file(options.get("bit_rates")):
        raise InputError(
            "a network of Flex Net Sim needs both its file of routes and its file of bit rates "
            "(--routes FILE --bit-rates FILE on the command line); other topologies take bit "
            "rates as numbers, such as 100,400"
        )
    return read_flexnetsim, "Flex Net Sim's files", _parameters(read_flexnetsim)


def _parameters(function: Callable[..., Network]) -> list[str]:
    return list(inspect.signature(function).parameters)[1:]


def _check_options(options: dict[str, Any], known: list[str], files: str) -> None:
    for name in options:
        if name not in known:
            hint = suggestion(name, known)
            if "weight" in known and "widths" not in known and name in _parameters(optical):
                hint = "; bit rates or widths would make this an optical network"
            raise InputError(f"the option {name} does not apply to {files}{hint}")

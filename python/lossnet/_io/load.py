"""`load`: any file that lossnet reads, handed to the reader for its format."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lossnet._io import model, results
from lossnet._io.columns import Table, find_table, missing_header
from lossnet._io.edge_lists import find_edges
from lossnet._io.edges import no_edges
from lossnet._io.flexnetsim import read_flexnetsim
from lossnet._io.formats import check_not_graph, file_kind, parse_document
from lossnet._io.graphs import read_graph
from lossnet._io.optical import read_optical
from lossnet._io.options import check_options, parameters
from lossnet._io.sheets import open_lists, open_sheets
from lossnet._io.sndlib import read_sndlib
from lossnet._io.source import File, Source, is_file, located, open_source
from lossnet._io.tables import COLUMNS, has_classes, read_tables
from lossnet._io.traffic import ENDS
from lossnet._network import Network
from lossnet._support.errors import InputError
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

    `encoding` is that of a text file. By default it is found from the file.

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
        kind = _kind_of_table(source)
    return Contents(source, kind if kind in _READERS else "graph")


def _kind_of_table(source: Source) -> str:
    (name, sheets), lists = open_sheets(source, None), open_lists(source)[1]
    if has_classes(sheets):
        return "table"
    edges = find_edges(lists)
    if isinstance(edges, Table) and edges.has_header:
        return "graph"
    if find_table(sheets, COLUMNS["links"], "links"):
        return "table"
    if edges:
        return "graph"
    raise InputError(
        f"{name}: the format of this file is not known: it is not a model, an SNDlib network, "
        "GML, GraphML or JSON; as a table of links, "
        f"{missing_header(sheets, COLUMNS['links'], shows_row=False)}; as a topology, "
        + no_edges(lists)
    )


def read(contents: Contents, encoding: str | None, options: dict[str, Any]) -> Any:
    source, kind, document = contents
    with located(source.name):
        if kind == "lossnet":
            if options.keys() - {"rule"} and "format" not in document:
                check_not_graph(document)
            check_options(options, ["rule"], "a file of lossnet's own")
            if document.get("format") == results.FORMAT:
                return results.from_dict(document, **options)
            return reviewed(model.from_dict(document, **options))
        reader, files = _READERS[kind], f"{kind} files"
        known = parameters(reader)
        if kind == "table" and (foreign := options.keys() & _for_topologies() - {*known}):
            raise InputError(
                f"the option {min(foreign)} needs a topology, but "
                + missing_header(open_sheets(source, None)[1], ENDS)
            )
        if contents.needs_routing and is_optical(options):
            reader, files, known = _optical_reader(options)
        check_options(options, known, files)
    return reader(source, encoding=encoding, **options)


def is_optical(options: dict[str, Any]) -> bool:
    return bool(options.keys() & {"bit_rates", "widths", "formats", "routes"})


def _optical_reader(options: dict[str, Any]) -> tuple[Callable[..., Network], str, list[str]]:
    """The reader, what it reads, and its options."""
    if "load" not in options:
        raise InputError(
            "an optical network needs its total load in Erlangs, as in load=120 "
            "(--load 120 on the command line)"
        )
    if "routes" not in options:
        return read_optical, "optical networks", parameters(read_optical) + parameters(optical)
    if not is_file(options.get("bit_rates")):
        raise InputError(
            "a network of Flex Net Sim needs both its file of routes and its file of bit rates "
            "(--routes FILE --bit-rates FILE on the command line); for bit rates as numbers, "
            "leave the routes out"
        )
    return read_flexnetsim, "Flex Net Sim's files", parameters(read_flexnetsim)


def _for_topologies() -> set[str]:
    return {name for reader in (read_graph, optical) for name in parameters(reader)}

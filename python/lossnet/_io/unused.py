"""Warnings of fields in a topology that would change the answer, and that lossnet does not use."""

from collections.abc import Collection
from typing import Any, NamedTuple

from lossnet._io.columns import heading
from lossnet._support.errors import warn
from lossnet._support.text import quoted
from lossnet.models._graph import Graph


class Field(NamedTuple):
    owners: str
    headings: str
    harmless: tuple[Any, ...]
    """The values that say what lossnet does anyway."""
    instead: str
    settled_by: str = ""
    """The options, or the network's other fields, that settle the matter."""
    is_optical: bool | None = True
    """The kind of network that it matters to, or None for both."""


_NETWORK, _LINK, _BOTH = "the network", "a link", "the network or a link"
_FIBRES = "fibers fibres numfibers numfibres numberoffibers numberoffibres"
_SPECTRA = f"{_FIBRES} cores numcores numberofcores modes bands"
# `models._snets` has those of an optical network's nodes, and its counts of bands and modes.
FIELDS = (
    Field(
        _NETWORK,
        "modulationformats formats",
        (),
        "give a table of formats (--formats FILE)",
        "formats widths",
    ),
    Field(_NETWORK, "guardband guardslots guard", (0,), "give guard= (--guard)", "guard guardBand"),
    Field(
        _BOTH,
        "spectrum slotwidth slotsize",
        (12.5, 12.5e9),
        "give slot_width= in GHz (--slot-width)",
        "slot_width widths modulations",
    ),
    Field(_LINK, _FIBRES, (1,), "a link is one fibre, so list each fibre as a link"),
    Field(_BOTH, _SPECTRA, (1,), "a link has only its capacity", is_optical=False),
    Field(
        _BOTH,
        "lengthunits lengthunit distanceunits distanceunit",
        ("km",),
        "lengths are read as km",
        "widths",
    ),
    Field(
        _LINK,
        "oneway directed bidirectional",
        (),
        "directed=True or False holds for all links (--directed or --undirected)",
        "directed",
        None,
    ),
    Field(_LINK, "reserve alternatereserve", (0,), "reserves belong to the policy", "policy", None),
)


def warn_of_unused(name: str, graph: Graph, options: Collection[str], is_optical: bool) -> None:
    """`options` are the names of those that were given."""
    settling = {*options, *graph.about.keys() & {"guardBand", "modulations"}}
    for owner, records in ((_NETWORK, [graph.about]), (_LINK, [edge[2] for edge in graph.edges])):
        keys = {key: heading(key) for key in {key for record in records for key in record}}
        for field in FIELDS:
            applies = owner in field.owners and field.is_optical in (None, is_optical)
            if not applies or not settling.isdisjoint(field.settled_by.split()):
                continue
            for key in (key for key, word in keys.items() if word in field.headings.split()):
                if any(_matters(record.get(key), field) for record in records):
                    warn(f"{name}: {owner} has {quoted(key)}, which is not used: {field.instead}")


def _matters(value: Any, field: Field) -> bool:
    is_count = isinstance(value, list | dict) and 1 in field.harmless
    value = len(value) or 1 if is_count else value
    return value not in (None, "", [], {}, *field.harmless, *map(str, field.harmless))

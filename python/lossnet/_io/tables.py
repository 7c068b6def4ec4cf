"""A network from a table of links and a table of classes."""

from dataclasses import replace
from typing import TYPE_CHECKING

from lossnet._io import units
from lossnet._io.columns import Column, Table, find_table, missing_header, unit_factors
from lossnet._io.grid import Sheet
from lossnet._io.sheets import open_sheets
from lossnet._io.source import File, Source, located
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._named import Builder
from lossnet.models._review import reviewed
from lossnet.models._services import Policy

if TYPE_CHECKING:
    import pandas

COLUMNS = {
    "links": {
        "name": Column("name linkname link linkid id index"),
        "capacity": Column("capacity capacities circuits channels", int, units=units.CAPACITY),
        "alternate_reserve": Column("alternatereserve", int, required=False, units=units.CAPACITY),
    },
    "classes": {
        "name": Column("name classname class classid id index"),
        "load": Column("load offeredload erlangs erlang traffic ccs", float, units=units.LOAD),
        "route": Column("route path links"),
        "bandwidth": Column(
            "bandwidth bandwidths bw units", int, required=False, units=units.CAPACITY
        ),
        "holding_time": Column(
            "holdingtime meanholdingtime", float, required=False, units=units.TIME
        ),
        "reserve": Column("reserve", int, required=False, units=units.CAPACITY),
        "alternates": Column("alternates alternate alternateroutes alternateroute", required=False),
        "alternate_bandwidths": Column(
            "alternatebandwidths alternatebandwidth", required=False, units=units.CAPACITY
        ),
        "bit_rate": Column("bitrate bitrates", float, required=False, units=units.BIT_RATE),
        "sources": Column("sources", int, required=False, unlike="source"),
        "peakedness": Column("peakedness", float, required=False, units=units.ANY),
    },
}
_PRICES = {
    "name": COLUMNS["links"]["name"],
    "costs": Column("cost costs unitcost price", float, required=False, units=units.ANY),
    "modules": Column("module modules modulesize", int, required=False),
    "minimum": Column("minimum min", int, required=False),
}


def read_tables(
    links: "File | Source | pandas.DataFrame",
    classes: "File | Source | pandas.DataFrame | None" = None,
    *,
    policy: Policy | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Network:
    """Read a network from two CSV or Excel files or DataFrames, or from one workbook.

    Links have the columns `name` and `capacity`. Classes have `name`, `load` and `route` (link
    names separated by spaces), and may have any other field of `models.from_routes`, with |
    between `alternates`. The delimiter, the `decimal` mark and the `encoding` are
    found from the files unless given.

    `policy` is as in `Network`. Reserves in the tables are added to it.
    `classes` is left out if the workbook `links` holds both tables.

    >>> import io, lossnet as ln
    >>> links = io.StringIO("name,capacity\\nwest,100\\ntrunk,170")
    >>> classes = io.StringIO("Name;Load;Route\\nvoice;35,5;west trunk")
    >>> ln.read_tables(links, classes)
    <Network: 2 links, 1 class, 35.5 Erlangs, complete-sharing>
    """
    first = open_sheets(links, encoding)
    second = first if classes is None else open_sheets(classes, encoding)
    if classes is None and first[1] and first[1][0].delimiter:
        _refuse_lone_table(*first)
    tables = {"links": _table(*first, "links"), "classes": _table(*second, "classes")}
    for what, table in tables.items():
        table.check_size(what)
    factors = dict(zip(tables, unit_factors(*tables.values()), strict=True))
    if "bandwidth" not in tables["classes"].places:
        units.warn_of_call_size(tables["links"].unit("capacity"), tables["links"].owner("capacity"))
    builder = Builder()
    for what, add in (("links", builder.add_link), ("classes", builder.add_class)):
        records = tables[what].records(decimal, what, factors[what])
        with located(tables[what].sheet.name):
            builder.check_hops(record for _, record in records)
        for place, record in records:
            with located(place):
                add(str(record.pop("name", "")), record)
    return reviewed(builder.network(policy))


def read_link_values(
    file: File, network: Network, decimal: str | None, encoding: str | None
) -> dict[str, dict[str, float]]:
    """The `costs`, `modules` and `minimum` of `dimension` that a table of links gives."""
    name, sheets = open_sheets(file, encoding)
    tables = (
        find_table(sheets, _PRICES | {key: replace(_PRICES[key], required=True)}, "links")
        for key in ("costs", "modules", "minimum")
    )
    table = next(filter(None, tables), None)
    if table is None:
        raise InputError(f"{name}: no header row has the columns name and cost, module or minimum")
    columns: dict[str, dict[str, float]] = {}
    unseen = set(network.fibre_names)
    for place, record in table.records(decimal, "links"):
        link = record.pop("name", "")
        if link not in unseen:
            fault = "has a second row" if link in network.fibre_names else "is not in the network"
            raise InputError(f"{place}: {network._fibre_noun} {quoted(link)} {fault}")
        unseen.remove(link)
        for key, value in record.items():
            columns.setdefault(key, {})[link] = value
    return columns


def has_classes(sheets: list[Sheet]) -> bool:
    return find_table(sheets, COLUMNS["classes"], "classes") is not None


def _table(name: str, sheets: list[Sheet], what: str) -> Table:
    table = find_table(sheets, COLUMNS[what], what)
    if table is None:
        message = f"{name}: {missing_header(sheets, COLUMNS[what])}"
        if what == "links" and sheets and sheets[0].delimiter and has_classes(sheets):
            message += "; this is a table of classes, and the links come first"
        raise InputError(message)
    return table


def _refuse_lone_table(name: str, sheets: list[Sheet]) -> None:
    _table(name, sheets, "links")
    raise InputError(f"{name} holds only the links: give the table of classes after it")

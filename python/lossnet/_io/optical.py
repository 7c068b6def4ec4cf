"""An optical network from any file of a topology."""

from typing import Any

from lossnet._io.columns import SUMS, Column, find_table, heading, missing_header
from lossnet._io.edge_lists import given_paths
from lossnet._io.formats import file_kind
from lossnet._io.graphs import read_topology
from lossnet._io.sheets import open_sheets
from lossnet._io.sndlib import sndlib_topology
from lossnet._io.sndlib_syntax import parse_instance
from lossnet._io.source import File, Source, is_file, located, open_source
from lossnet._io.traffic import given_traffic
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models._demands import EveryPair
from lossnet.models._fibres import LENGTHS
from lossnet.models._optical import optical
from lossnet.models._requests import Formats, checked_format
from lossnet.models._snets import snets_options

_FORMAT_COLUMNS = {
    "name": Column("name format modulation modulationformat"),
    "efficiency": Column("efficiency spectralefficiency bitspersymbol", float),
    "reach": Column("reach maximumlength maxlength maximumreach maxreach km", float),
    "band": Column("band", required=False, unlike="bandwidth"),
}


def read_optical(
    path: File | Source,
    load: float,
    *,
    directed: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    **options: Any,
) -> Network:
    """Read a topology with lengths, and make an optical network of it.

    The file is a list of `node node km`, an SNDlib network, any graph that `read_graph` takes,
    or SNetS's network, whose cores, formats, slot width and guard are then the defaults.
    `options` are those of `models.optical`. Three of them may be files too: `paths` with the
    nodes of a path on each line, `traffic` as for `read_graph`, and `formats` as a table with the
    columns name, efficiency and reach, and band if a format has a row for each.

    >>> import io, lossnet as ln
    >>> ring = io.StringIO("A B 500\\nB C 500\\nC A 2000")
    >>> ln.read_optical(ring, 30, slots=80, bit_rates=[100, 400], paths=2)
    <Network: 3 links, 6 classes, 30 Erlangs, 2 paths a class, first-fit>
    """
    source = open_source(path, encoding)
    with located(source.name):
        is_sndlib = file_kind(source, default="table") == "SNDlib"
        if is_sndlib:
            topology = sndlib_topology(parse_instance(source.composed_text()), directed, False)
    if not is_sndlib:
        named = [options.get(name) for name in ("slots", "weight", "length")]
        asked = ["slots", *LENGTHS, *(word for word in named if isinstance(word, str))]
        topology = read_topology(source, asked, directed, False, decimal)[0]
    options["paths"] = given_paths(options.get("paths", 1), encoding)
    if is_file(options.get("formats")):
        options["formats"] = _read_formats(options["formats"], decimal, encoding)
    if is_file(options.get("traffic")):
        demands = given_traffic(options["traffic"], topology, decimal, encoding)
        assert not isinstance(demands, EveryPair)
        ids = topology.node_ids
        options["traffic"] = [(ids[each.source], ids[each.target], each.value) for each in demands]
    with located(source.name):
        return optical(topology, load, directed=directed, **snets_options(topology, options))


def _read_formats(file: File | Source, decimal: str | None, encoding: str | None) -> Formats:
    name, sheets = open_sheets(file, encoding)
    if (table := find_table(sheets, _FORMAT_COLUMNS, "formats")) is None:
        raise InputError(f"{name}: {missing_header(sheets, _FORMAT_COLUMNS)}")
    formats: dict[str, Any] = {}
    for place, record in table.records(decimal, "classes"):
        if heading(record.get("name")) in SUMS:
            continue
        with located(place):
            for column in (column for column in _FORMAT_COLUMNS if column not in {*record, "band"}):
                raise InputError(f"the format has no {column}")
            name, reach = record["name"], record["reach"]
            if "band" in record:
                reach = {record["band"]: reach}
            bits, reach = checked_format(name, (record["efficiency"], reach))
            if name in formats:
                before, reaches = formats[name]
                by_band = isinstance(reach, dict) and isinstance(reaches, dict)
                if not by_band or record["band"] in reaches:
                    raise InputError(f"format {quoted(name)} comes twice")
                if bits != before:
                    raise InputError(f"format {quoted(name)} has two efficiencies")
                reach = reaches | reach
            formats[name] = bits, reach
    return formats

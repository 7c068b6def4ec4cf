"""An optical network from any file of a topology."""

from collections.abc import Mapping
from typing import Any

from lossnet._io import units
from lossnet._io.edges import Wanted
from lossnet._io.formats import file_kind
from lossnet._io.graphs import read_topology
from lossnet._io.modulations import read_formats
from lossnet._io.options import check_options, parameters
from lossnet._io.sndlib import sndlib_topology
from lossnet._io.sndlib_syntax import parse_instance
from lossnet._io.source import File, Source, is_file, located, open_source
from lossnet._io.traffic import given_traffic
from lossnet._io.word_lists import given_paths
from lossnet._network import Network
from lossnet._support.errors import InputError
from lossnet.models._demands import EveryPair
from lossnet.models._optical import optical
from lossnet.models._snets import snets_options
from lossnet.models._spectrum import falls_back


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
    columns name, efficiency and reach, and band if a format has a row for each. A table with the
    columns rate, format, reach and slots, or Flex Net Sim's file of bit rates, gives the slots
    themselves. As `bit_rates`, such a file makes all its rates equally likely.

    Parameters
    ----------
    load, directed
        As in `models.optical`.
    decimal, encoding
        The decimal mark of tables, "." or ",", and the encoding of text files. By default both are
        found from the files.

    Examples
    --------
    >>> import io, lossnet as ln
    >>> ring = io.StringIO("A B 500\\nB C 500\\nC A 2000")
    >>> ln.read_optical(ring, 30, slots=80, bit_rates=[100, 400], paths=2)
    <Network: 3 links, 6 classes, 30 Erlangs, 2 paths a class, first-fit>
    """
    check_options(options, parameters(optical), "optical networks")
    source = open_source(path, encoding)
    with located(source.name):
        is_sndlib = file_kind(source) == "SNDlib"
        if is_sndlib:
            topology = sndlib_topology(parse_instance(source.composed_text()), directed, False)
    if not is_sndlib:
        topology = read_topology(source, _wanted(directed, decimal, options), False)[0]
    options["paths"] = given_paths(options.get("paths", 1), encoding)
    if is_file(options.get("bit_rates")):
        if options.get("formats") is not None:
            raise InputError("a file of bit rates has formats too: leave the other formats out")
        options["formats"] = options.pop("bit_rates")
    if is_file(options.get("formats")):
        options["formats"] = read_formats(
            options["formats"],
            decimal,
            encoding,
            falls_back(options.get("fallback"), options.get("interference")),
        )
    if is_file(options.get("traffic")):
        demands = given_traffic(options["traffic"], topology, decimal, encoding, units.SHARES)
        assert not isinstance(demands, EveryPair)
        ids = topology.node_ids
        options["traffic"] = [(ids[each.source], ids[each.target], each.value) for each in demands]
    with located(source.name):
        return optical(topology, load, directed=directed, **snets_options(topology, options))


def _wanted(directed: bool | None, decimal: str | None, options: dict[str, Any]) -> Wanted:
    kinds = {"weight": units.WEIGHT, "length": units.LENGTH, "slots": units.SLOTS}
    named = {options[key]: kind for key, kind in kinds.items() if isinstance(options.get(key), str)}
    has_own = options.get("slots") is None or isinstance(options["slots"], Mapping)
    given = [
        name for name, value in (options | {"directed": directed}).items() if value is not None
    ]
    own = units.SLOTS if has_own and not isinstance(options.get("bands"), Mapping) else None
    return Wanted(directed, decimal, named, own, is_optical=True, options=given)

"""Requests to an empty network and their answers, drawn at random or replayed from a table."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import _core
from lossnet._io.requests import is_table, read_requests
from lossnet._report.trace import Trace
from lossnet._solving.request import (
    check_network,
    core_network,
    core_seed,
    named_errors,
    seed_from,
)
from lossnet._support.checks import MAX_REQUESTS, Quantity, read_only
from lossnet._support.errors import InputError
from lossnet.physics import Crosstalk

if TYPE_CHECKING:
    from collections.abc import Mapping

    import pandas

    from lossnet._io.source import File
    from lossnet._network import Network

_REQUESTS = Quantity("requests", 1, MAX_REQUESTS, whole=True)


def trace(
    network: Network,
    requests: int | File | pandas.DataFrame | Mapping[str, Any] = 20,
    *,
    rng: Any = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Trace:
    """Follow requests to an empty network, and give the answer to each.

    Parameters
    ----------
    requests
        How many to draw. One seed gives every policy the same requests, unless a class has
        sources or peakedness. Or a table to replay: a CSV or Excel file, a DataFrame or a mapping
        of columns. Its columns are `time`, `holding_time`, and either `class` or `source`,
        `target` and `bit_rate`. A call that ends at the time of an arrival leaves first.
    rng
        Seeds the requests that are drawn, and a policy's random choices.
    decimal, encoding
        Of a file, as in `read_tables`.

    Raises
    ------
    InputError
        If a row is bad, with its number. If a user's rule fails, with the trace that ends at that
        request as its attribute `result`.

    Examples
    --------
    >>> import lossnet as ln
    >>> link = ln.Network([8], [50], [[3]], policy="last-fit")
    >>> ln.trace(link, 3, rng=1).channel.tolist()
    [5, 2, -1]
    >>> table = {"time": [0, 1, 2], "holding_time": [2, 5, 5], "class": [0, 0, 0]}
    >>> ln.trace(link, table).channel.tolist()
    [5, 2, 5]
    """
    check_network(network)
    seed, asked = seed_from(rng), _asked(network, requests, decimal, encoding)
    network = network._with_rule_pinned()
    with named_errors(network):
        columns, failure = _core.trace(core_network(network), asked, core_seed(seed))
    if (noise := columns.pop("noise", None)) is not None:
        with np.errstate(divide="ignore"):
            decibels = 10 * np.log10(noise)
        is_crosstalk = isinstance(network.interference, Crosstalk)
        columns |= {"crosstalk": decibels} if is_crosstalk else {"snr": -decibels}
    arrays = {name: read_only(column) for name, column in columns.items()}
    kept = asked if network._rule and network._rule._parameters else None
    answer = Trace(
        network=network, seed=seed, _has_failed=failure is not None, _asked=kept, **arrays
    )
    try:
        with named_errors(network):
            if failure is not None:
                raise failure
    except InputError as error:
        vars(error)["result"] = answer
        raise
    return answer


def _asked(network: Network, requests: Any, decimal: str | None, encoding: str | None) -> object:
    """A count or a table, in the form that the core takes."""
    if is_table(requests):
        return read_requests(requests, network, decimal, encoding)
    if isinstance(requests, Iterable):
        raise InputError(
            "requests must be a number, a file, a pandas DataFrame or a mapping from names to "
            f"columns, not a {type(requests).__name__}"
        )
    return int(_REQUESTS.one(requests))

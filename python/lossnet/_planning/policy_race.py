"""Several policies on the same arrivals and holding times."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._planning.curves import point_label
from lossnet._planning.goals import check_moves
from lossnet._planning.points import at, points_of
from lossnet._planning.policy_comparison import PolicyComparison, Race
from lossnet._solving.outcome import duration, to_result
from lossnet._solving.request import Request, check_network, derived_seed, seed_from
from lossnet._solving.solve import drive
from lossnet._support.checks import Quantity, check_names
from lossnet._support.errors import ExecutorError, InputError, warn
from lossnet._support.text import quoted
from lossnet.models._topology import distinct

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from lossnet._network import AnyPolicy, Network

MAX_POLICIES = 100
_RTOL = Quantity("rtol", 0, float("inf"))


def compare_policies(
    network: Network,
    policies: Mapping[str, AnyPolicy] | Iterable[AnyPolicy],
    *,
    of: str = "overall",
    load: ArrayLike | None = None,
    total_load: ArrayLike | None = None,
    rtol: float = 0.05,
    samples: int | None = None,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> PolicyComparison:
    """Race policies on the same calls, for each one's overall blocking over that of the first.

    What the traffic does to all of them cancels in a ratio, whose error is taken from the paired
    runs. Every call is simulated, so for blocking below about 1e-5 use `solve` on each policy.

    Parameters
    ----------
    policies
        A mapping from names to policies, or a list of them. They replace the network's own.
    of
        The figure that is compared: "overall", or "dropping" where calls move.
    load, total_load
        Runs a race at each of these factors on every load, or at each of these totals in Erlangs.
    rtol
        Stop when the 95% half-width of every ratio is at most this share of it.
    samples, timeout, rng, workers, progress, executor
        As in `solve`, for each race. A sample is an arrival, which every policy sees.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with the comparison so far as its attribute `result`.

    Examples
    --------
    >>> import lossnet as ln
    >>> link = ln.models.single_link(12, loads=[2, 1], bandwidths=[1, 3])
    >>> race = ln.compare_policies(link, ["first-fit", "last-fit", "random"], rng=1)
    >>> float(race.ratio[1]), bool(race.ratio[2] > 1.2)
    (1.0, True)
    """
    check_network(network)
    if of == "dropping":
        check_moves(network)
    elif of != "overall":
        raise InputError(f"of must be 'overall' or 'dropping', not {quoted(of)}")
    names, entrants = _named(policies)
    parameter, values, networks = None, [0.0], [network]
    if load is not None or total_load is not None:
        parameter, values, networks = points_of(network, load=load, total_load=total_load)
    rtol, seed = checked_rtol(rtol, samples, timeout), seed_from(rng)
    races: list[Race] = []
    settings = {"rtol": rtol, "atol": 0, "samples": samples, "timeout": timeout, "classes": None}

    def request(network: Network, seed: int) -> Request:
        entries = []
        for name, policy in zip(names, entrants, strict=True):
            with at(f"policy {quoted(name)}"):
                own = network.replace(policy=policy)
                entries.append(
                    Request.checked(own, "direct", rng=seed, until="overall", **settings)
                )
        rivals = tuple(each.network for each in entries[1:])
        return dataclasses.replace(entries[0], rivals=rivals, races_dropping=of == "dropping")

    def so_far() -> PolicyComparison:
        return PolicyComparison(
            names=names,
            parameter=parameter,
            values=() if parameter is None else tuple(values[: len(races)]),
            seed=seed,
            of=of,
            _races=tuple(races),
        )

    try:
        for value, point in zip(values, networks, strict=True):
            # A point's seed depends on its value, so added points change no others.
            own = seed if parameter is None else derived_seed(seed, repr(value), 0)
            races.append(drive(request(point, own), to_race, workers, progress, executor))
    except (KeyboardInterrupt, ExecutorError) as interrupt:
        if isinstance(cut := vars(interrupt).pop("result", None), Race):
            races.append(cut)
        if races:
            vars(interrupt)["result"] = so_far()
        raise
    for value, race in zip(values, races, strict=True):
        for message in race.warnings:
            warn(message if parameter is None else f"At {point_label(parameter, value)}: {message}")
    return so_far()


def checked_rtol(rtol: float, samples: int | None, timeout: float | None) -> float:
    if _RTOL.one(rtol) == 0 and samples is None and timeout is None:
        raise InputError("rtol is 0, so the race could never stop")
    return float(rtol)


def _named(policies: Any) -> tuple[tuple[str, ...], list[Any]]:
    if isinstance(policies, str | set) or not isinstance(policies, Iterable):
        raise InputError(f"policies must be a mapping from names or a list, not {quoted(policies)}")
    keys = list(islice(policies, MAX_POLICIES + 1))
    if not 2 <= len(keys) <= MAX_POLICIES:
        raise InputError(f"a race needs from 2 to {MAX_POLICIES} policies")
    if isinstance(policies, Mapping):
        return check_names(keys, len(keys), "policy") or (), list(policies.values())
    return tuple(distinct(str(getattr(key, "name", key)) for key in keys)), keys


def to_race(
    request: Request, outcome: dict[str, Any] | None, cpu_time: float, interrupted: bool
) -> Race:
    networks = request.networks
    unknown = np.full(len(networks), np.nan)
    fields = outcome or {
        "race": [None] * len(networks),
        "ratio": unknown,
        "ratio_stderr": unknown,
        "ratio_reliable": np.zeros(len(networks), bool),
        "stopped": True,
        "converged": False,
    }
    results = tuple(
        to_result(
            dataclasses.replace(request, network=network, rivals=()),
            own,
            cpu_time / len(networks),
            interrupted,
        )
        for network, own in zip(networks, fields["race"], strict=True)
    )
    is_cut = fields["stopped"] and not (fields["converged"] and request.samples is None)
    warnings = list(dict.fromkeys(note for own in fields["race"] if own for note in own["notes"]))
    if is_cut:
        cause = (
            "was interrupted" if interrupted else f"reached its timeout of {request.timeout:g} s"
        )
        warnings.append(f"The race {cause} before it was done; this is the result so far.")
    elif fields["forecast"]:
        warnings.append(
            f"The tolerance is out of reach: the race would need about "
            f"{duration(fields['forecast'])} of CPU time. Raise the load, loosen rtol, or use "
            'solve(until="overall") on each policy, which is quick when blocking is rare.'
        )
    elif not fields["ratio_reliable"].all():
        warnings.append(
            "Some ratios are not reliable: too few calls were blocked to judge them. "
            'Allow more work, or use solve(until="overall") on each policy.'
        )
    return Race(
        results,
        fields["ratio"],
        fields["ratio_stderr"],
        fields["ratio_reliable"],
        bool(fields["converged"] and not is_cut),
        tuple(warnings),
    )

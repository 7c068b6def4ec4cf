"""Capacities of low cost that keep the blocking within its target."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from lossnet._planning.answers import Sizing
from lossnet._planning.searches import OverflowSearch, Search, UniformSearch
from lossnet._planning.trials import Trials
from lossnet._solving.targets import link_values
from lossnet._support.checks import CAPACITY, MAX_UNITS, Quantity
from lossnet._support.errors import MethodError
from lossnet.physics import GaussianNoise

if TYPE_CHECKING:
    from collections.abc import Mapping

    from numpy.typing import ArrayLike

    from lossnet._network import Network
    from lossnet.methods import Method

    Values = ArrayLike | Mapping[str, float]

COST = Quantity("cost", 0, 1e15)
MODULE = Quantity("module", 1, MAX_UNITS, whole=True)
MINIMUM = dataclasses.replace(CAPACITY, noun="minimum")


def dimension(
    network: Network,
    target: Values,
    *,
    of: str = "classes",
    costs: Values = 1.0,
    modules: Values = 1,
    minimum: Values = 0,
    uniform: bool | None = None,
    method: str | Method = "auto",
    rtol: float = 0.02,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
    executor: Any = None,
) -> Sizing:
    """Capacities of low total cost that keep the blocking within its target.

    The network's own capacities play no part. The answer is checked by the upper 95% confidence
    bounds of an independent run, and repaired and checked anew if one of them is too high.

    With cores or bands, what is sized is the fibre: every core and band of it gets the same slots.
    `costs`, `modules` and `minimum` then go by fibre, and count the slots of one core and band.

    Parameters
    ----------
    target
        The most blocking allowed: one number, one per class, or a mapping by name, in which a
        class that is left out has no target.
    of
        What the target is for: "classes", or else one figure of the `Result`, "overall",
        "overall_bandwidth" or "dropping".
    costs, modules, minimum
        Of a link: the cost of one unit, the units that are bought at a time, and the capacity
        on top of which they come. Each is one number, one per link, or a mapping by name.
    uniform
        Give all links one capacity, such as a cellular network's number of channels. By default
        only where channels are assigned.
    rtol
        The precision of sampled runs for classes near their targets. A smaller one takes longer,
        and leaves less spare capacity.
    timeout
        Seconds for the whole search and its check.
    method, rng, workers, progress, executor
        As in `solve`.

    Examples
    --------
    >>> import lossnet as ln
    >>> sized = ln.dimension(ln.Network(0, [20, 10], [[1, 0], [1, 1]]), 0.01)
    >>> sized.network.capacities, sized.verified
    (array([31, 42]), True)
    """
    options = {"workers": workers, "progress": progress, "executor": executor}
    trials = Trials(network, target, of, method, rtol, timeout, rng, **options)
    if isinstance(network.interference, GaussianNoise):
        raise MethodError(
            "under Gaussian noise, more slots need not lower the blocking, so there may be no "
            "capacity to find. Use sweep over capacity, or max_growth"
        )
    prices = link_values(network, COST, costs, 1)
    sizes = link_values(network, MODULE, modules, 1), link_values(network, MINIMUM, minimum, 0)
    if uniform is None:
        uniform = network._assigns_channels
    kind = (
        UniformSearch if uniform else OverflowSearch if network._routes.has_alternates else Search
    )
    search = kind(network, trials, prices, *sizes)
    result = search.checked(search.best())
    cost = float(prices @ network._by_fibre(result.network.capacities))
    answer = Sizing._of(trials, result, cost=cost, _before=network.capacities)
    answer._warn()
    return answer

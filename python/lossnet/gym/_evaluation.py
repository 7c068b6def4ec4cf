"""An agent raced against a network's own policy."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from lossnet import _core
from lossnet._planning.policy_comparison import PolicyComparison, Race
from lossnet._planning.policy_race import checked_rtol, to_race
from lossnet._solving.request import Request, core_seed
from lossnet._solving.solve import drive
from lossnet._support.errors import InputError, warn
from lossnet._support.text import quoted
from lossnet.gym._interface import Interface
from lossnet.models._topology import distinct
from lossnet.policies import _custom

if TYPE_CHECKING:
    from collections.abc import Callable

    import numpy as np
    from numpy.typing import ArrayLike, NDArray

    from lossnet._network import Network


def evaluate(
    agent: Callable[[NDArray[np.float32], NDArray[np.bool_]], ArrayLike],
    network: Network,
    *,
    observation: str = "deeprmsa",
    actions: str = "path",
    rtol: float = 0.05,
    samples: int | None = None,
    timeout: float | None = None,
    rng: Any = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> PolicyComparison:
    """Race an agent against the network's own policy, on the same calls.

    Each run starts from an empty network, and is warmed up by whoever is measured in it.

    Parameters
    ----------
    agent
        `agent(observations, masks)` returns an action for each row. A row is one run, and there
        are up to 256. It is called on this thread.
    observation, actions
        As in `Environment`.
    rtol, samples, timeout, rng, workers, progress
        As in `lossnet.compare_policies`.

    Raises
    ------
    KeyboardInterrupt
        On Ctrl-C, with the comparison so far as its attribute `result`.

    Examples
    --------
    >>> import lossnet as ln
    >>> import lossnet.gym
    >>> link = ln.models.single_link(12, loads=[2, 1], bandwidths=[1, 3], policy="first-fit")
    >>> lowest = lambda observations, masks: masks.argmax(axis=1)
    >>> lossnet.gym.evaluate(lowest, link, actions="place", rng=1).ratio.tolist()
    [1.0, 1.0]
    """
    if not callable(agent):
        raise InputError(f"agent must be a function of (observations, masks), not {quoted(agent)}")
    interface, rtol = Interface(network, observation, actions), checked_rtol(rtol, samples, timeout)
    settings = {"rtol": rtol, "atol": 0, "samples": samples, "timeout": timeout, "classes": None}
    request = Request.checked(network, "direct", rng=rng, until="overall", **settings)
    # Like a rule that was read from a file, the agent's policy is only a name.
    rival = network.replace(policy=_custom(None, "agent", False, "unknown"))
    request = dataclasses.replace(request, network=interface.network, rivals=(rival,))

    def act(observations: NDArray[np.float32], masks: NDArray[np.bool_]) -> NDArray[np.int64]:
        return interface.checked(agent(observations, masks), (len(masks),))

    def compared(race: Race) -> PolicyComparison:
        names = distinct([str(getattr(network.policy, "name", network.policy)), "agent"])
        return PolicyComparison(
            names=tuple(names), parameter=None, values=(), seed=request.seed, _races=(race,)
        )

    is_timed, seed = request.timeout is not None, core_seed(request.seed)
    solver = _core.Solver.for_agent(interface.core, act, rtol, request.samples, is_timed, seed)
    try:
        race = drive(request, to_race, workers, progress, None, solver=solver)
    except KeyboardInterrupt as interrupt:
        if isinstance(so_far := vars(interrupt).get("result"), Race):
            vars(interrupt)["result"] = compared(so_far)
        raise
    for message in race.warnings:
        warn(message)
    return compared(race)

"""One network, or many copies of it, stepped a request at a time."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lossnet import _core
from lossnet._solving.request import core_seed, named_errors, thread_count
from lossnet._support.checks import Quantity
from lossnet._support.errors import InputError
from lossnet._support.optional import require
from lossnet._support.text import quoted
from lossnet.gym._interface import Interface

if TYPE_CHECKING:
    import gymnasium

    from lossnet._network import Network
else:
    gymnasium = require("gymnasium", "lossnet.gym")

_EPISODE = Quantity("episode", 1, 1e18, whole=True, or_infinite=True)
_NUM_ENVS = Quantity("num_envs", 1, 65_536, whole=True)

Observations = NDArray[np.float32]


class _Runs:
    """The core's environments, with what they last showed and the count of an episode's steps."""

    def __init__(self, interface: Interface, count: int, episode: float, threads: int) -> None:
        self.interface, self._count, self._threads = interface, count, threads
        self._episode = _EPISODE.one(episode)
        with named_errors(interface.network):
            self.warm_up = interface.core.warm_up(count)
        self._core: _core.Environments | None = None
        self.steps = 0

    def spaces(self) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
        """Of one environment's observations and actions."""
        spaces, actions = gymnasium.spaces, self.interface.core.action_count
        return spaces.Box(*self.interface.bounds()), spaces.Discrete(actions)

    def reset(self, seeds: Sequence[int] | None, rng: np.random.Generator) -> None:
        if seeds is None and self._core is None:
            seeds = rng.integers(2**53, size=self._count).tolist()
        if seeds is not None:
            with named_errors(self.interface.network):
                keys = [core_seed(seed) for seed in seeds]
                self._core = _core.Environments(self.interface.core, keys, self._threads)
        self.observations, self._masks, self.kinds = self._started().show()
        self.steps = 0

    def step(self, actions: Any, shape: tuple[int, ...]) -> tuple[NDArray[np.float64], bool]:
        """The rewards, and whether the episode is over."""
        rewards, shown = self._started().step(self.interface.checked(actions, shape))
        self.observations, self._masks, self.kinds = shown
        self.steps += 1
        return rewards, self.steps >= self._episode

    def masks(self) -> NDArray[np.bool_]:
        self._started()
        return self._masks.copy()

    def _started(self) -> _core.Environments:
        if self._core is None:
            raise gymnasium.error.ResetNeeded("call reset() first, to warm the network up")
        return self._core


class Environment(gymnasium.Env[Observations, Any]):
    """A network whose requests an agent answers, one in each step.

    The reward is 1 if the call is carried, and -1 if it is not, as after an impossible action.
    `info["kind"]` is the position of the waiting request's class.

    Parameters
    ----------
    network
        It must assign channels. Its policy warms it up, and its reserves bind the agent too.
    observation
        "deeprmsa" is the request and five numbers about each candidate path. "spectrum" is every
        channel of every link, the request, and the channels that each candidate needs.
    actions
        "path" picks a candidate, and leaves the place to the network's assignment. "place" picks
        both, as `candidate * channels + channel`.
    episode
        The steps after which an episode is truncated.

    Attributes
    ----------
    warm_up
        The requests that the network's own policy answers in a seeded `reset`. The agent then
        meets those that follow in `lossnet.trace(network, rng=seed)`. Requests that calls in
        progress bring, such as bursts, come on top of this number.

    Examples
    --------
    >>> import lossnet as ln, lossnet.gym
    >>> env = ln.gym.Environment(ln.Network([40], [1], [[2]], policy="first-fit"))
    >>> observation, info = env.reset(seed=1)
    >>> env.action_masks().tolist(), env.step(0)[1]
    ([True], 1.0)
    """

    def __init__(
        self,
        network: Network,
        observation: str = "deeprmsa",
        actions: str = "path",
        episode: float = 1000,
    ) -> None:
        self._runs = _Runs(Interface(network, observation, actions), 1, episode, 1)
        self.network, self.warm_up = network, self._runs.warm_up
        self.observation_space, self.action_space = self._runs.spaces()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode: after a new warm-up if there is a `seed`, or else where it stands.

        No `options` have any meaning here.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> env = ln.gym.Environment(link)
        >>> env.reset(seed=1)[1]
        {'kind': 0}
        """
        seed = None if seed is None else _checked_seed(seed)
        super().reset(seed=seed)
        self._runs.reset(None if seed is None else [seed], self.np_random)
        return self._runs.observations[0], {"kind": self._runs.kinds.item()}

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Answer the waiting request, and show the next.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> env = ln.gym.Environment(link)
        >>> _ = env.reset(seed=1)
        >>> env.step(0)[1:]
        (1.0, False, False, {'kind': 0})
        """
        runs = self._runs
        rewards, is_over = runs.step(action, ())
        return runs.observations[0], rewards.item(), False, is_over, {"kind": runs.kinds.item()}

    def action_masks(self) -> NDArray[np.bool_]:
        """For each action, whether it would carry the waiting request.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> env = ln.gym.Environment(link)
        >>> _ = env.reset(seed=1)
        >>> env.action_masks().tolist()
        [True]
        """
        return np.asarray(self._runs.masks()[0])


class VectorEnvironment(gymnasium.vector.VectorEnv[Observations, Any, NDArray[Any]]):
    """`num_envs` of `Environment`, stepped together in the core.

    Every step answers a request. So the step that ends an episode also starts the next, which is
    Gymnasium's `AutoresetMode.SAME_STEP`.

    Parameters
    ----------
    observation, actions, episode
        As in `Environment`.
    workers
        The most threads; by default the cores available. It never changes a result. A step too
        short to gain from threads uses none.

    Examples
    --------
    >>> import lossnet as ln, lossnet.gym
    >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
    >>> ln.gym.VectorEnvironment(link, 256, actions="place").single_action_space
    Discrete(40)
    """

    def __init__(
        self,
        network: Network,
        num_envs: int,
        observation: str = "deeprmsa",
        actions: str = "path",
        episode: float = 1000,
        *,
        workers: int | None = None,
    ) -> None:
        self.num_envs = count = int(_NUM_ENVS.one(num_envs))
        interface = Interface(network, observation, actions)
        self._runs = _Runs(interface, count, episode, thread_count(workers))
        self.network, self.warm_up = network, self._runs.warm_up
        self.metadata = {"autoreset_mode": gymnasium.vector.AutoresetMode.SAME_STEP}
        self.single_observation_space, self.single_action_space = self._runs.spaces()
        batch = gymnasium.vector.utils.batch_space
        self.observation_space = batch(self.single_observation_space, count)
        self.action_space = batch(self.single_action_space, count)
        self._all = np.ones(count, np.bool_)

    def reset(
        self, *, seed: int | Sequence[int] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """As in `Environment`. Environment i gets `seed + i`, or its entry of a list of seeds.

        All start together, so `options` may not hold a `reset_mask`.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> envs = ln.gym.VectorEnvironment(link, 2)
        >>> envs.reset(seed=1)[0].shape
        (2, 6)
        """
        if options and "reset_mask" in options:
            raise InputError("these environments start their episodes together: drop reset_mask")
        seeds = None
        if isinstance(seed, Sequence | np.ndarray) and np.ndim(seed) == 1:
            seeds = [_checked_seed(each) for each in seed]
            if len(seeds) != self.num_envs:
                raise InputError(f"there must be {self.num_envs} seeds, not {len(seeds)}")
        elif seed is not None:
            seeds = [_checked_seed(seed) + i for i in range(self.num_envs)]
        super().reset(seed=seeds[0] if seeds else None)
        self._runs.reset(seeds, self.np_random)
        return self._runs.observations, self._info()

    def step(
        self, actions: Any
    ) -> tuple[Observations, NDArray[Any], NDArray[Any], NDArray[Any], dict[str, Any]]:
        """Answer each waiting request, and show the next. A bad action changes no environment.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> envs = ln.gym.VectorEnvironment(link, 2)
        >>> _ = envs.reset(seed=1)
        >>> envs.step([0, 0])[1].tolist()
        [1.0, 1.0]
        """
        runs, count = self._runs, self.num_envs
        rewards, is_over = runs.step(actions, (count,))
        info, truncated = self._info(), np.zeros(count, np.bool_)
        if is_over:
            runs.steps, truncated[:] = 0, True
            info["final_obs"] = np.fromiter(runs.observations.copy(), object, count)
            info["final_info"] = self._info()
            info["_final_obs"], info["_final_info"] = self._all.copy(), self._all.copy()
        return runs.observations, rewards, np.zeros(count, np.bool_), truncated, info

    def action_masks(self) -> NDArray[np.bool_]:
        """Environments by actions: whether the action would carry the waiting request.

        Examples
        --------
        >>> import lossnet as ln, lossnet.gym
        >>> link = ln.Network([40], [1], [[2]], policy="first-fit")
        >>> envs = ln.gym.VectorEnvironment(link, 2)
        >>> _ = envs.reset(seed=1)
        >>> envs.action_masks().tolist()
        [[True], [True]]
        """
        return self._runs.masks()

    def _info(self) -> dict[str, Any]:
        return {"kind": self._runs.kinds, "_kind": self._all.copy()}


def _checked_seed(seed: Any) -> int:
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InputError(f"a seed must be a whole number, 0 or more, not {quoted(seed)}")
    return int(seed)

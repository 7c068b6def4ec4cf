"""What an agent sees of a network and what it may do, in the forms that the core takes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet import _core
from lossnet._layout import GraphLayout
from lossnet._solving.request import check_network, core_network, named_errors
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.policies import _one_of

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._network import Network

_OBSERVATIONS = ("deeprmsa", "spectrum")
_ACTIONS = ("path", "place")


class Interface:
    def __init__(self, network: Network, observation: str, actions: str) -> None:
        check_network(network)
        self.observation = _one_of(_OBSERVATIONS, observation, "observation")
        actions = _one_of(_ACTIONS, actions, "actions")
        self.network = network = network._with_rule_pinned()
        self._nodes, ends = _class_ends(network)
        with named_errors(network):
            self.core = _core.Interface(
                core_network(network), self.observation, actions, self._nodes, np.sort(ends).ravel()
            )

    def __deepcopy__(self, memo: Any) -> Interface:
        return self

    def bounds(self) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The least and the greatest value of each number of an observation."""
        network, routes = self.network, self.network._routes
        slots, widest = int(network.capacities.max()), int(routes.units.max())
        candidates = int(np.diff(routes.class_starts).max())
        request = [network.bit_rates.max() / 100, *[1] * (2 * self._nodes)]
        if self.observation == "spectrum":
            needs = np.full(candidates * network.n_links, widest)
            high = np.concatenate([np.ones(network.n_links * slots), request, needs])
            low = np.zeros(len(high))
        else:
            most = [1, (slots - 8) / 8, (widest - 5.5) / 3.5, 1, (slots - 4) / 4]
            least = [-1, -1, (1 - 5.5) / 3.5, -1, -1]
            high = np.concatenate([request, np.tile(most, candidates)])
            low = np.concatenate([np.zeros(len(request)), np.tile(least, candidates)])
        return low.astype(np.float32), np.maximum(high, 1).astype(np.float32)

    def checked(self, actions: Any, shape: tuple[int, ...]) -> NDArray[np.int64]:
        """The actions as a flat array. The core checks their range."""
        try:
            array = np.asarray(actions)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind in "iu" and array.shape == shape:
            return array.astype(np.int64, copy=False).reshape(-1)
        values = f"from 0 to {self.core.action_count - 1}"
        wanted = f"an action must be one whole number {values}"
        if shape:
            wanted = f"actions must be whole numbers {values}, in an array of shape {shape}"
        found = f"an array of {array.dtype} with shape {array.shape}"
        raise InputError(f"{wanted}, not {found if array.ndim else quoted(actions)}")


def _class_ends(network: Network) -> tuple[int, NDArray[np.int64]]:
    """The number of nodes, and the two that each class joins. Both are 0 or empty without nodes."""
    if optics := network._optics:
        return len(optics.node_names), optics.class_ends
    if isinstance(layout := network._layout, GraphLayout):
        # The ends of a path are the nodes that only one of its links touches.
        first, names = network._routes.first, layout.node_names
        nodes = layout.link_ends[first.links]
        if all(name.isdecimal() for name in names):
            # A model file keeps no order of nodes. This one is that of a list of links.
            nodes = np.lexsort((names, [len(name) for name in names])).argsort()[nodes]
        keys, counts = np.unique(first.classes[:, None] * len(names) + nodes, return_counts=True)
        classes, ends = np.divmod(keys[counts == 1], len(names))
        if np.array_equal(classes, np.arange(network.n_classes).repeat(2)):
            return len(names), ends.reshape(-1, 2)
    return 0, np.empty((0, 2), np.int64)

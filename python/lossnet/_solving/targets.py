"""Arguments that give a number for each class or link."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Network
from lossnet._support.checks import Quantity, as_vector, spread
from lossnet._support.errors import InputError
from lossnet._support.text import quoted, suggestion

TARGET = Quantity("target", 1e-200, 1)


def class_targets(network: Network, target: object) -> NDArray[np.float64]:
    """The most blocking that each class may have. A class left out of a mapping may have any."""
    targets = _each(TARGET, target, 1, network.class_names, "class")
    if (targets == 1).all():
        raise InputError("no class has a target below 1; a blocking of 1% is written 0.01")
    return targets


def link_values(network: Network, quantity: Quantity, given: object, default: int) -> NDArray[Any]:
    """For each link; with cores or bands, for each fibre."""
    return _each(quantity, given, default, network.fibre_names, network._fibre_noun)


def _each(
    quantity: Quantity, given: Any, default: int, names: tuple[str, ...], kind: str
) -> NDArray[Any]:
    """From one number, a list, or a mapping by name."""
    if hasattr(given, "to_dict") and any(isinstance(label, str) for label in given.index):
        # A labelled pandas Series need not be in the network's order.
        given = given.to_dict()
    if isinstance(given, Mapping):
        by_name = {str(name): value for name, value in given.items()}
        for name in sorted(by_name.keys() - set(names)):
            raise InputError(
                f"{quantity.noun}: there is no {kind} {quoted(name)}{suggestion(name, names)}"
            )
        given = [by_name.get(name, default) for name in names]
    values = as_vector(given, quantity.noun)
    if values.ndim == 0:
        quantity.one(values.item())
    values = spread(values, len(names), quantity.noun, "classes" if kind == "class" else f"{kind}s")
    return quantity.check(values, lambda index: f"{kind} {quoted(names[index])}")

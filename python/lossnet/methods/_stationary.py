"""The methods that estimate all classes at once from the product form."""

from dataclasses import dataclass

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Gibbs(Method):
    """The Gibbs sampler, with an independent chain in every vector lane.

    It suits blocking above about 1e-4 at any load. A sample is one sweep of one chain.

    Parameters
    ----------
    filtered
        Average each class's blocking given all the others, rather than count blocking states.
    warm_up
        Sweeps before each chain is measured. By default a pilot decides.
    """

    name = "gibbs"

    filtered: bool = True
    warm_up: int | None = None

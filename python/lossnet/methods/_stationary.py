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
    every_update
        Look at every class after every update, as Lassila and Virtamo do, rather than once a
        sweep. That gives more from a sweep, and less from a second.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([10], [8], [[1]])
    >>> result = ln.solve(network, ln.methods.Gibbs(filtered=False), rtol=0.01, rng=1)
    >>> print(f"{result.blocking[0]:.2f}")
    0.12
    """

    name = "gibbs"

    filtered: bool = True
    warm_up: int | None = None
    every_update: bool = False


@dataclass(frozen=True, kw_only=True)
class InverseConvolution(Method):
    """Independent draws straight into each link's blocking states.

    It suits any rarity, as long as the whole network is seldom full. A sample is one draw.

    Parameters
    ----------
    max_memory
        Bytes for stored conditional laws, which a link gets if they repay their building.
        The other links use the low-memory form; with 0, all do.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([20, 30], [5, 4], [[1, 0], [1, 1]])
    >>> print(f"{ln.solve(network, 'inverse-convolution', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "inverse-convolution"

    max_memory: int = 128 * 2**20


@dataclass(frozen=True, kw_only=True)
class Annealed(Method):
    """Gibbs sampling, with annealed importance sampling of each link that seldom blocks.

    It suits any rarity at any load. A sample is one sweep of one chain, or one pass of a particle.

    >>> import lossnet as ln
    >>> network = ln.Network([20, 30], [5, 4], [[1, 0], [1, 1]])
    >>> print(f"{ln.solve(network, 'annealed', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "annealed"

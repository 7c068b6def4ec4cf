"""The published estimators of the product form."""

from dataclasses import dataclass
from typing import Literal

from lossnet import _core
from lossnet._support.checks import MAX_LOAD, Quantity
from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Method):
    """Acceptance and rejection: independent Poisson draws, of which the allowed ones count.

    A sample is one draw, accepted or not; ``diagnostics["acceptance_rate"]`` tells the share.

    Parameters
    ----------
    filtered
        Average each class's blocking given all the others, rather than count blocking states.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.models.cellular(7, channels=50, load=14)
    >>> result = ln.solve(network, ln.methods.MonteCarlo(filtered=True), samples=10**6, rng=1)
    >>> round(result.diagnostics["acceptance_rate"], 1)
    0.7
    """

    name = "monte-carlo"

    filtered: bool = False


@dataclass(frozen=True, kw_only=True)
class Ross(Method):
    """Ross's importance sampling: one mild twist of the loads, which serves every class.

    Each load is multiplied by ``(1 + 0.15 * (1 - u)) ** width``, where `u` is the highest offered
    load of any link over its capacity. The twist stops short of moving a link past its capacity.

    Parameters
    ----------
    loads
        The load to draw each class from, in place of that rule.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([20], [8], [[1]])
    >>> ln.solve(network, ln.methods.Ross(loads=[18]), rng=1).converged
    True
    """

    name = "ross"

    loads: tuple[float, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class SingleTwist(Method):
    """Mandjes's importance sampling, centred on each class's most likely blocking state.

    It suits classes with one bottleneck. A class is not reliable while a second link could hold
    blocking that the draws do not reach. `lossnet.most_likely_blocking_state` gives the centre.

    >>> import lossnet as ln
    >>> network = ln.Network([20], [5], [[1]])
    >>> print(f"{ln.solve(network, 'single-twist', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "single-twist"


@dataclass(frozen=True, kw_only=True)
class CompositeTwist(Method):
    """Importance sampling from a mixture, with one twist for each link of the class's route.

    Its weights are bounded, however rare the blocking and however many links share in it.

    >>> import lossnet as ln
    >>> network = ln.Network([20, 30], [5, 4], [[1, 0], [1, 1]])
    >>> print(f"{ln.solve(network, 'composite-twist', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "composite-twist"


@dataclass(frozen=True, kw_only=True)
class Gaussian(Method):
    """Importance sampling from normal laws, drawn straight into each link's blocking states.

    >>> import lossnet as ln
    >>> network = ln.Network([20, 30], [5, 4], [[1, 0], [1, 1]])
    >>> print(f"{ln.solve(network, 'gaussian', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "gaussian"

    @staticmethod
    def fit(load: float, calls: float) -> tuple[float, float, float]:
        """The scale, mean and variance of the normal curve that stands in for a Poisson law.

        It has the law's value and first two derivatives at `calls`.

        >>> import lossnet as ln
        >>> [round(number, 2) for number in ln.methods.Gaussian.fit(load=5, calls=10)]
        [2.66, 2.2, 10.51]
        """
        return _core.gaussian_fit(
            Quantity("load", 1e-300, MAX_LOAD).one(load), Quantity("calls", 0, MAX_LOAD).one(calls)
        )


@dataclass(frozen=True, kw_only=True)
class _Walk(Method):
    warm_up: int | None = None
    thinning: int = 1
    batch: int | None = None


@dataclass(frozen=True, kw_only=True)
class UniformGibbs(_Walk):
    """Gibbs sampling of all allowed states alike, each weighted by its probability.

    It suits networks of a few classes, at any blocking. A sample is one sweep of one chain.

    Parameters
    ----------
    filtered
        Sum over every number of the class's calls that fits, given all the others.
    every_update
        As in `Gibbs`.
    warm_up, thinning, batch
        As in `Metropolis`.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([20, 30], [5, 4], [[1, 0], [1, 1]])
    >>> print(f"{ln.solve(network, 'uniform-gibbs', rtol=0.01, rng=1).blocking[0]:.0e}")
    3e-07
    """

    name = "uniform-gibbs"

    filtered: bool = True
    every_update: bool = False


@dataclass(frozen=True, kw_only=True)
class Metropolis(_Walk):
    """The Metropolis-Hastings chain. A sample is one sweep: a proposal for each class in turn.

    Parameters
    ----------
    neighbourhood
        The proposal is uniform over the class's allowed numbers of calls within one call of the
        present number ("adjacent"), within a few deviations ("scaled"), or over all ("column").
    filtered
        Average each class's blocking given all the others, rather than count blocking states.
    warm_up
        Sweeps before each chain is measured. By default a pilot decides.
    thinning
        Sweeps from one observation to the next.
    batch
        Observations in each batch mean. By default a batch is a whole run of one chain.
        Batches that span fewer sweeps than the pilot's warm-up are not reliable.

    Examples
    --------
    >>> import lossnet as ln
    >>> method = ln.methods.Metropolis(neighbourhood="adjacent", thinning=5, batch=1000)
    >>> ln.solve(ln.Network([10], [8], [[1]]), method, rng=1).converged
    True
    """

    name = "metropolis"

    neighbourhood: Literal["adjacent", "scaled", "column"] = "scaled"
    filtered: bool = False

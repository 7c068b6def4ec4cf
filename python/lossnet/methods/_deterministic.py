"""The methods that draw no samples."""

from dataclasses import dataclass

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Exact sums over the product form; or, under any other policy, the Markov chain of the calls.

    Time and memory are counted before they are taken. Past either limit, `MethodError` is raised.

    Parameters
    ----------
    max_memory
        The most bytes to use.
    max_seconds
        The most CPU seconds, as predicted from a count of the operations.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([100], [20], [[1]])
    >>> print(f"{ln.solve(network, ln.methods.Exact(max_memory=1e8)).blocking[0]:.4e}")
    2.7997e-37
    """

    name = "exact"
    max_memory: float = 2e9
    max_seconds: float = 120


@dataclass(frozen=True, kw_only=True)
class ReducedLoad(Method):
    """The Erlang fixed point, or with many rates the knapsack approximation.

    It treats links as independent, so its error is unknown: `stderr` is NaN and no class is
    `reliable`. The warning, and ``diagnostics["fixed_point_converged"]``, say whether it converged.

    Parameters
    ----------
    tolerance
        The relative change in any link's admission probability at which to stop.
    max_iterations
        The most sweeps over the links.

    Examples
    --------
    >>> import warnings
    >>> import lossnet as ln
    >>> network = ln.Network([10, 10, 10], [100], [[1], [1], [1]])
    >>> with warnings.catch_warnings(record=True):
    ...     warnings.simplefilter("always")
    ...     print(f"{ln.solve(network, 'reduced-load').blocking[0]:.6f}")
    0.907345
    """

    name = "reduced-load"
    tolerance: float = 1e-11
    max_iterations: int = 10_000

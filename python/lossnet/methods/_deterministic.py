"""The methods that draw no samples."""

from dataclasses import dataclass

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Exact sums over the product form, wherever the network's structure allows them.

    Time and memory are predicted first. Past either limit, `MethodError` is raised at once.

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

"""The method that chooses among the others."""

from dataclasses import dataclass

from lossnet.methods._base import Method


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Exact where that is cheap; elsewhere a pilot picks the best estimator for each class.

    `Result.explanation` says what was used and why.

    Parameters
    ----------
    exact
        Whether any part may be solved exactly. False samples everything, to check the samplers.

    Examples
    --------
    >>> import lossnet as ln
    >>> network = ln.Network([10], [8], [[1]])
    >>> result = ln.solve(network, ln.methods.Auto(exact=False), rtol=0.01, rng=1)
    >>> print(f"{result.blocking[0]:.2f}")
    0.12
    """

    name = "auto"
    exact: bool = True

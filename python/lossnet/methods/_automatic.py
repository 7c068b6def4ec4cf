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
    """

    name = "auto"
    exact: bool = True

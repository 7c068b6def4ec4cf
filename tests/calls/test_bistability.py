"""Overflow can give a network two stable regimes, and one number would then be wrong."""

import re
from itertools import combinations

import pytest

import lossnet as ln

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


def mesh(policy="complete-sharing"):
    """16 fully meshed nodes, with 100 Erlangs on 120 units and eight two-link alternates a pair."""
    pairs = list(combinations(range(16), 2))
    classes = {}
    for a, b in pairs:
        others = [
            node for node in ((a + b + step) % 16 for step in range(16)) if node not in (a, b)
        ]
        alternates = [[str(tuple(sorted((end, via)))) for end in (a, b)] for via in others[:8]]
        classes[f"{a}-{b}"] = {"load": 100, "route": [str((a, b))], "alternates": alternates}
    return ln.models.from_routes(dict.fromkeys(map(str, pairs), 120), classes, policy=policy)


def test_two_regimes_are_both_reported_and_nothing_is_reliable():
    result = ln.solve(mesh(), rng=1)
    assert not any([*result.reliable, result.overall.reliable, result.converged])
    warning = next(text for text in result.warnings if "bistable" in text)
    empty, congested = map(float, re.findall(r"([\d.]+)%", warning))
    assert empty < 0.1
    assert congested == pytest.approx(21, abs=2)
    assert "alternate_reserve" in warning


def test_a_reserve_removes_the_congested_regime():
    result = ln.solve(mesh(ln.policies.Policy(alternate_reserve=5)), "direct", samples=10**7, rng=1)
    assert result.overall.confidence_interval().high < 1e-3
    assert not any("bistable" in text or "disagree" in text for text in result.warnings)

"""The cases of `data/policies.json`, and a check of estimates against exact values."""

import numpy as np
import pytest

import lossnet as ln
from oracles.references import data, from_routes

# A normal deviate passes this once in 150,000 times, and the tests look at about a thousand.
DEVIATIONS = 4.5


def _network(family, model, case):
    policy = case.get("policy", "complete-sharing").replace("_", "-")
    if family == "trunk_reservation":
        policy = ln.policies.TrunkReservation(model["reserve"])
        return ln.Network([model["capacity"]], model["loads"], [model["sizes"]], policy=policy)
    if family == "wdm_line3_continuity":
        routes = [[(link, 1) for link in route] for route in model["routes"]]
        loads = [case["load_per_route"]] * len(routes)
        return from_routes([case["wavelengths"]] * model["links"], loads, routes, policy=policy)
    return ln.models.cellular(7, case["channels"], case["load_per_cell"], policy=policy)


CASES = {
    f"{family}/{name}": (_network(family, entry["model"], case), np.array(case["blocking"]))
    for family, entry in data("policies").items()
    for name, case in entry.get("cases", {}).items()
}


def assert_honest(result, exact):
    """Every class marked reliable lies within its error of the exact value."""
    is_far = np.abs(result.blocking - exact) > DEVIATIONS * result.stderr + 1e-9 * exact
    assert not (is_far & result.reliable).any(), (result.blocking, result.stderr, exact)


def assert_solved(result, exact):
    assert result.converged
    assert result.reliable[~np.isnan(result.blocking)].all()
    assert_honest(result, exact)


def assert_overall(overall, exact):
    assert overall.reliable
    assert abs(overall.blocking - exact) <= DEVIATIONS * overall.stderr + 1e-9 * exact


def assert_causes(result, truth, error=0.04):
    """The causes and the fragmentation, which have no error bars, are near those of the chain."""
    assert result.causes == pytest.approx(truth.causes, abs=error)
    assert all(truth.causes[cause] for cause, share in result.causes.items() if share)
    assert result.fragmentation == pytest.approx(truth.fragmentation, abs=error)

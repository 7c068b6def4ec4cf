"""The tests' own Markov chain, against values that were worked out elsewhere."""

import numpy as np
import pytest

import lossnet as ln
from oracles import brute_force, policy_chains
from oracles.routing_cases import references

CASES = references("routing") | references("traffic")
# One case for each kind of rule. The others take a second each, and agree too.
CHECKED = ["triangle-rare", "fan-least-loaded-alternate", "spectrum-most-used", "engset", "mixed"]
CHECKED += ["too-few-sources", "mixed-first-fit"]


@pytest.mark.parametrize("name", CHECKED)
def test_the_chain_gives_the_reference_values(name):
    network, entry = CASES[name]
    truth = policy_chains.solve(network)
    for figure in entry.keys() & truth._fields:
        assert getattr(truth, figure) == pytest.approx(entry[figure], rel=1e-8, abs=0)


def test_overflow_from_one_group_to_another_follows_erlangs_formula():
    truth = policy_chains.solve(ln.Network([3, 2], [2.5], [1, 0], alternates=[[0, 1]]))
    first, both = ln.analytic.erlang_b(2.5, [3, 5])
    assert (truth.blocking[0], truth.overflow[0]) == pytest.approx((both, first - both))
    assert truth.utilisation * [3, 2] == pytest.approx([2.5 * (1 - first), 2.5 * (first - both)])


def test_blame_is_that_of_the_product_form():
    network = ln.Network([4, 5], [1, 1], [[1, 0], [1, 2]])
    assert policy_chains.solve(network).blame == pytest.approx(brute_force.solve(network).blame)


def test_a_rule_of_ones_own_is_followed():
    def lowest(free, paths, widths):
        for p, (path, width) in enumerate(zip(paths, widths, strict=True)):
            common = free[path[path >= 0]].all(axis=0)
            for first in range(len(common) - width + 1):
                if common[first : first + width].all():
                    return p, first
        return -1, -1

    network = ln.Network([3, 4], [1, 1], [[1, 2], [1, 0]], alternates=[[[0, 0], [1, 3]]])
    own = policy_chains.solve(network, lowest).blocking
    assert own == pytest.approx(policy_chains.exact_blocking(network.replace(policy="first-fit")))
    assert np.abs(own - policy_chains.exact_blocking(network)).max() > 1e-3

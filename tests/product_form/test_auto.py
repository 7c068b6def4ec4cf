"""How `auto` divides a network between exact sums and sampling."""

import numpy as np
import pytest
import scipy.sparse

import lossnet as ln
from oracles import brute_force, references

SMALL = ln.Network(
    [30, 9, 12, 9, 500, 6],
    [1, 3, 2, 1.5, 0, 2, 4, 1],
    [
        [2, 2, 0, 0, 2, 2, 0, 0],
        [1, 0, 1, 0, 2, 1, 0, 0],
        [0, 2, 2, 4, 0, 0, 0, 0],
        [1, 0, 1, 0, 2, 1, 0, 0],
        [1, 1, 1, 1, 1, 1, 0, 1],
        [0, 0, 0, 0, 0, 0, 1, 7],
    ],
    holding_times=[1, 2, 3, 4, 5, 6, 7, 8],
)
# Under 200 comparisons at 5 standard errors: a false alarm once in 10,000 runs.
SIGMAS = 5


def side_by_side(*networks):
    joined = {
        name: np.concatenate([getattr(network, name) for network in networks])
        for name in ("capacities", "loads", "holding_times")
    }
    return ln.Network(
        bandwidths=scipy.sparse.block_diag([n.bandwidths for n in networks]), **joined
    )


@pytest.mark.parametrize("name", ["chain-100", "tree-30", "seven-cells-50-5", "chain-wide"])
def test_cheap_networks_are_solved_exactly(name):
    result = ln.solve(references.network(name), workers=1)
    np.testing.assert_allclose(result.blocking, references.blocking(name), rtol=1e-9)
    assert result.samples == 0
    assert "exactly" in result.explanation


def test_sampling_the_reduced_network_answers_for_the_original():
    result = ln.solve(SMALL, ln.methods.Auto(exact=False), rtol=0.01, rng=1, workers=1)
    truth = brute_force.solve(SMALL)
    assert result.converged
    assert result.samples > 0
    assert (np.abs(result.blocking - truth.blocking) <= SIGMAS * result.stderr + 1e-12).all()
    np.testing.assert_allclose(result.blame.toarray(), truth.blame, atol=0.03)


def test_an_easy_part_is_exact_beside_a_sampled_one():
    grid = ln.models.cellular(37, 20, 6)
    whole = ln.solve(side_by_side(SMALL, grid, SMALL), rng=1, workers=1)
    alone = ln.solve(grid, rng=2, workers=1)
    assert whole.converged
    assert "independent parts" in whole.explanation
    for part in slice(8), slice(45, None):
        np.testing.assert_allclose(whole.blocking[part], brute_force.blocking(SMALL), rtol=1e-12)
        assert not whole.stderr[part].any()
    error = np.hypot(whole.stderr[8:45], alone.stderr)
    assert (np.abs(whole.blocking[8:45] - alone.blocking) < SIGMAS * error).all()
    np.testing.assert_allclose(whole.blame.sum(axis=0), 1)


def test_the_overall_error_is_diluted_by_exact_traffic():
    grid = ln.models.cellular(37, 20, 6)
    link = ln.Network([700], [3 * grid.loads.sum()], [[1]])
    networks = grid, side_by_side(link, grid)
    alone, whole = (ln.solve(network, samples=10**5, rng=1, workers=1) for network in networks)
    assert whole.overall.stderr == pytest.approx(alone.overall.stderr / 4, rel=0.5)


def test_a_tight_tolerance_buys_a_dearer_exact_answer():
    network = references.network("star-moderate")
    assert ln.solve(network, rng=1, workers=1).samples > 0
    assert ln.solve(network, rtol=1e-3, workers=1).samples == 0


def test_a_sum_in_reserve_replaces_the_samples_of_its_part_only():
    star, grid = ln.models.star([135] * 4, 40), ln.models.cellular(37, 20, 6)
    rtol = np.r_[np.full(6, 1e-7), np.full(37, 0.05)]
    result = ln.solve(side_by_side(star, grid), rtol=rtol, rng=1, workers=1)
    assert result.converged
    np.testing.assert_array_equal(result.stderr > 0, rtol > 1e-7)
    np.testing.assert_allclose(result.blocking[:6], result.blocking[0], rtol=1e-11)
    np.testing.assert_allclose(result.blame.toarray()[:4, :6], star.bandwidths.toarray() / 2)


def test_a_timeout_before_a_long_sum_is_done_leaves_estimates():
    with pytest.warns(ln.LossnetWarning, match="timeout"):
        result = ln.solve(ln.models.cellular(7, 190, 55), rtol=1e-9, timeout=1, rng=1, workers=1)
    assert (result.stderr > 0).all()

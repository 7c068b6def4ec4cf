"""`exact` where there is no product form, against answers that share no code with it."""

import numpy as np
import pytest

import lossnet as ln
from oracles import routing_cases
from oracles.policy_references import assert_causes

LISTED = {
    **routing_cases.references("routing"),
    **routing_cases.references("traffic"),
    **routing_cases.hidden_ways(),
}


@pytest.mark.parametrize("name", LISTED)
def test_listed_answers(name):
    network, entry = LISTED[name]
    result = ln.solve(network, "exact", workers=1)
    assert result.converged
    assert result.reliable.all()
    assert not result.stderr.any()
    for figure in entry.keys() & {"blocking", "time_congestion", "overall", "overall_bandwidth"}:
        found = getattr(result, figure)
        np.testing.assert_allclose(getattr(found, "blocking", found), entry[figure], rtol=1e-8)


@pytest.mark.parametrize("kind", ["routed", "sources"])
@pytest.mark.parametrize("number", range(len(routing_cases.RULES)))
def test_every_figure_under_every_rule(kind, number):
    network, truth = routing_cases.case(kind, number)
    result = ln.solve(network, "exact", workers=1)
    for figure in ("blocking", "time_congestion", "overflow", "utilisation"):
        np.testing.assert_allclose(getattr(result, figure), getattr(truth, figure), rtol=1e-9)
    assert result.overall.blocking == pytest.approx(truth.overall, rel=1e-9, abs=0)
    assert result.overall_bandwidth.blocking == pytest.approx(
        truth.overall_bandwidth, rel=1e-9, abs=0
    )
    assert_causes(result, truth, error=1e-9)
    # The oracle's blame is by calls, which is by time only for Poisson classes.
    is_poisson = np.isinf(network.sources) & (network.peakedness == 1)
    blame = result.blame.toarray()
    np.testing.assert_allclose(blame[:, is_poisson], truth.blame[:, is_poisson], rtol=1e-9)


def unlike_holding_times(capacity, spread):
    """Three widths on two links. A reserve for an idle class leaves the law a product form."""
    network = ln.Network(
        [capacity] * 2,
        [capacity / 20, capacity / 50, capacity / 80, 0],
        [[1, 0, 2, 1], [0, 1, 2, 0]],
        holding_times=[1, spread, spread**0.5, 1],
    )
    return network.replace(policy=ln.policies.TrunkReservation([0, 0, 0, 1])), network


@pytest.mark.parametrize("spread", [1, 1e3])
def test_a_wide_chain_converges_however_unlike_the_holding_times(spread):
    network, product_form = unlike_holding_times(60, spread)
    result = ln.solve(network, "exact")
    assert result.diagnostics["states"] > 30_000
    assert result.blocking[1] < 1e-25
    truth = ln.solve(product_form, "exact").blocking
    np.testing.assert_allclose(result.blocking[:3], truth[:3], rtol=1e-8)


def test_blocking_beyond_the_range_of_floats():
    network = ln.Network([400], [1, 0], [[1, 1]], policy=ln.policies.TrunkReservation([0, 1]))
    truth = ln.solve(network.replace(policy="complete-sharing"), "exact").log_blocking[0]
    assert truth < -1900
    assert ln.solve(network, "exact").log_blocking[0] == pytest.approx(truth, abs=1e-8)


def beside_a_large_part():
    return ln.Network(
        [40, 4],
        [12, 5, 1, 1],
        [[1, 3, 0, 0], [0, 0, 1, 2]],
        policy="first-fit",
        link_names=["large", "small"],
    )


def test_too_many_states_are_refused_by_name():
    with pytest.raises(ln.MethodError, match=r"link 'large'.*too many states.*max_memory"):
        ln.solve(beside_a_large_part(), "exact")
    with pytest.raises(ln.MethodError, match="max_seconds"):
        ln.solve(unlike_holding_times(60, 1)[0], ln.methods.Exact(max_seconds=0.01))


def test_auto_solves_the_small_part_and_samples_the_large():
    network = beside_a_large_part()
    result = ln.solve(network, rng=1)
    assert result.converged
    assert (result.stderr > 0).tolist() == [True, True, False, False]
    small = ln.solve(network, "exact", classes=[2, 3])
    np.testing.assert_allclose(result.blocking[2:], small.blocking[2:], rtol=1e-12)
    sampled = ln.solve(network, ln.methods.Auto(exact=False), rng=2, rtol=0.02)
    assert sampled.stderr.all()
    error = np.hypot(result.overall.stderr, sampled.overall.stderr)
    assert abs(result.overall.blocking - sampled.overall.blocking) < 4 * error


def test_auto_keeps_the_diagnostics_of_sampling_when_it_needs_none():
    result = ln.solve(ln.Network([4], [1], [[1]], policy="first-fit"))
    assert not result.stderr.any()
    assert result.diagnostics["events"] == 0
    assert not result.diagnostics["split"].any()


def test_auto_turns_to_a_larger_chain_when_sampling_would_be_slow():
    network, _ = unlike_holding_times(60, 1)
    result = ln.solve(network.replace(loads=10 * network.loads), rtol=1e-4, rng=1)
    assert result.converged
    assert not result.stderr.any()


def test_auto_solves_a_chain_that_is_beyond_sampling():
    network, product_form = unlike_holding_times(12, 1e9)
    with pytest.raises(ln.MethodError, match="beyond call-by-call"):
        ln.solve(network, ln.methods.Auto(exact=False))
    truth = ln.solve(product_form).blocking
    np.testing.assert_allclose(ln.solve(network).blocking[:3], truth[:3], rtol=1e-8)


def test_a_rule_that_is_not_a_function_of_its_arguments_is_not_solved_exactly():
    rng = np.random.default_rng(1)

    def erratic(free, paths, widths):
        return (-1, -1) if rng.random() < 0.5 else routing_cases.lowest_free(free, 0)

    network = ln.Network([6], [2], [[1]], policy=ln.policies.Custom(erratic, compile=False))
    with pytest.raises(ln.MethodError, match="two answers"):
        ln.solve(network, "exact")

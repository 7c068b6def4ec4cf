"""`dimension` and `max_growth` with alternates, channels and sources, against exact answers."""

import numpy as np
import pytest

import lossnet as ln
from lossnet.analytic import load_for, servers_for
from lossnet.policies import Policy
from oracles import policy_chains

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::lossnet.LossnetWarning")

# Each of three links is one class's first path, and the other two together are its second.
TRIANGLE = ln.Network(
    2, [0.5, 0.3, 0.2], np.eye(3), alternates=[1 - np.eye(3)], bit_rates=[1, 4, 9]
)
QUICK = {"rtol": 0.06, "rng": 1, "workers": 1}


def true_blocking(network, of):
    return np.max(getattr(policy_chains.solve(network), "blocking" if of == "classes" else of))


@pytest.mark.parametrize(
    ("policy", "of"),
    [
        (Policy(), "classes"),
        (Policy(routing="least-loaded"), "overall"),
        (Policy(alternate_reserve=1), "overall_bandwidth"),
        (Policy("first-fit", "lowest-channel"), "classes"),
        (Policy("most-used"), "overall"),
    ],
    ids=str,
)
def test_searches_with_alternates_are_safe_and_tight(policy, of):
    network = TRIANGLE.replace(policy=policy)
    growth = ln.max_growth(network, 0.02, of=of, **QUICK)
    assert growth.verified
    assert 0.015 < true_blocking(growth.network, of) <= 0.02
    sized = ln.dimension(network, 0.05, of=of, **QUICK)
    assert sized.verified
    assert true_blocking(sized.network, of) <= 0.05
    assert (
        true_blocking(network.replace(capacities=np.maximum(sized.network.capacities - 1, 0)), of)
        > 0.05
    )


def test_a_class_that_fits_only_on_its_alternate_can_grow():
    network = ln.Network([0, 10], [1], [[1], [0]], alternates=[[[0], [1]]])
    assert ln.max_growth(network, 0.01, **QUICK).factor == pytest.approx(
        load_for(10, 0.009), rel=0.04
    )
    with pytest.raises(ln.InputError, match="never fits on link 0 or on another path"):
        ln.max_growth(network.replace(policy=Policy(alternate_reserve=10)), 0.01)


def test_spare_capacity_on_an_alternate_is_not_bought_again():
    network = ln.Network(0, [10], [[1], [0]], alternates=[[[0], [1]]])
    sized = ln.dimension(network, 0.01, minimum=[0, 12], **QUICK)
    assert sized.network.capacities.tolist() == [servers_for(10, 0.01) - 12, 12]


def test_a_class_that_nothing_can_carry_only_adds_its_share():
    network = ln.Network(20, [9.9, 0.1], [[1, 4_000_000]])
    left = (0.02 - 0.01) / 0.99
    growth = ln.max_growth(network, 0.02, of="overall")
    assert 9.9 * growth.factor == pytest.approx(load_for(20, left), rel=1e-5)
    for uniform in (False, True):
        sized = ln.dimension(network, 0.02, of="overall", uniform=uniform)
        assert sized.network.capacities[0] == servers_for(9.9, left)


@pytest.mark.parametrize(
    ("load", "traffic"),
    [
        (2, {"sources": 10}),
        (40, {"sources": 60}),
        (12, {"peakedness": 2}),
        (3, {"peakedness": 9}),
        (9000, {"peakedness": 3}),
        (9000, {"sources": 12000}),
    ],
)
def test_one_link_follows_engset_and_pascal(load, traffic):
    sized = ln.dimension(ln.Network(0, [load], [[1]], **traffic), 1e-3)
    (servers,) = sized.network.capacities
    assert servers == servers_for(load, 1e-3, **traffic)
    growth = ln.max_growth(sized.network, 1e-3)
    assert growth.verified
    assert load * growth.factor == pytest.approx(load_for(servers, 1e-3, **traffic), rel=1e-5)


def test_a_unit_for_each_source_is_enough():
    network = ln.Network(0, [4, 1], [[1, 2]], sources=[5, 3])
    assert ln.dimension(network, 1e-9).network.capacities.tolist() == [11]


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_growth_says_when_a_load_reaches_its_sources(method):
    network = ln.Network(
        [5, 9], [1, 1], np.eye(2), sources=[4, np.inf], class_names=["few", "many"]
    )
    with pytest.raises(ln.InputError, match=r"3\.996 times.*class 'few' reaches its 4 sources"):
        ln.max_growth(network, 0.05, method=method, **QUICK)


def test_growth_says_when_bursts_alone_miss_the_target():
    with pytest.raises(ln.InputError, match="bursts at any load"):
        ln.max_growth(ln.Network(5, [1], [[1]], peakedness=3), 1e-3)


def test_sources_with_alternates():
    network = TRIANGLE.replace(sources=[3, np.inf, np.inf], peakedness=[1, 1.5, 1])
    growth = ln.max_growth(network, 0.1, of="overall", **QUICK)
    assert growth.verified
    assert 0.08 < true_blocking(growth.network, "overall") <= 0.1

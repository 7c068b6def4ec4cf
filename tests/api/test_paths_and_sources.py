"""Networks with alternates, policies, bit rates and sources: made, copied, compared and saved."""

import io
import json
import pickle

import numpy as np
import pytest
import scipy.sparse

import lossnet as ln
from lossnet.policies import Policy, TrunkReservation
from samples import sample

FIRST = [[1, 0], [0, 2], [0, 0]]
SECOND = [[0, 3], [1, 0], [1, 3]]
ASSIGNMENTS = ["first-fit", "last-fit", "random", "best-fit", "exact-fit", "most-used"]
ROUTINGS = ["ordered", "least-loaded", "least-loaded-alternate", "lowest-channel"]
LINKS = {"a": 5, "b": 6, "c": 7}


def triangle(**changes):
    arguments = {"capacities": [5, 6, 7], "loads": [2, 1], "bandwidths": FIRST}
    names = {"link_names": LINKS, "class_names": ["voice", "video"]}
    return ln.Network(**arguments | names | changes)


def everything():
    """The network of files/model-v2.toml and .json."""
    return triangle(
        alternates=[SECOND, [[0, 0], [0, 0], [2, 0]]],
        bit_rates=[10, 400],
        sources=[10, np.inf],
        peakedness=[1, 2.5],
        policy=Policy("best-fit", "least-loaded", [0, 2], [1, 1, 0]),
    )


def random_network(seed):
    rng = np.random.default_rng(seed)

    def matrix():
        units = rng.integers(1, 4, (3, 2) if rng.random() < 0.5 else 2)
        return units * rng.integers(2, size=(3, 2))

    def units(count):
        return rng.integers(3, size=count if rng.random() < 0.5 else None)

    options = {
        "alternates": [matrix() for _ in range(3)],
        "bit_rates": rng.random(2),
        "sources": [7, np.inf],
        "peakedness": [1, 1 + rng.random()],
    }
    assignment = rng.choice([None, *ASSIGNMENTS])
    routing = rng.choice(ROUTINGS[: 4 if assignment else 3])
    return triangle(
        bandwidths=matrix() + np.eye(3, 2),
        policy=Policy(assignment, routing, units(2), units(3)),
        **{key: value for key, value in options.items() if rng.random() < 0.6},
    )


def test_defaults():
    net = triangle(bandwidths=SECOND)
    assert (net.alternates, net.bit_rates.tolist()) == ([], [1, 3])
    assert (net.sources.tolist(), net.peakedness.tolist()) == ([np.inf] * 2, [1, 1])
    assert net.replace(bandwidths=FIRST).bit_rates.tolist() == [1, 2]
    assert net == net.replace(bit_rates=[1, 3], sources=np.inf, alternates=[np.zeros((3, 2))])


def test_an_empty_column_is_no_path():
    net = triangle(alternates=[[[0, 0], [1, 0], [0, 0]], scipy.sparse.csr_array(SECOND)])
    assert net.bandwidths.toarray().tolist() == FIRST
    assert [matrix.toarray().tolist() for matrix in net.alternates] == [
        [[0, 3], [1, 0], [0, 3]],
        [[0, 0], [1, 0], [1, 0]],
    ]
    assert net.replace(alternates=net.alternates) == net
    assert net.replace(alternates=None) == triangle()


def test_repr():
    assert repr(everything()).endswith(
        "finite sources, bursty traffic, up to 3 paths a class, best-fit, least-loaded routing, "
        "trunk-reservation, alternate reserve>"
    )
    assert eval(repr(everything().policy)) == everything().policy


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("complete-sharing", Policy(reserve=[0, 0])),
        (TrunkReservation([2, 0]), Policy(reserve=[2, 0], alternate_reserve=[0, 0, 0])),
        *((name, Policy(name)) for name in ASSIGNMENTS),
    ],
)
def test_a_shorthand_is_its_policy(tmp_path, short, long):
    assert (long, short, hash(long)) == (short, long, hash(short))
    one, other = triangle(policy=short), triangle(policy=long)
    assert (one, hash(one), one._fingerprint()) == (other, hash(other), other._fingerprint())
    one.save(tmp_path / "one.json")
    other.save(tmp_path / "other.json")
    text = (tmp_path / "one.json").read_text()
    assert text == (tmp_path / "other.json").read_text()
    is_new = short in ("last-fit", "best-fit", "exact-fit", "most-used")
    assert json.loads(text)["version"] == 1 + is_new


def test_every_difference_counts():
    net = everything()
    changes = [
        {},
        {"alternates": net.alternates[::-1]},
        {"alternates": net.alternates[:1]},
        {"bit_rates": None},
        {"sources": [11, np.inf]},
        {"peakedness": 1},
        {"policy": Policy("best-fit", "least-loaded", [0, 2], [1, 0, 1])},
        {"policy": Policy("best-fit", "least-loaded", [2, 0], [1, 1, 0])},
        {"policy": Policy("best-fit", "ordered", [0, 2], [1, 1, 0])},
    ]
    variants = [net.replace(**change) for change in changes]
    assert [variant == net for variant in variants] == [not change for change in changes]
    assert len({variant._fingerprint() for variant in variants}) == len(changes)
    assert triangle(policy=Policy(alternate_reserve=2)) == triangle(
        policy=Policy(alternate_reserve=[2, 2, 2])
    )


@pytest.mark.parametrize("name", ["model.toml", "model.json"])
def test_any_network_comes_back_whole(tmp_path, name):
    for net in map(random_network, range(40)):
        net.save(tmp_path / name)
        for copy in (ln.load(tmp_path / name), pickle.loads(pickle.dumps(net)), net.replace()):
            assert (copy, hash(copy), copy.policy) == (net, hash(net), net.policy)


@pytest.mark.parametrize("name", ["model-v2.toml", "model-v2.json"])
def test_version_2_still_loads(name):
    assert ln.load(sample(name)) == everything()


@pytest.mark.parametrize("name", ["model-v1.toml", "model-v1.json"])
def test_version_1_is_written_as_it_was(tmp_path, name):
    ln.load(sample(name)).save(tmp_path / name)
    assert (tmp_path / name).read_bytes() == sample(name).read_bytes()


def test_routes_and_tables_take_it_all():
    policy = Policy("best-fit", "least-loaded")
    links = {name: {"capacity": n, "alternate_reserve": int(n < 7)} for name, n in LINKS.items()}
    classes = {
        "voice": {"load": 2, "route": "a", "alternates": ["b c", {"c": 2}], "sources": 10},
        "video": {"load": 1, "route": ["b"], "bandwidth": 2, "alternates": [["a", "c"]]},
    }
    classes["voice"] |= {"bit_rate": 10}
    classes["video"] |= {
        "alternate_bandwidths": 3,
        "bit_rate": 400,
        "peakedness": 2.5,
        "reserve": 2,
    }
    assert ln.models.from_routes(links, classes, policy=policy) == everything()
    tables = (
        "Name,Capacity,Alternate reserve\na,5,1\nb,6,1\nc,7,",
        "name,load,route,bandwidth,alternates,alternate bandwidths,bit rate,sources,peakedness,"
        "reserve\nvoice,2,a,,b c | c,1 | 2,10,10,,\nvideo,1,b,2,a c,3,400,,2.5,2",
    )
    assert ln.read_tables(*map(io.StringIO, tables), policy=policy) == everything()


def test_a_column_for_the_source_node_is_no_misspelling():
    tables = ("name,capacity\na,5", "name,source,load,route\nvoice,7,2,a")
    assert ln.read_tables(*map(io.StringIO, tables)).sources.tolist() == [np.inf]


def test_builders_take_sources():
    mix = [ln.models.Service("a"), ln.models.Service("b")]
    cells = ln.models.cellular(2, 10, 3, services=mix, sources=[8, 9])
    star = ln.models.star([5, 5, 5], [1, 2], peakedness=[1, 3])
    assert (cells.sources.tolist(), star.peakedness.tolist()) == ([8, 8, 9, 9], [1, 1, 1, 3, 3, 3])
    assert ln.models.single_link(5, [1, 2], sources=[4, np.inf]).sources.tolist() == [4, np.inf]
    graph = {"nodes": [{"id": 0}, {"id": 1}], "links": [{"source": 0, "target": 1}]}
    assert ln.models.from_graph(graph, {(0, 1): 2}, capacity=5, peakedness=2).peakedness == [2]
    with pytest.raises(ln.InputError, match="not to both"):
        ln.models.cellular(2, 10, 3, services=[ln.models.Service("a", sources=5)], sources=8)


def test_services_carry_sources():
    mix = [ln.models.Service("few", sources=20), ln.models.Service("bursty", peakedness=2)]
    net = ln.models.cellular(2, 10, 3, services=mix)
    assert (net.sources.tolist(), net.peakedness.tolist()) == ([20, np.inf] * 2, [1, 2] * 2)
    with pytest.raises(ln.InputError, match="service 'both' has both"):
        ln.models.Service("both", sources=20, peakedness=2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"alternates": SECOND}, r"alternates\[0\] has shape \(2,\).* a list of matrices"),
        ({"alternates": scipy.sparse.csr_array(SECOND)}, "a list of links x classes matrices"),
        ({"alternates": [SECOND, np.ones((2, 3))]}, r"alternates\[1\] .* transposed"),
        ({"alternates": [[[0, 0], [0, -1], [0, 0]]]}, r"'video' on link 'b' in alternates\[0\]"),
        ({"alternates": [SECOND] * 10**6}, "1,000,001 paths for a class"),
        ({"bandwidths": [[1, 0]] * 3, "alternates": [SECOND]}, "'video' has no route"),
        ({"bit_rates": [1, 0]}, "bit rate of class 'video'"),
        ({"sources": [2, 5]}, "'voice' has a load of 2 Erlangs, .* less than its 2 sources"),
        ({"sources": [5, 2.5]}, "sources of class 'video' must be a whole number"),
        ({"sources": 5, "peakedness": [1, 2]}, "'video' has both"),
        ({"peakedness": [1, 0.5]}, "peakedness of class 'video' .* by sources"),
        ({"policy": "least-loaded"}, "is a routing"),
        ({"policy": Policy(reserve=[1, 1, 1])}, "reserve has 3 entries for 2 classes"),
        ({"policy": Policy(alternate_reserve=[0, 0])}, "2 entries for 3 links"),
    ],
)
def test_errors_name_the_culprit(changes, message):
    with pytest.raises(ln.InputError, match=message):
        triangle(**changes)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"assignment": "bestfit"}, "did you mean 'best-fit'"),
        ({"routing": None}, "routing must be one of"),
        ({"routing": "lowest-channel"}, "needs an assignment"),
        ({"alternate_reserve": [0, 0.5]}, "alternate_reserve of link 1"),
        ({"reserve": -1}, "reserve must be a whole number"),
    ],
)
def test_a_policy_is_checked(arguments, message):
    with pytest.raises(ln.InputError, match=message):
        Policy(**arguments)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"alternates": ["b", "b d"]}, "alternate 2 of class 'x' .* unknown link 'd'"),
        ({"alternates": ["b", []]}, "alternate 2 of class 'x' has no route"),
        ({"alternates": {"b": 1}}, "alternates of class 'x' must be a list"),
        ({"alternates": ["b"] * 10**6}, "'x' has more than the limit"),
        ({"alternates": ["b"], "alternate_bandwidths": [1, 2]}, "'x' has 2 entries for 1"),
        ({"route": {"a": 1, "b": 2}, "alternates": ["c"]}, "'x' needs a bandwidth"),
        ({"route": "a|b", "alternates": "b|c"}, "separates one route from the next"),
        ({"sources": 1}, "'x' has a load of 1 Erlangs"),
    ],
)
def test_errors_in_routes_name_the_class(fields, message):
    with pytest.raises(ln.InputError, match=message):
        ln.models.from_routes(LINKS, {"x": {"load": 1, "route": "a"} | fields})


def test_a_reserve_is_never_dropped():
    classes = {"x": {"load": 1, "route": "a b c", "reserve": 2}}
    net = ln.models.from_routes(LINKS, classes, policy="last-fit")
    assert net.policy == Policy("last-fit", reserve=[2])
    for policy in ("complete-sharing", Policy(reserve=1)):
        with pytest.raises(ln.InputError, match="'x' has a reserve"):
            ln.models.from_routes(LINKS, classes, policy=policy)

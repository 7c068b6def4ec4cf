import copy
import pickle
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse

import lossnet as ln

MATRIX = [[2, 0], [0, 3], [2, 3]]


def example(**changes):
    arguments = {"capacities": [100, 120, 170], "loads": [35, 22], "bandwidths": MATRIX}
    return ln.Network(**arguments | changes)


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        lambda m: np.array(m, dtype=np.float32),
        lambda m: [[Fraction(x) for x in row] for row in m],
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        lambda m: scipy.sparse.lil_array(np.array(m)),
    ],
)
def test_every_kind_of_matrix_gives_the_same_routes(convert):
    net = example(bandwidths=convert(MATRIX))
    assert net == example()
    assert hash(net) == hash(example())
    assert net._routes.path_starts.tolist() == [0, 2, 4]
    assert net._routes.links.tolist() == [0, 2, 1, 2]
    assert net._routes.units.tolist() == [2, 2, 3, 3]
    assert net.bandwidths.toarray().tolist() == MATRIX


def test_repeated_sparse_entries_add_up_without_overflow():
    units = np.array([100, 0, 100], dtype=np.int8)
    matrix = scipy.sparse.coo_array((units, ([1, 0, 1], [0, 0, 0])), shape=(2, 1))
    net = ln.Network([5, 5], [1], matrix)
    assert (net._routes.links.tolist(), net._routes.units.tolist()) == ([1], [200])


def test_odd_networks_are_valid():
    net = ln.Network([0, 3, 3, 9, 100_000], [0, 1], [[1, 0], [0, 5], [0, 5], [0, 0], [1, 1]])
    assert (net.n_links, net.n_classes) == (5, 2)


def test_one_number_stands_for_all():
    assert ln.Network(10, [8, 0], [1, 2]) == ln.Network([10], [8, 0], [[1, 2]])
    assert example().replace(capacities=7).capacities.tolist() == [7, 7, 7]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": [1, -1]}, "load of class 1 .* not -1"),
        ({"loads": [np.nan, 1], "class_names": ["voice", "video"]}, "class 'voice' .* nan"),
        ({"loads": [1, np.inf]}, "class 1 .* inf"),
        ({"loads": [1, "2"]}, "class 1 .* '2'"),
        ({"loads": [1, None]}, "class 1 .* None"),
        ({"loads": [1, 10**5000]}, "class 1"),
        ({"loads": np.ma.array([1, 2], mask=[0, 1])}, "class 1"),
        ({"loads": {"a": 1, "b": 2}}, "loads must be a list"),
        ({"loads": []}, "at least one class"),
        ({"capacities": [1, 2.5, 3]}, "capacity of link 1 must be a whole number"),
        ({"capacities": [1, 2, 4_000_001]}, "link 2 .* 4,000,000"),
        ({"capacities": [1, 2]}, r"shape \(3, 2\), but 2 capacities"),
        ({"bandwidths": np.transpose(MATRIX)}, "transposed"),
        ({"bandwidths": [[2, 0], [0, 0.5], [2, 3]]}, "class 1 on link 1"),
        ({"bandwidths": [[2, None], [0, 1], [2, 3]]}, "class 1 on link 0"),
        ({"bandwidths": [[2, 0], [0, 0], [2, 0]]}, "class 1 has no route"),
        ({"bandwidths": [[2, 0], [0], [2, 0]]}, "different lengths"),
        ({"link_names": ["a", "b", "a"]}, "'a' is used twice"),
        ({"link_names": "abc"}, "list of names"),
        ({"class_names": ["a"]}, "class_names has 1"),
        ({"class_names": ["a", "\ud800"]}, "not valid Unicode"),
        ({"holding_times": [1, 0]}, "holding time of class 1"),
        ({"policy": "worst-fit"}, "worst-fit"),
        ({"policy": ln.policies.TrunkReservation([1])}, "1 entries for 2 classes"),
    ],
)
def test_errors_name_the_culprit(changes, message):
    with pytest.raises(ln.InputError, match=message):
        example(**changes)


def test_a_network_past_the_limits_is_refused():
    with pytest.raises(ln.InputError, match="limit of 1,000,000"):
        ln.Network(1, 1, scipy.sparse.coo_array((10**9, 10**9)))


def test_a_network_and_its_copies_cannot_be_changed():
    loads = np.array([1.0, 2.0])
    net = example(loads=loads, class_names=["a", "b"], policy=ln.policies.TrunkReservation([1, 0]))
    loads[0] = 9
    net.bandwidths.data[:] = 9
    for same in (net, pickle.loads(pickle.dumps(net)), copy.deepcopy(net)):
        assert same == net
        assert (same.loads[0], same._routes.units[0]) == (1, 2)
        with pytest.raises(ValueError, match="read-only"):
            same.loads[0] = 3
        with pytest.raises(AttributeError, match="replace"):
            same.loads = loads


def test_replace_checks_its_changes():
    assert example().replace(loads=[1, 2]) == example(loads=[1, 2]) != example()
    with pytest.raises(ln.InputError, match="did you mean 'loads'"):
        example().replace(load=[1, 2])
    with pytest.raises(ln.InputError, match="3 entries for 2 classes"):
        example().replace(loads=[1, 2, 3])

import numpy as np

from lossnet._routes import Routes

# Class 0 has the paths (0, 1) and (1, 2, 3); class 1 has the one path (2,).
ROUTES = Routes.from_counts(
    5,
    paths=np.array([2, 1]),
    hops=np.array([2, 3, 1]),
    links=np.array([0, 1, 1, 2, 3, 2]),
    units=np.array([1, 1, 2, 2, 2, 4]),
)


def test_values_by_hop_cover_all_paths_of_a_class():
    values = np.array([1.0, 2, 4, 16, 8, 32])
    assert ROUTES.classes.tolist() == [0, 0, 0, 0, 0, 1]
    assert [ROUTES.links[hops].tolist() for hops in ROUTES.path_slices()] == [
        [0, 1],
        [1, 2, 3],
        [2],
    ]
    assert ROUTES.by_class(values).tolist() == [31, 32]
    assert ROUTES.by_class(values, np.minimum).tolist() == [1, 32]
    assert ROUTES.by_link(values).tolist() == [1, 6, 48, 8, 0]
    assert ROUTES.largest_by_class(values).tolist() == [3, 5]
    assert ROUTES.matrix(values).toarray().T.tolist() == [[1, 6, 16, 8, 0], [0, 0, 32, 0, 0]]
    assert ROUTES.matrix(values).nnz == 5


def test_first_keeps_one_path_for_each_class():
    first = ROUTES.first
    assert first.matrix(first.units).toarray().T.tolist() == [[1, 1, 0, 0, 0], [0, 0, 4, 0, 0]]
    assert first.first is first

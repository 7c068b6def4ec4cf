"""Seeded networks under complete sharing that are small enough for exact answers."""

import hashlib
import itertools
import sys
from pathlib import Path

import numpy as np

import lossnet as ln

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from oracles import references

CACHE = Path(__file__).parent / ".calibration_cache"
# The range of each link's offered units over its capacity. The last mixes hot and cold links.
LOADINGS = ((0.01, 0.3), (0.3, 0.7), (0.8, 1.1), (1.5, 3.0), (0.1, 3.0))


def capacities(rng, links, most):
    """Of one order of size, which may be any up to `most`; both ends of the range come up often."""
    size = np.clip(most ** (1.1 - 1.3 * rng.random() ** 2), 1, most)
    return np.ceil(size * np.r_[1, rng.uniform(0.6, 1, links - 1)])


def line(rng):
    links, most = [(1, 2000), (3, 2000), (8, 2000), (20, 200), (40, 100)][rng.integers(5)]
    paths = [[j] for j in range(links)] + [[j, j + 1] for j in range(links - 1)]
    return capacities(rng, links, most), paths


def tree(rng):
    """Calls run from the leaves to the root, over links that are overbooked on the way."""
    paths = [[0]]
    for link in range(1, rng.integers(4, 25)):
        paths.append([*paths[rng.integers(min(link, 5))], link])
    sizes = capacities(rng, len(paths), 200)
    leaves = [path for path in paths if sum(path[-1] in other for other in paths) == 1]
    served = np.bincount(np.concatenate(leaves))
    return np.minimum(np.ceil(sizes * served**0.85), 2000), leaves


def ring(rng):
    links = rng.integers(3, 13)
    paths = [[j] for j in range(links)] + [[j, (j + 1) % links] for j in range(links)]
    return capacities(rng, links, 100), paths


def star(rng):
    links, most = [(3, 300), (4, 80), (5, 15)][rng.integers(3)]
    return capacities(rng, links, most), list(itertools.combinations(range(links), 2))


def grid(rng):
    cells, most = [(7, 60), (12, 20), (19, 8), (37, 2)][rng.integers(4)]
    uses = ln.models.cellular(cells, 1, 1).bandwidths.toarray()
    return capacities(rng, 1, most).repeat(len(uses)), list(map(np.flatnonzero, uses.T))


def dense(rng):
    links, most = [(2, 2000), (3, 150), (4, 35), (5, 15), (6, 8)][rng.integers(5)]
    lengths = rng.integers(1, links + 1, rng.integers(3, 9))
    return capacities(rng, links, most), [rng.choice(links, n, replace=False) for n in lengths]


SHAPES = (line, tree, ring, star, grid, dense)
SEED = 1996
# The networks of `SHAPES` come first, and then those with unlike widths. After those, every
# third of them comes again with finite and bursty sources.
SHAPED, UNLIKE = 240, 60
MIXED = range(SHAPED + UNLIKE, (SHAPED + UNLIKE) * 4 // 3)
GENERATED = MIXED.stop
WIDTHS = ((1, 24), (1, 6, 30), (1, 10, 40), (3, 4, 7, 12))


def name(number):
    if number in MIXED:
        return f"mixed-{number}"
    if number >= SHAPED:
        return f"unlike-{number}"
    return f"{SHAPES[number % len(SHAPES)].__name__}-{number}"


def unlike(rng):
    """Very unlike widths on a few links that hold from one to many of the widest calls, each
    offered from next to nothing to three times its capacity."""
    widths = WIDTHS[rng.integers(len(WIDTHS))]
    links, classes = rng.integers(2, 5), rng.integers(3, 9)
    sizes = np.ceil(max(widths) * (12 / links) ** rng.random(links))
    bandwidths = np.zeros((links, classes), int)
    for column in bandwidths.T:
        column[rng.choice(links, rng.integers(1, links + 1), replace=False)] = rng.choice(widths)
    shares = 10 ** rng.uniform(-2, 0, classes) / bandwidths.max(axis=0)
    scales = 3 * sizes * 10 ** rng.uniform(-2.5, 0, links) / np.maximum(bandwidths @ shares, 1e-9)
    loads = shares * [scales[column > 0].min() for column in bandwidths.T]
    return ln.Network(sizes, loads, bandwidths)


def network(number, seed=SEED):
    """Every sixty in a row hold each shape at each loading, with one rate and with many."""
    if number in MIXED:
        turn = number - MIXED.start
        return with_sources(3 * turn + turn // 2 % 3, seed)
    rng = np.random.default_rng([seed, number])
    if number >= SHAPED:
        return unlike(rng)
    sizes, paths = SHAPES[number % len(SHAPES)](rng)
    widths = [1]
    if number // 30 % 2:
        widest = int(np.clip(sizes.min() // rng.choice([3, 10, 30]), 2, 30))
        widths += sorted(set(rng.integers(2, widest + 1, 2).tolist()))
    routes = [[(link, width) for link in path] for path in paths for width in widths]
    unloaded = references.from_routes(sizes, np.zeros(len(routes)), routes)
    bandwidths = unloaded.bandwidths.toarray()

    shares = rng.uniform(0.3, 1, len(routes)) / bandwidths.max(axis=0)
    offered = sizes * np.exp(rng.uniform(*np.log(LOADINGS[number % len(LOADINGS)]), len(sizes)))
    scales = offered / np.maximum(bandwidths @ shares, 1e-9)
    loads = shares * [min(scales[link] for link, _ in route) for route in routes]
    holding_times = 10 ** (rng.choice([0, 0.3]) * rng.uniform(-1, 1, len(routes)))
    return unloaded.replace(loads=loads, holding_times=holding_times)


def with_sources(number, seed=SEED):
    """The network of that number, with each class Engset, Pascal or Poisson."""
    plain, rng = network(number, seed), np.random.default_rng([seed, number, 17])
    kinds = rng.integers(3, size=plain.n_classes)
    counts = np.ceil(plain.loads * rng.choice([1.2, 2, 10], plain.n_classes) + rng.integers(1, 20))
    return plain.replace(
        sources=np.where(kinds == 0, counts, np.inf),
        peakedness=np.where(kinds == 1, rng.choice([1.2, 2, 4], plain.n_classes), 1),
    )


def log_blocking(network):
    """The exact answer, kept on disk under a digest of the network."""
    arrays = network.capacities, network.loads, network.bandwidths.toarray()
    if not network._is_poisson:
        arrays += network.sources, network.peakedness
    path = CACHE / f"{hashlib.sha256(b''.join(a.tobytes() for a in arrays)).hexdigest()[:24]}.npy"
    try:
        return np.load(path)
    except (OSError, EOFError, ValueError):
        answer = ln.solve(network, "exact", progress=False).log_blocking
    CACHE.mkdir(exist_ok=True)
    np.save(path, answer)
    return answer

"""The optical problems that the field publishes results for, at any load.

Paths are listed where other simulators' results hang on how their ties fell. The data files name
their sources.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np

import lossnet as ln

DATA = Path(__file__).parent / "data"
EXAMPLES = Path(__file__).parents[1] / "examples"
DEEPRMSA = {"slots": 100, "bit_rates": range(25, 101), "guard": 1, "duplex": True}
FLEX_FORMATS = {"16QAM": (4, 560), "8QAM": (3, 1360), "QPSK": (2, 2720), "BPSK": (1, 5520)}
SNETS_FORMATS = {"16QAM": (8, 1250), "8QAM": (6, 2500), "QPSK": (4, np.inf)}
SNETS_CROSSTALK = {"16QAM": -25.57, "8QAM": -23.23, "QPSK": -19.03}
SNETS_SNR = {"16QAM": 15.49, "8QAM": 13.15, "QPSK": 8.95}


def listed(name, k):
    """The first `k` paths of each pair."""
    lines = (DATA / f"{name}-paths.txt").read_text(encoding="utf-8").splitlines()
    groups = [[path.split() for path in line.split("|")] for line in lines if line[0] != "#"]
    assert k <= len(groups[0]), f"{name} has {len(groups[0])} paths a pair"
    return [path for group in groups for path in group[:k]]


def deeprmsa(load, k=5, **options):
    """Chen and others' NSFNET. Blocking is 1.307e-2 at 120 Erlangs and 1.51e-6 at 35."""
    paths = listed("deeprmsa", k)
    return ln.read_optical(EXAMPLES / "nsfnet.txt", load, paths=paths, **DEEPRMSA | options)


def flexnetsim(load, k=3, **options):
    """Flex Net Sim's NSFNET, 320 slots and 10 to 1,000 Gb/s. Blocking is 1.00e-2 at 78 Erlangs."""
    return ln.read_optical(
        EXAMPLES / "nsfnet.txt",
        load,
        slots=320,
        bit_rates=[10, 40, 100, 400, 1000],
        formats=FLEX_FORMATS,
        paths=listed("flexnetsim", k),
        duplex=True,
        **options,
    )


def singh_jukan(load, k=2, **options):
    """Their NSFNET, 100 slots and calls 3, 4 or 6 wide. Blocking is 7.7e-7 at 100 Erlangs."""
    links = {tuple(sorted(map(int, hop))) for p in listed("singh-jukan", 2) for hop in pairwise(p)}
    return ln.models.optical(
        [(a, b, 1) for a, b in sorted(links)],
        load,
        slots=100,
        widths=[3, 4, 6],
        paths=listed("singh-jukan", k),
        duplex=True,
        **options,
    )


def snets(load, slots=320, cores=7, **options):
    """SNetS's NSFNET, with 300 or 600 Gb/s on three paths. Blocking is 5.7e-3 at 2,700 Erlangs."""
    settings = {"bit_rates": [300, 600], "formats": SNETS_FORMATS, "paths": listed("snets", 3)}
    return ln.read_optical(
        DATA / "snets-nsfnet.txt", load, slots=slots, cores=cores, duplex=True, **settings | options
    )


def crosstalk(load, fallback=False, **changes):
    """`snets` on 7 cores of 60 slots. Blocking is 1.94e-2 at 200 Erlangs and 3.8e-9 at 50."""
    model = ln.physics.Crosstalk(**{"coupling": 6.4e-9, "limits": SNETS_CROSSTALK} | changes)
    return snets(load, 60, [1, 3, 5, 2, 4, 6, 0], fallback=fallback, interference=model)


def noise(load, **changes):
    """`snets` on one core of 160 slots, and any reach. Blocking is 1.27e-2 at 100 Erlangs."""
    model = ln.physics.GaussianNoise(**{"power": -7, "limits": SNETS_SNR} | changes)
    formats = {name: (bits, np.inf) for name, (bits, _) in SNETS_FORMATS.items()}
    return snets(load, 160, 1, formats=formats, interference=model)


def cost239(load, k=5, **options):
    """COST239 with the traffic of `deeprmsa`. Blocking is about 1e-2 at 270 Erlangs."""
    links = np.loadtxt(EXAMPLES / "cost239.txt", dtype=int).tolist()
    links += [(b, a, km) for a, b, km in links]
    return ln.models.optical(links, load, paths=k, directed=True, **DEEPRMSA | options)


def germany50(load, k=3, **options):
    """SNDlib's germany50 from topohub, 320 slots each way and 100, 200 or 400 Gb/s."""
    import topohub

    settings = {"slots": 320, "bit_rates": [100, 200, 400], "guard": 1, "duplex": True}
    graph = topohub.get("sndlib/germany50", use_names=True)
    return ln.models.optical(graph, load, paths=k, **settings | options)

"""A network's interference, as the numbers by link and by path that the core takes."""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet._network import Network
from lossnet.physics import GaussianNoise


class Noise(NamedTuple):
    """Noise is over the signal throughout. See `Interference` in the core."""

    is_signal_to_noise: bool
    neighbours: list[list[int]]
    """For each spectrum of a fibre, the spectra of the same band in the neighbouring cores."""
    couplings: NDArray[np.float64]
    """Links x 2: crosstalk and cross-phase noise."""
    budgets: NDArray[np.float64]
    """Paths x 3: the noise in an empty network, the most at admission, and the most later on."""
    guard: int
    recheck: bool
    every_place: bool


def noise_of(network: Network) -> Noise | None:
    if (optics := network._optics) is None or (model := optics.interference) is None:
        return None
    fibres, routes, paths = optics.fibres, network._routes, network._candidates
    assert fibres.km is not None
    bands, ranks = fibres.band_names, {core: i for i, core in enumerate(sorted(fibres.cores))}
    by_band = np.array([model._on_fibres(fibres.km, band, optics.slot_width) for band in bands])
    amplifiers, nonlinear, crosstalk = by_band[fibres.link_bands, :, fibres.link_fibres].T
    slots, self_phase = routes.units[routes.path_starts[:-1]] - optics.guard, np.empty(len(paths))
    for number, band in enumerate(bands):
        own = paths["band"] == number
        self_phase[own] = model._self_phase(slots[own].clip(0), band, optics.slot_width)
    alone = routes.by_path(amplifiers[routes.links])
    alone += routes.by_path(nonlinear[routes.links]) * self_phase
    most = np.array([[model._most_noise(f, band) for band in bands] for f in optics.format_names])
    return Noise(
        isinstance(model, GaussianNoise),
        [
            sorted(ranks[other] * len(bands) + band for other in fibres.cores[core])
            for core, band in product(ranks, range(len(bands)))
        ],
        np.column_stack([crosstalk, nonlinear]),
        # The path of a class out of reach has no format, and any will do for it.
        np.column_stack([alone, most[paths["format"].clip(0), paths["band"]]]),
        optics.guard,
        model.recheck,
        model.every_place,
    )

"""The signal-to-noise ratio of a line's middle channel, by `GaussianNoise` and by GNPy.

Needs `pip install gnpy`, which lossnet's extras leave out because it holds other packages to
narrow ranges of versions. Exits with 1 if the two differ by over 0.5 dB.
"""

import sys
from types import SimpleNamespace

import numpy as np
from gnpy.core.elements import Edfa, Fiber
from gnpy.core.info import create_arbitrary_spectral_information
from gnpy.core.parameters import EdfaParams

import lossnet as ln

MOST_DIFFERENCE = 0.5
SLOT = 12.5e9
# km, channels, slots of a signal, guard slots, dBm for each slot.
LINES = [
    (800, 1, 4, 0, -7),
    (800, 3, 4, 0, -7),
    (800, 39, 4, 0, -7),
    (800, 79, 3, 1, -7),
    (2000, 1, 12, 0, -7),
    (2000, 27, 12, 0, -7),
    (450, 39, 4, 0, -3),
]


def ours(model, km, channels, slots, guard):
    """A trace gives a call's ratio as it is admitted, so the middle call leaves and comes again."""
    options = {"slots": channels * (slots + guard), "widths": slots, "guard": guard}
    network = ln.models.optical([("A", "B", km)], 1, interference=model, **options)
    holding = np.where(np.arange(channels + 1) == channels // 2, 1, np.inf)
    requests = {"time": [0] * channels + [2], "holding_time": holding, "class": [0] * len(holding)}
    return ln.trace(network, requests).snr[-1]


def theirs(model, km, channels, slots, guard):
    """By GNPy's fibres and amplifiers, with its analytic GN model and no Raman scattering."""
    centre, grid, spans = (
        1e12 * model.frequency,
        SLOT * (slots + guard),
        int(np.ceil(km / model.span)),
    )
    signal = create_arbitrary_spectral_information(
        centre + grid * (np.arange(channels) - channels // 2),
        pch=1e-3 * 10 ** (model.power / 10) * slots,
        baud_rate=SLOT * slots,
        slot_width=grid,
        tx_osnr=100,
        tx_power=1e-3,
    )
    fibre = {
        "length": km / spans,
        "length_units": "km",
        "loss_coef": model.attenuation,
        "dispersion": 1e-6 * model.dispersion,
        "gamma": 1e-3 * model.gamma,
        "ref_frequency": centre,
        **dict.fromkeys(["pmd_coef", "con_in", "con_out"], 0),
    }
    amplifier = EdfaParams.default_values | {
        "type_def": "fixed_gain",
        "nf_model": SimpleNamespace(nf0=model.noise_figure),
        "f_min": centre - 3e12,
        "f_max": centre + 3e12,
        "gain_min": 0,
        "gain_flatmax": 40,
        "p_max": 40,
        "dgt": [1, 1],
        **{name: [0, 0] for name in ("gain_ripple", "nf_ripple")},
        **dict.fromkeys(["pmd", "pdl"], 0),
    }
    gain = {"gain_target": model.attenuation * km / spans, "tilt_target": 0, "out_voa": 0}
    for _ in range(spans):
        Fiber(uid="span", params=fibre).propagate(signal)
        Edfa(uid="amplifier", params=amplifier, operational=gain).propagate(signal)
    return signal.gsnr_db[channels // 2]


def main():
    print("   km  channels  slots  guard  dBm  lossnet    GNPy  difference")
    worst = 0
    for *line, power in LINES:
        model = ln.physics.GaussianNoise(power, limits=0)
        own, other = ours(model, *line), theirs(model, *line)
        worst = max(worst, abs(own - other))
        print(
            "{:5}{:10}{:7}{:7}{:5}".format(*line, power),
            f"{own:8.2f}{other:8.2f}{own - other:+12.2f}",
        )
    return int(worst > MOST_DIFFERENCE)


if __name__ == "__main__":
    sys.exit(main())

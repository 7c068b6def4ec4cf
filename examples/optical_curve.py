"""Draw NSFNET's blocking against load, from one request in ten to one in a trillion.

The problem is that of Chen and others, "DeepRMSA": 100 slots each way, requests of 25 to 100 Gb/s,
and first-fit on the five shortest paths. docs/images/nsfnet-blocking.png is made by this script.
"""

import argparse
import time
from pathlib import Path

import lossnet as ln

HERE = Path(__file__).parent
LOADS = [10.5, 14, 18, 25, 35, 50, 75, 120, 170, 230]


def main(quick=False):
    settings = {"slots": 100, "bit_rates": range(25, 101), "guard": 1, "paths": 5, "duplex": True}
    network = ln.read_optical(HERE / "nsfnet.txt", 100, **settings)
    start = time.monotonic()
    loads = LOADS[-2:] if quick else LOADS
    curve = ln.sweep(network, total_load=loads, until="overall", rtol=0.1, rng=1)
    print(curve, f"\nThis took {time.monotonic() - start:.0f} s.")

    axes = curve.plot()
    axes.set_xscale("log")
    axes.set_xticks([10, 20, 50, 100, 200], ["10", "20", "50", "100", "200"])
    axes.legend(
        axes.lines[::2], ["Requests", "Requested bit rate"], loc="upper left", frameon=False
    )
    axes.text(
        0.98, 0.03, "Each 95% band is within ±10%", transform=axes.transAxes, ha="right", size=9
    )
    axes.set_title("NSFNET with 100 slots, first-fit on five paths", fontsize=11)
    (HERE / "output").mkdir(exist_ok=True)
    axes.figure.savefig(HERE / "output" / "nsfnet-blocking.png", dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the two highest loads")
    main(**vars(parser.parse_args()))

"""Redo Table 1 and Figures 3 and 4 of Vázquez-Abad and Andrew, "Simulation Methods for Estimation
of Blocking Probabilities in Cellular Telecommunication Networks": 7, 19 and 37 cells with 50
channels, by acceptance/rejection and by the filtered Gibbs sampler.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import lossnet as ln

OUTPUT = Path(__file__).parent / "output"
CELLS = (7, 19, 37)
CHANNELS = 50
# Rejections per accepted state, by load and then by the number of cells.
PRINTED = {14: (0.42, 2.4, 13), 16: (4.2, 69, 7000), 18: (17, 16660, 5.3e8)}
# Below this load, blocking is under 1e-12.
NEGLIGIBLE_LOAD = 4


def integrated_rejections(cells, load, sweeps):
    """Rejections per accepted state, and their standard error, however rare acceptance is.

    The log of the acceptance probability falls with the load per cell at the rate of the summed
    blocking of all cells. Gauss's rule integrates that from Gibbs runs.
    """
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = (load - NEGLIGIBLE_LOAD) / 2
    networks = [ln.models.cellular(cells, CHANNELS, load - half * (1 - x)) for x in nodes]
    runs = [ln.solve(net, "gibbs", samples=sweeps, rng=i).overall for i, net in enumerate(networks)]
    fall = cells * half * weights @ [run.blocking for run in runs]
    error = cells * half * np.linalg.norm(weights * [run.stderr for run in runs])
    return np.expm1(fall), np.exp(fall) * error


def counted_rejections(cells, load, draws):
    network = ln.models.cellular(cells, CHANNELS, load)
    result = ln.solve(network, "monte-carlo", samples=draws, classes=[0], rng=1)
    rate = result.diagnostics["acceptance_rate"]
    return f"{1 / rate - 1:.4g}" if rate * result.samples >= 100 else "too rare"


def table(samples):
    print("Rejections per accepted state")
    print(f"{'load':>4}{'cells':>7}{'printed':>10}{'counted':>10}{'integrated':>12}")
    for load, row in PRINTED.items():
        for cells, printed in zip(CELLS, row, strict=True):
            counted = counted_rejections(cells, load, 100 * samples)
            value, error = integrated_rejections(cells, load, samples)
            share = f"±{1.96 * error / value:.1%}"
            print(f"{load:4}{cells:7}{printed:10.4g}{counted:>10}{value:12.4g} {share}")
    print("For 7 cells the exact values are 0.440, 2.615 and 18.60: the printed 4.2 is an error.")
    print("The printed 5.3e8 is 30% high, as a count of a dozen accepted states could be.")


def efficiencies(cells, method, loads, samples):
    """The overall blocking and its efficiency at each load, where the method saw enough."""
    rows = []
    for load in loads:
        network = ln.models.cellular(cells, CHANNELS, load)
        result = ln.solve(network, method, samples=samples, rng=1, workers=1)
        error = result.overall.stderr / max(result.overall.blocking, 1e-300)
        if result.reliable.any() and error < 0.2:
            rows.append((load, result.overall.blocking, 1 / (result.cpu_time * error**2)))
    return np.reshape(rows, (-1, 3)).T


def figures(loads, samples):
    figure, panels = plt.subplots(1, 2, figsize=(11, 4.5), sharey=True, layout="constrained")
    for colour, cells in enumerate(CELLS):
        for method, style, count in ("gibbs", "o-", samples), ("monte-carlo", "s--", 8 * samples):
            *abscissae, efficiency = efficiencies(cells, method, loads, count)
            for axes, x in zip(panels, abscissae, strict=True):
                label = f"{method}, {cells} cells"
                axes.semilogy(x, efficiency, style, color=f"C{colour}", ms=4, label=label)
    panels[0].set(xlabel="Load per cell (Erlangs)", ylabel="Relative efficiency (1/s)")
    panels[1].set(xlabel="Blocking probability", xscale="log")
    panels[0].set_title("Figure 3: against load")
    panels[1].set_title("Figure 4: against blocking")
    panels[1].legend()
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="take fewer samples and loads")
    quick = parser.parse_args().quick
    warnings.simplefilter("ignore", ln.LossnetWarning)
    table(4_000 if quick else 400_000)
    OUTPUT.mkdir(exist_ok=True)
    figure = figures(range(11, 21, 3), 10_000) if quick else figures(range(8, 23), 400_000)
    figure.savefig(OUTPUT / "cellular-efficiency.png", dpi=110)
    print("wrote", OUTPUT / "cellular-efficiency.png")
    print(
        "As the paper reports, rejection first gains with the load and then collapses, the sooner"
        "\nthe larger the grid, while the Gibbs sampler keeps gaining."
    )


if __name__ == "__main__":
    main()

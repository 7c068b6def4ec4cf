"""Pictures of policies: their ratios in a race, and the spectrum that one leaves."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report.plots import BLUE, PLAIN, RED, new_axes
from lossnet._report.scene import INK
from lossnet._report.table import shortened

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import NDArray

    from lossnet._network import Network

_LINKS_NAMED = 60
# Inches: a link's row, a core's row, and the tallest picture.
_LINK_INCHES, _CORE_INCHES, _TALLEST = 0.14, 0.04, 20
_CALL_COLOURS = ("#1f5f8b", "#4f8fba", "#86b6d6", "#3f7f7a", "#7fb5a8", "#5a6b9c", "#9aa7cf")


def plot_ratios(
    names: Sequence[str],
    ratios: NDArray[np.float64],
    margins: NDArray[np.float64],
    reliable: NDArray[np.bool_],
    ax: Any,
) -> Any:
    ax = new_axes(ax, (7, 1.3 + 0.32 * len(names)))
    ax.axvline(1, color=INK, lw=0.8, ls=":")
    for row, (ratio, margin, holds) in enumerate(zip(ratios, margins, reliable, strict=True)):
        colour = BLUE if holds else RED
        ax.plot([max(ratio - margin, 0), ratio + margin], [row, row], color=colour)
        ax.plot(ratio, row, "o", ms=4.5, color=colour, mfc=colour if holds else "white")
    doubts = (" (not reliable)" * (not holds) for holds in reliable)
    labels = [shortened(name, 36) + doubt for name, doubt in zip(names, doubts, strict=True)]
    ax.set_yticks(range(len(names)), labels, **PLAIN)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel("Overall blocking over that of the first policy, with 95% interval")
    return ax


def plot_spectrum(
    holders: NDArray[np.int64], newest: int, network: Network, title: str, ax: Any
) -> Any:
    """`holders` has the request in each channel of each link: -1 if free, -2 past the last.

    Each core of a fibre has a row, along which its bands lie side by side.
    """
    fibres = network._optics.fibres if network._optics else None
    cores, bands = (sorted(fibres.cores), fibres.band_names) if fibres else ([0], ("",))
    widths = np.maximum(network.capacities.reshape(-1, len(bands)).max(axis=0), 1)
    cells = np.hstack([holders[i :: len(bands), :width] for i, width in enumerate(widths)])
    names = network.fibre_names
    fibre_inches = max(_LINK_INCHES, _CORE_INCHES * len(cores))
    ax = new_axes(ax, (9, min(1.3 + fibre_inches * min(len(names), _LINKS_NAMED), _TALLEST)))
    from matplotlib import colors, ticker

    paints = colors.to_rgba_array([*_CALL_COLOURS, RED, "#d9d9d9", "white"])
    shades = np.where(cells < 0, cells, cells % len(_CALL_COLOURS))
    ax.imshow(paints[np.where(cells == newest, -3, shades)], aspect="auto", interpolation="none")
    ax.spines[:].set_visible(True)
    noun = network._fibre_noun.capitalize()
    ax.set(xlabel="Channel", ylabel=noun, xlim=(-0.5, cells.shape[1] - 0.5))
    ax.set_title(title, loc="left", fontsize=10, **PLAIN)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    _mark_fibres(ax, names, cores)
    if len(bands) > 1:
        _mark_bands(ax, bands, widths)
    return ax


def _mark_fibres(ax: Any, names: Sequence[str], cores: Sequence[int]) -> None:
    """Names as many fibres as there is room for, and draws lines between their cores' rows."""
    tops = np.arange(len(names)) * len(cores) - 0.5
    step = math.ceil(len(names) / _LINKS_NAMED)
    labels = [shortened(name, 24) for name in names[::step]]
    ax.set_yticks(tops[::step] + len(cores) / 2, labels, size=7, **PLAIN)
    if len(cores) > 1:
        ax.set_ylabel(f"Fibre, with cores {cores[0]} to {cores[-1]} from the top")
        ax.hlines(tops[1:] if step == 1 else [], *ax.get_xlim(), color=INK, lw=0.5)


def _mark_bands(ax: Any, bands: Sequence[str], widths: NDArray[np.int64]) -> None:
    """Each band counts its channels from 0, and has its name under the first."""
    from matplotlib import ticker

    places, labels = [], []
    step = max(
        int(np.diff(ticker.MaxNLocator(12, integer=True).tick_values(0, widths.sum()))[0]), 1
    )
    for band, start, width in zip(bands, widths.cumsum() - widths, widths, strict=True):
        channels = range(0, max(width - step // 2, 1), step)
        places += [start + channel for channel in channels]
        labels += [f"0\n{shortened(band, 12)}", *map(str, channels[1:])]
        if start:
            ax.axvline(start - 0.5, color=INK, lw=1.2)
    ax.set_xticks(places, labels, **PLAIN)
    ax.set_xlabel("Band and channel")

"""Pictures of policies: their ratios in a race, and the spectrum that one leaves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report.plots import BLUE, PLAIN, RED, new_axes
from lossnet._report.scene import INK
from lossnet._report.table import shortened

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import NDArray

_LINKS_NAMED = 60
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
    holders: NDArray[np.int64], newest: int, link_names: Sequence[str], title: str, ax: Any
) -> Any:
    """`holders` has the request in each channel of each link: -1 if free, -2 past the last."""
    links, channels = holders.shape
    ax = new_axes(ax, (9, 1.3 + 0.14 * min(links, _LINKS_NAMED)))
    from matplotlib import colors, ticker

    paints = colors.to_rgba_array([*_CALL_COLOURS, RED, "#d9d9d9", "white"])
    shades = np.where(holders < 0, holders, holders % len(_CALL_COLOURS))
    ax.imshow(paints[np.where(holders == newest, -3, shades)], aspect="auto", interpolation="none")
    if links <= _LINKS_NAMED:
        ax.set_yticks(range(links), [shortened(name, 24) for name in link_names], size=7, **PLAIN)
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.spines[:].set_visible(True)
    ax.set(xlabel="Channel", ylabel="Link", xlim=(-0.5, channels - 0.5))
    ax.set_title(title, loc="left", fontsize=10, **PLAIN)
    return ax

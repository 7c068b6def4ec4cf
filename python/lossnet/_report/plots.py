"""Pictures through matplotlib."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._report import figures, wording
from lossnet._report.scene import INK, RAMP, Scene, colours
from lossnet._report.table import shortened
from lossnet._solving.result import Result, half_widths
from lossnet._support.optional import require

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import NDArray


# Users' names are never formulas.
PLAIN = {"parse_math": False, "usetex": False}
_CLASSES_SHOWN = 30
BLUE, RED = "#1f5f8b", RAMP[3]
_LN10 = math.log(10)
# An interval that reaches 0 is drawn down to this share of its estimate.
_LOWEST = 0.01


def plot_classes(result: Result, ax: Any) -> Any:
    """The worst classes, each with its 95% interval."""
    order = figures.worst_classes(result)
    shown = order[:_CLASSES_SHOWN]
    ax = new_axes(ax, (7, 1.6 + 0.22 * len(shown)))
    logs, rows = result.log_blocking[shown], np.arange(len(shown))
    times = result._log_time_congestion
    axis = _LogAxis(ax, "x", logs if times is None else np.r_[logs, times[shown]])
    values, low, high = axis.interval(logs, result.log_stderr[shown])
    doubt = "approximate" if wording.is_approximation(result) else "not reliable"
    kinds = ((True, BLUE, BLUE, "reliable"), (False, RED, "white", doubt))
    for is_reliable, colour, face, label in kinds:
        if (some := (result.reliable[shown] == is_reliable) & np.isfinite(logs)).any():
            # Not hlines, whose extent matplotlib 3.8 gets wrong on a log scale.
            ax.plot([low[some], high[some]], [rows[some]] * 2, color=colour)
            ax.plot(values[some], rows[some], "o", ms=4.5, color=colour, mfc=face, label=label)
    for row in rows[~np.isfinite(logs)]:
        text = "0" if result.reliable[shown[row]] else "unknown"
        ax.text(0.01, row, text, transform=ax.get_yaxis_transform(), va="center", color=RED)
    if times is not None:
        places = axis.interval(times[shown], np.full(len(shown), -np.inf))[0]
        ax.plot(places, rows, "|", ms=8, color=INK, label="time congestion")
    if times is not None or (~result.reliable[shown] & np.isfinite(logs)).any():
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    ax.set_yticks(rows, [shortened(result.network.class_names[k], 36) for k in shown], **PLAIN)
    ax.set_ylim(len(shown) - 0.4, -0.6)
    axis.fit_ticks()
    ax.set_xlabel("Blocking probability, with 95% interval")
    if len(order) > len(shown):
        ax.set_title(f"The worst {len(shown)} of {len(order):,} classes", loc="left", fontsize=10)
    return ax


def plot_map(scene: Scene, ax: Any) -> Any:
    low, high = scene.bounds()
    ax = new_axes(ax, (7.5, 1.1 + min(max(7.5 * (high - low).imag / (high - low).real, 1.5), 6.5)))
    from matplotlib import cm, collections, colors, patheffects

    points, paints = list(np.stack([scene.shapes.real, scene.shapes.imag], -1)), colours(scene.heat)
    style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7, **PLAIN}
    if scene.has_lines:
        widths = scene.widths().tolist()
        ax.add_collection(
            collections.LineCollection(points, colors=paints, linewidths=widths, capstyle="round")
        )
        ax.plot(scene.nodes.real, scene.nodes.imag, "o", ms=4.5, mfc="white", mec=INK, mew=0.8)
        style["path_effects"] = [patheffects.withStroke(linewidth=2, foreground="white")]
    else:
        ax.add_collection(collections.PolyCollection(points, facecolors=paints))
    for place, text, colour in scene.labels:
        ax.text(place.real, place.imag, text, color=colour, **style)
    ax.set(xlim=(low.real, high.real), ylim=(low.imag, high.imag), aspect="equal")
    ax.set_axis_off()
    ramp = cm.ScalarMappable(cmap=colors.LinearSegmentedColormap.from_list("heat", RAMP))
    key = ax.figure.colorbar(ramp, ax=ax, location="bottom", shrink=0.55, aspect=32, pad=0.02)
    key.set_ticks([place for place, _ in scene.ticks], labels=[text for _, text in scene.ticks])
    key.set_label(scene.title)
    key.outline.set_visible(False)
    return ax


def plot_curves(
    values: Sequence[Any],
    parameter: str,
    curves: Sequence[tuple[str, NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]],
    ax: Any,
) -> Any:
    """Each curve is a name and, per value, log blocking, log error and whether they hold."""
    ax = new_axes(ax, (7.5, 4.5))
    axis = _LogAxis(ax, "y", np.concatenate([logs for _, logs, _, _ in curves]))
    is_named = any(isinstance(value, str) for value in values)
    places = np.arange(len(values)) if is_named else np.array(values)
    order = places.argsort(kind="stable")
    places = places[order]
    lines: list[tuple[Any, str]] = []
    for name, logs, errors, reliable in curves:
        middle, low, high = axis.interval(logs[order], errors[order])
        colour = f"C{len(lines)}"
        (line,) = ax.plot(places, middle, "o-", color=colour, ms=3.5, lw=1.3)
        ax.fill_between(places, low, high, color=colour, alpha=0.2, lw=0)
        doubted = ~reliable[order]
        ax.plot(places[doubted], middle[doubted], "o", ms=6, color=colour, mfc="white")
        lines.append((line, shortened(name, 28)))
    if not all(reliable.all() for *_, reliable in curves):
        lines.append((ax.plot([], [], "o", mfc="white", mec=INK)[0], "not reliable"))
    handles, names = zip(*lines, strict=True)
    # Given as labels, names that begin with an underscore would be dropped.
    legend = ax.legend(handles, ["-"] * len(names), frameon=False, loc=(1.02, 0))
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)
    if is_named:
        ax.set_xticks(places, [shortened(str(value), 20) for value in values], **PLAIN)
    ax.set_xlabel(parameter[0].upper() + parameter[1:])
    axis.fit_ticks()
    ax.set_ylabel("Blocking probability, with 95% band")
    return ax


def plot_efficiencies(
    rows: Sequence[tuple[str, NDArray[np.float64], str]], noun: str, ax: Any
) -> Any:
    """A row for each method: its label, its reliable classes' efficiencies, and any caveat."""
    ax = new_axes(ax, (7.5, 1.3 + 0.32 * len(rows)))
    known = np.concatenate([values for _, values, _ in rows])
    left = known.min() / 10 if len(known) else 1.0
    ax.set(xscale="log", xlim=(left, 3 * known.max(initial=10 * left)))
    for row, (_, values, note) in enumerate(rows):
        if note:
            place = {"transform": ax.get_yaxis_transform(), "va": "center", "fontsize": 8}
            ax.text(1.01, row, note, color=RED, **place)
        elif len(values):
            ax.barh(row, values.min() - left, left=left, height=0.6, color="#c9dbe8")
        ax.plot(values, np.full(len(values), row), "o", ms=3.5, color=RED if note else BLUE)
    ax.set_yticks(range(len(rows)), [shortened(label, 36) for label, *_ in rows], **PLAIN)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.set_xlabel(f"Efficiency of each {noun}: blocking² / (CPU seconds * variance)")
    return ax


def new_axes(ax: Any, size: tuple[float, float]) -> Any:
    if ax is None:
        ax = require("matplotlib.pyplot", "plotting").subplots(figsize=size, layout="constrained")[
            1
        ]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


class _LogAxis:
    """A log scale; for values too small for one, a linear scale of their exponents."""

    def __init__(self, ax: Any, which: str, logs: NDArray[np.float64]) -> None:
        known = logs[np.isfinite(logs)]
        self._by_exponent = not len(known) or known.min() < -250 * _LN10
        axis = self._axis = getattr(ax, f"{which}axis")
        if self._by_exponent:
            axis.set_major_formatter(lambda power, _: f"$10^{{{power:g}}}$")
        else:
            ax.set(**{f"{which}scale": "log"})
            axis.set_minor_formatter("")
        ax.grid(color="#e3e8ec")
        ax.set_axisbelow(True)

    def fit_ticks(self) -> None:
        """Once all is drawn: a short range may hold no power of ten to label."""
        from matplotlib import ticker

        low, high = self._axis.get_data_interval()
        if not self._by_exponent and high < 1.02 * low:
            # Values that differ only by rounding would get an axis of no length.
            self._axis.axes.set(**{f"{self._axis.axis_name}lim": (low / 1.1, high * 1.1)})
        if not self._by_exponent and high < 10 * low:
            self._axis.set_major_locator(ticker.MaxNLocator(4))
            self._axis.set_major_formatter("{x:.4g}")
            self._axis.set_minor_locator(ticker.NullLocator())
        elif not self._by_exponent and high < 100 * low:
            self._axis.set_major_locator(ticker.LogLocator(subs=(1, 3)))
            self._axis.set_major_formatter("{x:.4g}")

    def interval(self, logs: NDArray[np.float64], errors: NDArray[np.float64]) -> list[Any]:
        """Where to draw the values and the ends of their intervals."""
        logs = np.where(np.isfinite(logs), logs, np.nan)
        widths = np.nan_to_num(half_widths(logs, errors))
        low = logs + np.log(np.maximum(1 - widths, _LOWEST))
        high = np.minimum(logs + np.log1p(widths), 0)
        return [x / _LN10 if self._by_exponent else np.exp(x) for x in (logs, low, high)]

"""A map of a result as plain shapes, which the page draws as SVG and the plots with matplotlib."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from lossnet._layout import MOST_PLACED_NODES, CellLayout, GraphLayout, placed_by_hops
from lossnet._report import figures, wording
from lossnet._report.table import shortened
from lossnet._support.errors import InputError
from lossnet._support.text import display_width, quoted

if TYPE_CHECKING:
    from collections.abc import Sequence

    from numpy.typing import NDArray

    from lossnet._solving.result import Result

    Floats = NDArray[np.float64]

COLOURINGS = ("blocking", "blame", "utilisation", "fragmentation", "dropping")
# From cool to hot, and ever darker, so that the order survives grey print and colour blindness.
RAMP = ("#c9dbe6", "#f2c14e", "#ee7b30", "#c9283e", "#5c0f3a")
UNKNOWN = "#999999"
INK = "#22303c"

_MOST_SHAPES = 5000
_MOST_LABELS = 64
_DECADES_SHOWN = 6
_HEXAGON = np.exp(1j * np.pi * (np.arange(6) / 3 + 1 / 6)) / math.sqrt(3)
_SQUARE = 0.48 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])


@dataclass(frozen=True)
class Scale:
    """Values as heat from 0 to 1."""

    title: str
    heat: Floats
    texts: Sequence[str]
    ticks: Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Scene:
    """Points are complex numbers. Shapes of two points are lines, and the others are areas."""

    title: str
    ticks: Sequence[tuple[float, str]]
    shapes: NDArray[np.complex128]
    heat: Floats
    captions: Sequence[str]
    nodes: NDArray[np.complex128]
    labels: Sequence[tuple[complex, str, str]]
    """Each with its place and its colour."""

    @property
    def has_lines(self) -> bool:
        return bool(self.shapes.shape[1] == 2)

    def bounds(self) -> tuple[complex, complex]:
        """The lower left and upper right corners, with a margin for labels."""
        points = np.concatenate([self.shapes.ravel(), self.nodes])
        low = complex(points.real.min(), points.imag.min())
        high = complex(points.real.max(), points.imag.max())
        extent = max((high - low).real, (high - low).imag) or 1.0
        margin = extent * (0.08 + 0.05j if self.has_lines else 0.01 + 0.01j)
        return low - margin, high + margin

    def widths(self) -> Floats:
        """Of the lines, in points: the hotter, the wider."""
        return (1.6 + 3.4 * np.nan_to_num(self.heat)) * min(1.0, (100 / len(self.heat)) ** 0.25)


def colours(heat: Floats) -> list[str]:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in RAMP])
    places, known = np.linspace(0, 1, len(RAMP)), np.nan_to_num(heat)
    mixed = np.stack([np.interp(known, places, channel) for channel in stops.T], axis=1)
    pairs = zip(np.isnan(heat), mixed.round().astype(np.uint8), strict=True)
    return [UNKNOWN if is_unknown else f"#{rgb.tobytes().hex()}" for is_unknown, rgb in pairs]


def scene(result: Result, colour: str = "blocking") -> Scene:
    """Cells or a graph if the network has a layout, and otherwise a tile for each link."""
    if colour not in COLOURINGS:
        raise InputError(f"by must be {', '.join(map(repr, COLOURINGS))}, not {quoted(colour)}")
    has_cells = isinstance(result.network._layout, CellLayout)
    if colour == "dropping" and not (has_cells and result.network._moves):
        raise InputError("by='dropping' needs a cellular network with handovers")
    drawn = _scene(result, colour)
    if result.reliable[result._request.asked].all():
        return drawn
    doubt = "approximate" if wording.is_approximation(result) else "not all reliable"
    return replace(drawn, title=f"{drawn.title}: {doubt}")


def _scene(result: Result, colour: str) -> Scene:
    layout, names = result.network._fibre_layout, result.network.fibre_names
    if isinstance(layout, CellLayout):
        return _cells(result, layout, colour)
    scale = _link_scale(result, colour)
    if isinstance(layout, GraphLayout) and (nodes := _node_places(layout)) is not None:
        return _graph(layout, nodes, scale, names)
    count = min(len(names), _MOST_SHAPES)
    rows, columns = np.divmod(np.arange(count), math.ceil(math.sqrt(2 * count)))
    shown = np.sort(_hottest(scale))
    return _areas(columns - 1j * rows, _SQUARE, scale, names, shown)


def _log_scale(title: str, logs: Floats) -> Scale:
    decades = logs / math.log(10)
    known = decades[np.isfinite(decades)]
    top = math.ceil(known.max()) if len(known) else 0
    least = min(math.floor(known.min()), top - 1) if len(known) else top - 1
    bottom = max(least, top - _DECADES_SHOWN)
    ticks = [
        ((power - bottom) / (top - bottom), f"1e{power}" if power < -3 else f"{10.0**power:g}")
        for power in range(bottom, top + 1)
    ]
    if (decades < bottom).any():
        ticks[0] = (0.0, f"≤{ticks[0][1]}")
    heat = np.clip((decades - bottom) / (top - bottom), 0, 1)
    return Scale(title, heat, [wording.probability(log, 2) for log in logs], ticks)


def _share_scale(title: str, shares: Floats, top: float = 1.0) -> Scale:
    ticks = [(place, wording.percent(place * top)) for place in (0, 0.25, 0.5, 0.75, 1)]
    return Scale(title, shares / top, [wording.percent(share) for share in shares], ticks)


def _blame_scale(shares: Floats) -> Scale:
    return _share_scale("Share of all lost calls", shares, float(shares.max()) or 1.0)


def _fragmentation(result: Result) -> Floats:
    if (values := figures.link_fragmentation(result)) is not None:
        return values
    if result.network._assigns_channels:
        raise InputError(f"this result of '{result.method}' does not tell the fragmentation")
    raise InputError("there is no fragmentation, as the policy assigns no channels")


def _link_scale(result: Result, colour: str) -> Scale:
    if colour == "utilisation":
        return _share_scale("Utilisation", result.utilisation)
    if colour == "fragmentation":
        return _share_scale("Fragmentation", _fragmentation(result))
    blame = figures.link_blame(result)
    if colour == "blocking":
        title = "Worst blocking " + ("of a class on" if blame is None else "caused by")
        return _log_scale(
            f"{title} the {result.network._fibre_noun}", figures.link_log_blocking(result)
        )
    if blame is None:
        raise InputError(f"this result of '{result.method}' does not tell which link is to blame")
    return _blame_scale(blame)


def _hottest(scale: Scale) -> NDArray[np.intp]:
    """As many as can be shown, in the order of drawing."""
    return np.argsort(np.nan_to_num(scale.heat, nan=-1), kind="stable")[-_MOST_SHAPES:]


def _title(scale: Scale) -> str:
    count = len(scale.heat)
    return scale.title + f" (highest {_MOST_SHAPES:,} of {count:,})" * (count > _MOST_SHAPES)


def _areas(
    centres: NDArray[np.complex128],
    outline: NDArray[np.complex128],
    scale: Scale,
    names: Sequence[str],
    shown: NDArray[np.intp],
) -> Scene:
    labels = [
        (centre, f"{shortened(names[i], 12)}\n{scale.texts[i]}", _ink_on(scale.heat[i]))
        for centre, i in zip(centres, shown, strict=True)
        if len(shown) <= _MOST_LABELS
    ]
    captions = [f"{names[i]}: {scale.texts[i]}" for i in shown]
    shapes = centres[:, None] + outline
    return Scene(
        _title(scale), scale.ticks, shapes, scale.heat[shown], captions, centres[:0], labels
    )


def _ink_on(heat: float) -> str:
    return "#ffffff" if heat > 0.6 else INK


def _cells(result: Result, layout: CellLayout, colour: str) -> Scene:
    """A cell takes the figure of its worst class, or its share of the lost calls."""
    network, cells = result.network, layout.class_cells
    values = np.full(len(layout.positions), np.nan)
    handed_over = network._move_rates > 0
    if colour == "blocking":
        np.fmax.at(values, cells, result.log_blocking)
        scale = _log_scale("Blocking in the cell", values)
    elif colour == "dropping":
        np.fmax.at(values, cells[handed_over], result.log_blocking[handed_over])
        scale = _log_scale("Handovers into the cell that are refused", values)
    elif colour == "utilisation":
        routes = network._routes
        np.fmax.at(values, cells[routes.classes], result.utilisation[routes.links])
        scale = _share_scale("Utilisation of the cell's busiest link", values)
    elif colour == "fragmentation":
        routes = network._routes
        np.fmax.at(values, cells[routes.classes], _fragmentation(result)[routes.links])
        scale = _share_scale("Fragmentation of the cell's worst link", values)
    else:
        lost = figures.shares_of(
            result.log_blocking + network._log_arrival_shares(result.log_blocking)
        )
        scale = _blame_scale(np.bincount(cells, lost, len(values)).astype(np.float64))
    names = [""] * len(values)
    # The worst class of a cell gives the cell its name.
    for k in np.argsort(result.log_blocking, kind="stable"):
        names[cells[k]] = network.class_names[k]
    shown = _hottest(scale)
    return _areas(layout.positions[shown] @ np.array([1, 1j]), 0.98 * _HEXAGON, scale, names, shown)


def _graph(
    layout: GraphLayout, nodes: NDArray[np.complex128], scale: Scale, names: Sequence[str]
) -> Scene:
    shown = _hottest(scale)
    ends = np.sort(layout.link_ends[shown], axis=1)
    lines = nodes[ends]
    # Links between the same two nodes, such as the two directions, lie side by side.
    _, pairs, counts = np.unique(ends @ [len(nodes), 1], return_inverse=True, return_counts=True)
    order = np.argsort(pairs, kind="stable")
    lanes = np.empty(len(ends))
    lanes[order] = np.arange(len(ends)) - (counts.cumsum() - (counts - 1) / 2 - 1)[pairs[order]]
    gap = 0.009 * max(np.ptp(nodes.real), np.ptp(nodes.imag))
    lines += (1j * gap * lanes * np.exp(1j * np.angle(lines[:, 1] - lines[:, 0])))[:, None]
    hot_first = dict.fromkeys([*ends[::-1].ravel().tolist(), *range(len(nodes))])
    labels = _node_labels(nodes, layout.node_names, list(hot_first)[:_MOST_LABELS])
    captions = [f"{names[i]}: {scale.texts[i]}" for i in shown]
    dots = nodes if len(nodes) <= MOST_PLACED_NODES else nodes[:0]
    return Scene(_title(scale), scale.ticks, lines, scale.heat[shown], captions, dots, labels)


def _node_labels(
    nodes: NDArray[np.complex128], names: Sequence[str], order: list[int]
) -> list[tuple[complex, str, str]]:
    """Each name above, below or beside its node, or left out if there is no room."""
    line = 0.021 * max(0.85 * np.ptp(nodes.real), np.ptp(nodes.imag))
    # Boxes, as centres and half-sizes.
    centres = nodes[order]
    sizes = np.full(len(order), 0.3 * line * (1 + 1j))
    labels = []
    for node in order:
        text = shortened(names[node], 18)
        size = line * complex(0.27 * display_width(text), 0.5)
        beside = size.real + 0.5 * line
        for place in nodes[node] + np.array([0.95j * line, -1.05j * line, beside, -beside]):
            gaps, room = centres - place, sizes + size
            if ((abs(gaps.real) > room.real) | (abs(gaps.imag) > room.imag)).all():
                labels.append((complex(place), text, INK))
                centres, sizes = np.append(centres, place), np.append(sizes, size)
                break
    return labels


def _node_places(layout: GraphLayout) -> NDArray[np.complex128] | None:
    if layout.positions is not None and np.ptp(layout.positions, axis=0).any():
        x, y = layout.positions.T
        # Whole numbers are a grid or a drawing, and not degrees.
        is_globe = abs(x).max() <= 180 and abs(y).max() <= 85 and (layout.positions % 1).any()
        size = abs(layout.positions).max()
        squeeze = math.cos(math.radians(y.mean())) if is_globe else 1
        return np.asarray((squeeze * x + 1j * y) / size)
    count = len(layout.node_names)
    return placed_by_hops(layout.link_ends, count) if 1 < count <= MOST_PLACED_NODES else None

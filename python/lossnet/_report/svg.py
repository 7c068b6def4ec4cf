"""A scene as inline SVG."""

import numpy as np

from lossnet._report.scene import INK, RAMP, Scene, colours
from lossnet._report.table import escaped

_WIDTH, _MOST_HEIGHT, _KEY_WIDTH, _KEY_HEIGHT = 860, 680, 360, 64
_MOST_TILE = 130


def draw(scene: Scene) -> str:
    low, high = scene.bounds()
    zoom = min(_WIDTH / (high - low).real, _MOST_HEIGHT / (high - low).imag)
    zoom = zoom if scene.has_lines else min(zoom, _MOST_TILE)
    height = zoom * (high - low).imag

    def place(point: complex) -> tuple[str, str]:
        offset = zoom * (point - (low + high) / 2)
        return f"{_WIDTH / 2 + offset.real:.1f}", f"{height / 2 - offset.imag:.1f}"

    parts = []
    shapes = zip(scene.shapes, colours(scene.heat), scene.widths(), scene.captions, strict=True)
    for shape, colour, width, caption in shapes:
        points = " ".join(",".join(place(point)) for point in shape)
        paint = f'stroke="{colour}" stroke-width="{1.4 * width:.1f}"'
        paint = paint if scene.has_lines else f'fill="{colour}"'
        parts.append(f'<path d="M{points}" {paint}><title>{escaped(caption)}</title></path>')
    for x, y in map(place, scene.nodes):
        parts.append(f'<circle cx="{x}" cy="{y}" r="3.5" fill="#fff" stroke="{INK}"/>')
    halo = ' stroke="#fff" stroke-width="3" paint-order="stroke"' * scene.has_lines
    for point, label, colour in scene.labels:
        x, y = place(point)
        for row, line in enumerate(label.split("\n")):
            shift = 4 if scene.has_lines else 15 * row - 3
            parts.append(
                f'<text x="{x}" y="{y}" dy="{shift}" fill="{colour}"{halo}>{escaped(line)}</text>'
            )
    return (
        f'<svg viewBox="0 0 {_WIDTH} {height + _KEY_HEIGHT:.0f}" role="img" font-size="11" '
        f'aria-label="Map: {escaped(scene.title)}" text-anchor="middle" stroke-linecap="round" '
        f'stroke-linejoin="round">\n' + "\n".join(parts) + _key(scene, height) + "</svg>"
    )


def _key(scene: Scene, top: float) -> str:
    places = np.linspace(0, 1, len(RAMP))
    stops = (f'<stop offset="{x}" stop-color="{c}"/>' for x, c in zip(places, RAMP, strict=True))
    ticks = (
        f'<text x="{_KEY_WIDTH * place:.0f}" y="54">{escaped(text)}</text>'
        for place, text in scene.ticks
    )
    return (
        f'<g transform="translate({(_WIDTH - _KEY_WIDTH) // 2} {top:.0f})" fill="{INK}">'
        f'<linearGradient id="ramp">{"".join(stops)}</linearGradient>'
        f'<text x="{_KEY_WIDTH // 2}" y="20" font-size="13">{escaped(scene.title)}</text>'
        f'<rect y="29" width="{_KEY_WIDTH}" height="10" fill="url(#ramp)"/>{"".join(ticks)}</g>'
    )

"""The report: one HTML page with no scripts, which loads nothing else."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lossnet._layout import GraphLayout
from lossnet._report import figures, svg, wording
from lossnet._report.scene import scene
from lossnet._report.table import Column, class_columns, escaped, html_table

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from numpy.typing import NDArray

    from lossnet._solving.result import Result

_LINKS_SHOWN, _CLASSES_SHOWN, _MOST_ROWS = 10, 20, 10_000
_CAUSES = {
    "reach": "No format reaches along any route. More capacity would not help.",
    "capacity": "Every path had a link with too few free units. More capacity would help.",
    "fragmentation": "A path had enough free channels on each link, but none that were adjacent "
    "and free all along it. Another assignment or routing may help.",
    "interference": "A path had a free place, but with too much noise or crosstalk.",
    "policy": "A path could have carried the call, but a reserve or a rule refused it.",
}
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #22303c; background: #fff;
       max-width: 860px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin-bottom: .8rem }
h2 { font-size: 1.15rem; margin: 2rem 0 .5rem }
.verdict { border-left: 6px solid; padding: .7rem 1rem }
.verdict p { margin: .2rem 0 }
.verdict p:first-child { font-size: 1.15rem; font-weight: 600 }
.good { border-color: #2e7d4f; background: #edf7f0 }
.unsure { border-color: #c98a00; background: #fdf6e3 }
.bad { border-color: #c9283e; background: #fcedef }
.rows { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
th, td { text-align: right; padding: .2rem .6rem; border-bottom: 1px solid #e3e8ec }
th, td:not([style]) { white-space: nowrap }
td[style] { min-width: 4rem }
th { border-color: #22303c }
summary { cursor: pointer; margin: .5rem 0; color: #1f5f8b }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1.5rem }
dt, .note { color: #5b6975 }
dd { margin: 0 }
svg text { pointer-events: none }
"""


def page(result: Result, target: NDArray[np.float64] | None, title: str) -> str:
    links, classes = figures.worst_links(result).tolist(), figures.worst_classes(result).tolist()
    if target is not None:
        with np.errstate(invalid="ignore"):
            excess = result.log_blocking - np.log(target)
        classes.sort(key=np.nan_to_num(-excess, nan=np.inf).__getitem__)
    noun = result.network._fibre_noun
    if result._blame is None:
        note = f"The method does not tell which {noun} is to blame, so the fullest come first."
    else:
        note = f"A {noun}'s blame is its share of all the calls that the network loses."
    if result.network._routes.has_alternates:
        note += " Offered units are those of first paths; the other figures count every path."
    if result.fragmentation is not None:
        note += " Fragmentation is the share of the free channels outside the longest free run."
    return f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{escaped(title)}</title>
<style>{_STYLE}</style>
</head>
<body>
<h1>{escaped(title)}</h1>
{_verdict(result, target)}
{_causes(result)}<h2>Bottleneck {noun}s</h2>
<p class="note">{note}</p>
{_ranking(links, _LINKS_SHOWN, noun + "s", lambda some: _link_columns(result, some))}
{svg.draw(scene(result))}
<h2>Worst classes</h2>
{_ranking(classes, _CLASSES_SHOWN, "classes", lambda some: _class_columns(result, some, target))}
<h2>Method</h2>
{_method(result)}
</body>
</html>
"""


def _verdict(result: Result, target: NDArray[np.float64] | None) -> str:
    lines = [wording.verdict(result), wording.headline(result), *result.warnings]
    asked = result._request.asked
    tone = "good" if result.converged else "unsure"
    if target is not None:
        lines.insert(0, wording.target_verdict(result, target))
        if figures.misses(result, target).any():
            tone = "bad"
        else:
            tone = "unsure" if (asked & figures.exceeds(result, target)).any() else "good"
    paragraphs = "".join(f"<p>{escaped(line)}</p>" for line in lines if line)
    return f'<div class="verdict {tone}">{paragraphs}</div>'


def _causes(result: Result) -> str:
    if not (shares := figures.seen_causes(result)):
        return ""
    columns = [
        Column("cause", list(shares), is_text=True),
        Column("share", [wording.share(share) for share in shares.values()]),
        Column("meaning", [_CAUSES[cause] for cause in shares], is_text=True),
    ]
    return f'<h2>Why calls are lost</h2>\n<div class="rows">{html_table(columns)}</div>\n'


def _ranking(
    order: list[int], shown: int, things: str, columns: Callable[[list[int]], list[Column]]
) -> str:
    """The first rows, with the others folded away."""

    def rows(some: list[int]) -> str:
        return f'<div class="rows">{html_table(columns(some))}</div>'

    rest = order[shown:_MOST_ROWS]
    if not rest:
        return rows(order)
    which = "other" if len(order) <= _MOST_ROWS else "next"
    summary = f"<summary>The {which} {len(rest):,} of {len(order):,} {things}</summary>"
    return f"{rows(order[:shown])}\n<details>{summary}{rows(rest)}</details>"


def _link_columns(result: Result, links: Sequence[int]) -> list[Column]:
    network, blame = result.network, figures.link_blame(result)
    offered, logs = figures.offered_units(network), figures.link_log_blocking(result)
    capacities = network._by_fibre(network.capacities)
    columns = [
        Column(network._fibre_noun, [network.fibre_names[j] for j in links], is_text=True),
        Column("capacity", [f"{capacities[j]:,}" for j in links]),
        Column("offered units", [wording.amount(offered[j]) for j in links]),
        Column("utilisation", [wording.percent(result.utilisation[j]) for j in links]),
        Column("worst blocking", [wording.probability(logs[j], 2) for j in links]),
    ]
    if (fragmentation := figures.link_fragmentation(result)) is not None:
        columns.insert(
            4, Column("fragmentation", [wording.percent(fragmentation[j]) for j in links])
        )
    if blame is not None:
        shares = [wording.share(blame[j]) for j in links]
        columns.append(Column("blame", shares))
    if isinstance(layout := network._fibre_layout, GraphLayout):
        ends = [[layout.node_names[node] for node in layout.link_ends[j]] for j in links]
        if not all(a in name for (a, _), name in zip(ends, columns[0].cells, strict=True)):
            columns.insert(1, Column("joins", [", ".join(pair) for pair in ends], is_text=True))
    return columns


def _class_columns(
    result: Result, classes: Sequence[int], target: NDArray[np.float64] | None
) -> list[Column]:
    columns = class_columns(result, classes)
    if target is not None:
        states = np.where(figures.exceeds(result, target), "unsure", "met")
        states[figures.misses(result, target)] = "missed"
        columns.insert(4, Column("target", [f"{target[k]:g} {states[k]}" for k in classes]))
    return columns


def _method(result: Result) -> str:
    network = result.network
    links = wording.counted(len(network.fibre_names), network._fibre_noun)
    classes = wording.counted(network.n_classes, "class")
    traffic = f"{wording.amount(network._total_load)} Erlangs"
    samples = f"{wording.counted(result.samples, 'sample')}, " * bool(result.samples)
    facts = {
        "Network": f"{links}, {classes}, {traffic}, {network._features()}",
        "Method": f"{result.method}. {result.explanation}",
        "Work": f"{samples}{result.cpu_time:.2f} s of CPU",
        "Seed": str(result.seed),
        "Version": f"lossnet {result.version}",
    }
    items = (f"<dt>{name}</dt><dd>{escaped(text)}</dd>" for name, text in facts.items())
    return f"<dl>{''.join(items)}</dl>"

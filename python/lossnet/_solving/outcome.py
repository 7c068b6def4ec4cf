"""From the core's outcome to a `Result`, with its warnings."""

from typing import Any

import numpy as np

from lossnet import _core
from lossnet._solving import figures, topics
from lossnet._solving.diagnostics import diagnostic
from lossnet._solving.request import Request
from lossnet._solving.result import Overall, Result
from lossnet._support.checks import read_only
from lossnet._support.text import quoted

LONG_SECONDS = 60


def to_result(
    request: Request, outcome: dict[str, Any] | None, cpu_time: float, interrupted: bool = False
) -> Result:
    outcome = outcome or _nothing(request)
    reliable, warnings = request.asked.copy(), []
    for reason, classes in outcome["doubts"]:
        reliable[classes] = False
        if not request.is_overall and (asked := [k for k in classes if request.asked[k]]):
            warnings.append(_doubt(request, reason, asked, outcome["stopped"]))
    by_topic = _overall_doubts(request, outcome)
    for topic in by_topic:
        # Advice is given once.
        by_topic[topic] += "" if warnings else _advice(request, outcome["stopped"])
        warnings.append(by_topic[topic])
    is_cut = outcome["stopped"] and not (outcome["converged"] and request.samples is None)
    if is_cut:
        cause = (
            "was interrupted" if interrupted else f"reached its timeout of {request.timeout:g} s"
        )
        warnings.insert(0, f"The run {cause} before it was done; this is the result so far.")
    elif outcome["forecast"]:
        warnings.insert(0, _too_slow(request, outcome["forecast"]))
    found = outcome["figures"]
    return Result(
        log_blocking=read_only(outcome["log_blocking"]),
        log_stderr=read_only(outcome["log_stderr"]),
        reliable=read_only(reliable),
        converged=outcome["converged"] and not is_cut,
        overall=_overall(*outcome["overall"]),
        overall_bandwidth=_overall(*outcome["overall_bandwidth"]),
        explanation=outcome["explanation"],
        warnings=(*outcome["notes"], *warnings),
        diagnostics={name: diagnostic(value) for name, value in outcome["diagnostics"].items()},
        samples=outcome["samples"],
        cpu_time=cpu_time,
        version=_core.__version__,
        _request=request,
        _figures={f.name: read_only(found[f.name]) for f in figures.FIGURES if f.name in found},
        _estimates={
            f.name: _overall(*found[f.name]) for f in figures.ESTIMATED_FIGURES if f.name in found
        },
        _warnings_by_topic=by_topic,
    )


def _overall(log_value: float, log_stderr: float, doubt: str | None) -> Overall:
    return Overall(log_value, log_stderr, doubt is None)


def _overall_doubts(request: Request, outcome: dict[str, Any]) -> dict[str, str]:
    """By topic, a warning for each estimate of the whole network that is not reliable."""
    (*_, by_calls), (*_, by_bandwidth) = outcome["overall"], outcome["overall_bandwidth"]
    doubts = {}
    if request.asked.all() and (reason := by_calls or by_bandwidth):
        doubts[topics.OVERALL] = topics.unreliable(topics.overall_subject(bool(by_calls)), reason)
    for figure in figures.ESTIMATED_FIGURES:
        *_, reason = outcome["figures"].get(figure.name, [None])
        if request.asked.all() and reason:
            doubts[figure.name] = topics.unreliable(figure.subject, reason)
    return doubts


def long_run(request: Request, cpu_seconds: float, threads: int) -> str | None:
    """What to tell a user whose run is forecast to take over a minute."""
    seconds = cpu_seconds / threads
    if request.samples is not None or min(seconds, request.timeout or np.inf) <= LONG_SECONDS:
        return None
    rtol = request.rtol[request.asked].min()
    ways = {
        'until="overall" stops once the overall blocking is known': (
            not request.is_overall and request.asked.all() and len(request.asked) > 1
        ),
        "atol=1e-9, say, spares the classes that are rarer than that": not (
            request.is_overall or request.atol.any()
        ),
        f"rtol={2 * rtol:.2g} takes about a quarter of the time": 0 < rtol < 0.25,
        "classes= picks some": not request.is_overall and request.asked.sum() > 1,
        "timeout= or Ctrl-C keeps the result so far": True,
    }
    subject = "The overall blocking" if request.is_overall else "Solving every class"
    return (
        f"{subject} will take about {duration(seconds)} on {threads} "
        f"thread{'s' * (threads > 1)}. To shorten that: "
        f"{'; '.join(way for way, applies in ways.items() if applies)}."
    )


def _nothing(request: Request) -> dict[str, Any]:
    """The outcome of a run that was stopped while it was being prepared."""
    network, reason = request.network, "no samples were completed"
    unknown, no_estimate = np.full(network.n_classes, np.nan), (np.nan, np.nan, reason)
    arrays = {
        f.name: np.full(f.size(network), np.nan) for f in figures.FIGURES if f.is_required(network)
    }
    estimates = {f.name: no_estimate for f in figures.ESTIMATED_FIGURES if f.is_required(network)}
    return {
        "log_blocking": unknown,
        "log_stderr": unknown,
        "doubts": [(reason, list(range(network.n_classes)))],
        "overall": no_estimate,
        "overall_bandwidth": no_estimate,
        "figures": {**arrays, **estimates},
        "notes": [],
        "converged": False,
        "stopped": True,
        "samples": 0,
        "explanation": "Stopped before any work was done.",
        "diagnostics": {},
    }


def _better_method(request: Request) -> str:
    if request.method.name == "auto":
        return ""
    rare = "annealed" if request.network._has_product_form else "splitting"
    return "'auto'" if request.method.name == rare else f"'auto' or '{rare}'"


def _advice(request: Request, is_cut: bool) -> str:
    if better := _better_method(request):
        return f" Try the method {better}."
    return " Allow more work." if is_cut or request.samples else ""


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"


def _doubt(request: Request, reason: str, classes: list[int], is_cut: bool) -> str:
    names = ", ".join(quoted(request.network.class_names[k]) for k in classes[:3])
    if len(classes) == 1:
        subject = f"Class {names} is"
    else:
        subject = f"{len(classes):,} classes ({names}{', ...' * (len(classes) > 3)}) are"
    advice = _advice(request, is_cut)
    return f"{subject} not reliable under '{request.method.name}': {reason}.{advice}"


def _too_slow(request: Request, seconds: float) -> str:
    better = _better_method(request)
    return (
        f"The tolerance is out of reach: '{request.method.name}' would need about "
        f"{duration(seconds)} of CPU time. Loosen rtol or atol, "
        f"{f'try {better}, ' if better else ''}or give a timeout to run for that long."
    )

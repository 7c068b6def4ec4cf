"""From the core's outcome to a `Result`, with its warnings."""

from collections import defaultdict
from typing import Any

import numpy as np

from lossnet import _core
from lossnet._solving.request import Request, with_names
from lossnet._solving.result import Overall, Result
from lossnet._support.checks import read_only
from lossnet._support.text import quoted

OVERALL_WARNING = "The overall blocking"
LONG_SECONDS = 60


def to_result(
    request: Request, outcome: dict[str, Any] | None, cpu_time: float, interrupted: bool = False
) -> Result:
    outcome = outcome or _nothing(request)
    reliable = request.asked.copy()
    doubted = defaultdict(list)
    for k, reason in outcome["doubts"]:
        if request.asked[k]:
            reliable[k] = False
            doubted[reason].append(k)
    warnings = [_doubt(request, reason, ks, outcome["stopped"]) for reason, ks in doubted.items()]
    if request.is_overall:
        warnings.clear()
    (*overall, doubt), (*bandwidth, bandwidth_doubt) = (
        outcome["overall"],
        outcome["overall_bandwidth"],
    )
    if request.asked.all() and (doubt or bandwidth_doubt):
        # Advice is given once.
        advice = "" if warnings else _advice(request, outcome["stopped"])
        reason = with_names(doubt or bandwidth_doubt, request.network)
        warnings.append(overall_warning(bool(doubt), reason) + advice)
    is_cut = outcome["stopped"] and not (outcome["converged"] and request.samples is None)
    if is_cut:
        cause = (
            "was interrupted" if interrupted else f"reached its timeout of {request.timeout:g} s"
        )
        warnings.insert(0, f"The run {cause} before it was done; this is the result so far.")
    elif outcome["forecast"]:
        warnings.insert(0, _too_slow(request, outcome["forecast"]))
    notes = [with_names(note, request.network) for note in outcome["notes"]]
    shares, congestion = outcome["path_shares"], outcome.get("log_time_congestion")
    return Result(
        log_blocking=read_only(outcome["log_blocking"]),
        log_stderr=read_only(outcome["log_stderr"]),
        reliable=read_only(reliable),
        converged=outcome["converged"] and not is_cut,
        overall=Overall(overall[0], overall[1], doubt is None),
        overall_bandwidth=Overall(bandwidth[0], bandwidth[1], bandwidth_doubt is None),
        explanation=with_names(outcome["explanation"], request.network),
        warnings=(*notes, *warnings),
        diagnostics={
            name: float(values[0]) if len(values) == 1 else read_only(values)
            for name, values in outcome["diagnostics"]
        },
        samples=outcome["samples"],
        cpu_time=cpu_time,
        version=_core.__version__,
        _request=request,
        _blame=outcome["blame"],
        _path_shares=None if shares is None else read_only(shares),
        _log_time_congestion=None if congestion is None else read_only(congestion),
    )


def overall_warning(is_by_calls: bool, reason: str) -> str:
    return f"{OVERALL_WARNING}{'' if is_by_calls else ' by bandwidth'} is not reliable: {reason}."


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
    unknown, reason = np.full(request.network.n_classes, np.nan), "no samples were completed"
    return {
        "log_blocking": unknown,
        "log_stderr": unknown,
        "doubts": [(k, reason) for k in range(len(unknown))],
        "overall": (np.nan, np.nan, reason),
        "overall_bandwidth": (np.nan, np.nan, reason),
        "path_shares": None,
        "log_time_congestion": None if request.network._is_poisson else unknown,
        "notes": [],
        "blame": None,
        "converged": False,
        "stopped": True,
        "samples": 0,
        "explanation": "Stopped before any work was done.",
        "diagnostics": [],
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

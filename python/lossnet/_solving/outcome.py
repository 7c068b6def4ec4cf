"""From the core's outcome to a `Result`, with its warnings."""

from collections import defaultdict
from typing import Any

import numpy as np

from lossnet import _core
from lossnet._solving.request import Request, with_names
from lossnet._solving.result import Overall, Result
from lossnet._support.checks import read_only
from lossnet._support.text import quoted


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
    is_cut = outcome["stopped"] and not (outcome["converged"] and request.samples is None)
    if is_cut:
        cause = (
            "was interrupted" if interrupted else f"reached its timeout of {request.timeout:g} s"
        )
        warnings.insert(0, f"The run {cause} before it was done; this is the result so far.")
    elif outcome["forecast"]:
        warnings.insert(0, _too_slow(request, outcome["forecast"]))
    return Result(
        log_blocking=read_only(outcome["log_blocking"]),
        log_stderr=read_only(outcome["log_stderr"]),
        reliable=read_only(reliable),
        converged=outcome["converged"] and not is_cut,
        overall=Overall(*outcome["overall"][:2]),
        explanation=with_names(outcome["explanation"], request.network),
        warnings=tuple(warnings),
        diagnostics={
            name: float(values[0]) if len(values) == 1 else read_only(values)
            for name, values in outcome["diagnostics"]
        },
        samples=outcome["samples"],
        cpu_time=cpu_time,
        version=_core.__version__,
        _request=request,
        _blame=outcome["blame"],
    )


def _nothing(request: Request) -> dict[str, Any]:
    """The outcome of a run that was stopped while it was being prepared."""
    unknown = np.full(request.network.n_classes, np.nan)
    return {
        "log_blocking": unknown,
        "log_stderr": unknown,
        "doubts": [(k, "no samples were completed") for k in range(len(unknown))],
        "overall": (np.nan, np.nan, None),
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


def _doubt(request: Request, reason: str, classes: list[int], is_cut: bool) -> str:
    names = ", ".join(quoted(request.network.class_names[k]) for k in classes[:3])
    if len(classes) == 1:
        subject = f"Class {names} is"
    else:
        subject = f"{len(classes):,} classes ({names}{', ...' * (len(classes) > 3)}) are"
    if better := _better_method(request):
        advice = f" Try the method {better}."
    else:
        advice = " Allow more work." if is_cut or request.samples else ""
    return f"{subject} not reliable under '{request.method.name}': {reason}.{advice}"


def _too_slow(request: Request, seconds: float) -> str:
    better = _better_method(request)
    time = f"{seconds:,.0f} s" if seconds < 7200 else f"{seconds / 3600:,.0f} hours"
    return (
        f"The tolerance is out of reach: '{request.method.name}' would need about "
        f"{time} of CPU time. Loosen rtol or atol, "
        f"{f'try {better}, ' if better else ''}or give a timeout to run for that long."
    )

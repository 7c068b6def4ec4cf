"""Tightening a result with further, independent runs."""

from __future__ import annotations

import dataclasses
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._solving.request import Request, derived_seed
from lossnet._solving.result import Overall, Result, half_widths
from lossnet._solving.solve import run
from lossnet._support.checks import read_only
from lossnet._support.errors import ExecutorError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

# Pooling moves the estimate, and the tolerance with it. So a run is sized for a slightly tighter
# tolerance, and may be repeated.
_TOLERANCE_MARGIN = 0.98
_MOST_RUNS = 4
# Runs are weighted by their estimated variances, which are too noisy at a looser tolerance.
_LOOSEST_RTOL = 0.2


def refine(result: Result, goal: Request, **options: Any) -> Result:
    """`result` brought to the tolerance of `goal`. `options` are those of `run`."""
    # The result keeps its method's name until a run of the new method is pooled into it.
    same_method = dataclasses.replace(goal, method=result._request.method)
    result = _judged(dataclasses.replace(result, _request=same_method))
    start = time.monotonic()
    for _ in range(_MOST_RUNS):
        if result.converged:
            break
        request = dataclasses.replace(_missing(result), method=goal.method)
        if goal.timeout is not None:
            left = max(goal.timeout - (time.monotonic() - start), 0.0)
            request = dataclasses.replace(request, timeout=round(left, 2))
        try:
            addition = run(request, **options)
        except (KeyboardInterrupt, ExecutorError) as interrupt:
            if "result" in vars(interrupt):
                vars(interrupt)["result"] = _pooled(result, vars(interrupt)["result"])
            raise
        result = _pooled(result, addition)
        if not addition.converged:
            break
    return result


def _allowed(result: Result) -> Floats:
    """The relative half-width that the tolerance allows each class."""
    goal = result._request
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.fmax(goal.rtol, np.exp(np.log(goal.atol) - result.log_blocking))


def _is_open(result: Result) -> NDArray[np.bool_]:
    is_wide = half_widths(result.log_blocking, result.log_stderr) > _allowed(result)
    return np.asarray(result._request.asked & (~result.reliable | is_wide))


def _judged(result: Result) -> Result:
    converged = not _is_open(result).any()
    warnings = () if converged else result.warnings
    return dataclasses.replace(result, converged=converged, warnings=warnings)


def _missing(result: Result) -> Request:
    """The run that supplies the precision still lacking. Inverse variances add up."""
    goal, is_open = result._request, _is_open(result)
    has_start = is_open & result.reliable
    reached = half_widths(result.log_blocking, result.log_stderr)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        lacking = ((_TOLERANCE_MARGIN * _allowed(result)) ** -2.0 - reached**-2.0) ** -0.5
    return dataclasses.replace(
        goal,
        rtol=np.where(has_start, np.minimum(lacking, _LOOSEST_RTOL), goal.rtol),
        atol=np.where(has_start, 0.0, goal.atol),
        asked=is_open,
        seed=derived_seed(goal.seed, "refine", result._refinements),
    )


def _weights(old: Result, new: Result) -> Floats:
    """The new run's weight in each class.

    Relative variances decide: absolute ones would favour whichever estimate fell low.
    """
    before, now = (half_widths(each.log_blocking, each.log_stderr) ** 2 for each in (old, new))
    with np.errstate(invalid="ignore"):
        both = np.where(new.log_stderr == -np.inf, 1.0, before / (before + now))
    replaces = ~old.reliable & ~np.isnan(new.log_blocking)
    return np.where(old.reliable & new.reliable, both, replaces.astype(np.float64))


def _scaled(weights: Floats, logs: Floats) -> Floats:
    """log(weights * exp(logs)), where a weight of 0 gives -inf even if the log is NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(weights > 0, np.log(weights) + logs, -np.inf)


def _pooled(old: Result, new: Result) -> Result:
    weights = _weights(old, new)
    parts = ((1 - weights, old), (weights, new))
    shares = np.exp(old.network._log_arrival_shares())
    with np.errstate(invalid="ignore"):
        logs = np.minimum(np.logaddexp(*(_scaled(w, run.log_blocking) for w, run in parts)), 0.0)
        errors = np.logaddexp(*(2 * _scaled(w, run.log_stderr) for w, run in parts)) / 2
        overall = Overall(
            float(np.minimum(np.logaddexp.reduce(_scaled(shares, logs)), 0.0)),
            float(np.logaddexp.reduce([2 * _log_sum_error(shares, *part) for part in parts]) / 2),
        )
    count = old._refinements + 1
    story = old.explanation.partition(" Refined by ")[0]
    if new.method != old.method:
        story = f"{story} Then: {new.explanation}"
    pooled = dataclasses.replace(
        old,
        log_blocking=read_only(logs),
        log_stderr=read_only(errors),
        reliable=read_only(old.reliable | new.reliable),
        overall=overall,
        explanation=f"{story} Refined by {count} further run{'s' * (count > 1)}.",
        warnings=new.warnings,
        samples=old.samples + new.samples,
        cpu_time=old.cpu_time + new.cpu_time,
        version=new.version,
        _request=dataclasses.replace(old._request, method=new._request.method),
        _blame=_pooled_blame(old, new, weights),
        _refinements=count,
    )
    return _judged(pooled)


def _log_sum_error(shares: Floats, weights: Floats, run: Result) -> float:
    """A bound on the error of one run's part in the overall blocking.

    The classes' covariances are not kept. But the part is a multiple of the run's own overall
    blocking, whose error is known, and a remainder, whose errors at worst add up.
    """

    def added(factors: Floats) -> float:
        return float(np.logaddexp.reduce(_scaled(shares * factors, run.log_stderr)))

    usual = float(shares @ weights)
    if usual == 0:
        return added(weights)
    split = np.logaddexp(np.log(usual) + run.overall.log_stderr, added(np.abs(weights - usual)))
    return float(np.fmin(added(weights), split))


def _pooled_blame(old: Result, new: Result, weights: Floats) -> Floats | None:
    known = [(w, r._blame) for w, r in ((1 - weights, old), (weights, new)) if r._blame is not None]
    if not known:
        return None
    classes = old.network._routes.classes
    mixed = np.sum([w[classes] * blame for w, blame in known], axis=0)
    totals = np.bincount(classes, mixed)[classes]
    return read_only(mixed / np.where(totals > 0, totals, 1.0))

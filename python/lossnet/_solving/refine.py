"""Tightening a result with further, independent runs."""

from __future__ import annotations

import dataclasses
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._solving.estimates import Estimates, Overall
from lossnet._solving.outcome import OVERALL_WARNING, overall_warning
from lossnet._solving.overall import log_sum, scaled, weighted
from lossnet._solving.request import Request, derived_seed
from lossnet._solving.solve import run
from lossnet._support.checks import read_only
from lossnet._support.errors import ExecutorError, InputError

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from lossnet._solving.result import Result

    Floats = NDArray[np.float64]

# Pooling moves the estimate, and the tolerance with it. So a run is sized for a slightly tighter
# tolerance, and may be repeated.
_TOLERANCE_MARGIN = 0.98
_MOST_RUNS = 4
# Runs are weighted by their estimated variances, which are too noisy at a looser tolerance.
_LOOSEST_RTOL = 0.2


def refine(result: Result, goal: Request, **options: Any) -> Result:
    """`result` brought to the tolerance of `goal`. `options` are those of `run`."""
    if goal.network._rule != result.network._rule:
        raise InputError(
            f"the {goal.network._rule} has been edited since this result was made, or something "
            "that it uses has, so the two cannot be pooled: solve the network anew"
        )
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
        result, options["forecasts"] = _pooled(result, addition), False
        if not addition.converged:
            break
    return result


def _tolerance(result: Result) -> tuple[Floats, Floats]:
    """`rtol` and `atol` for each figure that is wanted."""
    goal = result._request
    if goal.is_overall:
        return np.full(2, goal.rtol.min()), np.full(2, goal.atol.min())
    return goal.rtol, goal.atol


def _is_open(result: Result) -> NDArray[np.bool_]:
    wanted, (rtol, atol) = result._wanted, _tolerance(result)
    is_tight = (wanted.half_widths <= rtol) | wanted.are_within(atol)
    return np.asarray(wanted.asked & ~(wanted.reliable & is_tight))


def _judged(result: Result) -> Result:
    """`result` with the verdict and the warnings that its own figures call for."""
    converged = not _is_open(result).any()
    # What a converged run warns of is not about the tolerance, and still holds.
    warnings = [] if converged and not result.converged else list(result.warnings)
    if result._overalls.reliable.all():
        warnings = [text for text in warnings if not text.startswith(OVERALL_WARNING)]
    elif result._request.asked.all() and not any(t.startswith(OVERALL_WARNING) for t in warnings):
        reason = "no run has shown it well enough"
        warnings.append(overall_warning(not result.overall.reliable, reason))
    return dataclasses.replace(result, converged=converged, warnings=tuple(warnings))


def _missing(result: Result) -> Request:
    """The run that supplies the precision still lacking. Inverse variances add up."""
    goal, wanted, is_open = result._request, result._wanted, _is_open(result)
    has_start = is_open & wanted.reliable & np.isfinite(wanted.log_blocking)
    rtol, atol = _tolerance(result)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        allowed = np.fmax(rtol, np.exp(np.log(atol) - wanted.log_blocking))
        lacking = ((_TOLERANCE_MARGIN * allowed) ** -2.0 - wanted.half_widths**-2.0) ** -0.5
    if goal.is_overall:
        # One tolerance serves both figures.
        has_start = np.full(len(goal.asked), has_start[is_open].all())
        lacking, is_open = lacking[is_open].min(), goal.asked
    return dataclasses.replace(
        goal,
        rtol=np.where(has_start, np.minimum(lacking, _LOOSEST_RTOL), goal.rtol),
        atol=np.where(has_start, 0.0, goal.atol),
        asked=is_open,
        seed=derived_seed(goal.seed, "refine", result._refinements),
    )


def _weights(old: Estimates, new: Estimates) -> Floats:
    """The new run's weight in each figure.

    Relative variances decide: absolute ones would favour whichever estimate fell low. A figure
    that was only bounded has no relative variance, so the tighter of the two is kept.
    """
    before, now = old.half_widths**2, new.half_widths**2
    is_bound = (old.log_blocking == -np.inf) | (new.log_blocking == -np.inf)
    is_settled = is_bound | (new.log_stderr == -np.inf)
    with np.errstate(invalid="ignore"):
        both = np.where(is_settled, new.log_stderr <= old.log_stderr, before / (before + now))
    replaces = ~old.reliable & ~np.isnan(new.log_blocking)
    return np.where(old.reliable & new.reliable, both, replaces.astype(np.float64))


def _log_mean(old: Floats, new: Floats, weights: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        logs = np.logaddexp(scaled(1 - weights, old), scaled(weights, new))
    return read_only(np.minimum(logs, 0.0))


def _mixed(old: Estimates, new: Estimates, weights: Floats) -> Estimates:
    with np.errstate(invalid="ignore"):
        variances = 2 * scaled(1 - weights, old.log_stderr), 2 * scaled(weights, new.log_stderr)
        return old._replace(
            log_blocking=_log_mean(old.log_blocking, new.log_blocking, weights),
            log_stderr=read_only(np.logaddexp(*variances) / 2),
            reliable=read_only(old.reliable | new.reliable),
        )


def _pooled(old: Result, new: Result) -> Result:
    weights = _weights(old._classes, new._classes)
    classes, routes = _mixed(old._classes, new._classes, weights), old.network._routes
    count = old._refinements + 1
    story = old.explanation.partition(" Refined by ")[0]
    if new.method != old.method:
        story = f"{story} Then: {new.explanation}"
    congestion = old._log_time_congestion
    if congestion is not None and new._log_time_congestion is not None:
        congestion = _log_mean(congestion, new._log_time_congestion, weights)
    pooled = dataclasses.replace(
        old,
        log_blocking=classes.log_blocking,
        log_stderr=classes.log_stderr,
        reliable=classes.reliable,
        converged=new.converged,
        overall=_pooled_overall(old, new, classes, weights, by_bandwidth=False),
        overall_bandwidth=_pooled_overall(old, new, classes, weights, by_bandwidth=True),
        explanation=f"{story} Refined by {count} further run{'s' * (count > 1)}.",
        warnings=new.warnings,
        samples=old.samples + new.samples,
        cpu_time=old.cpu_time + new.cpu_time,
        version=new.version,
        _request=dataclasses.replace(old._request, method=new._request.method),
        _blame=_pooled_shares(old._blame, new._blame, weights, routes.classes),
        _path_shares=_pooled_shares(
            old._path_shares, new._path_shares, weights, routes.path_classes
        ),
        _log_time_congestion=congestion,
        _refinements=count,
    )
    return _judged(pooled)


def _pooled_overall(
    old: Result, new: Result, classes: Estimates, weights: Floats, *, by_bandwidth: bool
) -> Overall:
    """From the pooled classes if they were wanted and can be trusted, or else from the runs' own.

    `weights` are those of the new run in each class.
    """
    i = int(by_bandwidth)
    runs = _mixed(old._overalls, new._overalls, _weights(old._overalls, new._overalls))
    total, slopes = weighted(old.network, classes.log_blocking, by_bandwidth)
    is_reliable = bool(classes.reliable[slopes > 0].all())
    if old._request.is_overall or (runs.reliable[i] and not is_reliable):
        return Overall(
            float(runs.log_blocking[i]), float(runs.log_stderr[i]), bool(runs.reliable[i])
        )
    errors = [
        _log_sum_error(slopes, part, run, run.overall_bandwidth if by_bandwidth else run.overall)
        for part, run in ((1 - weights, old), (weights, new))
    ]
    return Overall(total, log_sum(np.ones(2), 2 * np.array(errors)) / 2, is_reliable)


def _log_sum_error(slopes: Floats, weights: Floats, run: Result, own: Overall) -> float:
    """A bound on the error of one run's part in an overall figure.

    The classes' covariances are not kept. But the part is a multiple of the run's `own` overall
    figure, whose error is known, and a remainder, whose errors at worst add up.
    """
    added = log_sum(slopes * weights, run.log_stderr)
    usual = float(slopes @ weights / slopes.sum())
    if usual == 0 or not own.reliable:
        return added
    remainder = log_sum(slopes * np.abs(weights - usual), run.log_stderr)
    with np.errstate(invalid="ignore"):
        return float(np.fmin(added, np.logaddexp(np.log(usual) + own.log_stderr, remainder)))


def _pooled_shares(
    old: Floats | None, new: Floats | None, weights: Floats, classes: NDArray[np.int64]
) -> Floats | None:
    """Shares that sum to 1 or 0 in each class. `classes` has the class of each."""
    known = [
        (w[classes], run) for w, run in ((1 - weights, old), (weights, new)) if run is not None
    ]
    if not known:
        return None
    mixed = np.sum([np.where(w > 0, w * shares, 0.0) for w, shares in known], axis=0)
    totals = np.bincount(classes, mixed)[classes]
    return read_only(mixed / np.where(totals > 0, totals, 1.0))

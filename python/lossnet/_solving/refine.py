"""Tightening a result with further, independent runs."""

from __future__ import annotations

import dataclasses
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from lossnet._solving import figures, topics
from lossnet._solving.estimates import Estimates, Overall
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
        count = len(result._overalls.names)
        return np.full(count, goal.rtol.min()), np.full(count, goal.atol.min())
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
    by_topic = {
        topic: text for topic, text in result._warnings_by_topic.items() if text in warnings
    }
    doubted = _doubted(result)
    for topic in by_topic.keys() - doubted.keys():
        warnings.remove(by_topic.pop(topic))
    for topic, subject in doubted.items():
        if topic not in by_topic and result._request.asked.all():
            by_topic[topic] = topics.unreliable(subject, "no run has shown it well enough")
            warnings.append(by_topic[topic])
    return dataclasses.replace(
        result, converged=converged, warnings=tuple(warnings), _warnings_by_topic=by_topic
    )


def _doubted(result: Result) -> dict[str, str]:
    """By topic, the subject of each estimate of the whole network that is not reliable."""
    doubted = {}
    if not (result.overall.reliable and result.overall_bandwidth.reliable):
        doubted[topics.OVERALL] = topics.overall_subject(not result.overall.reliable)
    for figure in figures.ESTIMATED_FIGURES:
        if figure.name in result._estimates and not result._estimates[figure.name].reliable:
            doubted[figure.name] = figure.subject
    return doubted


def _missing(result: Result) -> Request:
    """The run that supplies the precision still lacking. Inverse variances add up."""
    goal, wanted, is_open = result._request, result._wanted, _is_open(result)
    has_start = is_open & wanted.reliable & np.isfinite(wanted.log_blocking)
    rtol, atol = _tolerance(result)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        allowed = np.fmax(rtol, np.exp(np.log(atol) - wanted.log_blocking))
        lacking = ((_TOLERANCE_MARGIN * allowed) ** -2.0 - wanted.half_widths**-2.0) ** -0.5
    if goal.is_overall:
        # One tolerance serves all the overall figures.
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
    classes, count = _mixed(old._classes, new._classes, weights), old._refinements + 1
    story = old.explanation + " Refined by further runs." * (count == 1)
    if new.method != old.method:
        story = f"{story} Then: {new.explanation}"
    # A method may lack an estimate that the other has.
    old, new = (
        dataclasses.replace(run, _estimates=_estimates_of_both(run, old, new)) for run in (old, new)
    )
    overall_weights = _weights(old._overalls, new._overalls)
    runs = _mixed(old._overalls, new._overalls, overall_weights)
    values = {
        figure.name: _pooled_figure(figure, old, new, weights, overall_weights[0])
        for figure in figures.FIGURES
        if figure.name in old._figures or figure.name in new._figures
    }
    pooled = dataclasses.replace(
        old,
        log_blocking=classes.log_blocking,
        log_stderr=classes.log_stderr,
        reliable=classes.reliable,
        converged=new.converged,
        overall=_pooled_overall(old, new, classes, weights, runs, by_bandwidth=False),
        overall_bandwidth=_pooled_overall(old, new, classes, weights, runs, by_bandwidth=True),
        explanation=story,
        warnings=new.warnings,
        samples=old.samples + new.samples,
        cpu_time=old.cpu_time + new.cpu_time,
        version=new.version,
        _request=dataclasses.replace(old._request, method=new._request.method),
        _figures=values,
        _estimates={name: runs.one(name) for name in old._estimates},
        _warnings_by_topic=new._warnings_by_topic,
        _refinements=count,
    )
    return _judged(pooled)


def _estimates_of_both(run: Result, old: Result, new: Result) -> dict[str, Overall]:
    unknown = Overall(np.nan, np.nan)
    return {
        name: run._estimates.get(name, unknown) for name in {**old._estimates, **new._estimates}
    }


def _pooled_overall(
    old: Result,
    new: Result,
    classes: Estimates,
    weights: Floats,
    runs: Estimates,
    *,
    by_bandwidth: bool,
) -> Overall:
    """From the pooled classes if they were wanted and can be trusted, or else from the `runs`.

    `weights` are those of the new run in each class.
    """
    pooled = runs.one("by bandwidth" if by_bandwidth else "overall")
    if old.network._moves:
        # A class's blocking counts its moves too, and the overall blocking does not.
        return pooled
    total, slopes = weighted(old.network, classes.log_blocking, by_bandwidth)
    is_reliable = bool(classes.reliable[slopes > 0].all())
    if old._request.is_overall or (pooled.reliable and not is_reliable):
        return pooled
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


def _pooled_figure(
    figure: figures.Figure, old: Result, new: Result, by_class: Floats, overall: float
) -> Floats:
    """`by_class` and `overall` are the new run's weights in the blocking."""
    classes, size = figure.classes(old.network), figure.size(old.network)
    weights = np.full(size, overall) if classes is None else by_class[classes]
    before, now = (run._figures.get(figure.name, np.full(size, np.nan)) for run in (old, new))
    if figure.pooling is figures.Pooling.SHARES:
        # A class whose blocking comes from a run without shares gets none.
        mixed = np.nan_to_num((1 - weights) * before) + np.nan_to_num(weights * now)
        totals = mixed.sum() if classes is None else np.bincount(classes, mixed)[classes]
        return read_only(mixed / np.where(totals > 0, totals, 1.0))
    # Where one run has no value, the other run's value stands.
    weights = np.where(np.isnan(now), 0.0, np.where(np.isnan(before), 1.0, weights))
    if figure.pooling is figures.Pooling.LOG_MEAN:
        return _log_mean(before, now, weights)
    kept = np.where(weights < 1, (1 - weights) * before, 0.0)
    return read_only(kept + np.where(weights > 0, weights * now, 0.0))

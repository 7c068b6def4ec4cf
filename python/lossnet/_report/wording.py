"""Numbers and verdicts in words, the same in a terminal, a notebook and a page."""

from __future__ import annotations

import decimal
import math
import sys
from typing import TYPE_CHECKING

import numpy as np

from lossnet._report.figures import exceeds, misses, seen_causes, worst_classes
from lossnet._solving.result import Overall, Result, half_widths
from lossnet._support.text import quoted

if TYPE_CHECKING:
    from numpy.typing import NDArray


_LOG_SMALLEST = math.log(sys.float_info.min)


def from_log(log_value: float) -> float | decimal.Decimal:
    """The number itself: a Decimal where a float would underflow."""
    if -math.inf < log_value < _LOG_SMALLEST:
        return decimal.Context(prec=12, Emin=decimal.MIN_EMIN).exp(decimal.Decimal(log_value))
    return float(np.exp(log_value))


def probability(log_value: float, digits: int = 4) -> str:
    if math.isnan(log_value):
        return "unknown"
    if math.isinf(log_value) or log_value == 0:
        return f"{math.exp(log_value):g}"
    value = from_log(log_value)
    return f"{value:#.{digits}g}" if value >= 1e-3 else f"{value:.{digits - 1}e}"


def percent(share: float) -> str:
    if math.isnan(share):
        return "unknown"
    return f"{100 * share:,.0f}%" if share >= 0.0995 else f"{100 * share:.2g}%"


def share(value: float) -> str:
    """A share that has no error bar, so that a tiny one means little."""
    return "<0.01%" if value <= 1e-4 else percent(value)


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def _is_only_bounded(log_value: float, log_stderr: float) -> bool:
    return log_value == -math.inf and -math.inf < log_stderr < -1


def error(log_value: float, log_stderr: float) -> str:
    """The 95% half-width, relative to the value. For an estimate of 0, the upper bound."""
    if log_stderr == -math.inf:
        return "exact"
    if _is_only_bounded(log_value, log_stderr):
        return f"under {probability(log_stderr + math.log(half_widths(0, 0)), 2)}"
    half_width = float(half_widths(log_value, log_stderr))
    return f"±{percent(half_width)}" if math.isfinite(half_width) else "unknown"


def is_approximation(result: Result) -> bool:
    doubted = result._request.asked & ~result.reliable
    has_no_error = np.isfinite(result.log_blocking) & np.isnan(result.log_stderr)
    return bool(doubted.any() and has_no_error[doubted].all() and not result.samples)


def verdict(result: Result) -> str:
    """How far the numbers can be trusted."""
    asked = result._request.asked
    total, doubted = int(asked.sum()), int((asked & ~result.reliable).sum())
    if is_approximation(result):
        return f"Approximate: '{result.method}' gives no bound on its error."
    if result._request.is_overall:
        return _overall_verdict(result, total - doubted)
    if doubted:
        return f"Not reliable: {doubted:,} of {counted(total, 'class')} cannot be trusted."
    every = "every class" if asked.all() else f"the {counted(total, 'class')} asked for"
    return f"{_precision(result, every)}."


def _overall_verdict(result: Result, reliable: int) -> str:
    count = result.network.n_classes
    classes = f"{reliable:,} of {counted(count, 'class')} can be trusted."
    if not result._overalls.reliable.all():
        is_sound = result.overall.reliable and result.overall_bandwidth.reliable
        doubted = "dropping" if is_sound else "overall blocking"
        return f"Not reliable: the {doubted} cannot be trusted. {classes}"
    subject = "the overall blocking" + " and the dropping" * bool(result.network._moves)
    verdict = f"{_precision(result, subject)}."
    return verdict if reliable == count else f"{verdict} {classes}"


def _precision(result: Result, subject: str) -> str:
    """How tight the wanted figures are, given that they are reliable."""
    request, wanted = result._request, result._wanted
    sampled = wanted.asked & (wanted.log_stderr > -np.inf)
    if not sampled.any():
        return f"Exact for {subject}"
    rtol, atol = (
        each[: 1 if request.is_overall else None] for each in (request.rtol, request.atol)
    )
    # Figures that are done because they are small would make the relative error look huge.
    is_small = sampled & wanted.are_within(atol) & ~(wanted.half_widths <= rtol)
    bounds = []
    if (sampled & ~is_small).any():
        bounds.append(percent(wanted.half_widths[sampled & ~is_small].max()))
    if is_small.any():
        bounds.append(f"{np.broadcast_to(atol, sampled.shape)[is_small].max():g}")
    if result.converged:
        state = "Converged"
    else:
        state = "Not converged" if request.samples is None else "Fixed work"
    return f"{state}: within {' or '.join(bounds)} for {subject}, at 95% confidence"


def target_verdict(result: Result, target: NDArray[np.float64]) -> str:
    """Whether the classes keep to their targets."""
    bound = result._request.asked & (target < 1)
    values = np.unique(target[bound])
    subject = f"The target of {values[0]:g} is" if len(values) == 1 else "The targets are"
    out_of = f"of {counted(int(bound.sum()), 'class')}"
    if missed := int(misses(result, target).sum()):
        return f"{subject} missed by {missed:,} {out_of}."
    if unsure := int((bound & exceeds(result, target)).sum()):
        return f"{subject} not confirmed for {unsure:,} {out_of}."
    return f"{subject} met by every class{'' if result._request.asked.all() else ' asked for'}."


def headline(result: Result) -> str:
    """The overall blocking and the worst class."""
    parts, rates = [], result.network.bit_rates
    if not math.isnan(result.overall.log_blocking):
        parts.append(f"Overall blocking is {_overall(result.overall)}.")
        if (rates != rates[0]).any():
            parts.append(f"By bandwidth it is {_overall(result.overall_bandwidth)}.")
    if result.network._moves and not math.isnan(result.dropping.log_blocking):
        parts.append(f"Dropping is {_overall(result.dropping)}.")
    order = worst_classes(result)
    if len(order) > 1 and np.isfinite(worst := result.log_blocking[order[0]]):
        name = quoted(result.network.class_names[order[0]])
        parts.append(f"The worst class is {name}, at {probability(worst)}.")
    return " ".join(parts)


def causes(result: Result) -> str:
    """Why calls are lost, or nothing if only capacity can be the cause."""
    parts = [f"{name} {share(value)}" for name, value in seen_causes(result).items()]
    return f"Lost calls by cause: {', '.join(parts)}." * bool(parts)


def _overall(overall: Overall) -> str:
    logs = overall.log_blocking, overall.log_stderr
    text = probability(overall.log_blocking)
    if _is_only_bounded(*logs):
        text = error(*logs)
    elif overall.log_stderr > -math.inf and math.isfinite(half_widths(*logs)):
        text = f"{text} {error(*logs)}"
    return text if overall.reliable else f"{text} (not reliable)"


def provenance(result: Result) -> str:
    work = f", {counted(result.samples, 'sample')}" if result.samples else ""
    return f"Method {result.method}, seed {result.seed}{work}, {result.cpu_time:.2f} s of CPU."

"""Numbers and verdicts in words, the same in a terminal, a notebook and a page."""

from __future__ import annotations

import decimal
import math
import sys
from typing import TYPE_CHECKING

import numpy as np

from lossnet._report.figures import exceeds, misses, worst_classes
from lossnet._solving.result import Result, half_widths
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


def amount(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"


def error(log_value: float, log_stderr: float) -> str:
    """The 95% half-width, relative to the value."""
    if log_stderr == -math.inf:
        return "exact"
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
    if doubted:
        return f"Not reliable: {doubted:,} of {counted(total, 'class')} cannot be trusted."
    every = "every class" if asked.all() else f"the {counted(total, 'class')} asked for"
    sampled = asked & (result.log_stderr > -np.inf)
    if not sampled.any():
        return f"Exact for {every}."
    widest = percent(half_widths(result.log_blocking, result.log_stderr)[sampled].max())
    if result.converged:
        state = "Converged"
    else:
        state = "Not converged" if result._request.samples is None else "Fixed work"
    return f"{state}: within {widest} for {every}, at 95% confidence."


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
    overall, parts = result.overall, []
    if not math.isnan(overall.log_blocking):
        margin = error(overall.log_blocking, overall.log_stderr)
        margin = f" {margin}" if margin.startswith("±") else ""
        parts.append(f"Overall blocking is {probability(overall.log_blocking)}{margin}.")
    order = worst_classes(result)
    if len(order) > 1 and np.isfinite(worst := result.log_blocking[order[0]]):
        name = quoted(result.network.class_names[order[0]])
        parts.append(f"The worst class is {name}, at {probability(worst)}.")
    return " ".join(parts)


def provenance(result: Result) -> str:
    work = f", {counted(result.samples, 'sample')}" if result.samples else ""
    return f"Method {result.method}, seed {result.seed}{work}, {result.cpu_time:.2f} s of CPU."

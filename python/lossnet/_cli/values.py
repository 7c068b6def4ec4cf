"""Values of options, as people type them."""

import argparse
import json
from decimal import Decimal
from typing import Any

from lossnet._support.checks import MAX_POINTS
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models import Service


def number(text: str) -> float:
    """A whole number stays an int, so that messages show it as it was typed."""
    try:
        value = float(text)
    except ValueError:
        hint = "; write decimals with a point" * ("," in text)
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not a number{hint}") from None
    return int(value) if value.is_integer() and abs(value) < 2**63 else value


def fraction(text: str) -> float:
    """A number, or a percentage."""
    if not text.endswith("%"):
        return number(text)
    return float(Decimal(str(number(text[:-1]))) / 100)


def probability(text: str) -> float:
    """As `fraction`. A bare 1 or 5 is more often a percentage than a wish to lose every call."""
    value = fraction(text)
    if 1 <= value <= 100 and not text.endswith("%"):
        raise argparse.ArgumentTypeError(
            f"{value:g} would be {100 * value:g}% of the calls: did you mean {value:g}%?"
        )
    return value


def count(text: str) -> int:
    value = int(text) if text.isdecimal() else number(text)
    if not isinstance(value, int) or value < 0:
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not a whole number of 0 or more")
    return value


def series(text: str) -> list[float]:
    """Numbers and ranges between commas. FIRST:LAST:STEP includes its last."""
    found: list[float] = []
    for part in text.split(","):
        # In decimals, 0.1:0.3:0.1 reaches its end.
        numbers = [Decimal(str(fraction(each.strip()))) for each in part.split(":")]
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], Decimal(1))
        is_finite = all(each.is_finite() for each in numbers)
        if len(numbers) not in (1, 3) or not is_finite or step == 0 or (last - first) / step < 0:
            raise argparse.ArgumentTypeError(
                f"{quoted(part)} is not a number, or FIRST:LAST:STEP as 20:100:10 is"
            )
        steps = (last - first) / step
        if len(found) + steps >= MAX_POINTS:
            raise argparse.ArgumentTypeError(f"a sweep takes at most {MAX_POINTS:,} points")
        found += [number(str(first + i * step)) for i in range(int(steps) + 1)]
    return found


def number_or_text(text: str) -> float | str:
    try:
        return number(text)
    except argparse.ArgumentTypeError:
        return text


def target(text: str) -> tuple[str | None, float]:
    """P for every class, or CLASS=P for one."""
    name, equals, value = text.rpartition("=")
    return name if equals else None, fraction(value)


def service(text: str) -> Service:
    name, *rest = text.split(":")
    if not name or not 1 <= len(rest) <= 3:
        raise argparse.ArgumentTypeError(
            f"{quoted(text)} is not NAME:BANDWIDTH[:SHARE[:HOLDING_TIME]], as video:4:0.2 is"
        )
    fields: dict[str, Any] = dict(
        zip(("bandwidth", "share", "holding_time"), map(fraction, rest), strict=False)
    )
    try:
        return Service(name, **fields)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def setting(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{quoted(text)} is not NAME=VALUE")
    try:
        parsed = json.loads(value.lower().replace("none", "null"))
    except ValueError:
        parsed = value
    return name.replace("-", "_"), parsed

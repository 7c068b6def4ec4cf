"""Values of options, as people type them."""

import argparse
import json
import re
from decimal import Decimal
from itertools import pairwise
from typing import Any

from lossnet._support.checks import MAX_POINTS
from lossnet._support.errors import InputError
from lossnet._support.text import quoted
from lossnet.models import Service

_NO_COMMAS = "; write decimals with a point, and thousands with no comma"
_WHOLE = re.compile(r"[0-9]{1,18},[0-9]{1,18}")


def keyword(text: str) -> str:
    """One of lossnet's own names, such as first-fit, however it is typed."""
    return re.sub(r"[\s_\u2013]+", "-", text.strip().lower())


def number(text: str) -> float:
    """A whole number stays an int, so that messages show it as it was typed."""
    try:
        value = float(text)
    except ValueError:
        hint = _NO_COMMAS * ("," in text)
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


def series(text: str, *, has_decimals: bool = True) -> list[float]:
    """Numbers and ranges between commas. FIRST:LAST:STEP includes its last."""
    found: list[float] = []
    check_commas(text, has_decimals=has_decimals)
    for part in text.split(","):
        # In decimals, 0.1:0.3:0.1 reaches its end.
        numbers = [Decimal(str(fraction(each.strip()))) for each in part.split(":")]
        first, last, step = numbers if len(numbers) == 3 else (numbers[0], numbers[0], Decimal(1))
        is_finite = all(each.is_finite() for each in numbers)
        if len(numbers) not in (1, 3) or not is_finite or step == 0 or (last - first) / step < 0:
            raise argparse.ArgumentTypeError(
                f"{quoted(part)} is not a number, or FIRST:LAST:STEP as 20:100:10 is"
                + _NO_COMMAS * (part != text)
            )
        steps = (last - first) / step
        if len(found) + steps >= MAX_POINTS:
            raise argparse.ArgumentTypeError(f"a sweep takes at most {MAX_POINTS:,} points")
        found += [number(str(first + i * step)) for i in range(int(steps) + 1)]
    return found


def whole_series(text: str) -> list[float]:
    return series(text, has_decimals=False)


def check_commas(text: str, *, has_decimals: bool) -> None:
    """Refuse a list in which a comma seems to lie inside a number, as in 0,8 or 500,1,500.

    A list that rises or falls throughout is taken as typed, and so is a comma before a space.
    """
    items = text.split(",")
    steps = [int(b) - int(a) for a, b in pairwise(items) if _WHOLE.fullmatch(f"{a},{b}")]
    is_ordered = all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
    for a, b in pairwise(items):
        if not _WHOLE.fullmatch(
            f"{(a := re.split('[:-]', a)[-1])},{(b := re.split('[:%]', b)[0])}"
        ):
            continue
        is_doubtful = not is_ordered or len(items) == 2
        is_decimal = has_decimals and a == "0" and "." not in text and is_doubtful
        is_grouped = len(a) == 1 and len(b) == 3 and not is_ordered
        if is_decimal or is_grouped or (b[0] == "0" and len(b) > 1):
            raise comma_error(a, b)


def comma_error(before: str, after: str) -> argparse.ArgumentTypeError:
    is_grouped = len(after) == 3 and before != "0"
    return argparse.ArgumentTypeError(
        f"the comma in {before},{after} would part two numbers: for one number write "
        f"{before}{'' if is_grouped else '.'}{after}, and for two put a space after the comma, "
        "with quotes round the list"
    )


def number_or_text(text: str) -> float | str:
    if re.fullmatch(r"[\d.,]+", text):
        return number(text)
    try:
        return number(text)
    except argparse.ArgumentTypeError:
        return text


def named(text: str, kind: str) -> dict[str, str]:
    """From NAME:VALUE between commas. A name alone has an empty value."""
    found: dict[str, str] = {}
    for item in text.split(","):
        name, _, value = map(str.strip, item.partition(":"))
        if name in found:
            raise argparse.ArgumentTypeError(f"{kind} {quoted(name)} comes twice")
        found[name] = value
    return found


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

"""What each warning of a result is about, so that no code need read its words."""

from collections.abc import Iterable

# The topic of the one warning for both overall figures. That of a further estimate is its name.
OVERALL = "overall"

# Saved results of versions 1 and 2, and the pickles of their releases, hold only sentences. These
# first words are part of those formats, so the warning must keep them.
_OVERALL_SUBJECT = "The overall blocking"


def unreliable(subject: str, reason: str) -> str:
    return f"{subject} is not reliable: {reason}."


def overall_subject(is_by_calls: bool) -> str:
    return _OVERALL_SUBJECT if is_by_calls else f"{_OVERALL_SUBJECT} by bandwidth"


def of_old_format(warnings: Iterable[str]) -> dict[str, str]:
    """By topic, the warnings of a result that was stored without its topics."""
    found = [text for text in warnings if text.startswith(_OVERALL_SUBJECT)]
    return {OVERALL: found[0]} if found else {}

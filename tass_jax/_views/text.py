"""Numbers and users' text, made fit to show."""

import math
import re

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """Users' text, with control characters spelt out so that they cannot act."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], str(text))


def number(value: float, spread: float | None = None) -> str:
    """Four significant digits, or as many as a difference of `spread` needs."""
    if not math.isfinite(value):
        return "-"
    size = abs(value) / 10 if spread is None or not 0 < spread < abs(value) / 10 else spread
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.4g}"
    return f"{value:,.{max(2 - math.floor(math.log10(size)), 0)}f}"


def percent(chance: float) -> str:
    """A chance, never rounded to certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"

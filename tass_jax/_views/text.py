"""Numbers and users' text, made fit to show."""

import math
import re
from collections.abc import Sequence
from itertools import takewhile

MONTHS = "January February March April May June July August September October November December".split()  # noqa: SIM905
_ISO = re.compile(r"(\d{4})-(0[1-9]|1[0-2])(?:-(\d\d))?(?: (.+))?")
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


def rounded(value: float, spread: float) -> str:
    """To the third digit of `spread`, so that a column's numbers line up."""
    if not (math.isfinite(value) and 1e-4 <= spread < 1e15):
        return number(value, spread)
    return f"{value:z,.{max(2 - math.floor(math.log10(spread)), 0)}f}"


def percent(chance: float) -> str:
    """A chance, never rounded to certainty."""
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def listed(items: Sequence[str], conjunction: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {conjunction} ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def time_range(start: str, end: str) -> str:
    """Two labels of times, with one day's date given once."""
    return start if start == end else f"{start} to {end.removeprefix(start[:10] + ' ')}"


def spoken_range(first: str, last: str) -> str:
    """Two spoken times, with what they share at the end said once: "5 to 19 January 2020"."""
    backwards = zip(first.split()[:0:-1], last.split()[:0:-1], strict=False)
    ending = " ".join([word for word, _ in takewhile(lambda pair: pair[0] == pair[1], backwards)][::-1])
    if ":" in first and not ending.startswith("on "):
        ending = ""
    return last if first == last else f"{first.removesuffix(ending).rstrip()} to {last}"


def spoken_time(label: str, unit: str) -> tuple[str, str]:
    """A time's label as people say it, and the preposition before it."""
    in_long_steps = any(word in unit for word in ("month", "quarter", "year"))
    if not (match := _ISO.fullmatch(label)):
        return "in" if in_long_steps else "at", label
    year, month, day, clock = match.groups()
    date = f"{MONTHS[int(month) - 1]} {year}"
    if in_long_steps or not day:
        return "in", year if unit == "year" else f"{year}Q{(int(month) + 2) // 3}" if unit == "quarter" else date
    return ("at", f"{clock} on {int(day)} {date}") if clock else ("on", f"{int(day)} {date}")

"""Values that are not what they seem: codes for missing, running totals, angles, and ages."""

import re

import numpy as np

# Nines, the ends of integer types, and the fill values of scientific formats.
_CODE = re.compile(r"-?9{2,}(\.9+)?|-9\.99+|-?9{2,}[0-8]|-(7{3,}|8{3,})|-?3276[78]|65535|-?214748364[78]|.*e\+[2-9]\d")
_ANGLE_NAME = re.compile(r"(?i)dir|deg|heading|bearing|angle|azimuth|richtung|^wd")
_AGE = r"(?i)(^|[\W_])({})($|[\W_])"
_SURE_AGE = re.compile(_AGE.format(r"(cal|ka|k?yrs?|years?)?bp|b2k|before.?present|ago|[km]ya|age.?\(?(ka|ma|kyr|myr)"))
_MAYBE_AGE = re.compile(_AGE.format("age|ka|kyr|myr"))


def names_an_age(name: object, surely: bool = False) -> bool:
    """Whether an axis of this name counts back from the present, or may do."""
    return bool(_SURE_AGE.search(str(name)) or (not surely and _MAYBE_AGE.search(str(name))))


def is_usual_code(value: float) -> bool:
    """Whether a number is one of those that often stand for a missing value."""
    return bool(_CODE.fullmatch(f"{value:.12g}"))


def suspected_code(values: np.ndarray) -> float | None:
    """A lowest or highest value that lies so far from the rest that it must stand for "missing"."""
    seen = values[~np.isnan(values)]
    distinct = np.unique(seen)
    for code in [float(distinct[0]), float(distinct[-1])] if len(distinct) >= 3 else []:
        rest = np.array([value for value in (*distinct[:12], *distinct[-12:]) if value != code])
        rest = rest[[not is_usual_code(value) or abs(value) < 50 for value in rest]] if len(distinct) > 6 else rest
        if len(np.unique(rest)) < 2:
            continue
        gap, spread, lowest = np.abs(rest - code).min(), np.ptp(rest), float(rest.min())
        at = seen == code
        count, runs = int(at.sum()), np.count_nonzero(np.diff(at, prepend=False) & at)
        if is_usual_code(code):
            found = gap > (3 if count == 1 else 1) * spread or (count > 1 and code < 0 <= lowest)
        else:
            scattered = 3 <= count <= 3 * runs and 4 * count <= len(seen) and len(distinct) > 20
            found = scattered and code != 0 and (gap > 10 * spread or (code in (-1, -9) and lowest >= 0 and gap > 1))
        if found:
            return code
    return None


def is_running_total(values: np.ndarray) -> bool:
    """Whether the values only ever rise, apart from a reset or two."""
    steps = np.diff(values[~np.isnan(values)])
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return bool(rises >= max(30, len(steps) / 10) and falls <= min(2, rises / 100) + rises / 500)


def wraps(values: np.ndarray, name: object = None) -> bool:
    """Whether the values are degrees that jump between the two ends of a circle."""
    seen = values[~np.isnan(values)]
    if len(seen) < 30 or not any(low <= seen.min() and seen.max() <= low + 360 for low in (0, -180)):
        return False
    steps = np.abs(np.diff(seen))
    if np.count_nonzero(steps > 270) < 3:
        return False
    turned = seen + 180 * (seen.min() < 0)
    both_ends = min(np.mean((turned > 0) & (turned <= 10)), np.mean(turned >= 350)) >= 0.01
    closer_round = np.sum(steps**2) > 2.5 * np.sum(np.minimum(steps, 360 - steps) ** 2)
    return bool((both_ends and closer_round) or _ANGLE_NAME.search(str(name or "")))


def code_caution(code: float, name: object) -> str:
    return (
        f"{_called(name)} holds {code:.12g}, far from its other values, which looks like a code for a missing value. "
        f"If it is, give --missing {code:.12g}, or in Python use series.replace({code:.12g}, numpy.nan)."
    )


def wrap_caution(name: object) -> str:
    return (
        f"{_called(name)} seems to be a direction whose values wrap at 360, so that 359 and 1 are read as far apart. "
        "Give --angle, or in Python pass its sine and cosine as two channels."
    )


def value_cautions(values: np.ndarray, longest: np.ndarray, name: object) -> list[str]:
    """Warnings about one channel, given its values in all records and in the longest."""
    if (code := suspected_code(values)) is not None:
        return [code_caution(code, name)]
    if is_running_total(longest) and np.ptp(np.diff(longest)) != 0:  # and is no counter
        return [
            f"{_called(name)} only rises, like a running total, whose regimes lie in its increase at each step. "
            "Give --difference, or in Python use series.diff()."
        ]
    return [wrap_caution(name)] if wraps(values, name) else []


def age_caution(name: object) -> str:
    return (
        f"The times are in {name!r}. If these are ages before the present, time is running backwards: give "
        "--before-present, or in Python negate the index. If they do count forwards, rename them."
    )


def _called(name: object) -> str:
    return "The series" if name is None else f"The column {name!r}"

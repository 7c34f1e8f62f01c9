"""Read dates from text, settling day or month first from the whole column."""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._time.calendars import DAY, HOUR, MINUTE, SECOND, from_ticks

_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro jänner",
    "february februar février febrero febbraio fevereiro",
    "march märz mrz mars marzo março maart mrt",
    "april avril abril",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre",
    "december dezember décembre diciembre dicembre dezembro",
)
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b|\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}|of|de|at)\b")
_DAY_AND_CLOCK = r"(?i)^(?P<day>.*?)[\sT_,]+(?P<clock>\d{1,2}(?::\d\d|\s*[ap]\.?m).*)$"
_CLOCK = re.compile(
    r"(?i)(\d{1,2})(?::(\d\d))?(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*"
    r"([a-z]{1,4})?\s*(?:([+-])(\d{1,2}):?(\d\d)?)?"
)
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2}
_ZONE_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8}
_ZONE_HOURS |= {"PDT": -7, "JST": 9, "AEST": 10, "AEDT": 11}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_INVALID = np.iinfo(np.int64).min
_ORDER_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

Fields = tuple[int, int, int]
Where = Callable[[int], str]


def looks_like_date(text: str) -> bool:
    """Whether the text is a date in some spelling. Bare numbers are not."""
    parts = re.match(_DAY_AND_CLOCK, text.strip()) if len(text) < 60 else None
    day = parts["day"] if parts else text.strip()
    if len(day) > 40 or (not parts and re.fullmatch(r"[-+]?\d*[.,]?\d*", day)):
        return False
    if parts and _read_clock(parts["clock"])[0] == _INVALID:
        return False
    readings = (_fields(day, order) for order in _ORDER_WORDS)
    return any(fields and _day_number(fields[0] or 2000, *fields[1:]) != _INVALID for fields in readings)


def month_number(word: str) -> int | None:
    """The month that a name, or its first three letters or more, stands for."""
    word = word.lower().rstrip(".")
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return months[0] if len(months) == 1 and len(word) >= 3 else None


def parse_dates(
    texts: Sequence[str] | pd.Index | pd.Series, order: str | None = None, where: Where = lambda row: ""
) -> tuple[pd.DatetimeIndex, str | None]:
    """The dates, and "dmy" or "mdy" if that had to be settled. `where` names a row for a message."""
    rows, distinct = pd.factorize(pd.Series(texts).astype("string[pyarrow]").fillna("").str.strip())

    def quote(entry: int) -> str:
        return f"{distinct[entry][:60]!r}{where(int(np.argmax(rows == entry)))}"

    day_texts, clock_texts = _split(distinct)
    clock_codes, clocks = pd.factorize(clock_texts)
    clock, offset = np.array([_read_clock(text) for text in clocks], np.int64).reshape(-1, 2)[clock_codes].T
    if (clock == _INVALID).any():
        raise _unreadable(quote(int(np.argmax(clock == _INVALID))))
    day_codes, days = pd.factorize(day_texts)
    numbers, order = _settle(days.tolist(), order, lambda day: quote(int(np.argmax(day_codes == day))))
    wall = numbers[day_codes] * DAY + clock
    zoned = offset != _INVALID
    # Offsets add nothing to whole days, and would make them uneven at each clock change.
    whole_days = not clock.any() or (len(clocks) > 1 and (clock == clock[0]).all())
    if not zoned.any() or whole_days:
        return from_ticks(wall[rows]), order
    if not zoned.all():
        raise TassError(
            f"The time {quote(int(zoned.argmin()))} has no time zone, but {quote(int(zoned.argmax()))} has. "
            "Give every row a zone, or none."
        )
    latest = datetime.timezone(datetime.timedelta(microseconds=int(offset[wall.argmax()])))
    return from_ticks((wall - offset)[rows]).tz_localize("UTC").tz_convert(latest), order


def _split(texts: pd.Index) -> tuple[pd.Series, pd.Series]:
    """The calendar part and the clock part of each text. Each has few distinct values to parse."""
    import pyarrow as pa
    import pyarrow.compute as pc

    whole: Any = pa.array(texts.array).cast(pa.string())
    compact = r"^(\d{8})T?(\d\d)(\d\d)(\d\d)?(Z|[+-]\d+)?$"
    if len(texts) and re.match(compact, texts[0]):
        whole = pc.replace_substring_regex(whole, compact, r"\1 \2:\3:\4\5")
        whole = pc.replace_substring_regex(whole, r":($|[Z+-])", r"\1")
    parts = pc.extract_regex(whole, _DAY_AND_CLOCK)
    day, clock = pc.struct_field(parts, "day"), pc.struct_field(parts, "clock")
    return pc.coalesce(day, whole).to_pandas(), pc.fill_null(clock, "").to_pandas()


def _read_clock(text: str) -> tuple[int, int]:
    """Ticks since midnight, and the zone's offset in ticks if there is one."""
    if not text:
        return 0, _INVALID
    match = _CLOCK.fullmatch(text)
    if not match:
        return _INVALID, _INVALID
    hours, minutes, seconds, half, zone, sign, zone_hours, zone_minutes = match.groups()
    hour, minute, second = int(hours), int(minutes or 0), float((seconds or "0").replace(",", "."))
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half.lower() == "p")
    ticks = hour * HOUR + minute * MINUTE + round(second * SECOND)
    if ticks > DAY or minute > 59 or second >= 61 or int(zone_hours or 0) > 18:
        return _INVALID, _INVALID
    if sign:
        return ticks, int(f"{sign}1") * (int(zone_hours) * HOUR + int(zone_minutes or 0) * MINUTE)
    if zone:
        known = zone.upper() in _ZONE_HOURS
        return (ticks, _ZONE_HOURS[zone.upper()] * HOUR) if known else (_INVALID, _INVALID)
    return ticks, _INVALID


def _fields(text: str, order: str) -> Fields | None:
    """Year, month and day. A year written with two digits stays below 100."""
    if numeric := re.fullmatch(r"(\d{1,4})([-/. ]) ?(\d{1,2})\2 ?(\d{1,4})\.?", text):
        first, middle, last = int(numeric[1]), int(numeric[3]), int(numeric[4])
        if len(numeric[1]) == 4 or (order == "ymd" and len(numeric[1]) == len(numeric[4]) == 2):
            return first, middle, last
        if len(numeric[4]) not in (2, 4):
            return None
        return (last, first, middle) if order == "mdy" else (last, middle, first)
    if compact := re.fullmatch(r"(\d{4})(?:(\d\d)(\d\d)?)?", text):
        return int(compact[1]), int(compact[2] or 1), int(compact[3] or 1)
    text = text.lower()
    if east_asian := re.fullmatch(r"(\d{4})[年년] ?(\d\d?)[月월] ?(?:(\d\d?)[日일])?", text):
        return int(east_asian[1]), int(east_asian[2]), int(east_asian[3] or 1)
    if month := re.fullmatch(r"(?P<y>\d{4}) ?[-/.m ](?P<m>\d\d?)", text) or re.fullmatch(
        r"(?P<m>\d\d?)[-/.](?P<y>\d{4})", text
    ):
        return int(month["y"]), int(month["m"]), 1
    if quarter := re.fullmatch(r"(?P<y>\d{4})[-/: ]?q(?P<q>[1-4])", text) or re.fullmatch(
        r"q(?P<q>[1-4])[-/ ]?(?P<y>\d{4})", text
    ):
        return int(quarter["y"]), 3 * int(quarter["q"]) - 2, 1
    if week := re.fullmatch(r"(\d{4})[- ]?w(\d\d?)(?:-([1-7]))?", text):
        try:
            day = datetime.date.fromisocalendar(int(week[1]), int(week[2]), int(week[3] or 1))
        except ValueError:
            return None
        return day.year, day.month, day.day
    return _named_month_fields(text)


def _named_month_fields(text: str) -> Fields | None:
    text = _FILLER.sub(" ", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or not numbers or any(len(number) > 4 for number in numbers):
        return None
    if (month := month_number(words[0])) is None:
        return None
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return int(year), month, int(day)
    month_and_year = len(numbers[0]) == 4 or re.fullmatch(r"\D+[-/']\d\d", text)
    return (int(numbers[0]), month, 1) if len(numbers) == 1 and month_and_year else None


def _day_number(year: int, month: int, day: int) -> int:
    if year >= 1 and 1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]:
        return datetime.date(year, month, day).toordinal() - _EPOCH
    return _INVALID


def _day_numbers(texts: list[str], order: str) -> np.ndarray:
    """Days since 1970 under one order of the fields."""
    fields = [_fields(text, order) or (2000, 0, 0) for text in texts]
    short = [year < 100 and not re.search(r"\d{4}", t) for (year, _, _), t in zip(fields, texts, strict=True)]
    last = _last_year({year for (year, _, _), is_short in zip(fields, short, strict=True) if is_short})
    numbers = [
        _day_number(last - (last - year) % 100 if is_short else year, month, day)
        for (year, month, day), is_short in zip(fields, short, strict=True)
    ]
    return np.array(numbers, np.int64)


def _last_year(short_years: set[int]) -> int:
    """Two-digit years form the shortest run that they can, which ends between 1950 and 2049."""
    years = sorted(short_years) or [0]
    last = years[int(np.diff([*years, years[0] + 100]).argmax())]
    return last + (2000 if last < 50 else 1900)


def _settle(texts: list[str], order: str | None, quote: Where) -> tuple[np.ndarray, str | None]:
    """Day numbers under the given order, or under the only one that the column allows."""
    open_to_doubt = [text for text in texts if re.fullmatch(r"\d\d?[-/. ]+\d\d?[-/. ]+\d+\.?", text)]
    orders = [order] if order else ["dmy", "mdy"] if open_to_doubt else ["dmy"]
    if not order and open_to_doubt and all(re.fullmatch(r"\d\d[-/]\d\d[-/]\d\d", text) for text in texts):
        orders.append("ymd")
    readings = {name: _day_numbers(texts, name) for name in orders}
    valid = {name: days for name, days in readings.items() if (days != _INVALID).all()}
    if "ymd" in valid and not _is_steady(valid["ymd"]):
        del valid["ymd"]
    if not valid:
        best = min(orders[:2], key=lambda name: np.sum(readings[name] == _INVALID))
        bad = int(np.argmax(readings[best] == _INVALID))
        if open_to_doubt and looks_like_date(texts[bad]):
            reason = "as --date-order says" if order else "as other rows are"
            raise TassError(
                f"The date {quote(bad)} cannot be read {_ORDER_WORDS[best]}, {reason}. "
                "Write every date the same way, and check --date-order."
            )
        raise _unreadable(quote(bad))
    steady = {name: days for name, days in valid.items() if _is_steady(days)}
    if len(steady) == 1 and all(_is_broken(days) for name, days in valid.items() if name not in steady):
        valid = steady
    turns = {name: _turns(days) for name, days in valid.items()}
    least = min(turns, key=turns.__getitem__)
    alone = len(turns) > 1 and sum(count < turns[least] + 3 for count in turns.values()) == 1
    if alone and turns[least] <= 1 and _turns(np.array(texts)) > 0:
        valid = {least: valid[least]}  # the rows are in order of time, and were not sorted as text
    (name, days), *rivals = valid.items()
    for _, other in rivals:
        if (days != other).any():
            raise TassError(
                f"The date {quote(int(np.argmax(days != other)))} is ambiguous: the day or the month may "
                "come first, and no other row settles it. Give --date-order dmy or --date-order mdy; "
                "in Python, convert the dates with pandas.to_datetime."
            )
    return days, name if open_to_doubt and not rivals and name != "ymd" else None


def _is_steady(days: np.ndarray) -> bool:
    steps = np.diff(np.unique(days))
    return len(steps) >= 12 and steps.max() <= 7 * np.median(steps)


def _turns(keys: np.ndarray) -> int:
    """How often a sequence goes against its usual direction."""
    return int(min(np.sum(keys[1:] < keys[:-1]), np.sum(keys[1:] > keys[:-1])))


def _is_broken(days: np.ndarray) -> bool:
    """Monthly dates read the wrong way round are twelve days of January, then a leap to the next year."""
    steps = np.diff(np.unique(days))
    return steps.max() > 7 * np.median(steps)


def _unreadable(quoted: str) -> TassError:
    return TassError(
        f"{quoted} is not a date that can be read. Correct it or remove its row; "
        "dates such as 2018-08-05 and 2018-08-05 14:30 always work."
    )

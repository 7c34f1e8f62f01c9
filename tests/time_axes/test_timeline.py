import datetime
import json

import numpy as np
import pandas as pd
import pytest

from tass_jax._errors import TassError
from tass_jax._time.timeline import Timeline, as_times


def dates(freq, start="2001-01-01", tz=None):
    return pd.date_range(start, periods=120, freq=freq, tz=tz, unit="us")


def infer(index):
    return Timeline.infer(as_times(pd.Index(index)))[0]


# pandas 2 cannot itself read the zone files of recent dateutil.
PARIS = "dateutil/Europe/Paris" if pd.__version__ >= "3" else "Europe/Paris"
SPACINGS = [
    (dates("D"), "day", "2001-01-01"),
    (dates("W"), "week", "2001-01-07"),
    (dates("2W"), "2-week step", "2001-01-07"),
    (dates("4W"), "4-week step", "2001-01-07"),
    (dates("B"), "weekday", "2001-01-01"),
    (dates(pd.offsets.CustomBusinessDay(weekmask="Sun Mon Tue Wed Thu")), "weekday", "2001-01-01"),
    (dates("h"), "hour", "2001-01-01 00:00"),
    (dates("15min"), "15-minute step", "2001-01-01 00:00"),
    (dates("250ms"), "250-millisecond step", "2001-01-01 00:00:00.000"),
    (dates("MS"), "month", "2001-01"),
    (dates("ME"), "month", "2001-01"),
    (dates("MS") + pd.Timedelta(days=14, hours=9), "month", "2001-01"),
    (dates("QE"), "quarter", "2001-03"),
    (dates("YS", "2200"), "year", "2200"),
    (dates("YE-JUN"), "year", "2001"),
    (dates("h", "2021-10-29", "Europe/Paris"), "hour", "2021-10-29 00:00"),
    (dates("h", "2021-03-25", PARIS), "hour", "2021-03-25 00:00"),
    (dates("h", tz="-03:30"), "hour", "2001-01-01 00:00"),
    (dates("D", tz="America/New_York"), "day", "2001-01-01"),
    (dates("D", "2001-03-01", "UTC").tz_convert("Europe/Paris"), "day", "2001-03-01"),
    (
        dates("D", "2017-09-01").tz_localize("America/Sao_Paulo", nonexistent="shift_forward"),
        "day",
        "2017-09-01",
    ),
    (dates("6h", "2021-03-20").tz_localize("Europe/Paris"), "6-hour step", "2021-03-20 00:00"),
    (dates("MS", tz="Europe/Paris"), "month", "2001-01"),
    (pd.period_range("2001-01", periods=120, freq="M"), "month", "2001-01"),
    (pd.period_range("2001Q1", periods=120, freq="Q"), "quarter", "2001Q1"),
    (pd.period_range("2001-01-01", periods=120, freq="W"), "week", "2001-01-07"),
    (pd.timedelta_range("1h", periods=120, freq="30s"), "30-second step", "01:00:00"),
    (pd.Index(np.arange(1700, 1820), name="YEAR"), "year", "1700"),
    (pd.Index(np.arange(120) * 5 + 10), "step", "10"),
    (pd.Index(np.arange(120) / 4 + 0.5), "step", "0.5"),
]


@pytest.mark.parametrize(("index", "unit", "first"), SPACINGS)
def test_a_gappy_shuffled_past_gives_every_label_and_the_future(index, unit, first):
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(100), [1, 17, 18, 60]))
    timeline, positions = Timeline.infer(index[kept])
    assert positions.tolist() == kept.tolist()
    assert (timeline.length, timeline.unit, timeline.label(index[0])) == (100, unit, first)
    assert timeline.dated == isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)
    assert timeline.times(range(120)).tolist() == index.tolist()
    assert timeline.head(7).index.tolist() == index[:7].tolist()
    assert timeline.locate(index[[5, 99]]).tolist() == [5, 99]
    assert timeline.place(index[[110]]).tolist() == [110]
    assert Timeline.from_json(json.loads(json.dumps(timeline.to_json()))) == timeline


@pytest.mark.parametrize("freq", ["BME", "BMS", "BQE"])
def test_trading_month_ends_keep_their_own_dates(freq):
    timeline = infer(dates(freq))
    assert timeline.unit in ("month", "quarter")
    assert timeline.index.tolist() == dates(freq).tolist()
    assert Timeline.from_json(json.loads(json.dumps(timeline.to_json()))) == timeline


def test_day_30_survives_february():
    timeline = infer(["2021-01-30", "2021-02-28", "2021-03-30"])
    assert timeline.times([4, 13]).tolist() == [pd.Timestamp("2021-05-30"), pd.Timestamp("2022-02-28")]


def test_rounded_decimal_years_are_monthly():
    assert infer(pd.Index(np.round(1958 + (np.arange(200) + 0.5) / 12, 3), name="year")).unit == "month"


def test_date_objects_and_text_are_dates():
    days = dates("D")
    for index in (days.date, days.strftime("%d/%m/%Y"), days.strftime("%b %d, %Y"), days.strftime("%Y%m%d")):
        assert infer(index) == infer(days)
    assert as_times(pd.Index(["a", "b"])) is None


def test_far_labels_need_no_range():
    assert infer(dates("s")).times([10**10])[0] == pd.Timestamp(2001, 1, 1) + datetime.timedelta(0, 10**10)


def test_spans_read_as_words():
    weekly = infer(dates("W"))
    assert [weekly.span(n) for n in (13.26, 1, 26.0)] == ["13.3 weeks", "1 week", "26 weeks"]
    assert infer(dates("15min")).span(4) == "4 steps of 15 minutes"
    assert Timeline(5).span(2) == "2 steps"


def test_locate_takes_dates_inside_a_step_years_and_positions():
    assert infer(dates("MS")).locate(["2001-03-28", "2002-01"]).tolist() == [2, 12]
    assert infer(dates("YE")).locate(["2003-01-01"]).tolist() == [2]
    assert infer(dates("YE")).locate([2003]).tolist() == [2]
    assert infer(dates("W")).locate([3, 4]).tolist() == [3, 4]
    assert infer(np.arange(1700, 1800)).locate(1710).tolist() == [10]
    with pytest.raises(TassError, match="1990-01-01 is outside"):
        infer(dates("W")).locate(["1990-01-01"])
    with pytest.raises(TassError, match="not of the same kind"):
        Timeline(9).locate(["1990-01-01"])


@pytest.mark.parametrize("freq", ["s", "h", "B", "W", "MS", "YS"])
def test_a_stray_date_is_named(freq):
    with pytest.raises(TassError, match="2999-12-31 lies far"):
        infer(dates(freq).append(dates("D", "2999-12-31")[:1]))


def test_doubled_and_uneven_times_point_to_resampling():
    with pytest.raises(TassError, match=r"2001-01-14 is doubled.*--resample"):
        infer(dates("W").append(dates("W")[[1]]))
    with pytest.raises(TassError, match=r"unevenly.*2001-01-15.*series\.resample"):
        infer(dates("W").append(pd.DatetimeIndex(["2001-01-15"])))


def test_two_distant_blocks_are_refused():
    with pytest.raises(TassError, match=r"over the limit.*2999-01-01"):
        infer(dates("s").append(dates("s", "2999-01-01")))


@pytest.mark.parametrize(
    "damage", [{"kind": "x"}, {"step": 0}, {"length": -1}, {"zone": "No/Where"}, {"start": "a"}, {"extra": 1}]
)
def test_a_damaged_saved_timeline_is_refused(damage):
    with pytest.raises(TassError, match="damaged"):
        Timeline.from_json(infer(dates("W")).to_json() | damage)

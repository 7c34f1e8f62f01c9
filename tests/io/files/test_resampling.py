import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_series
from tests.support import PJM_FILE, needs_pjm


@pytest.fixture
def read(tmp_path):
    def read(times, rule, values=1.0, **options):
        pd.DataFrame({"when": times, "x": values}).to_parquet(tmp_path / "x.parquet")
        return read_series(tmp_path / "x.parquet", ReadOptions(resample=rule, **options))

    return read


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize(
    ("rule", "pandas_rule"),
    {"H": "h", "6h": "6h", "d": "D", "week": "W", "W-WED": "W-WED", "M": "ME", "MS": "MS", "Q": "QE"}.items(),
)
def test_whole_periods_equal_those_of_pandas(read, rule, pandas_rule, zone):
    times = pd.date_range("2021-02-10 07:30", "2021-10-20 09:00", freq="30min", tz=zone)
    if zone and rule == "6h":
        times = times[times < "2021-03-09 20:00"]  # pandas lets these drift at a clock change
    series = pd.Series(np.random.default_rng(0).normal(size=len(times)), times)
    expected = series.resample(pandas_rule).mean().iloc[1:-1]
    reading = read(times, rule, series.to_numpy())
    assert reading.series.index.tolist() == expected.index.tolist()
    assert_allclose(reading.series, expected)
    assert "part-filled" in reading.notes[0]


def test_whole_end_periods_are_kept(read):
    assert read(pd.date_range("2021-01-04", periods=15, freq="B"), "W", aggregate="sum").series.tolist() == [5] * 3
    assert read(pd.date_range("2020", periods=24, freq="MS"), "Y", aggregate="sum").series.tolist() == [12] * 2
    hours = pd.date_range("2021-01-04", periods=5 * 24, freq="h")
    assert read(hours[(hours.hour >= 9) & (hours.hour < 17)], "D", aggregate="sum").series.tolist() == [8] * 5


def test_thin_inner_periods_are_missing(read):
    hours = pd.date_range("2021-01-01", periods=9 * 24, freq="h").delete([*range(24, 44), *range(72, 78), 100])
    assert_array_equal(read(hours, "D").series[:5], [1, np.nan, 1, 1, 1])
    sums = read(hours, "D", aggregate="sum")
    assert_array_equal(sums.series[:5], [24, np.nan, 24, np.nan, 23])
    assert "lacks a few rows in the day 2021-01-05" in sums.notes[1]


def test_events_are_added_up_as_they_are(read):
    seconds = np.sort(np.random.default_rng(1).integers(0, 30 * 86400, 300))
    times = pd.Timestamp("2021-01-01") + pd.to_timedelta(seconds, "s")
    series = read(times, "D", aggregate="sum").series
    assert series.tolist() == times.floor("D").value_counts()[series.index].tolist()


def test_what_cannot_be_resampled_is_refused(read):
    days = pd.date_range("2021-01-01", periods=20, unit="us")
    for times, rule, message in [
        (days, "h", "finer than the data"),
        (days, "M", "one whole month"),
        (days, "s", "finer|limit"),
        (days.append(pd.DatetimeIndex(np.array(["2999-01-01"], "M8[us]"))), "Y", "2999-01-01 lies far"),
        (range(20), "W", "needs dates"),
    ]:
        with pytest.raises(TassError, match=message):
            read(times, rule)


def test_a_long_fine_series_gets_a_suggestion(read):
    assert "--resample D" in read(pd.date_range("2020", periods=30_000, freq="h"), None).notes[0]


@needs_pjm
def test_the_pjm_file_as_it_is():
    raw = pd.read_csv(PJM_FILE)
    hourly = raw["DOM_MW"].set_axis(pd.to_datetime(raw["Datetime"], format="%d-%m-%Y %H:%M"))
    series = read_series(PJM_FILE, ReadOptions(resample="W")).series
    assert_allclose(series, hourly.resample("W").mean().iloc[1:-1])
    assert as_history(series).records[0].timeline.unit == "week"
    with pytest.raises(TassError, match="--resample"):
        read_series(PJM_FILE)

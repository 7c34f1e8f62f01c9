import json

import numpy as np
import pandas as pd
import pytest

from tass_jax._time.timeline import Timeline


def opening(freq, keep, tz=None):
    times = pd.date_range("2021-02-03", periods=70 * pd.Timedelta("1D") // pd.Timedelta(freq), freq=freq, tz=tz)
    return times[keep(times.hour + times.minute / 60, times.day_of_week)]


@pytest.mark.parametrize(
    "times",
    [
        opening("1h", lambda hour, day: (hour >= 9) & (hour < 16) & (day < 5)) + pd.Timedelta("30min"),
        opening("5min", lambda hour, day: (hour >= 9.5) & (hour < 16) & (day < 5), "America/New_York"),
        opening("30min", lambda hour, day: (hour >= 9) & (hour < 15) & (hour // 1 != 12) & (day < 5)),
        opening("1h", lambda hour, day: (hour >= 8) & (hour < np.where(day == 5, 13, 19)) & (day < 6)),
        opening("1h", lambda hour, day: (hour >= 18) | (hour < 3)),
        opening("1h", lambda hour, day: day < 5),
    ],
)
def test_closed_hours_are_skipped_in_the_past_and_the_future(times):
    kept = np.delete(np.arange(3, len(times) * 2 // 3), [5, *range(40, 52)])
    timeline, positions = Timeline.infer(times[kept])
    assert positions.tolist() == (kept - 3).tolist()
    assert timeline.times(np.arange(-3, len(times) - 3)).tolist() == times.tolist()
    assert timeline.steps_in("week") == pytest.approx(len(times) / 10)
    assert Timeline.from_json(json.loads(json.dumps(timeline.to_json()))) == timeline


@pytest.mark.parametrize("freq", ["h", "15min", "6h", "7h"])
def test_chance_gaps_are_no_timetable(freq):
    rng, times = np.random.default_rng(0), pd.date_range("2021-01-04", periods=900, freq=freq)
    for _ in range(30):
        length, start = rng.integers(60, 900), rng.integers(5, 40)
        kept = np.setdiff1d(np.flatnonzero(rng.random(length) > 0.15), np.arange(start, start + length // 5))
        assert Timeline.infer(times[kept])[0].timetable is None


@pytest.mark.parametrize("rate", [256, 360])
@pytest.mark.parametrize("rounding", ["ns", "us", "ms"])
def test_a_rate_whose_step_is_no_whole_number_of_ticks(rate, rounding):
    elapsed = pd.to_timedelta(np.arange(4000) / rate, "s").round(rounding)
    kept = np.delete(np.arange(3000), [7, 100, 101])
    start = pd.Timestamp("2024-05-06 07:08:09")
    for times in (elapsed, start + elapsed, start.tz_localize("Asia/Tokyo") + elapsed, elapsed.total_seconds()):
        timeline, positions = Timeline.infer(times[kept])
        assert positions.tolist() == kept.tolist()
        assert timeline.place(times[3000:]).tolist() == list(range(3000, 4000))
        assert Timeline.from_json(json.loads(json.dumps(timeline.to_json()))) == timeline
    assert Timeline.infer(elapsed)[0].unit == f"1/{rate}-second step"

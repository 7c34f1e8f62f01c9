import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tass_jax._time.timeline import Timeline


@pytest.mark.parametrize(
    ("times", "a_year"),
    [
        (pd.date_range("1999-03-01", periods=400, freq="D"), 365.2425),
        (pd.date_range("1999-03-01", periods=400, freq="B"), 365.2425 * 5 / 7),
        (pd.date_range("2021-03-20", periods=400, freq="h", tz="Europe/Paris"), 365.2425 * 24),
        (pd.date_range("1755-04-01", periods=400, freq="QS"), 4),
        (pd.period_range("1950-01", periods=400, freq="M"), 12),
        (pd.period_range("1950-01-01", periods=400, freq="W"), 365.2425 / 7),
    ],
)
def test_the_phase_of_future_steps_is_that_of_the_wall_clock(times, a_year):
    timeline = Timeline.infer(times[:100])[0]
    wall = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times
    day = wall.hour / 24
    year = (wall.day_of_year - 1 + day) / (365 + wall.is_leap_year)
    for period, share in {"day": day, "week": (wall.day_of_week + day) / 7, "year": year}.items():
        assert_allclose(timeline.phase(period, np.arange(400)), share, atol=1e-12)
    assert timeline.steps_in("year") == pytest.approx(a_year)


def test_numbers_have_a_year_only_if_they_count_years():
    years = Timeline.infer(pd.Index(1990.25 + np.arange(9) / 4, name="year"))[0]
    assert_allclose(years.phase("year", [0, 3, 21]), [0.25, 0, 0.5])
    assert (years.steps_in("year"), years.steps_in("day"), Timeline(9).steps_in("year")) == (4, None, None)
    assert_allclose(Timeline(9).phase(4, [-1, 2, 13]), [0.75, 0.5, 0.25])

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tass_jax._time.spacing import MAX_STEPS

NAN = np.nan
WEEKS = pd.date_range("2020-01-05", periods=30, freq="W")
WEEKLY = pd.Series(np.arange(30.0) ** 2, WEEKS, name="load")


def only(history):
    (record,) = history.records
    return record


def series_of(history):
    return pd.Series(only(history).values[:, 0], only(history).timeline.index, name=history.channels[0])


@pytest.mark.parametrize(
    "data",
    [
        [1, None, 3],
        (Decimal(1), pd.NA, 3.0),
        np.array([1, NAN, 3], np.float32),
        np.array([[1], [NAN], [3]]),
        np.ma.array([1, 99, 3], mask=[0, 1, 0]),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, None, 3], dtype="float64[pyarrow]"),
        pd.Series([1, None, 3], list("abc"), dtype=object),
        pd.Series([3, 1, NAN], [2, 0, 1]),
        pd.DataFrame({"x": [1, NAN, 3]}),
    ],
)
def test_every_container_gives_the_same_values(data):
    history = as_history(data)
    assert_array_equal(series_of(history), [1, NAN, 3])
    assert only(history).values.dtype == np.float64
    assert only(history).timeline.index.tolist() == [0, 1, 2]
    assert as_history(history) is history


def test_the_values_are_a_read_only_copy():
    data = np.arange(5.0)
    history = as_history(data)
    data[0] = 9
    assert only(history).values[0, 0] == 0
    assert not only(history).values.flags.writeable


def test_rows_are_sorted_and_absent_dates_are_missing():
    history = as_history(WEEKLY.drop(WEEKS[4]).iloc[::-1])
    expected = WEEKLY.where(WEEKS[4] != WEEKS)
    pd.testing.assert_series_equal(series_of(history), expected, check_freq=False)
    pd.testing.assert_series_equal(series_of(history.head(6)), expected[:6], check_freq=False)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "empty"),
        (pd.Series([], dtype=object), "empty"),
        ([NAN, None], "are missing"),
        ([1, np.inf], "infinite value at position 1"),
        (WEEKLY.replace(4.0, -np.inf), "infinite value at 2020-01-19"),
        ([1, 2, "oops"], "'oops' at position 2"),
        (pd.Series(["1", "x"]), "'x' at position 1"),
        ("load.csv", "read_csv"),
        ([1j, 2], "complex"),
        (np.ones((4, 2)), "shape.*DataFrame.*fit_batch"),
        ([[1], [1, 2]], "unequal"),
        (pd.Series(WEEKS), "holds times"),
        (None, "must be a list"),
        (np.broadcast_to(1.0, MAX_STEPS + 1), "limit"),
        (pd.Series([1, 2], pd.DatetimeIndex(["2020-01-01", None])), "position 1 is missing"),
        (pd.Series([1, 2], ["01/02/2020", "01/03/2020"]), "ambiguous"),
        (pd.Series([1, 2], pd.MultiIndex.from_tuples([(1, 1), (1, 2)])), "levels"),
    ],
)
def test_each_bad_input_has_its_own_message(data, message):
    with pytest.raises(TassError, match=message):
        as_history(data)


def test_covariates_follow_the_rows_by_label_or_by_order():
    series = WEEKLY.drop(WEEKS[4]).iloc[::-1]
    expected = np.where(np.arange(30) == 4, 0, -WEEKLY)[:, None]
    by_label = as_history(series, exog=(-WEEKLY).rename("heat"))
    by_order = as_history(series, exog=-series.to_numpy())
    assert_array_equal(only(by_label).exog, expected)
    assert_array_equal(only(by_order).exog, expected)
    assert (by_label.exog_names, by_order.exog_names) == (("heat",), ("x1",))


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (WEEKLY[:-1], "missing at 2020-07-26"),
        (np.ones(29), "29 rows"),
        (WEEKLY.shift(1, "D"), "shares no time"),
        (WEEKLY.astype(str), "text"),
        (np.ones((30, 2, 2)), "must be a table"),
    ],
)
def test_bad_covariates_are_refused(exog, message):
    with pytest.raises(TassError, match=message):
        as_history(WEEKLY, exog=exog)


@pytest.mark.parametrize(
    "new",
    [WEEKLY[20:], WEEKLY[15:], WEEKLY[::-1], WEEKLY[20:].tolist(), WEEKLY[20:].reset_index(drop=True)],
)
def test_extending_equals_the_whole_series(new):
    extended = as_history(WEEKLY[:20]).extend(new)
    assert_array_equal(series_of(extended), WEEKLY)
    assert only(extended).timeline == only(as_history(WEEKLY)).timeline


def test_extending_by_one_value_a_gap_or_nothing():
    start = as_history(WEEKLY[:20])
    assert series_of(start.extend(7)).iloc[20] == 7
    assert_array_equal(series_of(start.extend(WEEKLY[[WEEKS[22]]]))[19:], [361, NAN, NAN, 484])
    assert start.extend([]) is start
    assert start.extend(WEEKLY[:20]) is start


def test_row_numbers_are_positions_only_when_the_series_is_sent_again():
    series = WEEKLY.reset_index(drop=True)
    start = as_history(series[:20])
    for new in (series, series[18:], pd.Series(series[20:].to_numpy())):
        assert_array_equal(series_of(start.extend(new)), series)


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("2020-01-12", "disagrees with it at 2020-01-12: 5 against 1"),
        ("2020-08-03", "2020-08-03 is not a step"),
        ("2019-12-29", "before the series"),
        ("2999-12-29", "2999-12-29 lies far"),
    ],
)
def test_new_dates_that_do_not_fit_are_named(date, message):
    with pytest.raises(TassError, match=message):
        as_history(WEEKLY).extend(pd.Series([5.0], pd.DatetimeIndex(np.array([date], "M8[us]"))))


def test_extending_keeps_covariates_in_their_order():
    exog = pd.DataFrame({"a": WEEKLY + 1, "b": WEEKLY + 2})
    start = as_history(WEEKLY[:20], exog=exog)
    assert_array_equal(only(start.extend(WEEKLY[18:], exog=exog[["b", "a"]])).exog, exog)
    assert_array_equal(only(start.extend(1.0, exog=[2, 3])).exog[-1], [2, 3])
    with pytest.raises(TassError, match="has the covariates"):
        start.extend([1.0])
    with pytest.raises(TassError, match="no covariates"):
        as_history(WEEKLY).extend([1.0], exog=[1.0])

import numpy as np
import pandas as pd
import pytest

from tass_jax._data.history import as_history
from tass_jax._data.named_series import named_series
from tass_jax._errors import TassError

DAYS = pd.date_range("2021-01-04", periods=12)
WIDE = pd.DataFrame({"ds": DAYS, "a": np.arange(12.0) % 5, "b": np.arange(12.0) % 7})
LONG = WIDE.melt("ds", var_name="shop", value_name="y")


def check(named):
    assert [name for name, _ in named] == ["a", "b"]
    for name, data in named:
        (record,) = as_history(data).records
        assert record.values.T.tolist() == [WIDE[name].tolist()]
        assert record.timeline.index.tolist() == DAYS.tolist()


def test_wide_and_long_frames_give_the_same_dated_series():
    check(named_series(WIDE))
    check(named_series(WIDE.astype({"ds": str})))
    check(named_series(LONG.sort_values("ds", kind="stable"), "shop"))
    check(named_series(LONG.set_index(["shop", "ds"])["y"], "shop"))


def test_polars_frames_work_as_pandas_ones():
    polars = pytest.importorskip("polars")
    check(named_series(polars.from_pandas(WIDE)))
    check(named_series(polars.from_pandas(LONG).lazy(), "shop"))
    assert as_history(polars.from_pandas(WIDE)).channels == ("a", "b")


@pytest.mark.parametrize(
    "frame",
    [
        LONG,
        LONG.set_index("ds"),
        LONG.drop(columns="ds"),
        LONG.assign(shop=np.repeat([7, 9], 12)),
        LONG.assign(shop=np.repeat([7, 9], 12), ds=np.tile(np.arange(12), 2)).rename(columns={"ds": "time"}),
        LONG.set_index(["shop", "ds"]),
    ],
)
def test_a_long_frame_is_never_joined_end_to_end(frame):
    with pytest.raises(TassError, match=r"'shop'.*id="):
        named_series(frame)
    assert [len(data) for _, data in named_series(frame, "shop")] == [12, 12]

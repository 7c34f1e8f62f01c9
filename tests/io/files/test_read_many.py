import pandas as pd
import pytest

from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_many

DAYS = pd.date_range("2021-01-04", periods=14).strftime("%Y-%m-%d")
WIDE = pd.DataFrame({"date": DAYS, "a": range(14), "b": range(100, 114), "c": range(200, 214)}).astype(str)
LONG = WIDE.melt("date", var_name="shop", value_name="sales")


@pytest.fixture
def read(tmp_path):
    def read(frame, id_column=None, **options):
        frame.to_csv(tmp_path / "many.csv", index=False)
        return read_many(tmp_path / "many.csv", ReadOptions(**options), id_column)

    return read


@pytest.mark.parametrize("frame", [WIDE, LONG, LONG.sample(frac=1, random_state=0)])
def test_wide_and_long_tables_give_the_same_series(read, frame):
    many = read(frame)
    assert sorted(many) == ["a", "b", "c"]
    assert many["b"].tolist() == list(range(100, 114))
    assert many["b"].index.tolist() == pd.to_datetime(DAYS).tolist()
    assert read(frame, resample="W", aggregate="sum")["a"].tolist() == [21, 70]


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (WIDE.replace("103", "oops"), "'oops' on line 5"),
        (WIDE.assign(b=""), "missing"),
        (LONG.replace("103", "inf"), "line 19.*infinite"),
        (LONG.assign(date=LONG["date"].mask(LONG.index == 17, "soon")), "line 19.*'soon'"),
        (LONG.assign(date=LONG["date"].mask(LONG.index == 17, DAYS[0])), "doubled"),
    ],
)
def test_one_bad_series_spoils_no_other(read, frame, message):
    many = read(frame)
    with pytest.raises(TassError, match=message):
        raise many["b"]
    assert many["c"].tolist() == list(range(200, 214))


def test_a_last_row_of_totals_is_no_series_but_one_named_total_is(read):
    table = LONG[["shop", "sales"]]
    assert list(read(pd.concat([table, pd.DataFrame({"shop": ["Total"], "sales": ["4473"]})]))) == ["a", "b", "c"]
    assert read(table.replace("c", "Total"))["Total"].tolist() == list(range(200, 214))


def test_the_id_column_is_asked_for_when_it_is_not_obvious(read):
    frame = LONG.assign(region=LONG["shop"].map({"a": "north", "b": "north", "c": "south"}))
    with pytest.raises(TassError, match="--id-column"):
        read(frame)
    assert list(read(frame, "SHOP")) == ["a", "b", "c"]


def test_tables_without_dates_or_with_numbers_for_names(read):
    assert read(LONG[["shop", "sales"]])["c"].to_dict() == dict(enumerate(range(200, 214)))
    assert list(read(LONG.replace({"a": "007", "b": "8", "c": "9"}), "shop")) == ["007", "8", "9"]
    assert read(pd.DataFrame([[1.5, 2.5, 3.5], [4.5, 5.5, 6.5]]))["2"].tolist() == [3.5, 6.5]

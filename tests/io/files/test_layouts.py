import numpy as np
import pandas as pd
import pytest

from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_many
from tests.histories import contents
from tests.io.files.support import history_of, in_two, saved


def series(start, periods, freq):
    times = pd.date_range(start, periods=periods, freq=freq)
    return pd.Series(np.random.default_rng(0).normal(40, 3, periods).round(2), times)


MONTHLY, DAILY, HOURLY = series("1988-03", 90, "MS"), series("2019-11-05", 500, "D"), series("2020-02-20", 300, "h")
QUARTERLY, WEEKLY = series("1990-01", 40, "QS"), series("2019-12-02", 120, "W-MON")
GERMAN = "Januar Februar März April Mai Juni Juli August September Oktober November Dezember".split()  # noqa: SIM905
CODES = "DJF JFM FMA MAM AMJ MJJ JJA JAS ASO SON OND NDJ".split()  # noqa: SIM905


def parts(values, **spellings):
    """A frame of the values' times in these strftime spellings, and then the values."""
    columns = {name: values.index.strftime(spelling) for name, spelling in spellings.items()}
    return pd.DataFrame({**columns, "x": values.to_numpy()})


def wide(values, across, names=None, **rows):
    table = parts(values, **rows, across=across).pivot(index=list(rows), columns="across", values="x")
    return table.set_axis(names or table.columns.astype(int), axis=1).reset_index()


def csv(frame, **options):
    return frame.to_csv(index=False, **options)


BY_MONTH = wide(MONTHLY, "%m", GERMAN, Jahr="%Y")
WATER_YEARS = wide(MONTHLY.shift(3, "MS"), "%m", [*"Oct Nov Dec Jan Feb Mar Apr May Jun Jul Aug Sep".split()], WY="%Y")  # noqa: SIM905
WORDS = QUARTERLY.index.month.map({1: "Winter", 4: "Spring", 7: "Summer", 10: "Autumn"})
FORMS = {
    "months in German": (MONTHLY, csv(BY_MONTH.assign(Summe=7.5), sep=";", decimal=","), {}),
    "a row of dashes": (MONTHLY, csv(BY_MONTH).replace("\n", "\n" + ",-" * 12 + "\n", 1), {}),
    "numbered months": (MONTHLY, csv(wide(MONTHLY, "%m", year="%Y"), sep=" ", na_rep="-99.99"), {"missing": "-99.99"}),
    "months with no header": (MONTHLY, csv(BY_MONTH, header=False, na_rep="***"), {"missing": "***"}),
    "season columns": (MONTHLY, csv(wide(MONTHLY, "%m", CODES, Year="%Y")), {}),
    "water years": (MONTHLY, csv(WATER_YEARS), {}),
    "quarter columns": (QUARTERLY, csv(wide(QUARTERLY, "%m", ["Q1", "Q2", "Q3", "Q4"], yr="%Y"), sep="\t"), {}),
    "days across": (DAILY, csv(wide(DAILY, "%d", Year="%Y", Mon="%m").assign(site="a").iloc[:, np.r_[33, :33]]), {}),
    "days across, by month": (DAILY, csv(wide(DAILY, "%d", [f"Day {d}" for d in range(1, 32)], month="%Y-%m")), {}),
    "hours across": (HOURLY, csv(wide(HOURLY, "%H", [f"{h:02}:00" for h in range(24)], date="%Y-%m-%d")), {}),
    "day numbers": (DAILY, csv(parts(DAILY, yr="%Y", jday="%j"), sep=" "), {}),
    "a day past 31": (DAILY, csv(parts(DAILY, Year="%Y", Day="%j")), {}),
    "day numbers and hours": (HOURLY, csv(parts(HOURLY, YEAR="%Y", DOY="%j", HR="%H")), {}),
    "short names": (HOURLY, csv(parts(HOURLY, YEAR="%Y", MO="%m", DY="%d", HR="%H")), {}),
    "French names": (MONTHLY, csv(parts(MONTHLY, Mois="%m", Année="%Y")), {}),
    "period codes": (MONTHLY, csv(parts(MONTHLY, Year="%Y", Period="M%m")), {}),
    "weeks": (WEEKLY, csv(parts(WEEKLY, year="%G", week="%V")), {}),
    "date and hour": (HOURLY, csv(parts(HOURLY, Date="%d/%m/%Y", Hour="%H")), {}),
    "season codes": (MONTHLY, csv(parts(MONTHLY, year="%Y").assign(s=np.take(CODES, MONTHLY.index.month - 1))), {}),
    "season words": (QUARTERLY, csv(parts(QUARTERLY, year="%Y").assign(season=WORDS)), {}),
    "winter last": (QUARTERLY, csv(parts(QUARTERLY.shift(-1, "D"), year="%Y").assign(season=WORDS)), {}),
    "no header, months": (MONTHLY, csv(parts(MONTHLY, a="%Y", b="%m"), header=False), {}),
    "no header, days": (DAILY, csv(parts(DAILY, a="%Y", b="%m", c="%d"), header=False, sep=" "), {}),
    "no header, day first": (DAILY, csv(parts(DAILY, a="%d", b="%m", c="%Y"), header=False, sep=";"), {}),
    "no header, day numbers": (DAILY, csv(parts(DAILY, a="%Y", b="%j"), header=False), {}),
    "no header, hours": (HOURLY, csv(parts(HOURLY, a="%Y", b="%m", c="%d", d="%H"), header=False), {}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_layout_gives_the_dated_series_and_holds_for_an_update(read, form):
    truth, text, flags = FORMS[form]
    reading = read(text, **flags)
    assert reading.series.index.tolist() == truth.index.tolist()
    assert reading.series.tolist() == truth.tolist()
    assert reading.notes
    assert contents(in_two(read, text, 1, "no header" not in form, **flags)) == contents(history_of(reading))


def test_months_down_the_side_and_wide_workbooks(read):
    by_day = wide(DAILY, "%m", GERMAN, year="%Y", day="%d")
    assert read(csv(by_day)).series.to_dict() == DAILY.to_dict()
    for table in (BY_MONTH, BY_MONTH.set_index("Jahr").T.reset_index(names="Monat")):
        for content in (csv(table), saved(lambda file, table=table: table.to_excel(file, index=False))):
            assert read(content).series.to_dict() == MONTHLY.to_dict()


def test_a_named_column_or_the_flag_keeps_the_table_as_it_stands(read):
    assert read(csv(BY_MONTH), column="Mai").series.tolist() == BY_MONTH["Mai"].tolist()
    with pytest.raises(TassError, match="several numeric columns"):
        read(csv(BY_MONTH), layout="plain")
    with pytest.raises(TassError, match="not laid out as"):
        read(csv(BY_MONTH), layout="months-by-days")


def test_stations_stacked_in_a_wide_layout_are_a_long_table(read, tmp_path):
    text = csv(pd.concat([BY_MONTH.assign(Ort=name) for name in "ab"]).set_index("Ort").reset_index())
    with pytest.raises(TassError, match="--id-column Ort"):
        read(text)
    (tmp_path / "x.csv").write_text(text)
    assert read_many(tmp_path / "x.csv", ReadOptions())["b"].to_dict() == MONTHLY.to_dict()


@pytest.mark.parametrize(
    ("text", "column", "unit"),
    [
        (csv(parts(DAILY, year="%Y", month="%m", day="%d").assign(min=3, h=7)), "x", "day"),
        (csv(parts(MONTHLY, date="%Y-%m").assign(season="Winter", year=1990)), "x", "month"),
        (csv(pd.DataFrame({"year": range(1950, 2000), "mm": np.arange(50) % 11 + 1})), None, "year"),
        (csv(pd.DataFrame({"a": range(1950, 2000), "b": np.arange(50) % 11 + 1, "c": 2.5}), header=False), "2", "year"),
        (csv(parts(DAILY, date="%F").assign(hours=np.arange(500) % 9)), "hours", "day"),
    ],
)
def test_columns_that_only_resemble_parts_of_a_date_are_left_alone(read, text, column, unit):
    assert history_of(read(text, column=column)).records[0].timeline.unit == unit


@pytest.mark.parametrize("excel", [False, True])
def test_a_header_of_several_rows(read, excel):
    names = pd.MultiIndex.from_product([["Open", "Close"], ["AAA", "BBB"]], names=["Price", "Ticker"])
    frame = pd.DataFrame(np.outer(DAILY, [1, 2, 4, 8]), DAILY.index.rename("Date"), names)[:30]
    write = (lambda table: saved(table.to_excel)) if excel else pd.DataFrame.to_csv
    assert read(write(frame), column="close bbb").series.tolist() == (8 * DAILY[:30]).tolist()
    assert read(write(frame.iloc[:, [1, 3]]), column="Close").series.tolist() == (8 * DAILY[:30]).tolist()
    assert read(write(frame.iloc[:, [3]]), column="Close").series.to_dict() == (8 * DAILY[:30]).to_dict()
    with pytest.raises(TassError, match=r"Close AAA.*Close BBB"):
        read(write(frame), column="Close")


def test_a_data_loggers_header(read):
    head = "TOA5,north,CR1000,prog\nTIMESTAMP,RECORD,AirT,RH\nTS,RN,degC,pct\n,,Avg,Avg\n"
    body = "".join(f"{time},{i},{x},50\n" for i, (time, x) in enumerate(HOURLY.items()))
    assert read(head + body, column="AirT").series.to_dict() == HOURLY.to_dict()

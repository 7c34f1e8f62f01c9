"""Units, limits, codes and totals in the cells, and the quirks of workbooks and Parquet."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from tass_jax._errors import TassError
from tests.histories import contents
from tests.io.files.support import history_of, in_two, saved

NAN = np.nan
DAYS = pd.date_range("2021-01-11", periods=40)


def table(cells, start=0):
    return "day;x\n" + "".join(f"{day:%F};{cell}\n" for day, cell in zip(DAYS[start:], cells, strict=False))


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["9.5 kW", "10kW", "NA", "0"], [9.5, 10, NAN, 0]),
        (["900 W", "1,2 kW", "850 W", "2 MW"], [900, 1200, 850, 2e6]),
        (["1.5 kWh", "500 Wh", "2.5 KWH"], [1.5, 0.5, 2.5]),
        (["12 mm", "3 cm", "7 mm", "1 m"], [12, 30, 7, 1000]),
        (["1.5 mg/L", "200 µg/l", "2.5 mg/L"], [1.5, 0.2, 2.5]),
        (["-3.5 °C", "−1°C", "4 °C"], [-3.5, -1, 4]),
        (["30 s", "2 min", "45 s", "500 ms"], [30, 120, 45, 0.5]),
        (["1 234 visits", "987 visits"], [1234, 987]),
        (["950", "1.2k", "3M"], [950, 1200, 3e6]),
        (["281 K", "279 K"], [281, 279]),
        (["１２．５", "－３", "7"], [12.5, -3, 7]),
        (["1", "#DIV/0!", "#VALUE!", "#WERT!", "Err:502", "2"], [1, NAN, NAN, NAN, NAN, 2]),
    ],
)
def test_cells_are_read_in_one_unit(read, cells, values):
    assert_allclose(read(table(cells)).series, values)
    assert_allclose(read("x\n" + "\n".join(cells * 6)).series, values * 6)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["5 kW", "6 kW", "7 kWh"], "unlike units: '7 kWh' on line 4"),
        (["5 °C", "6 °C", "41 °F"], "unlike units"),
        (["5 kW", "6 kW", "700"], "has no unit"),
        (["$5", "€6"], "unlike units"),
        (["5", "6", "7o"], "'7o' on line 4"),
        (["5", "6", "<LOD"], "gives no limit"),
    ],
)
def test_unlike_cells_are_refused(read, cells, message):
    with pytest.raises(TassError, match=message):
        read(table(cells))


def test_the_unit_holds_for_later_files_and_may_have_its_own_column(read):
    first = read(table(["900 W", "800 W"]))
    assert read(table(["1.5 kW"], 2), after=first).series.tolist() == [1500]
    with pytest.raises(TassError, match="unlike units"):
        read(table(["230 V"], 2), after=first)
    assert read(table(["900;W", "1.5;kW", "800;W"]).replace(";x", ";x;unit")).series.tolist() == [900, 1500, 800]
    assert read(table(["1;5 kW", "2;5 kW"]).replace(";x", ";x;rating")).series.tolist() == [1, 2]


def test_cells_that_give_a_limit_are_censored_there(read):
    first = read(table(["<0,5", "3", "< 1,0", "0,7", ">100", "≥ 100", "55"]))
    assert first.series.tolist() == [1, 3, 1, 1, 100, 100, 55]
    assert first.fit_arguments["limits"] == (1, 100)
    assert "highest" in first.notes[0]
    assert_allclose(read(table(["0,8", "<2", "<0,1", "4"], 7), after=first).series, [1, NAN, 1, 4])
    assert read(table(["<1.5 mg/L"] * 3 + ["2 mg/L"])).fit_arguments["limits"] == (1.5, None)


def test_codes_for_missing_may_be_numbers_or_words(read):
    reading = read(table(["1,5", "-99,90", "M", "9999"]), missing=["-99.9", "m", "9999"])
    assert_allclose(reading.series, [1.5, NAN, NAN, NAN])
    with pytest.raises(TassError, match="--missing M"):
        read(table(["1", "M", "2"]))


def test_an_increase_is_missing_after_a_gap_or_a_reset(read):
    rises = np.arange(40) % 7 + 1.0
    totals = np.cumsum(rises)
    totals[30:] -= totals[29]
    text = table(totals).replace(f"{DAYS[10]:%F};{totals[10]}\n", "")
    history = history_of(read(text, difference=True))
    assert_allclose(history.records[0].values[:, 0], np.where(np.isin(np.arange(40), [0, 10, 11, 30]), NAN, rises))
    for lines in (1, 10, 12):
        assert contents(in_two(read, text, lines, difference=True)) == contents(history)
    weekly = read(table(np.cumsum(rises)), difference=True, resample="W", aggregate="sum").series
    assert weekly.iloc[1:].tolist() == [28] * 4


@pytest.mark.parametrize(("name", "flag"), [("Age (ka)", False), ("cal yr BP", False), ("age", True), ("when", True)])
def test_ages_run_forwards(read, name, flag):
    text = f"{name},d18O\n" + "".join(f"{age / 2},{age % 7}\n" for age in range(30))
    series = read(text, before_present=flag).series
    assert (series.index[0], series.iloc[0], series.index[-1]) == (-14.5, 1, 0)
    if name == "age":
        assert "--before-present" in history_of(read(text)).cautions[0]


def test_advice_on_uneven_times_works_for_numbers_and_durations(read):
    points = np.cumsum(np.random.default_rng(0).integers(11, 30, 60))
    for times, step in ((points, "step"), (pd.to_timedelta(points, "s"), "minute")):
        text = pd.DataFrame({"time": times, "x": 1.5}).to_csv(index=False)
        with pytest.raises(TassError, match="unevenly") as refusal:
            read(text)
        series = read(text, resample=str(refusal.value).partition("--resample ")[2].split()[0].strip(",")).series
        assert set(series.dropna()) == {1.5}
        assert history_of(read(series.to_csv(index_label="time"))).records[0].timeline.unit == step


def test_a_step_counts_closed_hours_as_missing(read):
    hours = pd.date_range("2021-01-04 09:00", "2021-01-15 16:00", freq="h")
    text = pd.Series(1.5, hours[(hours.hour >= 9) & (hours.hour < 17)]).to_csv()
    assert "96 working hours (09:00 to 16:00, every day)" in read(text).description
    assert read(text, step="1h").series.index.tolist() == hours.tolist()


def workbook(rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    return saved(book.save)


def test_formulas_without_results_are_refused_where_they_matter(read):
    rows = [["date", "x", "twice"], *([day, i, f"=2*B{i + 2}"] for i, day in enumerate(DAYS))]
    assert read(workbook(rows), column="x").series.tolist() == list(range(40))
    for content, column in ((rows, None), (rows, "twice"), ([[row[0], row[2]] for row in rows], None)):
        with pytest.raises(TassError, match="'twice' has a formula with no stored result in row 2"):
            read(workbook(content), column=column)


def test_workbooks_from_1904_and_durations(read):
    day_zero = datetime.datetime(1904, 1, 1)
    for cells in (DAYS, (DAYS - day_zero).days):
        content = workbook([["date", "x"], *([cell, 1.5] for cell in cells)], day_zero)
        assert read(content).series.index.tolist() == DAYS.tolist()
    elapsed = pd.timedelta_range("0h", periods=40, freq="5h")
    content = workbook([["elapsed", "x"], *([cell, 1.5] for cell in elapsed.to_pytimedelta())])
    assert read(content).series.index.tolist() == elapsed.tolist()


def test_old_workbooks(read):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    book.dates_1904 = True
    sheet = book.add_sheet("data")
    sheet.write(0, 0, "date")
    sheet.write(0, 1, "x")
    for row, day in enumerate(DAYS, 1):
        sheet.write(row, 0, day.to_pydatetime(), xlwt.easyxf(num_format_str="DD/MM/YY"))
        sheet.write(row, 1, row / 4) if row != 3 else sheet.row(3).set_cell_error(1, "#DIV/0!")
    reading = read(saved(book.save))
    assert reading.series.index.tolist() == DAYS.tolist()
    assert_allclose(reading.series[:4], [0.25, 0.5, NAN, 1])
    assert "#DIV/0!" in reading.notes[0]


def test_parquet_times_in_two_columns_or_in_96_bits(read):
    def parquet(columns, **options):
        return saved(lambda file: pq.write_table(pa.table({**columns, "x": np.ones(40)}), file, **options))

    hours = pd.date_range("2021-01-11 20:00", periods=40, freq="h")
    for clock in (hours.time, hours - hours.normalize(), hours.strftime("%H:%M")):
        assert read(parquet({"date": hours.date, "time": clock})).series.index.tolist() == hours.tolist()
    days = np.arange("1500-01-01", "1500-02-10", dtype="M8[D]").astype("M8[us]")
    index = read(parquet({"date": days}, use_deprecated_int96_timestamps=True, store_schema=False)).series.index
    assert index.to_numpy().tolist() == days.tolist()

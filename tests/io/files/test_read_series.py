import gzip
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from tass_jax._errors import TassError
from tass_jax._io.files import source
from tass_jax._io.files.reading import ReadOptions, read_series, read_times
from tests.io.files.support import saved

NAN = np.nan
DAYS = pd.date_range("2021-01-11", periods=4)
VALUES = [1234.5, -2.25, 30.0, 4.5]
CLEAN = "date,load\n2021-01-11,1234.5\n2021-01-12,-2.25\n2021-01-13,30\n2021-01-14,4.5\n"
seeded = settings(derandomize=True, deadline=None, max_examples=150, database=None)


def table(times, header="date"):
    return f"{header};x\n" + "".join(f"{time};{row}\n" for row, time in enumerate(times))


FRAME = pd.DataFrame({"date": DAYS, "load": VALUES})
SAME_TABLE = {
    "clean": CLEAN,
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("load", "débit").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "mac": CLEAN.replace("\n", "\r"),
    "european": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "thousands": CLEAN.replace("1234.5", '"$1,234.50"').replace("-2.25", "(2.25)"),
    "spaces": CLEAN.replace(",", "   "),
    "sep hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Load, by day\nExported,2021-02-01\n\n" + CLEAN,
    "no header": CLEAN.partition("\n")[2],
    "commented header": "# " + CLEAN,
    "units": CLEAN.replace("load\n", "load\n,MW\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,\n"),
    "footer": CLEAN + "Total,1266.75\nSource: the meter\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "row numbers": FRAME.to_csv(),
    "joined files": CLEAN.replace("2021-01-13", "date,load\n2021-01-13"),
    "reversed": FRAME[::-1].to_csv(index=False),
    "parts": "Year,Month,Day,x\n" + CLEAN.partition("\n")[2].replace("-01-", ",1,"),
    "excel": saved(lambda file: FRAME.to_excel(file, startrow=2, startcol=1, index=False)),
    "parquet": saved(FRAME.set_index("date").to_parquet),
    "parquet periods": saved(FRAME.set_index("date").to_period("D").to_parquet),
    "parquet dates": saved(FRAME.assign(date=DAYS.date).to_parquet),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_every_form_gives_the_clean_result(read, form):
    series = read(SAME_TABLE[form]).series
    assert series.tolist() == VALUES
    assert series.index.tolist() == DAYS.tolist()


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode())))
    assert read_series("-").series.tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1.5\n2\n", [1.5, 2]),
        ('Report\n""\nx\n1\n2\n', [1, 2]),
        ("x\n1,5\n7,25\n", [1.5, 7.25]),
        ('x\n""\nNA\n1\n\n2\n', [NAN, NAN, 1, 2]),
        ("My title\nx\n1 234\n5 678\n", [1234, 5678]),
        ("x\n987\n1.230\n", [987, 1230]),
        ("x\n1.234\n2.345\n", [1.234, 2.345]),
        (",0\n0,5\n1,6\n", [5, 6]),
        ("time\n5\n3\n", [5, 3]),
    ],
)
def test_undated_columns(read, text, values):
    assert_array_equal(read(text).series, values)


def test_the_description_gives_column_span_spacing_and_gaps(read):
    reading = read(table(pd.date_range("2020-01-01", periods=24, freq="MS").delete(5).strftime("%Y-%m")))
    assert reading.description == "Read 'x': 24 months, 2020-01 to 2021-12, 1 missing."
    assert read(table(range(1700, 1720), "YEAR")).description == "Read 'x': 20 years, 1700 to 1719, no gaps."


@pytest.mark.parametrize(
    ("freq", "spelling"),
    [
        *[("W", s) for s in ("%d/%m/%y", "%y-%m-%d", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y", "%G-W%V-%u")],
        *[("MS", s) for s in ("%d/%m/%Y", "%m/%d/%Y", "%b-%y", "%B %Y", "%Y%m", "%YM%m", "%m/%Y")],
        *[("7h", s) for s in ("%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S.%f", "%Y%m%dT%H%M%S")],
    ],
)
def test_date_spellings(read, freq, spelling):
    times = pd.date_range("1999-11-01", periods=60, freq=freq)
    assert read(table(times.strftime(spelling))).series.index.tolist() == times.tolist()


def test_quarters_serials_epochs_and_split_times(read):
    def first(text):
        return str(read(text).series.index[0])

    assert first(table(["2020 Q2", "2020 Q3"])) == "2020-04-01 00:00:00"
    assert first(table([44197, 44198])) == "2021-01-01 00:00:00"
    assert first(table([1609459200, 1609462800], "timestamp")) == "2021-01-01 00:00:00+00:00"
    assert first(table(["2021-01-01;09:00", "2021-01-01;10:00"], "date;time")) == "2021-01-01 09:00:00"
    assert first(table(["09:00", "10:00"], "time")) == "0 days 09:00:00"


@pytest.mark.parametrize(("freq", "span"), [("h", "60 hours"), ("D", "60 days")])
def test_clock_changes_leave_no_gap(read, freq, span):
    reading = read(table(pd.date_range("2021-10-30", periods=60, freq=freq, tz="Europe/Paris")))
    assert span in reading.description
    assert "no gaps" in reading.description


def test_options_settle_what_is_ambiguous(read):
    assert read(table(["01/02/2021"]), date_order="mdy").series.index[0] == pd.Timestamp("2021-01-02")
    assert read("t;x\n1;1.234\n", decimal=",").series.tolist() == [1234]
    assert read("a,b\n1,5\n7,2\n", column=" B").series.tolist() == [5, 2]
    assert read("год,x\n1,5\n".encode("cp1251"), encoding="cp1251", column="ГОД").series.tolist() == [1]
    assert read(table(["soon", "later"]), time_column="none").series.tolist() == [0, 1]
    settled = read("d;x\n13/01/2021;1,5\n").options
    assert (settled.column, settled.date_order, settled.decimal) == (("x",), "dmy", ",")


def test_a_few_new_rows_need_no_spacing(read):
    assert "spacing unknown" in read(table(["2021-01-03"])).description
    assert len(read(table(["2021-01-03", "2021-01-17", "2021-02-07"])).series) == 3


def test_covariates_are_sorted_with_the_series(read):
    reading = read("date,x,Heat\n2021-01-02,1,5\n2021-01-01,2,6\n", exog=("heat",))
    assert (reading.series.tolist(), reading.exog["Heat"].tolist()) == ([2, 1], [6, 5])


def test_several_sheets_need_a_choice(read):
    def write(file):
        with pd.ExcelWriter(file) as book:
            for name, start in (("North", 0), ("South", 10)):
                pd.DataFrame({"x": np.arange(9) + start}).to_excel(book, sheet_name=name, index=False)

    with pytest.raises(TassError, match=r"'North', 'South'.*--sheet"):
        read(saved(write))
    assert read(saved(write), sheet="south").series[0] == 10


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,x\n", "No rows"),
        ("date,a,b\n2021-01-01,1,2\n", r"'a', 'b'.*--column"),
        (CLEAN.replace("30", "oops"), "'oops' on line 4"),
        (CLEAN.replace("1234.5", "oops"), "'oops' on line 2"),
        (CLEAN.replace("2021-01-11", "oops"), "'oops' on line 2"),
        (CLEAN.replace("2021-01-14", "oops"), "'oops' on line 5"),
        ("x\noops\n1\n2\n", "'oops' on line 2"),
        ("x\n1\n2\noops\n", "'oops' on line 4"),
        (CLEAN.replace("30", "inf"), "line 4.*infinite"),
        (CLEAN.replace("30", "3,000"), "Line 4 has 3 cells"),
        (CLEAN.replace("30", '"30'), "line 4 is never closed"),
        (CLEAN.replace("30", '"3,5"'), "line 4.*--decimal"),
        (CLEAN.replace("2021-01-13", ""), "line 4 has no time"),
        (CLEAN.replace("01-13", "02-30"), "'2021-02-30' on line 4"),
        (CLEAN.replace("01-13", "01-12"), "doubled.*--resample"),
        (table(["01/02/2021", "01/03/2021"]), "line 2 is ambiguous.*--date-order"),
        (table(["13/02/2021", "14/02/2021", "02/15/2021"]), "line 4 cannot be read day first"),
        (table([*pd.date_range("2020", periods=12, freq="s"), "2999-01-01"]), "2999-01-01 lies far"),
        ("t;x\n1;1.234\n", "ambiguous.*--decimal"),
        ('{"x": [1]}', "JSON"),
        (b"PK\x03\x04junk", "damaged"),
        (SAME_TABLE["parquet"][:100], "damaged"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (bytes(range(256)), "not a table"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_named(read, content, message):
    with pytest.raises(TassError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["column", "aggregate", "date_order", "decimal", "encoding", "resample"])
def test_a_bad_option_is_named(read, name):
    with pytest.raises(TassError, match="--" + name.replace("_", "-")):
        read(CLEAN, **{name: "nonsense"})


def test_absent_and_oversize_files(read, tmp_path, monkeypatch):
    with pytest.raises(TassError, match="no file"):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(TassError, match="folder"):
        read_series(tmp_path)
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(TassError, match="limit"):
        read(gzip.compress(b"1\n" * 1000))


@pytest.mark.parametrize(
    ("text", "times"),
    [
        ("change\n40\n7\n", [7, 40]),
        ("Jan 13, 2021\nJan 11, 2021\n", DAYS[[0, 2]].tolist()),
        ("when\n13/01/2021\n", [DAYS[2]]),
    ],
)
def test_read_times(tmp_path, text, times):
    (tmp_path / "times.csv").write_text(text)
    assert read_times(tmp_path / "times.csv", ReadOptions(column="load", resample="W")).tolist() == times


@seeded
@given(
    cents=st.lists(st.integers(-(10**9), 10**9), min_size=30, max_size=40),
    freq=st.sampled_from(["D", "B", "W", "ME", "13h"]),
    spelling=st.sampled_from(["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M"]),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ","), ("'", ".")]),
    top=st.sampled_from(["", "When{0}Load\n", "Meter report\n\nWHEN{0}LOAD\n"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    seed=st.integers(0, 99),
)
def test_any_way_of_saving_reads_back(read, cents, freq, spelling, separator, marks, top, line_end, encoding, seed):
    times = pd.date_range("2019-12-20", periods=len(cents), freq=freq)
    lines = []
    for row in np.random.default_rng(seed).permutation(len(cents)):
        number = f"{cents[row] / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
        number = f'"{number}"' if separator in number else number
        lines.append(f"{times[row].strftime(spelling)}{separator}{number}\n")
    series = read((top.format(separator) + "".join(lines)).replace("\n", line_end).encode(encoding)).series
    assert series.tolist() == [cent / 100 for cent in cents]
    assert series.index.tolist() == times.tolist()


PIECES = [*',,;\t\n\n\n" #-.', "1", "25", "1.5", "1e999", "2021-01-13", "1/2/21", "09:30", "NA", "x", "é"]
PIECES += ["date", "year", "month", "time", "\n2021-01-14,", "99999999999999999999", "0000-00-00"]


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from([None, None, "D"]))
def test_any_text_is_read_or_refused_with_a_reason(read, pieces, resample):
    try:
        series = read("".join(pieces), resample=resample).series
    except TassError:
        return
    if isinstance(series, pd.Series):  # and not a log
        assert series.index.is_monotonic_increasing
        assert not np.isinf(series).any()


def test_a_parquet_file_keeps_its_periods_in_a_fresh_process(tmp_path):
    months = pd.period_range("2001-01", periods=40, freq="M")
    pd.DataFrame({"v": np.arange(40.0) % 7}, months).to_parquet(tmp_path / "months.parquet")
    script = "import sys, tass_jax._io.files.reading as r; print(r.read_series(sys.argv[1]).series.index[-1])"
    done = subprocess.run([sys.executable, "-c", script, tmp_path / "months.parquet"], capture_output=True, text=True)
    assert done.stdout.startswith("2004-04"), done.stderr


def test_a_count_of_use_is_a_fleets_time(read):
    rows = [f"{unit},{cycle},{cycle % 5 / 7}" for unit in "abc" for cycle in range(1, 30)]
    series = read("\n".join(["unit,cycle,heat", *rows]), id_column="unit").series
    assert (series.index[0], list(series)) == (1, ["heat", "unit"])

"""Files on which a library's own defaults would give the wrong reading."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tass_jax import TassError
from tests.io.files.support import saved

VALUES = np.sin(np.arange(300)).round(3)


def test_a_very_long_quoted_cell_is_no_open_quotation(read):
    text = f'load,note\n1.5,"{"x" * 200_000}"\n2.5,"b"\n3.5,c\n'
    assert read(text).series.tolist() == [1.5, 2.5, 3.5]
    with pytest.raises(TassError, match="line 2 is never closed"):
        read(text.replace('x"\n2.5,"b"', "x\n2.5,b"))


def test_a_zone_whose_summer_begins_at_midnight(read):
    times = pd.date_range("2024-09-01", periods=300, freq="h", tz="America/Santiago")
    assert read(saved(pd.DataFrame({"time": times, "v": VALUES}).to_parquet)).series.index.tolist() == times.tolist()


def test_a_workbooks_built_in_east_asian_dates(read):
    book, days = openpyxl.Workbook(), pd.date_range("2020-01-05", periods=30, freq="W")
    book.active.append(["日付", "v"])
    for day, value in zip(days, VALUES, strict=False):
        book.active.append([(day - pd.Timestamp("1899-12-30")).days, value])
        cell = book.active.cell(book.active.max_row, 1)
        cell.number_format = "0.00"
        cell._style.numFmtId = 31
    assert read(saved(book.save)).series.index.tolist() == days.tolist()


def test_row_numbers_that_were_saved_twice_are_no_channel(read):
    table = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=300), "v": VALUES, "state": VALUES > 0})
    text = table.rename_axis("Unnamed: 0").to_csv()
    assert read(text, labels="state").series.columns.tolist() == ["v", "state"]

import os

import openpyxl
import pandas as pd
import pytest

from tass_jax._errors import TassError
from tass_jax._io.files.output import write_table
from tass_jax._writing import check_output, write_atomically

FRAME = pd.DataFrame(
    {"=name": ["=1+1", "@x\x1b"], "wait": [-1.5, None], "time": pd.date_range("2021", periods=2, tz="UTC")}
)


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    write_atomically(tmp_path / "out", "old")
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(TassError, match="No space"):
        write_atomically(tmp_path / "out", b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_permissions_are_ordinary_and_links_are_followed(tmp_path):
    (tmp_path / "plain").touch()
    (tmp_path / "link").symlink_to(tmp_path / "out")
    write_atomically(tmp_path / "link", "new")
    assert (tmp_path / "out").read_text() == "new"
    assert (tmp_path / "out").stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_outputs_that_would_do_harm_or_fail_are_refused(tmp_path):
    source = tmp_path / "in.csv"
    source.touch()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    refusals = {"in.csv": "overwrite", "soft": "overwrite", "hard": "overwrite", "no/out": "not exist"}
    for name, message in (refusals | {".": "is a folder"}).items():
        with pytest.raises(TassError, match=message):
            check_output(tmp_path / name, "-", source)
    check_output(tmp_path / "out.csv", source)
    with pytest.raises(TassError, match=r"Use \.csv"):
        write_table(FRAME, tmp_path / "out.xls")


def test_text_stays_text_in_csv(capsys):
    write_table(FRAME.drop(columns="time"), "-")
    assert capsys.readouterr().out == "'=name,wait\n'=1+1,-1.5\n'@x\\x1b,\n"


def test_text_stays_text_in_excel(tmp_path):
    write_table(FRAME, tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    cells = [(sheet[place].value, sheet[place].data_type) for place in ("A1", "A2", "B2")]
    assert cells == [("=name", "s"), ("=1+1", "s"), (-1.5, "n")]


def test_parquet_and_tsv_read_back(tmp_path):
    write_table(FRAME, tmp_path / "out.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out.parquet"), FRAME)
    write_table(FRAME, tmp_path / "out.tsv")
    assert pd.read_csv(tmp_path / "out.tsv", sep="\t")["wait"][0] == -1.5

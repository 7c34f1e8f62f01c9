import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import openpyxl
import pandas as pd
import pytest

from tass_jax._errors import TassError
from tass_jax._io.files.output import write_table
from tass_jax._writing import check_output, sole_use, write_atomically
from tests.support import ROOT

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


def test_missing_cells_of_a_mixed_column_stay_missing_in_parquet(tmp_path):
    write_table(pd.DataFrame({"id": [1, "a", None]}), tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["id"].fillna("missing").tolist() == ["1", "a", "missing"]


def test_the_next_save_removes_the_draft_of_a_killed_one_and_not_that_of_a_live_one(tmp_path, monkeypatch):
    script = (
        "import os, sys, tass_jax._writing as w; os.fsync = lambda _: os._exit(9); w.write_atomically(sys.argv[1], 'x')"
    )
    assert subprocess.run([sys.executable, "-c", script, tmp_path / "out"], cwd=ROOT).returncode == 9
    assert len(list(tmp_path.glob(".tass-*.tmp"))) == 1

    def save_another(_):
        monkeypatch.undo()
        write_atomically(tmp_path / "other", "meanwhile")

    monkeypatch.setattr("os.fsync", save_another)
    write_atomically(tmp_path / "out", "whole")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"out": "whole", "other": "meanwhile"}


def test_an_update_waits_for_another_of_the_same_file(tmp_path, monkeypatch):
    (tmp_path / "link").symlink_to(tmp_path / "model")
    monkeypatch.setattr("tass_jax._writing._LONGEST_WAIT", 0.1)

    def update():
        with sole_use(tmp_path / "link"):
            return "done"

    with ThreadPoolExecutor() as other:
        with sole_use(tmp_path / "model"), pytest.raises(TassError, match="Another update"):
            other.submit(update).result()
        assert other.submit(update).result() == "done"

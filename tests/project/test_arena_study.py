import numpy as np
import pytest

from experiments.__main__ import main
from experiments.replays import waits
from tests.support import SHARED


def test_only_rows_between_two_seen_changes_have_a_wait():
    regime = np.array([0, 1, 1, 0, 0, np.nan, 0, 1, 0, 0, 1])
    assert np.nan_to_num(waits(regime)).tolist() == [0, 2, 1, 0, 0, 0, 0, 1, 2, 1, 0]


def test_a_folder_without_the_arena_is_named(tmp_path, capsys):
    assert main(["arena", "--quick", "--out", str(tmp_path), "--data", str(tmp_path)]) == 2
    assert "rivals.json" in capsys.readouterr().err


@pytest.mark.skipif(not (SHARED / "arena").exists(), reason="the arena is not beside the checkout")
def test_a_series_is_scored_against_its_best_rival(tmp_path, capsys):
    assert main(["arena", "--quick", "--out", str(tmp_path), "--data", str(SHARED / "arena")]) == 0
    cells = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| qbo")).split("|")
    assert all(0.5 < float(cell) < 1.15 for cell in cells[2:4])

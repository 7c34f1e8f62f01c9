import json

import numpy as np
import pandas as pd

from experiments.__main__ import main
from experiments.replays import waits


def test_only_rows_between_two_seen_changes_have_a_wait():
    regime, record = np.array([0, 1, 1, 0, 0, np.nan, 0, 1, 0, 1, 0, 0, 1]), np.repeat([0, 1], [9, 4])
    assert np.nan_to_num(waits(regime, record)).tolist() == [0, 2, 1, 0, 0, 0, 0, 1, 0, 0, 2, 1, 0]


def test_the_arena_is_scored_against_its_best_rival(tmp_path, capsys):
    rng = np.random.default_rng(0)
    regime = np.cumsum(rng.random(1500) < 0.2) % 2
    table = pd.DataFrame({"x": 6 * regime + rng.normal(size=1500), "regime": regime})
    table.to_csv(tmp_path / "coin.csv", index_label="time")
    arguments = ["arena", "--quick", "--out", str(tmp_path), "--data", str(tmp_path)]
    assert main(arguments) == 2 and "rivals.json" in capsys.readouterr().err
    best = 0.8 / (0.2 * 1.8)  # the CRPS of the true geometric law
    (tmp_path / "rivals.json").write_text(
        json.dumps({"coin": {"truth": [best, 0.8], "forest_taught": [2 * best, 0.8]}})
    )
    assert main(arguments) == 0
    cells = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("| coin")).split("|")
    np.testing.assert_allclose([float(cells[2]), float(cells[4])], [1, 0.5], rtol=0.25)

"""Ordinary files with known answers, from the file to the dates."""

import json

import numpy as np
import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
FLAGS = {
    "growth.csv": ["--trend"],
    "sentinel.csv": ["--missing", "-999"],
    "running_total.csv": ["--difference"],
    "compass_degrees.csv": ["--angle"],
    "season_codes.txt": ["--column", 4],
    "no_header.csv": ["--column", 4],
    "three_row_header.csv": ["--column", "Close"],
    "ages_falling.csv": ["--before-present"],
    "ages_rising.csv": ["--before-present"],
}
FAMILIES = {
    "skewed_mild.csv": "lognormal",
    "skewed.csv": "lognormal",
    "growth.csv": "lognormal",
    "near_zero.csv": "cuberoot",
    "counts.csv": "count",
    "zero_one.csv": "binary",
    "zero_one_noisy.csv": "binary",
    "rainfall.csv": "intermittent",
    "exact_zeros.csv": "intermittent",
    "detection_limit.csv": "censored",
}
# The quick run leaves the number of regimes open only where extra ones could patch a normal law.
QUICK = [("skewed_mild.csv", "auto")] + [(name, 2) for name in FAMILIES if name != "skewed_mild.csv"]
SLOW = [(name, "auto") for name, truth in EXPECTED.items() if truth["series"] == 1 and (name, "auto") not in QUICK]


def assert_about_right(coming, truth):
    """The true spells vary by about 2 steps, and a past change counts as dated to within 4."""
    assert coming["lo_95"] - 4 <= truth["next"] <= coming["hi_95"] + 4
    assert coming["hi_95"] - coming["lo_95"] <= 16


@pytest.mark.parametrize(("name", "regimes"), QUICK + [pytest.param(*case, marks=pytest.mark.slow) for case in SLOW])
def test_each_file_comes_out_right(command, name, regimes):
    truth, flags = EXPECTED[name], FLAGS.get(name, []) + ["--forecast", 40] * (name in FAMILIES)
    answer = json.loads(command("predict", FOLDER / name, "--json", *flags, *["--regimes", 2] * (regimes == 2))[1])
    found = np.array([row["position"] for row in answer["change_points"]])
    assert (answer["trusted"], answer["regimes"]) == (True, 2)
    assert abs(len(found) - len(truth["changes"])) <= 2
    assert (abs(found[:, None] - truth["changes"]) <= 4).any(0).mean() >= 0.85
    assert_about_right(answer["next"][0], truth)
    if name in FAMILIES:
        assert answer["params"]["families"] == [FAMILIES[name]]
        assert min(row["lo_95"] for row in answer["forecast"]) >= 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["long_ids.csv", "long_numbered.csv"])
def test_a_long_table_gives_an_answer_for_each_series(command, name):
    rows = json.loads(command("batch", FOLDER / name, "--json")[1])["predictions"]
    for key, truth in EXPECTED[name]["by_id"].items():
        assert_about_right(next(row for row in rows if str(row["series"]) == key), truth)

"""Files of each kind of value, with known answers."""

import json

import numpy as np
import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
TWO = ("--regimes", 2)  # which saves time. The other files are those in which extra regimes patch a normal law.
FILES = {
    "skewed_mild": ("lognormal", ()),
    "counts": ("count", ()),
    "skewed": ("lognormal", TWO),
    "growth": ("lognormal", ("--trend", *TWO)),
    "near_zero": ("cuberoot", TWO),
    "zero_one": ("binary", TWO),
    "zero_one_noisy": ("binary", TWO),
    "rainfall": ("intermittent", TWO),
    "exact_zeros": ("intermittent", TWO),
    "detection_limit": ("censored", TWO),
}


@pytest.mark.parametrize("name", FILES)
def test_each_file_comes_out_right(command, name):
    (family, flags), truth = FILES[name], EXPECTED[f"{name}.csv"]
    answer = json.loads(command("predict", FOLDER / f"{name}.csv", "--json", "--forecast", 40, *flags)[1])
    found, coming = np.array([row["position"] for row in answer["change_points"]]), answer["next"][0]
    assert (answer["trusted"], answer["regimes"], answer["params"]["families"]) == (True, 2, [family])
    assert abs(len(found) - len(truth["changes"])) <= 2
    assert (abs(found[:, None] - truth["changes"]) <= 4).any(0).mean() >= 0.85
    # The true spells vary by about 2 steps, and a past change counts as dated to within 4.
    assert coming["lo_95"] - 4 <= truth["next"] <= coming["hi_95"] + 4
    assert coming["hi_95"] - coming["lo_95"] <= 16
    assert min(row["lo_95"] for row in answer["forecast"]) >= 0

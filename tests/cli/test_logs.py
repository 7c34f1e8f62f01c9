"""Logs as people keep them, from the file to the date."""

import json
import re

import pytest

import tass_jax as tass
from tests.support import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "logs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def check(truth, trusted, names, coming):
    assert (trusted, sorted(names), coming["to_name"]) == (True, truth["regimes"], truth["to"])
    assert coming["lo_95"] - 2 <= truth["next"] <= coming["hi_95"] + 2
    assert coming["hi_80"] - coming["lo_80"] <= max(12, 0.7 * truth["next"])


def own_row(truth, rows):
    return next(row for row in rows if row.get("id") == truth.get("id"))


@pytest.mark.parametrize("name", EXPECTED)
def test_each_log_comes_out_right_in_a_short_plain_answer(command, name):
    truth = EXPECTED[name]
    status, out, err = command("predict", FOLDER / name, *truth["flags"], "--save", "model.json")
    assert status == 0 and len((out + err).splitlines()) <= 20
    assert not re.search("CRPS|BIC|alpha|likelihood|CTL2|sharpen", out + err)
    model = tass.load("model.json")
    check(truth, model.trusted, model.regime_names, own_row(truth, model.predict_change_points().to_dict("records")))


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_and_in_json(command, name):
    truth = EXPECTED[name]
    answer = json.loads(command("predict", FOLDER / name, "--json", *truth["flags"])[1])
    check(truth, answer["trusted"], answer["regime_names"], own_row(truth, answer["next"]))

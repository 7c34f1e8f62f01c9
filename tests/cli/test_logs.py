"""Logs as people keep them, from the file to the date."""

import json
import re

import pytest

from tests.support import ROOT

FOLDER = ROOT / "tests" / "fixtures" / "logs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_each_log_comes_out_right(command, name):
    truth = EXPECTED[name]
    answer = json.loads(command("predict", FOLDER / name, "--json", *truth["flags"])[1])
    coming = next(row for row in answer["next"] if row.get("id") == truth.get("id"))
    assert (answer["trusted"], sorted(answer["regime_names"]), coming["to_name"]) == (
        True,
        truth["regimes"],
        truth["to"],
    )
    assert coming["lo_95"] - 2 <= truth["next"] <= coming["hi_95"] + 2
    assert coming["hi_80"] - coming["lo_80"] <= max(12, 0.7 * truth["next"])


@pytest.mark.parametrize("name", EXPECTED)
def test_the_plain_answer_is_short(command, name):
    status, out, err = command("predict", FOLDER / name, *EXPECTED[name]["flags"])
    assert status == 0 and len((out + err).splitlines()) <= 20
    assert not re.search("CRPS|BIC|alpha|likelihood|CTL2|sharpen", out + err)

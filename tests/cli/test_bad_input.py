"""No input ends in a traceback, advice works, and what is too large is refused at once."""

import random
import re

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax._errors import TassError
from tests.cli.fuzzing import SAMPLES, read_every_way, spoilt

THROUGH = "read to the end"
SWITCHES = {"--difference", "--angle", "--before-present", "--ended", "--from-start"}
# For a flag that a message names without a value, some that a user might try.
TRIES = {
    "--resample": ["D", "W", "MS", "YS"],
    "--step": ["1h", "1D", "30D", "1", "30"],
    "--until": ["2023-01-01", "100000"],
    "--date-order": ["dmy", "mdy"],
    "--decimal": [".", ","],
    "--log": ["starts", "intervals", "events", "durations", "steps"],
    "--aggregate": ["mean"],
    "--above": ["1"],
    "--missing": ["-999"],
    "--layout": ["none"],
}
COLUMN_FLAGS = ("--column", "--time-column", "--labels", "--id-column", "--exog", "--driver")


def test_spoilt_files_are_read_or_refused(tmp_path):
    assert 100 < sum(read_every_way(seed, tmp_path) for seed in range(250)) < 450


def tries(flag, message, header):
    """The values that the message gives the flag, or else those that it leaves to the user."""
    if flag in SWITCHES:
        return [[]]
    given = [value.strip("'") for value in re.findall(rf"{flag} ('[^']*'|[^\s,)]*[^\s,.)])", message)]
    columns = [*map(str, range(1, header.count(",") + 2)), "none"] if flag in COLUMN_FLAGS else []
    return [[value] for value in (*given, *TRIES.get(flag, columns))]


def unhelpful(command, text):
    """The error, if it names flags and none of them gets further."""
    with open("file.csv", "w") as file:
        file.write(text)
    message = command("predict", "file.csv")[2]
    error = message[message.index("Error") :]
    flags = set(re.findall(r"--[a-z][a-z-]+", error))
    for flag in sorted(flags):
        for value in tries(flag, error, text.partition("\n")[0]):
            then = command("predict", "file.csv", flag, *value)[2]
            if THROUGH in then or (
                error not in then and not re.search(f"Leave .*{flag}|{flag} (must|needs|takes|is)", then)
            ):
                return None
    return error if flags else None


@pytest.fixture
def reading_only(monkeypatch):
    def stop(*_):
        raise TassError(THROUGH)

    monkeypatch.setattr("tass_jax._api.model.Training.of", stop)


@pytest.mark.usefixtures("reading_only")
def test_a_flag_that_an_error_names_gets_further(command):
    texts = [*(path.read_text() for path in SAMPLES), *(spoilt(random.Random(seed)) for seed in range(50))]
    assert [error for text in texts if (error := unhelpful(command, text))] == []


def states(count, rows=20):
    return np.tile(np.arange(count), 3).repeat(rows).astype(str)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda _: tass.fit(np.random.default_rng(0).normal(size=(300, 500))), "channels"),
        (lambda _: tass.fit(labels=np.char.add("state ", states(40))), "32"),
        (lambda _: tass.fit(pd.DataFrame({"unit": range(100_001)}), id="unit", ended=True), "records"),
        (lambda model: model.replay(np.zeros(20_000), horizon=100_000), "cells in a replay"),
        (lambda model: model.simulate(10**10), "simulated steps"),
        (lambda model: model.predict_change_points(10**6), r"\(k\)"),
    ],
)
def test_what_is_past_a_limit_is_refused(fitted, call, named):
    with pytest.raises(TassError, match=named):
        call(fitted)

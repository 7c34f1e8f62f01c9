"""Files with known answers, each of the shape of one that people bring."""

import json
from pathlib import Path

import numpy as np
import pytest

from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_many
from tests.histories import contents
from tests.io.files.support import history_of, in_two

FOLDER = Path(__file__).parents[2] / "fixtures" / "inputs"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
FLAGS = {
    "sentinel.csv": {"missing": "-999"},
    "running_total.csv": {"difference": True},
    "compass_degrees.csv": {"angle": True},
    "season_codes.txt": {"column": "4"},
    "no_header.csv": {"column": "4"},
    "three_row_header.csv": {"column": "Close"},
    "ages_falling.csv": {"before_present": True},
}
UNITS = {"5 minutes": "5-minute step", "1 trading hour": "working hour", "20 years": "20-year step"}
SINGLE = [name for name, truth in EXPECTED.items() if truth["series"] == 1]


def alternation(values, changes):
    """The share of these changes at which the mean moves the other way than at the one before."""
    means = [np.nanmean(spell) for spell in np.split(values, changes)]
    rises = np.diff(means) > 0
    return np.mean(rises[1:] != rises[:-1])


@pytest.mark.parametrize("name", SINGLE)
def test_each_file_gives_its_step_and_its_changes(read, name):
    truth, history = EXPECTED[name], history_of(read((FOLDER / name).read_text(), **FLAGS.get(name, {})))
    (record,) = history.on_steps().records
    assert record.timeline.unit == UNITS.get(truth["step"], truth["step"].removeprefix("1 "))
    assert history.cautions == ()
    if history.labelling:
        assert (np.flatnonzero(np.diff(record.labels)) + 1).tolist() == truth["changes"]
        return
    assert len(record) == 500
    assert np.isnan(record.values).sum() == truth["missing"] + (name == "running_total.csv")
    assert alternation(record.values[:, -1], truth["changes"]) > 0.9


@pytest.mark.parametrize("name", sorted(set(SINGLE) - {"ages_rising.csv"}))
def test_a_last_row_is_read_as_the_first_file_was(read, name):
    text, header = (FOLDER / name).read_text(), {"no_header.csv": 0, "three_row_header.csv": 3}.get(name, 1)
    flags = FLAGS.get(name, {})
    assert contents(in_two(read, text, 1, header, **flags)) == contents(history_of(read(text, **flags)))


@pytest.mark.parametrize(
    ("name", "words"),
    [("sentinel.csv", "--missing -999"), ("running_total.csv", "--difference"), ("compass_degrees.csv", "wrap at 360")],
)
def test_without_its_flag_a_file_gets_a_message(read, name, words):
    text = (FOLDER / name).read_text()
    assert words in history_of(read(text)).cautions[0]
    if name != "running_total.csv":
        with pytest.raises(TassError, match=words):
            read(text, resample="W" if name == "sentinel.csv" else "6h")


@pytest.mark.parametrize(("name", "column"), [("long_ids.csv", "unique_id"), ("long_numbered.csv", "sensor")])
def test_a_long_table_is_refused_with_advice_that_works(read, name, column):
    text, truth = (FOLDER / name).read_text(), EXPECTED[name]["by_id"]
    for rule in (None, "D", "W"):
        with pytest.raises(TassError, match=f"tass batch FILE --id-column {column}"):
            read(text, resample=rule)
    panel = history_of(read(text, id_column=column))
    assert contents(in_two(read, text, 1, id_column=column)) == contents(panel)
    for given in (None, column):
        many = read_many(FOLDER / name, ReadOptions(id_column=given))
        assert tuple(many) == tuple(truth) == panel.ids
        for (key, series), record in zip(many.items(), panel.on_steps().records, strict=True):
            assert series.tolist() == record.values[:, 0].tolist()
            assert alternation(series.to_numpy(), truth[key]["changes"]) > 0.9

"""A fleet's daily routine."""

import json

import numpy as np
import pandas as pd
import pytest

from tests.simulated import as_it_stood, day, help_desk
from tests.support import ROOT

FLAGS = ["--labels", "state", "--id-column", "case", "--no-extend"]


def test_fit_save_update_and_write_the_table(command):
    log = help_desk(200, 110).sort_index()
    as_it_stood(log, 90).to_csv("past.csv")
    as_it_stood(log, 100)[day(90) :].to_csv("new.csv")
    status, out, err = command("predict", "past.csv", *FLAGS, "--within", "7D", "--arrivals", "--save", "m.json")
    assert (status, "to end within 7 days" in out, "The backlog is expected" in out) == (0, True, True), err
    flags = ["--within", "7D", "--within", "1M", "--deadline", "20D", "--table", "open.csv", "--until", day(100)]
    status, out, err = command("update", "m.json", "new.csv", *flags, "--json")
    assert status == 0, err
    document, table = json.loads(out), pd.read_csv("open.csv", index_col="id", parse_dates=["end_lo_80_time"])
    cases = as_it_stood(log, 100).reset_index().pivot(index="case", columns="state", values="time")
    ages = (day(100) - cases["new"][cases["closed"].isna()]) / pd.Timedelta("1D")
    np.testing.assert_allclose(table["age_days"].sort_index(), ages)
    assert (table["p_miss"][ages.index[ages > 20]] == 1).all()
    assert (table["end_lo_80_time"] >= day(100)).all()
    assert [row["entered"] for row in document["totals"]] == pytest.approx(
        list(table[["p_end_7D", "p_end_1M"]].sum()), rel=0.01
    )
    assert document["since_fit"]["changes"] == (pd.read_csv("new.csv")["state"] != "new").sum()
    status, _, err = command("update", "m.json", "new.csv", "--within", 7)
    assert (status, "not a length of time" in err) == (2, True)


def test_one_record_gets_its_chances(command):
    flags = ["predict", ROOT / "examples" / "machine.csv", "--labels", "state", "--no-extend", "--within", "30h"]
    assert (
        command(*flags, "--table", "one.csv")[1].count(
            f"{pd.read_csv('one.csv')['p_change_30h'][0]:.0%} within 30 hours"
        )
        == 1
    )


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--within soon", "--within takes"),
        ("--table out.pdf", "cannot be written"),
        ("--table a.csv --save a.csv", "of its own"),
    ],
)
def test_wrong_flags_are_refused_before_any_fit(command, monkeypatch, flags, cause):
    monkeypatch.setattr("tass_jax.fit", None)
    status, _, err = command("predict", "load.csv", *flags.split())
    assert (status, cause in err) == (2, True)

"""What a user sees of a fleet's future, and of logs in real time."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import tass_jax as tass
from tass_jax import plots
from tass_jax._predict import fleet_counts
from tass_jax._views import documents, plain, tables
from tass_jax._views.subject import Asked, posterior_of
from tass_jax._views.words import Story
from tests.simulated import as_it_stood, day, help_desk, machine_log

LOG = help_desk(400, 110)
TODAY = as_it_stood(LOG, 100)
LAST = TODAY.reset_index().groupby("case").last()
OPEN = LAST[LAST["state"] != "closed"]


@pytest.fixture
def no_steps(monkeypatch):
    def refuse(*_):
        raise AssertionError("the log was expanded to steps, or to an object for each record")

    monkeypatch.setattr("tass_jax._data.stepping.on_steps", refuse)
    monkeypatch.setattr("tass_jax._predict.posterior.Posterior.records", property(refuse))


def test_the_answer_leads_with_the_totals_and_counts_the_records(desk, no_steps):
    told, totals = plain.answer(desk, asked=Asked(("7D", "2W"))), desk.totals(["7D", "14D"])
    numbers = totals[["entered", "entered_lo_80", "entered_hi_80"]].round().astype(int).to_numpy().ravel()
    form = "{} are expected to end within 7 days (80% interval: {} to {}) and {} within 14 days ({} to {})."
    assert told.headline == f"Of {len(OPEN)} open records, " + form.format(*numbers)
    usual = TODAY.index.to_series().groupby(TODAY["case"].to_numpy()).diff().quantile(0.9)
    assert f"{len(OPEN)} open ({(day(100) - OPEN['time'] > usual).sum()} of them quiet" in told.present[0]
    assert f"{len(LAST) - len(OPEN)} ended" in told.present[0]


def test_no_date_lies_before_today_and_those_past_their_deadline_come_last(desk, no_steps):
    story = Story(desk, asked=Asked(deadline="25D"))
    table, ages = tables.records(story), day(100) - TODAY.reset_index().groupby("case")["time"].first()[OPEN.index]
    rows = pd.DataFrame(table.rows, columns=table.header).astype({"Record": int}).set_index("Record")
    assert min(re.findall(r"\d{4}-\d\d-\d\d", str(table.rows))) >= f"{day(100):%Y-%m-%d}"
    np.testing.assert_allclose(rows["Age (days)"].astype(float)[ages.index], ages / pd.Timedelta("1D"), atol=0.051)
    assert dict(rows["State"]) == dict(OPEN["state"])
    late = ages.index[ages > pd.Timedelta("25D")]
    assert set(rows.index[-len(late) :]) == set(rows.index[rows["Misses deadline"] == "past it"]) == set(late)
    assert f"{len(late)} open records already past it" in story.context[1]


def test_a_withdrawn_unit_is_counted_and_never_named():
    rng = np.random.default_rng(0)
    born, life = rng.integers(0, 150, 60), rng.gamma(9, 7, 60).astype(int)
    stop = np.minimum(born + life, 150)
    stop[gone := born.argmin()] = 20
    parts = [
        pd.DataFrame(
            {"unit": f"U{k}", "failed": stop[k] == born[k] + life[k]}, day(0) + pd.to_timedelta(range(a, z + 1), "D")
        )
        for k, (a, z) in enumerate(zip(born, stop, strict=True))
    ]
    table = pd.concat(parts).pipe(lambda rows: rows.assign(heat=rng.normal(size=len(rows))))
    story = Story(tass.fit(table, id="unit", ended="failed", extend=False), asked=Asked(renew=True))
    assert "1 withdrawn" in story.context[0]
    assert "their replacements" in story.answer
    assert f"U{gone}" not in [row[0] for row in tables.records(story).rows]


def test_the_json_holds_the_future_and_every_change_at_its_own_time(desk, no_steps):
    document = documents.model_document(Story(desk, asked=Asked(("7D",), arrivals=True)), None, None)
    document = json.loads(json.dumps(document, allow_nan=False))
    assert (document["today"], document["census"]["open"]) == (day(100).isoformat(), len(OPEN))
    assert document["totals"][0]["entered"] == desk.totals("7D", arrivals=True)["entered"].iloc[0]
    assert {row["id"]: row["state"] for row in document["outlook"]} == dict(OPEN["state"])
    assert [row["time"] for row in document["change_points"]] == [
        t.isoformat() for t in TODAY.query("state != 'new'").index
    ]
    assert [(row["column"], row["regime"]) for row in document["attributes"]] == [("size", None)]
    assert document["since_fit"] is None


def test_after_an_update_the_answer_says_how_the_predictions_held(desk):
    later = LOG[(LOG.index > day(100)) & (LOG.index <= day(110))].assign(desk="a")
    updated = desk.update(later, until=day(110))
    assert f"Since the fit, {(later['state'] != 'new').sum()} changes came where" in str(updated)


def test_the_picture_holds_the_true_past_and_the_models_totals(desk, no_steps):
    left, right = plots.totals(desk, Figure().subplots(1, 2), within="12D").axes
    lines = {line.get_label(): k for k, line in enumerate(left.lines)}
    for state in ("new", "work"):
        times, counts = left.lines[lines[state]].get_data()
        moments = pd.DatetimeIndex(dates.num2date(times[::20])).tz_localize(None)
        true = [(TODAY[TODAY.index <= t].groupby("case")["state"].last() == state).sum() for t in moments]
        assert list(counts[::20]) == true
        coming = left.lines[lines[state] + 1].get_ydata()[-1]
        assert coming == pytest.approx(desk.totals("12D", state)["held"].iloc[0], abs=0.5)
    past, coming = (line.get_ydata()[-1] for line in right.lines[:2])
    assert coming - past == pytest.approx(desk.totals("12D")["entered"].iloc[0])
    with pytest.raises(tass.TassError, match="fleet"):
        plots.totals(desk.record(OPEN.index[0]))


def test_a_sample_of_a_large_fleet_stands_for_it(desk, monkeypatch):
    posterior = posterior_of(desk)
    steps = posterior.history.timeline.steps_in("day") * np.array([0, 5.0])
    every = fleet_counts.coming_counts(posterior, steps, [0, 1])
    monkeypatch.setattr(fleet_counts, "_MOST_ASKED", 25)
    np.testing.assert_allclose(fleet_counts.coming_counts(posterior, steps, [0, 1]), every, atol=0.05 * len(OPEN))


def test_a_log_of_very_long_spells_is_told_and_drawn_without_steps(no_steps, tmp_path):
    log = machine_log(60, scale=20_000).rename_axis("hours")
    model = tass.fit(labels=log, step=1, extend=False, until=log.index[-1] + 100_000)
    wait = model.predict_change_points()["median_time"][0] - log.index[-1] - 100_000
    assert f"{wait:,.0f} hours after hour " in str(model)
    assert "It has been so for 100,000 hours" in str(model)
    assert "step" not in Story(model).answer
    assert len(documents.model_document(Story(model), None, None)["change_points"]) == 60
    assert "Coming changes" in model.report(tmp_path / "long.html", changes=2).read_text()


def test_channels_that_are_read_only_in_blends_are_owned_up_to():
    labels = np.repeat(np.resize(["up", "down"], 12), np.random.default_rng(0).integers(6, 12, 12))
    table = pd.DataFrame(np.random.default_rng(1).normal(size=(len(labels), 26))).add_prefix("sensor")
    assert "The other 2, such as sensor" in str(
        tass.fit(table.assign(state=labels), labels="state", extend=False, sharpen=True)
    )

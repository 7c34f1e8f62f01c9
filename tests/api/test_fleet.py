"""A fleet's future, against what a simulated help desk went on to do."""

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.simulated import as_it_stood, day, help_desk

TODAY, LOG = 120, help_desk()
CLOSED, OPENED = (LOG[LOG["state"] == state].reset_index().set_index("case")["time"] for state in ("closed", "new"))


def fitted(log, today=TODAY):
    return tass.fit(as_it_stood(log, today), labels="state", id="case", until=day(today))


@pytest.fixture(scope="module")
def model():
    return fitted(LOG)


def test_the_outlook_has_each_open_case_from_one_today(model):
    table = model.outlook(["7D", "30D"], deadline="30D").set_index("id")
    assert set(table.index) == set(OPENED.index[(day(TODAY) >= OPENED) & (day(TODAY) < CLOSED)])
    assert (table[["next_time", "end_lo_80_time"]] >= day(TODAY)).all(axis=None) and (
        table["since"] <= day(TODAY)
    ).all()
    assert 0.7 < CLOSED[table.index].between(table["end_lo_80_time"], table["end_hi_80_time"]).mean() < 0.9
    assert (table["deadline"] - OPENED[table.index] - pd.Timedelta("30D")).abs().max() <= pd.Timedelta("1s")
    assert table["p_miss"].is_monotonic_decreasing
    assert table["p_miss"].mean() == pytest.approx((CLOSED[table.index] > table["deadline"]).mean(), abs=0.07)
    chances = model.change_probability(["7D", "30D"], regime="closed").loc[table.index]
    np.testing.assert_allclose(chances, table[["p_end_7D", "p_end_30D"]], atol=1e-9)


def test_a_category_moves_the_ending_two_spells_ahead(model):
    table, big = model.outlook().set_index("id"), LOG.groupby("case")["size"].first() == "big"
    left = (table["end_time"] - day(TODAY))[table["state"] == "new"] / pd.Timedelta("1D")
    assert left[big].mean() - left[~big].mean() == pytest.approx(11, abs=5)


def test_paths_chances_and_totals_agree(model):
    totals, paths = model.totals(["7D", "21D"]), model.sample_paths(300, "21D")
    closings = paths[paths["to_name"] == "closed"]
    for horizon, row in totals.iterrows():
        counts = closings[closings["time"] <= day(TODAY) + pd.Timedelta(horizon)].groupby("draw").size()
        assert row["entered"] == pytest.approx(model.change_probability(horizon, "closed").sum())
        np.testing.assert_allclose(
            np.r_[counts.mean(), counts.quantile([0.1, 0.9])],
            row[["entered", "entered_lo_80", "entered_hi_80"]].astype(float),
            rtol=0.05,
        )
    working = paths.groupby(["draw", "id"])["to_name"].last().eq("work").sum() / 300
    stayed = (model.outlook().set_index("id")["state"] == "work") * (1 - model.change_probability("21D"))
    assert model.totals(["21D"], "work")["held"].iloc[0] == pytest.approx(working + stayed.sum(), rel=0.05)
    assert (totals["held"] - totals["entered"]).round().eq((day(TODAY) >= CLOSED).sum()).all()


def test_the_backlog_counts_new_arrivals(model):
    then = day(TODAY + 21)
    backlog = model.totals(["21D"], ["new", "work"], arrivals=True).iloc[0]
    assert backlog["held"] == pytest.approx(((then >= OPENED) & (then < CLOSED)).sum(), rel=0.2)
    assert backlog["held_lo_80"] < backlog["held"] < backlog["held_hi_80"]


def test_renewal_gives_the_demand_for_spares():
    rng = np.random.default_rng(0)
    life, seen = rng.gamma(6, 5, 600).round() + 1, rng.integers(1, 90, 600)
    rows = np.minimum(life, seen).astype(int)
    fleet = tass.fit(
        pd.DataFrame({"unit": np.arange(600).repeat(rows), "failed": (life <= seen).repeat(rows)}),
        id="unit",
        ended="failed",
    )
    places, totals = (life > seen).sum(), fleet.totals([300, 600], renew=True)
    assert np.diff(totals["entered"])[0] == pytest.approx(places * 300 / 31, rel=0.06)  # the elementary renewal theorem
    assert fleet.totals([300], "running", renew=True)["held"].iloc[0] == pytest.approx(places, rel=0.03)


def test_the_running_record_warns_of_drift_and_not_otherwise(model):
    steady = model.update(as_it_stood(LOG, 150), until=day(150))
    slower = model.update(as_it_stood(help_desk(slower_from=TODAY), 150), until=day(150))
    assert model.since_fit is None and not steady.since_fit.drifted and 0.72 < steady.since_fit.cover < 0.9
    assert steady.since_fit.changes == pytest.approx(steady.since_fit.expected, rel=0.15)
    assert slower.since_fit.drifted and any("refit" in text for text in slower.warnings)


def test_a_saved_fleet_learns_nothing_when_it_is_loaded(model, tmp_path, monkeypatch):
    model.save(tmp_path / "desk.json")
    monkeypatch.setattr("tass_jax._predictor.pool.Pool.learn", lambda *_: pytest.fail("It learnt again."))
    loaded = tass.load(tmp_path / "desk.json")
    for answer in (
        lambda m: m.outlook("7D"),
        lambda m: m.totals("7D", arrivals=True),
        lambda m: m.predict_change_points(2),
    ):
        pd.testing.assert_frame_equal(answer(loaded), answer(model))
    assert loaded.skill == model.skill


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: m.totals([]), "needs a horizon"),
        (lambda m: m.totals(["-3D"]), "length of time"),
        (lambda m: m.outlook(["soon"]), "length of time"),
        (lambda m: m.totals(["7D"], []), "empty list"),
        (lambda m: m.sample_paths(0, "7D"), "n must"),
    ],
)
def test_a_bad_question_is_refused_by_name(model, call, words):
    with pytest.raises(tass.TassError, match=words):
        call(model)

"""Backtests in real time."""

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax._evaluate.in_real_time import _continued_hazard, _crps
from tass_jax._predict.attribute_effects import AtRisk
from tass_jax._predictor.wait_laws import Wait
from tests.simulated import as_it_stood, day, help_desk, machine_log

LOG = as_it_stood(help_desk(300, 150), 150)
OPTIONS = {"labels": "state", "id": "case", "extend": False}


@pytest.fixture(scope="module")
def result():
    return tass.backtest(LOG, within=["5D", "10D"], start=150, refit_every=150, **OPTIONS)


def test_totals_are_scored_against_what_the_log_shows(result):
    cases = LOG.reset_index().pivot(index="case", columns="state", values="time")
    for row in result.totals.itertuples():
        still_open = (cases["new"] <= row.time) & ~(cases["closed"] <= row.time)
        closed = still_open & (cases["closed"] <= row.time + pd.Timedelta(row.within))
        assert (row.open, row.actual) == (still_open.sum(), closed.sum())
        assert row.time + pd.Timedelta(row.within) <= day(150)
    assert list(result.total_scores.index) == ["5D", "10D"]
    assert "Its totals of endings were off by" in result.verdict


def test_the_first_day_scores_what_a_user_would_have_seen(result):
    first = result.totals.iloc[0]
    seen = tass.fit(LOG[LOG.index <= first["time"]], **OPTIONS)
    assert first["expected"] == pytest.approx(seen.totals("5D")["entered"].iloc[0], rel=0.02)


def test_each_later_row_is_an_origin_with_its_true_wait(result):
    ours, rows = result.changes.query("method == 'tass'"), LOG.reset_index()
    rows["wait"] = rows.groupby("case")["time"].shift(-1) - rows["time"]
    rows = rows[
        (rows["time"] > result.totals["time"].iloc[0]) & (rows["state"] != "closed") & (rows["time"] < LOG.index.max())
    ]
    assert list(ours["time"]) == list(rows["time"])
    assert result.unit.name == "day"
    np.testing.assert_allclose(ours["actual"] / result.unit.steps, rows["wait"] / pd.Timedelta("1D"), atol=1e-6)
    assert 0.7 < result.change_scores.loc["tass", "cover_80"] < 0.9


def test_the_crps_of_an_exponential_law_has_its_closed_form():
    times, wait = np.linspace(0, 30, 3001), np.array([0.0, 0.3, 2.0])
    law = Wait(times, np.tile(-np.expm1(-times), (3, 1)), np.zeros((3, 1)))
    found = _crps(law, 30, wait, np.ones(3, bool), np.full(3, np.inf))
    np.testing.assert_allclose(found, wait + 2 * np.exp(-wait) - 1.5, atol=1e-3)


def test_a_log_of_millions_of_steps_is_backtested():
    result = tass.backtest(labels=machine_log(80, scale=20_000), step=1, extend=False)
    assert 0.6 < result.change_scores.loc["tass", "cover_80"] <= 1
    assert result.totals.empty
    with pytest.raises(tass.TassError, match="within= is for"):
        tass.backtest(labels=machine_log(80), within=5)


def test_the_rule_for_totals_goes_on_past_the_oldest_age_seen():
    lives = np.random.default_rng(0).exponential(10, 4000)
    seen = AtRisk(np.arange(4000), np.arange(4000), np.full(4000, -1.0), np.minimum(lives, 8), lives <= 8)
    np.testing.assert_allclose(_continued_hazard(seen, np.array([5.0, 20.0])), [0.5, 2], rtol=0.06)

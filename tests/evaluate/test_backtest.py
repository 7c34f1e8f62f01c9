from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.support import draw


def test_later_data_changes_no_earlier_prediction(series, backtested):
    changed = series.copy()
    changed.iloc[310:] = 40 * draw(seed=5)[0][310:] + 100
    other = tass.backtest(changed, 2, start=240, every=10, refit_every=60, change_points=[330], uncertainty=True)
    for name in ("changes", "values"):
        before, after = (
            getattr(r, name).drop(columns=["actual", "crps"], errors="ignore") for r in (backtested, other)
        )
        pd.testing.assert_frame_equal(before.query("origin < 310"), after.query("origin < 310"), check_exact=True)
        assert not before.query("origin > 310").equals(after.query("origin > 310"))


def test_an_origin_predicts_what_a_user_would_have_seen(series, backtested):
    row = backtested.changes.query("origin == 249 and method == 'tass'").iloc[0]
    seen = tass.fit(series[:240], 2).update(series[240:250]).predict_change_points().iloc[0]
    assert (row["wait"], row["hi_80"], row["time"]) == (seen["median"], seen["hi_80"], series.index[249])


def test_scores_and_verdict(series, backtested):
    scores = backtested.change_scores
    assert scores["crps"]["tass"] < scores["crps"]["markov"]
    assert backtested.value_scores["rmse"]["tass"] < backtested.value_scores["rmse"]["mean"]
    assert "flatters" in backtested.verdict
    own = tass.backtest(series, 2, start=340, every=10, change_points=series.index[[345, 356]])
    assert list(own.changes.query("method == 'tass'")["actual"]) == [6, 7]
    assert "flatters" not in own.verdict


@pytest.mark.parametrize(
    ("rule_errors", "words"), [([3, 4], "model beats"), ([0, 0], "does not beat"), ([0, 2.4], "chance could give")]
)
def test_the_verdict_tells_a_gap_from_chance(backtested, rule_errors, words):
    changes = backtested.changes.assign(actual=1.0, wait=2.0)
    by_rule = changes["method"] == "mean_duration"
    changes.loc[by_rule, "wait"] = 1.0 + np.resize(rule_errors, by_rule.sum())
    assert words in replace(backtested, changes=changes).verdict

"""An answer without labels: its groups, and its track record."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax import plots
from tass_jax._cli.answer import _regime
from tass_jax._evaluate import own_record
from tass_jax._evaluate.own_record import own_record_of
from tass_jax._views import documents, tables
from tass_jax._views.words import Story
from tests.support import MODEL, draw, waits_of

PARAMS = tass.Params(a=[0, 2, 12, 10], phi=[0] * 4, sigma=[2] * 4, r=[0.25, 0.55, 0.8], alpha=1, beta=30)
X, REGIME = draw(PARAMS, 450, seed=3)
HIGH = REGIME >= 2
SERIES = pd.Series(X, pd.date_range("2015-01-04", periods=len(X), freq="W"), name="load")


@pytest.fixture(scope="module")
def model():
    return tass.fit(SERIES, init=PARAMS, fixed={"r": PARAMS.r}, uncertainty=False)


def test_the_answer_speaks_of_the_groups_and_the_tables_of_the_regimes(model):
    text, story = str(model), Story(model)
    assert model.groups == {"low": [0, 1], "high": [2, 3]}
    assert f"The next change, to the {'low' if HIGH[-1] else 'high'} phase" in text
    low, high = map(float, re.search(r"load averages (\S+) when low \(regimes 0 and 1\) and (\S+) when", text).groups())
    assert (low, high) == pytest.approx((X[~HIGH].mean(), X[HIGH].mean()), abs=0.15)
    assert f"with {np.count_nonzero(np.diff(HIGH))} changes" in text
    assert len(text.splitlines()) <= 20
    assert sorted(model.predict_change_points(4)["to_regime"]) == [0, 1, 2, 3]
    assert [row[0] for row in tables.regimes(story.about.of_regimes).rows] == [
        "0 (low)",
        "1 (low)",
        "2 (high)",
        "3 (high)",
    ]
    assert {row[0] for row in tables.past_changes(story).rows} == {"low", "high"}


def test_a_group_starts_when_its_first_regime_does(model):
    pd.testing.assert_frame_equal(model.predict_regime_start("high"), model.predict_regime_start(2))
    assert "the high phase is expected to begin" in Story(model, target=_regime(model, "High")).answer
    assert "regime 3 (high) is expected to begin" in Story(model, target=_regime(model, "3")).answer
    with pytest.raises(tass.TassError, match=r"groups \['low', 'high'\]"):
        model.predict_regime_start("noisy")


def test_the_json_keeps_the_regimes_and_adds_the_groups(model):
    document = json.loads(json.dumps(documents.model_document(Story(model, 3, target="high"), None, None)))
    assert [row["to_regime"] for row in document["next"]] == list(model.predict_change_points(3)["to_regime"])
    assert {row["to_group"] for row in document["next_groups"]} == {"low", "high"}
    assert (len(document["present_probabilities"]), document["start_of"][0]["to_regime"]) == (4, 2)
    assert (document["groups"], document["own_record"]["changes"] > 5) == (model.groups, True)


def test_the_pictures_and_the_report_name_the_groups(model, tmp_path):
    for draw_it in (plots.series, plots.chances):
        figure = draw_it(model)
        legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
        keys = [text.get_text() for legend in legends for text in legend.get_texts()]
        assert keys[:2] == ["Low: regimes 0 and 1", "High: regimes 2 and 3"]
    page = model.report(tmp_path / "report.html").read_text()
    assert all(words in page for words in ("to the", "What sets the phases apart", "own reading of the series"))


def test_two_peaks_a_cycle_are_left_apart_and_named_by_their_levels():
    params = PARAMS.replace(a=[0, 10, 1, 12], sigma=[1] * 4)
    twice = tass.condition(params, draw(params, 450)[0])
    assert (twice.groups, Story(twice).about.labels) == (None, ["0 (low)", "1 (high)", "2 (low)", "3 (high)"])


def test_a_panel_has_one_set_of_groups():
    frame = pd.DataFrame({"load": X, "site": np.repeat(list("abc"), 150)})
    panel = tass.condition(PARAMS, frame, id="site")
    soonest = Story(panel).soonest.set_index("id")
    assert panel.groups == panel.record("b").groups == {"low": [0, 1], "high": [2, 3]}
    assert list(soonest["to_regime"].sort_index()) == list(1 - HIGH[149::150])
    with pytest.raises(tass.TassError, match="not groups"):  # its first regime alone would be counted as held
        panel.totals([5], "high")


def test_a_fitted_panel_is_tested_on_its_last_records():
    frame = pd.DataFrame({"load": draw(n=480)[0], "site": np.repeat(list("abcd"), 120)})
    record = own_record_of(tass.fit(frame, init=MODEL, id="site", extend=False)._posterior.training)
    truth = np.concatenate([waits_of(own) for own in np.split(draw(n=480)[1], 4)])
    assert record.rows.min() == 240
    assert np.mean(np.abs(record.actual - truth[record.rows]) <= 1) > 0.9


def test_the_track_record_scores_the_groups_changes_from_the_last_third(model):
    record = own_record_of(model._posterior.training)
    assert record.rows.min() == 300
    assert np.mean(record.actual == waits_of(HIGH)[record.rows]) > 0.9
    assert record.miss == pytest.approx(np.abs(record.median - waits_of(HIGH)[record.rows]).mean(), abs=0.3)
    assert "the model's own reading" in str(model)
    assert model.skill is None


def test_over_several_series_the_records_intervals_hold_their_level():
    fits = [tass.fit(draw(PARAMS, 450, seed)[0], init=PARAMS, fixed={"r": PARAMS.r}) for seed in range(8)]
    covers = [own_record_of(model._posterior.training).cover for model in fits]
    assert np.mean(covers) == pytest.approx(0.8, abs=0.1)


def test_the_parameters_that_are_tested_have_not_seen_the_last_third():
    x = draw()[0]
    x[240:] += 1.0
    training = tass.fit(x, init=MODEL, uncertainty=False)._posterior.training
    tested, alone = own_record._refitted(training, training.history.head(240)), tass.fit(x[:240], init=MODEL)
    np.testing.assert_allclose(tested.params.a, alone.params.a, atol=0.03)
    assert (training.params.a > tested.params.a + 0.2).all()


def test_the_record_waits_until_it_is_asked_for_and_is_then_saved(model, tmp_path, monkeypatch):
    model.save(tmp_path / "model.json")
    monkeypatch.setattr(own_record, "_tested", lambda _: pytest.fail("it was worked out"))
    assert tass.fit(X, init=MODEL).predict_change_points()["median"][0] > 0
    loaded = tass.load(tmp_path / "model.json")
    assert (str(loaded), loaded.update(X[:3]).groups) == (str(model), model.groups)


def test_without_enough_changes_or_a_fit_it_says_why_there_is_no_record():
    assert "too few changes to test on" in str(tass.fit(draw()[0][:90], init=MODEL, uncertainty=False))
    assert "The parameters were given" in str(tass.condition(MODEL, draw()[0]))


def test_a_backtest_scores_the_changes_between_groups():
    result = tass.backtest(SERIES, init=PARAMS, fixed={"r": PARAMS.r}, start=350, every=5, refit_every=100, horizon=1)
    rows = result.changes.query("method == 'tass'").dropna(subset="actual")
    assert np.mean(rows["actual"] == waits_of(HIGH)[rows["origin"]]) > 0.85
    assert result.change_scores["mae"][["tass", "mean_duration"]].max() < 5
    assert "between the groups of regimes: low, high" in " ".join(result.notes)

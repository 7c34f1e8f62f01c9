import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import tass_jax as tass
from tass_jax import plots
from tass_jax._checks.present import SURE
from tass_jax._evaluate.track_record import Skill
from tass_jax._time.lengths import Ruler
from tass_jax._time.timeline import Timeline
from tass_jax._views import tables, trust
from tass_jax._views.text import spoken_range, spoken_time
from tass_jax._views.words import Story
from tests.examples import ODD_CHANNELS, ODD_IDS, lake, odd_lake, spell_lengths


def test_the_answer_is_in_the_users_words(states):
    story, day = Story(states), states.predict_change_points()["median_time"][0]
    assert story.answer.startswith(f"The next change: frozen is expected to begin on {day.day} {day:%B %Y}, ")
    assert story.context[0].startswith("On 24 June 2018, the regime is open.")


def test_truth_values_and_thresholds_read_as_sentences(states):
    frozen = (lake()["ice"] == "frozen").rename("icy")
    assert "icy = True is expected to begin" in Story(tass.fit(labels=frozen, extend=False)).answer
    story = Story(tass.fit(lake()["air"], above=2, shortest_spell=2, extend=False))
    assert "air is expected to fall to 2 or below on" in story.answer
    assert "air is above 2." in story.context[0]
    assert "for 2 weeks" in story.context[-1]


def test_a_present_in_doubt_is_not_stated_as_known(states):
    story = Story(states.update(pd.Series([None], [pd.Timestamp("2018-12-30")], object, "ice")))
    assert story.chances.max() < SURE
    assert "probably to" in story.answer
    assert "The labels end on 24 June 2018. That is in doubt" in story.context[0]


@pytest.mark.parametrize(
    ("label", "unit", "words"),
    [
        ("2019-12-08", "week", "on 8 December 2019"),
        ("2019-12-31", "month", "in December 2019"),
        ("2019-10-01", "quarter", "in 2019Q4"),
        ("2019", "year", "in 2019"),
        ("2019-12-18 14:30", "10-minute step", "at 14:30 on 18 December 2019"),
        ("step 40", "step", "at step 40"),
    ],
)
def test_times_as_people_say_them(label, unit, words):
    assert " ".join(spoken_time(label, unit)) == words


@pytest.mark.parametrize(
    ("first", "last", "words"),
    [
        ("5 May 2020", "19 May 2020", "5 to 19 May 2020"),
        ("5 May 2020", "5 June 2020", "5 May to 5 June 2020"),
        ("May 2020", "May 2021", "May 2020 to May 2021"),
        ("13:00 on 2 May 2009", "17:00 on 2 May 2009", "13:00 to 17:00 on 2 May 2009"),
        ("13:00 on 2 May 2009", "13:00 on 3 May 2009", "13:00 on 2 May 2009 to 13:00 on 3 May 2009"),
        ("step 4", "step 4", "step 4"),
    ],
)
def test_a_range_says_what_its_ends_share_once(first, last, words):
    assert spoken_range(first, last) == words


def test_counts_are_described_on_their_own_scale():
    frozen = lake()["ice"] == "frozen"
    birds = pd.Series(np.random.default_rng(0).poisson(np.where(frozen, 1, 20)), frozen.index, name="birds")
    params = tass.Params([0, 3], [0, 0], r=[0.27], alpha=1, beta=52, dispersion=[0.01, 0.01], families="count")
    story = Story(tass.condition(params, birds))
    assert story.about.chosen == ["The values of birds are taken as counts."]
    means = [float(row[-2]) for row in tables.regimes(story.about).rows]
    assert means == pytest.approx([birds[frozen].mean(), birds[~frozen].mean()], abs=0.05)
    drawn = plots.shape(story.model, Figure().subplots()).axes[0].lines[3]
    np.testing.assert_allclose(drawn.get_ydata(), np.exp(3), rtol=0.05)


def test_under_a_season_typical_lengths_are_those_seen(labelled):
    seen = spell_lengths(odd_lake()["ice"]).mean()
    assert list(Story(labelled).about.lengths) == pytest.approx(list(seen[labelled.regime_names]))


def test_the_channels_table_finds_the_noise(labelled):
    rows, means = tables.channels(Story(labelled).about).rows, lake().groupby("ice")["air"].mean()
    assert [(row[0], row[-1]) for row in rows] == list(zip(ODD_CHANNELS.values(), ["yes, best", "no"], strict=True))
    assert list(map(float, rows[0][2:4])) == pytest.approx(list(means), abs=0.01)


def test_a_panel_leads_with_the_nearest_change(panel):
    story, medians = Story(panel), panel.predict_change_points().set_index("id")["median"]
    assert f"record {medians.idxmin()}, of 4" in story.answer
    assert [row[0] for row in tables.records(story).rows] == list(medians.sort_values(kind="stable").index)
    assert set(medians.index) == set(ODD_IDS)


@pytest.mark.parametrize(
    ("steps", "times", "words"),
    [
        (18, pd.date_range("2020", periods=9, freq="10min"), "3 hours"),
        (1, pd.date_range("2020", periods=9, freq="4h"), "4 hours"),
        (84, pd.date_range("2020", periods=9, freq="h"), "3.5 days"),
        (9, pd.date_range("2020", periods=9, freq="W"), "9 weeks"),
        (3, pd.date_range("2020", periods=9, freq="6MS"), "18 months"),
        (3, pd.Index(range(1950, 2000, 5), name="year"), "15 years"),
        (30, pd.Index(np.arange(9) / 100, name="year"), "0.3 years"),
        (5000, pd.Index(range(9), name="hours"), "5,000 hours"),
        (7, pd.RangeIndex(9), "7 steps"),
    ],
)
def test_lengths_are_told_in_the_users_units(steps, times, words):
    assert Ruler(Timeline.infer(times)[0]).say(steps) == words


@pytest.mark.parametrize(
    ("value", "error", "miss", "rule_miss", "words"),
    [
        (0.3, 0.05, 4, 6, "30% better than"),
        (-0.3, 0.05, 6, 4, "30% worse than"),
        (0.3, 0.2, 4, 6, "about as well as a simple rule that goes by past lengths: the gap is within chance"),
        (0.3, np.nan, 4, 6, "about as well"),
        (0.67, 0.05, 6, 4, "about as well"),
        (0.67, 0.05, 0.001, 0.03, "about as well"),
        (-0.3, 0.05, 4, 6, "its intervals did worse"),
    ],
)
def test_the_track_record_claims_only_what_its_errors_bear_out(value, error, miss, rule_miss, words):
    first, second = trust.track_record(Skill(value, error, 40, np.nan, miss, rule_miss), Ruler(Timeline(9)))
    assert words in first
    assert second == f"Its dates were off by {miss} steps on average, and the rule's by {rule_miss} steps."

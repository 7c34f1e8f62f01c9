from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import ODD_IDS, lake, lakes

ICE = lake(12)["ice"]
PLAIN = {"extend": False, "uncertainty": False}


def test_every_row_is_scored_against_the_labels(against_labels):
    ours = against_labels.changes.query("method == 'tass'")
    changes = np.flatnonzero(ICE.to_numpy()[1:] != ICE.to_numpy()[:-1]) + 1
    assert list(ours["origin"]) == list(range(len(ICE) // 2 - 1, len(ICE) - 1))
    assert list(ours["actual"].dropna()) == [changes[changes > t][0] - t for t in ours["origin"] if t < changes[-1]]
    scores = against_labels.change_scores["crps"]
    assert list(scores.index) == ["tass", "renewal", "calendar"]
    assert scores["calendar"] < scores["renewal"]  # the ice follows the year
    assert against_labels.value_scores.empty
    assert "flatters" not in against_labels.verdict


def test_an_origin_scores_what_a_user_would_have_seen(against_labels):
    start = len(ICE) // 2
    rows = against_labels.changes.query(f"origin == {start + 39}").set_index("method")
    seen = tass.fit(labels=ICE[:start], extend=False).update(ICE[start : start + 40])
    wait = int(rows["actual"]["tass"])
    assert rows["crps"]["tass"] == pytest.approx(tass.crps(seen.wait_distribution(), wait), rel=1e-4)
    first = against_labels.changes.query(f"origin == {start - 1} and method == 'renewal'").iloc[0]
    assert first["crps"] == pytest.approx(tass.crps(tass.baselines.renewal(ICE[:start]), int(first["actual"])))


def test_later_labels_change_neither_the_order_nor_the_regimes():
    """The later part turns the other way for longer, and brings a fourth label."""
    lengths = np.random.default_rng(0).integers(6, 11, 63)
    early = np.repeat(list("abc" * 6), lengths[:18])
    later = np.repeat(list("abc" * 15), lengths[18:]), np.repeat(list("acb" * 14 + "adb"), lengths[18:])
    options = {"start": len(early), "refit_every": 1000, **PLAIN}
    results = [tass.backtest(labels=[*early, *"aaaaa", *rest], **options).changes for rest in later]
    before, after = (table.query(f"origin < {len(early) + 5}").drop(columns=["actual", "crps"]) for table in results)
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    assert len(before) == 12


def test_a_channel_that_only_wakes_later_is_left_out():
    table = lake().assign(wind=lambda t: t["wind"].where(np.arange(len(t)) > 400, 0.0))
    with_it, without = (
        tass.backtest(t, labels="ice", every=60, horizon=2, **PLAIN) for t in (table, table[["air", "ice"]])
    )
    pd.testing.assert_frame_equal(with_it.changes, without.changes)
    assert list(with_it.value_scores.index.unique("channel")) == ["air"]


def test_a_panel_is_cut_between_records():
    table = lakes()
    result = tass.backtest(table, labels="ice", id="site", horizon=2, refit_every=2, **PLAIN)
    assert list(result.changes["id"].unique()) == list(result.values["id"].unique()) == ODD_IDS[2:]
    model = tass.fit(table[table["site"].isin(ODD_IDS[:2])], labels="ice", id="site", **PLAIN)
    seen = tass.condition(model, table[table["site"] == "west"][:71])
    row = result.changes.query("id == 'west' and origin == 70 and method == 'tass'").iloc[0]
    assert row["crps"] == pytest.approx(tass.crps(seen.wait_distribution(), int(row["actual"])), rel=1e-4)
    assert result.plot().axes[0].get_xlabel() == "Origin, with the records end to end"


def test_short_gaps_in_the_labels_are_bridged_and_long_ones_are_not_scored(against_labels):
    gappy = ICE.mask(np.isin(np.arange(len(ICE)), [370, 371, *range(470, 510)]))
    whole, found = (
        result.changes.query("method == 'tass'").set_index("origin")["actual"]
        for result in (against_labels, tass.backtest(labels=gappy, **PLAIN))
    )
    assert found[369] == whole[369]
    assert found.reindex(range(465, 510)).isna().all()


@pytest.mark.parametrize(
    ("extra", "trusted", "words"),
    [([-0.3], True, "model beats"), ([0.01], True, "about matches"), ([0.2], False, "is worse than the renewal"),
     ([-0.9, 1.2], True, "chance could give"), ([-1, 4], False, "Do not rely")],
)  # fmt: skip
def test_the_verdict_says_when_the_renewal_rule_is_better(against_labels, extra, trusted, words):
    rows = against_labels.changes.dropna(subset="actual")
    change = pd.factorize(rows["origin"] + rows["actual"])[0]
    crps = 1 + (rows["method"] == "tass") * np.array(extra)[change // 2 % len(extra)]
    result = replace(against_labels, changes=rows.assign(crps=crps))
    assert (result.trusted, words in result.verdict) == (trusted, True)


def test_a_season_in_steps_leaves_the_papers_model_alone(series, backtested):
    result = tass.backtest(series, 2, start=240, every=200, season=52, horizon=2, change_points=[350])
    columns = ["wait", "lo_80", "hi_95"]
    assert list(result.changes.loc[0, columns]) == list(backtested.changes.loc[0, columns])
    assert "season is 52 weeks" in " ".join(result.notes)


@pytest.mark.parametrize("options", [{"season": "year"}, {"season": 52.18, "regularity": "own"}])
def test_a_word_or_an_extended_model_gets_the_season(options):
    row = tass.backtest(labels=ICE, start=560, every=100, **PLAIN, **options).changes.iloc[0]
    seasonal = tass.fit(labels=ICE[:560], **PLAIN, **options)
    assert seasonal.params.period == pytest.approx(52.18, abs=0.01)
    assert row["crps"] == pytest.approx(tass.crps(seasonal.wait_distribution(), int(row["actual"])), rel=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"start": 30}, "first origin, with 30 steps known: .*no complete spell"), ({"start": 622}, "nothing to score")],
)
def test_too_few_labels_are_named(options, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.backtest(labels=ICE, **PLAIN, **options)

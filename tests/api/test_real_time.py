"""Logs at real times, open spells, and what the track record may claim."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tass_jax as tass
from tests.examples import gamma_lengths, in_turn, pump
from tests.simulated import help_desk, machine_log


@pytest.mark.parametrize("scale", [1, 100_000])
def test_a_wait_can_be_asked_at_any_time_however_long_the_spells(scale):
    log = machine_log(2000, scale)
    model = tass.fit(labels=log, step=1, until=log.index[-1] + 12 * scale)
    truth, within = stats.gamma(12, scale=20 / 12), np.array([2.5, 7.0, 13.0])
    found = model.change_probability(list(within * scale))
    np.testing.assert_allclose(found, 1 - truth.sf(12 + within) / truth.sf(12), atol=0.05)
    row = model.predict_regime_start("run").iloc[0]
    assert (row["median_time"] - log.index[-1]) / scale == pytest.approx(32, abs=1.5)


def test_replay_reads_no_later_row_of_a_log_and_takes_a_list_of_regimes():
    log = help_desk(500)
    model, later = tass.fit(log[log["case"] < 400], labels="state", id="case"), log[log["case"] >= 400]
    asked, is_new = {"within": ["3D", pd.Timedelta("20D")], "regime": ["closed"]}, (later["state"] == "new").to_numpy()
    whole = model.replay(later, **asked).to_numpy()
    np.testing.assert_allclose(model.replay(later[is_new], **asked), whole[is_new], atol=1e-6)
    either = model.replay(later, within=["3D"], regime=["work", "closed"])
    np.testing.assert_allclose(either, model.replay(later, within=["3D"]), atol=0.01)


def test_a_case_that_closes_at_its_last_row_ends_in_a_regime_of_its_own():
    log = help_desk(300).drop(columns="size")
    model = tass.fit(log, labels="state", id="case", ended=True)
    new = pd.DataFrame({"case": [999], "state": ["new"]}, log.index[-1:])
    by_label, by_ending = (model.replay(new, within=["10D", "25D"], regime=name) for name in ("closed", "ended"))
    assert model.final_regimes == ["ended"]
    np.testing.assert_allclose(by_label, by_ending, atol=0.03)


def test_a_young_fleet_gets_honest_intervals_and_claims_no_gain():
    rng, found = np.random.default_rng(0), []
    for _ in range(4):
        life, seen = np.maximum(2, np.rint(100 * rng.weibull(2, 300))).astype(int), rng.integers(2, 61, 300)
        rows, ended = np.minimum(life, seen), life <= seen
        model = tass.fit(
            pd.DataFrame({"id": np.arange(300).repeat(rows), "failed": ended.repeat(rows)}), id="id", ended="failed"
        )
        table, left = model.predict_change_points().sort_values("id"), (life - rows + 1)[~ended]
        found.append([np.mean((table["lo_80"] <= left) & (left <= table["hi_80"])), model.skill])
    cover, skill = np.mean(found, 0)
    assert 0.72 < cover < 0.9 and abs(skill) < 0.08


def test_nothing_beats_the_simple_rule_by_its_shape_alone():
    rng = np.random.default_rng(0)
    lengths = gamma_lengths(rng, 200, 40, np.where(np.arange(200) % 2, 10, rng.choice([6, 40], 200)))
    assert abs(tass.fit(labels=in_turn(lengths, rng)["state"]).skill) < 0.08


def test_the_order_of_a_file_changes_no_answer():
    rng = np.random.default_rng(0)
    lives = [np.arange(n) / n + rng.normal(size=n) / 3 for n in gamma_lengths(rng, 40, 12, 30)]
    table = pd.DataFrame({"id": np.arange(40).repeat(list(map(len, lives))), "wear": np.concatenate(lives)})
    longest_first = table.iloc[np.argsort(-table.groupby("id")["id"].transform("size").to_numpy(), stable=True)]
    one, other = (tass.fit(rows, id="id", ended=True) for rows in (table, longest_first))
    assert one.skill == pytest.approx(other.skill, abs=0.05)


def test_one_telling_channel_among_a_hundred_and_twenty_eight_is_read():
    rng = np.random.default_rng(0)
    lengths = gamma_lengths(rng, 60, 3)
    left = np.concatenate([np.arange(n)[::-1] for n in lengths])
    table = pd.DataFrame(rng.normal(size=(len(left), 128))).add_prefix("v")
    table["v127"] += 4 * np.exp(-left / 5)
    table["state"] = in_turn(lengths, rng)["state"]
    assert tass.fit(table, labels="state", extend=False, sharpen=True).skill > 0.12


def test_an_overdue_spell_and_a_plan_out_of_range_withdraw_trust():
    model = tass.fit(pump(1500), labels="state", drivers=["load"])
    stuck = model.update(pd.DataFrame({"load": 0, "state": [model.labels.iloc[-1]] * 2000}))
    overloaded = model.given(pd.DataFrame({"load": [100.0] * 100}))
    assert model.trusted and not stuck.trusted and not overloaded.trusted
    assert "times as long" in " ".join(stuck.warnings) and "'load' reaches 100" in " ".join(overloaded.warnings)


def test_a_driver_that_gives_the_change_away_is_named():
    rng = np.random.default_rng(0)
    lengths = gamma_lengths(rng, 80)
    table = in_turn(lengths, rng).assign(v=np.concatenate([np.arange(n)[::-1] for n in lengths]))
    assert "worked out from the future" in " ".join(tass.fit(table, labels="state", drivers=["v"]).warnings)

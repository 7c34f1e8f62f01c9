import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import gamma_lengths, in_turn
from tests.support import mean_crps, waits_of


def quoted_and_real(seed, spells, sign=0.0):
    rng = np.random.default_rng(seed)
    lengths = gamma_lengths(rng, spells + 60)
    table, cut = in_turn(lengths, rng), lengths[: spells + 1].sum() + 1
    wait = waits_of(table["state"])
    table["v"] += sign * (wait <= 8)
    model = tass.fit(table[:cut], labels="state")
    rule = np.empty((len(table) - cut, 80))
    for row in range(0, len(rule), 7):  # the rule is told the fitted spells, and the age of the present one
        now = table["state"][cut + row]
        age = np.argmax(table["state"][: cut + row + 1].to_numpy()[::-1] != now)
        seen = list(table["state"][: cut - 1])
        seen = seen if seen[-1] != now else seen[: -lengths[spells]]
        rule[row] = np.r_[tass.baselines.renewal([*seen, *[now] * age]).cumsum(), np.ones(81)][1:81]
    ours, wait = model.replay(table[cut:], 80)[::7], wait[cut::7]
    return model.skill, 1 - mean_crps(ours, wait) / mean_crps(rule[::7], wait)


def test_a_fit_on_few_spells_quotes_no_gain_that_it_does_not_get():
    quoted, real = np.mean([quoted_and_real(seed, 12) for seed in range(12)], axis=0)
    assert quoted <= real + 0.06


def test_a_real_gain_is_quoted():
    quoted, real = quoted_and_real(0, 90, sign=5)
    assert real > 0.2 and quoted == pytest.approx(real, abs=0.15)


def test_without_labels_there_is_none(fitted):
    assert fitted.skill is None


def test_a_backtest_scores_the_waits_that_outlast_their_records():
    rng = np.random.default_rng(0)
    parts = [in_turn(gamma_lengths(rng, 3, 3, (6, 40)), rng)[:40].assign(unit=unit) for unit in range(24)]
    changes = tass.backtest(pd.concat(parts, ignore_index=True), labels="state", id="unit").changes
    assert changes["crps"].notna().mean() >= 0.8

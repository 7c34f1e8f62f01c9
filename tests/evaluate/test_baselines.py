import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import tass_jax as tass
from tass_jax._model.spells import find_spells

PATH = np.repeat(list("ababab"), [3, 4, 5, 8, 5, 2])


@given(st.lists(st.floats(0.01, 1), min_size=1, max_size=9), st.integers(0, 20))
def test_the_score_is_the_discrete_crps(weights, outcome):
    law, values = np.array(weights) / sum(weights), np.arange(len(weights))
    expected = law @ abs(values - outcome) - law @ abs(values[:, None] - values) @ law / 2
    assert tass.crps(law, outcome) == pytest.approx(expected, abs=1e-9)


def test_a_models_own_table_can_be_scored(fitted):
    table = fitted.wait_distribution()
    assert tass.crps(table, 7) == pytest.approx(((table["cumulative"] - (table["steps_ahead"] >= 7)) ** 2).sum())


@given(st.lists(st.integers(-1, 2), min_size=1, max_size=30))
def test_ages_and_waits_are_those_of_a_walk_along_the_labels(labels):
    def steps(row, direction):
        at = row
        while 0 <= at < len(labels) and labels[at] == labels[row]:
            at += direction
        return abs(at - row) - (direction < 0) if 0 <= at < len(labels) and min(labels[at], labels[row]) >= 0 else -1

    spells, rows = find_spells(np.array(labels)), np.arange(len(labels))
    assert list(spells.age(rows)) == [steps(row, -1) for row in rows]
    assert list(spells.wait(rows)) == [steps(row, 1) for row in rows]


def test_the_renewal_rule_is_a_log_t_law_given_the_age():
    logs = np.log([4, 8])
    spread = np.sqrt((logs.var(ddof=1) + 1 / 12 / 32) * 1.5)
    left = stats.t(3, logs.mean(), spread).sf(np.log(1.5 + np.arange(21)))  # two steps of the spell are seen
    np.testing.assert_allclose(np.cumsum(tass.baselines.renewal(PATH))[:21], 1 - left / left[0], atol=1e-12)


def test_the_calendar_rule_knows_a_timetable():
    day = np.repeat(["night", "day"], [9, 15])
    assert tass.baselines.calendar(np.tile(day, 6)[:-10], 24)[11] > 0.999


def test_the_other_rules():
    assert list(tass.baselines.mean_duration(PATH)) == [0, 0, 0, 0.5, 0, 0, 0, 0.5]  # spells of 4 and 8, 2 steps seen
    assert tass.baselines.markov(PATH)[1] == pytest.approx(2 / 13)
    wave = 3 + np.sin(2 * np.pi * np.arange(60) / 7.5)
    np.testing.assert_allclose(tass.baselines.harmonic_regression(wave[:50], 7.5, 10), wave[50:])
    assert list(tass.baselines.seasonal_naive([1, 2, 3, 4, np.nan], 3, 4)) == [3, 4, 2, 3]
    assert list(tass.baselines.mean([1, None, 3], 2)) == [2, 2]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: tass.crps([0.2, 0.7, 1.0], 1), "cumulative"),
        (lambda: tass.crps([0, 1], 1.5), "wait must be"),
        (lambda: tass.baselines.renewal([*PATH, None]), "last step must be labelled"),
        (lambda: tass.baselines.calendar(PATH, "year"), "number of steps"),
        (lambda: tass.baselines.mean(PATH, 2), "finite numbers"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(tass.TassError, match=cause):
        call()

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tass_jax._evaluate.track_record import kaplan_meier
from tass_jax._predictor.lifetimes import Lengths, learn_lifetimes, life_table, met_at_random


def lengths_of(life, entry, stop):
    there = life > entry
    fold = np.arange(there.sum()) % 5
    return Lengths(entry[there], np.minimum(life, stop)[there], (life <= stop)[there], fold)


def survival(law, ages):
    return np.exp(-law.cumulative(np.array([ages], float), np.ones(1, bool))[0])


@given(st.integers(0, 10**6))
def test_the_life_table_is_a_count_of_who_was_at_risk(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 5, 40) * 1.0
    lengths = lengths_of(rng.integers(1, 12, 40) * 1.0, entry, entry + rng.integers(0, 9, 40))
    endings, passed = (part.sum(0) for part in life_table(lengths, np.arange(14.0)))
    for age in range(1, 14):
        ends = lengths.ended & (lengths.length == age)
        at_risk = (lengths.entry < age) & (lengths.length >= age)
        assert (endings[age], passed[age]) == pytest.approx((ends.sum(), (at_risk & ~ends).sum()))


@pytest.mark.parametrize("truth", [stats.weibull_min(2, scale=50), stats.lognorm(0.8, scale=40), stats.expon(scale=40)])
def test_open_spells_and_late_entries_bias_nothing(truth):
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 40, 6000) * (rng.random(6000) < 0.6)
    lengths = lengths_of(truth.rvs(6000, rng), entry, entry + rng.uniform(0, 60, 6000))
    laws, ages = learn_lifetimes(lengths, lengths.where(lengths.fold < 0), False), [5, 20, 40, 70]
    for law in (laws.parametric[-1], laws.smoothed[-1]):
        np.testing.assert_allclose(survival(law, ages), truth.sf(ages), atol=0.025)


def test_two_typical_lengths_are_followed_by_the_smoothed_law_alone():
    rng = np.random.default_rng(0)
    life = rng.gamma(40, rng.choice([6, 40], 300) / 40).round()
    lengths = lengths_of(life, 0 * life, life)
    laws = learn_lifetimes(lengths, lengths.where(life < 0), True)
    between = [-np.diff(survival(law[-1], [12, 25]))[0] for law in (laws.smoothed, laws.parametric)]
    assert between[0] < 0.03 and between[1] > 0.15


def test_a_memoryless_spell_is_the_same_whenever_it_is_met():
    ages = np.linspace(0, 400, 2001)
    np.testing.assert_allclose(met_at_random(ages, ages / 10)[:500], ages[:500] / 10, atol=1e-6)


def test_kaplan_meier_is_scipys():
    rng = np.random.default_rng(0)
    time, event, at = rng.integers(1, 20, 200) * 1.0, rng.random(200) < 0.6, np.arange(0.5, 20)
    theirs = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(at)
    np.testing.assert_allclose(kaplan_meier(time, event, at), theirs)

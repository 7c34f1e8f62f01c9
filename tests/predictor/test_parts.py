"""Episodes, drivers, curves, trees, categories and laws, each against a direct calculation."""

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tass_jax._model.arrays import harmonics
from tass_jax._predictor.categories import Encoder
from tass_jax._predictor.curves import Curves
from tass_jax._predictor.episodes import between_starts, folds_of, spells
from tass_jax._predictor.laws import given_no_end, interpolated, with_tail
from tass_jax._predictor.observed import Drivers
from tass_jax._predictor.origins import Outcomes
from tass_jax._predictor.trees import Trees, coded, grow
from tass_jax._predictor.wait_laws import Wait
from tests.examples import gamma_lengths, in_turn
from tests.predictor.support import seen_of
from tests.simulated import help_desk

seeds = given(st.integers(0, 10**6))


def test_a_logs_spells_have_real_times_and_a_repeat_is_no_change():
    log = pd.Series(
        ["a", "b", "b", "a", "c", "a", "b", "c", "a"], [0.0, 1.5, 2.0, 4.0, 4.0, 9.5, 11.0, 12.0, 13.5], name="state"
    )
    seen = seen_of(None, labels=log, step=1, until=20, log="starts", order="free")
    runs, laps = spells(seen), between_starts(seen, np.arange(3) == 2)
    assert runs.length.tolist() == [1.5, 2.5, 0, 5.5, 1.5, 1, 1.5, 6.5]
    assert runs.ended.tolist() == [True] * 7 + [False] and runs.began.tolist() == [False] + [True] * 7
    assert (laps.start.tolist(), laps.stop.tolist()) == ([0, 4, 12], [4, 12, 20])


def test_folds_follow_the_dates_and_not_the_file():
    log = help_desk(100)
    shuffled = log.iloc[np.argsort(np.random.default_rng(0).permutation(100)[log["case"]], stable=True)]
    seen = seen_of(shuffled, labels="state", id="case")
    runs = spells(seen)
    own = runs.regime == runs.regime[0]
    fold = folds_of(seen, runs, own)[own][np.argsort(seen.date[runs.record[own]])]
    assert fold.tolist() == np.arange(5).repeat(20).tolist()


@seeds
def test_the_integral_of_a_driver_is_its_sum_over_steps_and_comes_round_again(seed):
    rng = np.random.default_rng(seed)
    values, lag, record = rng.random((12, 1)), rng.integers(0, 6), np.zeros(1, int)
    drivers = Drivers(values, np.arange(12.0) - 1, np.zeros(1), np.array([11.0]), np.array([lag * 1.0]))
    each = np.r_[values[:, 0], np.resize(values[-lag or -1 :, 0], 28)]
    np.testing.assert_allclose(drivers.at(record, np.arange(40.0))[:, 0], each)
    np.testing.assert_allclose(np.diff(drivers.integral(values[:, 0], record, np.arange(40.0))), each[1:])


def test_a_mean_rate_over_any_band_is_that_of_its_steps():
    rng = np.random.default_rng(0)
    seen, waves, leads = (
        seen_of(in_turn(gamma_lengths(rng, 20), rng), [24.0], labels="state"),
        rng.normal(size=6),
        np.array([0.0, 1, 2, 7, 100]),
    )
    found = Curves([waves], [], []).mean_rate(seen, np.zeros(1, int), np.array([5.0]), leads)[0]
    each = np.exp(harmonics((5 + np.arange(1, 101)) / 24, 6) @ waves)
    np.testing.assert_allclose(found, [each[0], each[1], each[2:7].mean(), each[7:].mean()])


def test_trees_as_arrays_send_rows_where_scikit_learn_does():
    rng = np.random.RandomState(0)
    x, new = coded(rng.uniform(-1.7, 1.7, (300, 4))), coded(rng.uniform(-1.7, 1.7, (200, 4)))
    grown = [grow(x, rng.normal(size=(300, 2)), rng, splitter=kind, min_samples_leaf=3) for kind in ("best", "random")]
    trees = Trees.of(grown)
    assert (trees.leaves(new) - trees.root == np.column_stack([tree.apply(new) for tree in grown])).all()


def test_a_level_is_scored_without_its_own_fold_and_a_new_one_is_average():
    rng = np.random.default_rng(0)
    codes = np.column_stack([np.arange(1000) % 2, np.arange(1000)])  # the second names each row, and can only leak
    wait = rng.exponential(1 + 3 * codes[:, 0])
    outcomes = Outcomes(wait, np.ones(1000, bool), np.arange(1000), np.arange(1000) // 200)
    encoder, own = Encoder.learn(codes, outcomes, np.zeros(1000, int))
    assert np.corrcoef(own[:, 0], wait)[0, 1] < -0.3 and not own[:, 1].any()
    assert not encoder(np.array([[-1, -1], [7, 5000]])).any()


def test_an_open_episode_is_completed_by_the_law_given_what_was_seen():
    knots = np.arange(30.0)
    cdf = np.tile(stats.expon(scale=5).cdf(knots), (2, 1))
    come = Outcomes(np.array([4.0, 4.0]), np.array([True, False]), np.arange(2), np.zeros(2, int)).completed(knots, cdf)
    np.testing.assert_allclose(come, [knots >= 4, stats.expon(4, 5).cdf(knots)], atol=1e-6)


def test_a_law_from_a_later_moment_and_past_the_longest_follow_up():
    knots, truth = np.linspace(0, 400, 801), stats.weibull_min(2, scale=50)
    later = given_no_end(knots, truth.cdf(knots)[None], np.array([30.0]))[0]
    np.testing.assert_allclose(later[:200], 1 - truth.sf(30 + knots[:200]) / truth.sf(30), atol=1e-6)
    spliced = with_tail(knots, truth.cdf(knots)[None], stats.expon(scale=40).cdf(knots)[None], 60)
    left = 1 - interpolated(knots, spliced, np.array([60.0, 100.0]))[0]
    np.testing.assert_allclose(left, truth.sf(60) * np.exp([0, -1]), atol=1e-3)


@seeds
def test_a_waits_mean_and_quantiles_are_those_of_its_steps(seed):
    rng = np.random.default_rng(seed)
    times, cdf = np.r_[0, rng.uniform(0.1, 9, 8).cumsum()], np.r_[0, np.sort(rng.random(8))][None]
    wait, steps, chances = Wait(times, cdf, np.ones((1, 1))), np.arange(80.0), np.array([0.1, 0.5, 0.9])
    np.testing.assert_allclose(wait.mean(True), (1 - wait.at(steps) / wait.ever).sum())
    np.testing.assert_allclose(wait.at(wait.quantiles(chances))[0], chances * wait.ever, atol=1e-8)

import json

import numpy as np
import pytest

from tass_jax._fit.sharpening import History, Reading, Sharpener, fit_sharpener, make_plan
from tass_jax._fit.sharpening.laws import crps


def series(lengths, regimes=3, seed=0):
    """Labels, waits, and channels that show the regime, the wait, and nothing."""
    rng = np.random.default_rng(seed)
    labels = np.repeat(np.arange(len(lengths)) % regimes, lengths)
    wait = np.concatenate([np.arange(n, 0, -1) for n in lengths])
    values = np.c_[labels, np.log(wait), 0 * wait] + rng.normal(size=(len(wait), 3)) * [0.2, 0.2, 0]
    values[rng.random(values.shape) < 0.03] = np.nan
    return labels, wait, values


def memoryless(labels, values, rows, horizon, regimes=3, record=10**9):
    """The reading of a clock that knows the label, if there is one, and nothing else."""
    belief, t = np.where(labels[:, None] >= 0, np.eye(regimes)[labels], 1 / regimes), np.arange(len(labels))
    laws = belief[None, rows, :, None] * -np.diff(0.9 ** np.arange(horizon + 1), append=0)
    return Reading(History(values, labels, belief, t[:, None] / 7.5 % 1, t % record), laws)


def learn(labels, values, regimes=3, blind=False):
    plan = make_plan(labels, np.arange(len(labels)), regimes)
    shown, hidden = (memoryless(x, values, plan.origins.row, plan.horizon, regimes) for x in (labels, 0 * labels - 1))
    return fit_sharpener(plan, shown, hidden if blind else None, [7.5])


def joint(model, labels, values, rows, horizon, **more):
    law, left = model.correction(memoryless(labels, values, rows, model.setting.horizon, **more), rows, horizon)
    return law + left[:, None, None] * memoryless(labels, values, rows, horizon, **more).laws[0, ..., :-1]


def plain_crps(wait):
    return crps(0.1 * 0.9 ** np.arange(150)[None], wait).mean()


@pytest.fixture(scope="module")
def fitted():
    labels, wait, values = series(np.random.default_rng(0).integers(5, 16, 150))
    return learn(labels[:600], values[:600], blind=True), labels, wait, values


@pytest.mark.parametrize("taught", [False, True])
def test_it_gains_on_later_rows_about_what_its_trial_said(fitted, taught):
    model, labels, wait, values = fitted
    rows = np.arange(600, len(labels))
    law = joint(model, np.where(taught, -1, labels), values, rows, 600)
    trial, score = model.hidden_trial if taught else model.known_trial, crps(law.sum(1), wait[rows]).mean()
    np.testing.assert_allclose(law.sum((1, 2)), 1)
    assert law.min() >= 0 and (law.sum(2).argmax(1) == labels[rows]).mean() > 0.9
    assert score < 0.5 * plain_crps(wait[rows])
    assert score == pytest.approx(trial.sharpened.crps, rel=0.25)
    assert not trial.loses_to_renewal


def test_a_prediction_reads_a_bounded_past_and_no_future_whatever_the_horizon(fitted):
    model, labels, _, values = fitted
    labels = np.where(np.arange(len(labels)) // 40 % 3 == 0, -1, labels)
    whole = joint(model, labels, values, np.arange(len(labels)), 200)
    for row, horizon in [(0, 5), (3, 200), (721, 20), (750, 60), (1234, 150)]:
        part = slice(max(row - model.memory, 0) // 15 * 15, row + 1)  # whole periods are dropped
        alone = joint(model, labels[part], values[part], np.array([row - part.start]), horizon)
        np.testing.assert_allclose(alone[0], whole[row, :, :horizon], atol=1e-8)


def test_a_record_reads_nothing_of_the_one_before(fitted):
    model, labels, _, values = fitted
    labels = np.where(np.arange(len(labels)) // 5 == 60, -1, labels)
    together = joint(model, labels, values, np.arange(300, 400), 30, record=300)
    np.testing.assert_allclose(together, joint(model, labels[300:], values[300:], np.arange(100), 30), atol=1e-8)


def test_it_is_saved_exactly(fitted):
    model, labels, _, values = fitted
    loaded, rows = Sharpener.from_json(json.loads(json.dumps(model.to_json()))), np.arange(700, 720)
    np.testing.assert_allclose(*(joint(m, labels, values, rows, 30) for m in (model, loaded)), atol=1e-14)


def test_a_clock_that_is_right_loses_under_two_percent():
    ratios = []
    for seed in range(4):
        labels, wait, values = series(np.random.default_rng(seed).geometric(0.1, 500), 2)
        model, rows = learn(labels[:1200], values[:1200, :1], 2), np.arange(1200, len(labels), 3)
        law = joint(model, labels, values[:, :1], rows, 150, regimes=2)
        ratios.append(crps(law.sum(1), wait[rows]).mean() / plain_crps(wait[rows]))
    assert np.mean(ratios) < 1.02


def test_few_spells_give_no_plan():
    assert make_plan(series([10] * 9, 2)[0], np.arange(90), 2) is None


def test_the_telling_channel_is_found_among_many_and_fixed_lengths_are_exact():
    labels, wait, values = series([4, 9] * 12, 2)
    values = np.c_[np.random.default_rng(1).normal(size=(len(wait), 9)), values]
    model, rows = learn(labels, values, 2), np.arange(20, 100)
    assert {9, 10} <= set(model.setting.channels.column)
    assert crps(joint(model, labels, values, rows, 30, regimes=2).sum(1), wait[rows]).mean() < 0.05

import numpy as np
import pytest

from tass_jax._fit.select.periods import find_periods


def scheduled(rng, period, turns, jitter):
    changes = np.sort((np.arange(1, 2 * turns) / 2 + rng.normal(0, jitter, 2 * turns - 1)) * period)
    return np.searchsorted(changes, np.arange(int(period * turns))) % 2


@pytest.mark.parametrize("period", [12, 24, 52.18])
def test_changes_that_keep_to_a_schedule_give_its_period(period):
    labels = scheduled(np.random.default_rng(0), period, 60, 0.05)
    labels[100:130] = -1
    assert find_periods(labels, None) == [pytest.approx(period, rel=1e-3)]


def test_values_give_two_periods_and_not_their_harmonics():
    rng, t = np.random.default_rng(1), np.arange(3000)
    x = np.exp(np.sin(2 * np.pi * t / 24)) + 0.5 * np.sin(2 * np.pi * t / 61.3) + t / 500 + rng.normal(0, 0.5, len(t))
    x[rng.random(len(t)) < 0.1] = np.nan
    assert find_periods(None, np.c_[x, np.ones(len(t))]) == [24, pytest.approx(61.3, abs=0.1)]


@pytest.mark.parametrize("spread", [0.03, 0.1, 0.3])
def test_a_clock_that_runs_free_seldom_has_a_period(spread):
    rng, found = np.random.default_rng(2), 0
    for _ in range(20):
        labels = np.repeat(np.arange(120) % 2, np.maximum(rng.normal(20, 20 * spread, 120).round(), 1).astype(int))
        found += bool(find_periods(labels, (labels + rng.normal(size=len(labels)))[:, None]))
    assert found <= 2


def test_noise_and_scraps_have_no_period():
    noise = np.random.default_rng(3).normal(size=(2000, 2))
    assert find_periods(None, np.c_[noise, noise.cumsum(0)]) == []
    assert find_periods(np.array([0, 1, 0]), None) == find_periods(np.full(99, -1), None) == []

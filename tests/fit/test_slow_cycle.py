"""A cycle that is plain to see wins over a ragged clock, and nothing else is taken for one."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import tass_jax as tass
from tass_jax._fit.select.slow_cycle import plain_cycle
from tass_jax._fit.settings import Season
from tests.support import MODEL, draw

YEAR = Season("year", 52.18, np.zeros(0))


def river(weeks=520, seed=0):
    """One melt a year, at the end of May, and storms at any time."""
    rng, day = np.random.default_rng(seed), pd.date_range("2000-01-02", periods=weeks, freq="W")
    melt = np.exp(-0.5 * ((day.day_of_year.to_numpy() - 150) / 35) ** 2)
    storms = lfilter([0.5], [1, -0.5], rng.exponential(80, weeks) * (rng.random(weeks) < 0.25))
    return pd.Series(20 + 100 * melt + storms + rng.normal(size=weeks), day, name="flow")


def test_a_season_is_found_by_its_calendar_or_without_it():
    flow = river().to_numpy()[:, None]
    assert plain_cycle(flow, [Season("week", 14.0, np.zeros(0)), YEAR]) == (52.18, 0.02, "year")
    assert plain_cycle(flow, []).steps == pytest.approx(52.18, rel=0.03)


@pytest.mark.parametrize("spread", [0.08, 0.16])
def test_a_wandering_cycle_gets_about_its_own_length_and_spread(spread):
    params = MODEL.replace(alpha=spread**-2 / 40, beta=spread**-2)
    cycles = [plain_cycle(draw(params, 1500, seed)[0][:, None], [YEAR]) for seed in range(10)]
    assert np.mean([cycle.steps for cycle in cycles]) == pytest.approx(40, rel=0.03)
    assert np.mean([cycle.spread for cycle in cycles]) == pytest.approx(spread, rel=0.35)


@pytest.mark.parametrize("phi", [0, 0.9, 1])
def test_noise_walks_and_random_switches_have_no_plain_cycle(phi):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -phi], rng.normal(size=600)) for _ in range(50)]
    series += [4 * (np.cumsum(rng.random(600) < 0.05) % 2) + rng.normal(size=600) for _ in range(50)]
    assert sum(plain_cycle(x[:, None], [YEAR]) is not None for x in series) <= 2


def test_a_river_gets_its_year_and_the_ragged_fit_can_still_be_had(tmp_path):
    flow = river()
    model = tass.fit(flow[:-20], 2, family="normal", uncertainty=False)
    melts = model.change_points().query("to_regime == 1")["time"]
    assert (float(model.params.cycle), len(melts)) == (pytest.approx(52.18, abs=0.01), pytest.approx(10, abs=1))
    assert model.regime_probabilities()["p_regime_1"][flow.index[:-20].month == 5].mean() > 0.9
    assert "held to the year" in str(model)
    assert model.params.nu < 4
    assert np.isnan(model.std_errors.alpha)
    model.save(tmp_path / "river.json")
    assert tass.load(tmp_path / "river.json").update(flow[-20:], refit=True).params.cycle == model.params.cycle
    assert "cycle=(2, 104)" in model.choices[0]
    with pytest.warns(tass.TassWarning):
        assert tass.fit(flow[:-20], 2, family="normal", cycle=(2, 104)).params.cycle < 15


def test_a_noise_that_was_asked_for_is_kept():
    model = tass.fit(river(), 2, family="normal", noise="normal", uncertainty=False)
    assert (model.params.nu, round(float(model.params.cycle))) == (None, 52)


def test_the_papers_model_keeps_its_own_clock(fitted):
    assert (fitted.choices, fitted.groups, bool(np.isfinite(fitted.std_errors.alpha))) == ([], None, True)

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tass_jax as tass
from tests.examples import FREE_MEANS, FREE_NAMES, FREE_ROUTES, FREE_SHAPE, gamma_lengths, lake, rounds, weather
from tests.support import mean_crps, waits_of

HORIZON = 200


def true_laws(table):
    """By renewal theory, the cdfs of the next change and of the next storm from each row."""
    state, steps = np.searchsorted(FREE_NAMES, table["state"]), np.arange(2 * HORIZON)
    age = table.groupby((table["state"] != table["state"].shift()).cumsum()).cumcount().to_numpy()
    left = stats.gamma.sf(steps + 0.5, FREE_SHAPE, scale=FREE_MEANS[:, None] / FREE_SHAPE)
    lengths, to_storm = -np.diff(left, prepend=1), np.zeros((3, HORIZON + 1))  # from a spell's first row
    to_storm[2, 0] = 1
    for h in range(1, HORIZON + 1):
        to_storm[:2, h] = (lengths[:2, 1 : h + 1] * (FREE_ROUTES[:2] @ to_storm[:, h - 1 :: -1])).sum(1)
    change = lengths[state[:, None], age[:, None] + steps[1 : HORIZON + 1]] / left[state, age, None]
    storm = [
        np.convolve(law, onward)[:HORIZON] for law, onward in zip(change, (FREE_ROUTES @ to_storm)[state], strict=True)
    ]
    return change.cumsum(1), np.cumsum(storm, axis=1)


@pytest.fixture(scope="module")
def model():
    return tass.fit(weather(), labels="state")


def test_it_comes_near_the_true_law():
    ratios = []
    for seed in range(3):
        table = weather(450, seed)
        cut = np.flatnonzero(table["state"] != table["state"].shift())[150]
        model, later = tass.fit(table[:cut], labels="state"), table[cut:]
        starts = np.flatnonzero((later["state"] == "storm") & (later["state"].shift() != "storm"))
        rows = np.arange(len(later))
        waits = waits_of(later["state"]), np.append(starts, 0)[np.searchsorted(starts, rows, "right")] - rows
        ours = model.replay(later, HORIZON), model.replay(later, HORIZON, regime="storm")
        ratios.append(
            [mean_crps(a, w) / mean_crps(b, w) for a, b, w in zip(ours, true_laws(later), waits, strict=True)]
        )
    assert (np.mean(ratios, axis=0) <= 1.05).all()


def test_the_routes_and_their_errors(model):
    errors = np.squeeze(model.std_errors.routes)
    assert (model.order, list(model.routes.index), model.final_regimes) == ("free", list(FREE_NAMES), [])
    assert (np.abs(model.routes - FREE_ROUTES).to_numpy() <= 3 * np.nan_to_num(errors)).all()
    assert errors[0, 1] == pytest.approx(np.sqrt(0.21 / 60), rel=0.3)
    np.testing.assert_allclose(model.params.durations, FREE_MEANS, rtol=0.15)


def test_a_simulation_is_fitted_back(model):
    again = tass.fit(model.simulate(6000), labels="state")
    np.testing.assert_allclose(again.routes, model.routes, atol=0.1)
    np.testing.assert_allclose(again.params.durations, model.params.durations, rtol=0.1)


def test_the_route_remembers_the_regime_before():
    names = np.tile(["low", "normal", "high", "normal"], 12)[:-2]
    model = tass.fit(labels=names.repeat(gamma_lengths(np.random.default_rng(0), len(names), means=10)))
    assert model.next_regime_probabilities()["high"] > 0.85
    assert list(model.predict_change_points(4)["to_name"]) == ["high", "normal", "low", "normal"]


def test_a_route_never_seen_is_unlikely_and_not_impossible():
    names = np.tile(["low", "normal", "high", "normal"], 12)[:-3]
    model = tass.fit(labels=names.repeat(gamma_lengths(np.random.default_rng(0), len(names), means=10)))
    assert 0 < model.next_regime_probabilities()["high"] < 0.1


def test_labels_that_keep_to_a_cycle_are_one():
    found, told = (tass.fit(lake(), labels="ice", **order) for order in ({}, {"order": "cycle"}))
    assert found.order == "cycle"
    pd.testing.assert_frame_equal(found.predict_change_points(3), told.predict_change_points(3))


def test_hidden_labels_are_read_from_the_values():
    table = weather()
    model = tass.fit(table.assign(state=table["state"].where(table.index % 500 < 350)), labels="state")
    assert (FREE_NAMES[model.regime_probabilities().to_numpy().argmax(1)] == table["state"]).mean() > 0.97


@pytest.mark.slow
def test_without_labels_the_regimes_and_routes_are_found():
    model = tass.fit(weather()["v"], 3, order="free")
    order = np.argsort(model.params.a)
    np.testing.assert_allclose(np.sort(model.params.a), [0, 3, 6], atol=0.3)
    np.testing.assert_allclose(model.routes.to_numpy()[np.ix_(order, order)], FREE_ROUTES, atol=0.2)


def test_a_backtest_and_a_batch():
    changes = tass.backtest(weather(90), labels="state").changes
    assert changes["crps"].mean() < 2.5
    batch = tass.fit_batch([weather(60, seed) for seed in range(2)], labels="state")
    alone = tass.fit(weather(60, 1), labels="state").predict_change_points()
    assert batch.predict_change_points()["steps_ahead"][1] == pytest.approx(alone["steps_ahead"][0])


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_a_study_of_the_routes_runs_under_vmap():
    def replicate(key):
        path = tass.simulate(key, truth, 700)
        return tass.estimate(None, truth, labels=path.regime, grid=16)

    truth = tass.Params(r=[0.4, 0.7], alpha=0.7, beta=15, routes=FREE_ROUTES, families=())
    found = jax.jit(jax.vmap(replicate))(jax.random.split(jax.random.key(0), 2))
    assert found.converged.all() and np.isfinite(found.std_errors.routes[:, 0, 1]).all()
    np.testing.assert_allclose(found.params.routes.mean(0), FREE_ROUTES, atol=0.15)


def test_a_regime_that_is_overdue_is_expected_sooner():
    table = rounds()
    model, later = tass.fit(table[:1200], labels="state", season=False), table[1200:]
    starts = np.flatnonzero((later["state"] == "storm") & (later["state"].shift() != "storm"))
    rows = np.arange(starts[0], starts[-1])
    waits = starts[np.searchsorted(starts, rows, "right")] - rows
    cdf = model.replay(later, HORIZON, regime="storm").to_numpy()[rows]
    # The laps' spread of 3.6 steps allows a CRPS of about 2. A wait with no memory of the last storm scores over 6.
    assert mean_crps(cdf, waits) < 3.5
    assert model.wait_distribution(regime="storm")["cumulative"].iloc[-1] == pytest.approx(1)

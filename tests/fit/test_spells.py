"""The fit by spells, on steps and at real times, against known truths."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import tass_jax as tass
from tass_jax._api.fit import history_of, settings_of, with_defaults
from tass_jax._data.history import History
from tass_jax._fit.settings import Season
from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import Cycle
from tass_jax._fit.spells.first_passage import survival
from tass_jax._fit.spells.length_likelihood import Design, LengthLikelihood
from tass_jax._fit.spells.likelihood import SpellLikelihood
from tass_jax._fit.spells.routes import aalen_johansen_weights, multinomial
from tass_jax._fit.spells.timing import FollowUp, in_time
from tass_jax._model.params import as_params
from tass_jax._model.routes import usual_routes
from tass_jax._model.series import Data
from tass_jax._model.spells import find_spells
from tass_jax._model.validation import check_params
from tass_jax._predict.generative import fit_clock, fit_generative, generative_covariance, generative_loglik


def posed(table, **options):
    arguments = with_defaults({"series": table} | options)
    history = history_of(arguments)
    return history, settings_of(history, arguments)[0]


def fitted(table, seasons=(), **options):
    history, asked = posed(table, **options)
    return history, fit_generative(history, asked, seasons)


def log_of(lengths, **columns):
    """Two states in turn, with a row at each change."""
    times = pd.Index(np.r_[0, np.cumsum(lengths)], name="time")
    return pd.DataFrame({"state": np.resize(["a", "b"], len(times)), **columns}, times)


@pytest.fixture(autouse=True)
def no_rows_for_steps(monkeypatch):
    def only_if_it_has_them(history):
        assert history.timing == "steps"
        return history

    monkeypatch.setattr(History, "on_steps", only_if_it_has_them)


def differences(function, point, nudge=1e-5):
    moves = nudge * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + move) - function(point - move)) / (2 * nudge) for move in moves])


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize(
    ("speeds", "pace", "memoryless"),
    [(False, 0, False), (True, 0, False), (True, paces.WITH_ODDS, False), (False, paces.PLAIN, False), (True, 0, True)],
)
def test_the_gradient_of_the_lengths_matches_differences(timed, speeds, pace, memoryless):
    rng = np.random.default_rng(0)
    labels = np.concatenate([np.repeat([0, 1, 2, -1, 1, 2], rng.integers(1, 9, 6)) for _ in range(8)])
    first = np.diff(labels, prepend=2) == -2
    time = np.cumsum(rng.exponential(size=len(labels)) if timed else np.ones(len(labels)))
    time -= time[first][np.cumsum(first) - 1]
    watched = time[np.roll(first, -1)] + 0.7 if timed else None
    follow_up = FollowUp(np.resize([0, 2.5, np.nan], 8), watched)
    spells, times = in_time(find_spells(labels, first), time, follow_up, 3, memoryless)
    z, cycle = (rng.normal(size=(len(time), 2)), Cycle(time / 7 % 1, 7.0, 4)) if speeds else (None, None)
    like = LengthLikelihood(spells, times, Design(z, cycle, pace, memoryless))
    theta = rng.normal(size=(3, like.columns)) * 0.2 + np.r_[1.6, 1.2, np.zeros(like.columns - 2)]
    numeric = differences(lambda point: like.gradient(point)[0], theta, 1e-4)
    assert times.entry.max() == 2.5
    np.testing.assert_allclose(like.gradient(theta)[1].ravel(), numeric, atol=2e-4, rtol=1e-4)


def test_the_gradient_and_information_of_the_routes_match_differences():
    rng = np.random.default_rng(1)
    design, to, weight = rng.normal(size=(40, 2)), rng.integers(0, 3, 40), rng.random(40)
    point = rng.normal(size=6)

    def at(vector):
        return multinomial(design @ vector.reshape(3, 2).T, design, to, weight)

    np.testing.assert_allclose(at(point)[1], differences(lambda v: at(v)[0], point), atol=1e-6)
    np.testing.assert_allclose(at(point)[2], -differences(lambda v: at(v)[1], point), atol=1e-6)


def test_the_weights_give_the_aalen_johansen_estimate():
    # Of five spells, one is lost at 2. By hand, the changes at 1, 3, 4 and 5 have 1/5 and three times 4/15.
    weights = aalen_johansen_weights(np.zeros(5), np.arange(1.0, 6), np.array([1, 0, 1, 1, 1], bool))
    np.testing.assert_allclose(weights / weights.sum(), [1 / 5, 4 / 15, 4 / 15, 4 / 15])
    np.testing.assert_allclose(aalen_johansen_weights(np.zeros(4), np.array([1.0, 2, 2, 7]), np.ones(4, bool)), 1)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_a_log_gives_the_same_law_in_any_unit(unit):
    lengths = np.random.default_rng(2).gamma(9, np.resize([20, 5], 600) / 9)
    history, fit = fitted(log_of(lengths * unit), labels="state", step=1)
    params = fit.estimate.params
    errors = generative_covariance(history, fit).std_errors[-2:] / unit
    np.testing.assert_allclose(params.durations / unit, [lengths[::2].mean(), lengths[1::2].mean()], rtol=0.01)
    np.testing.assert_allclose(params.durations * params.alpha * params.regularity, 9, rtol=0.2)
    np.testing.assert_allclose(errors, np.array([20, 5]) / 3 / 300**0.5, rtol=0.15)
    assert generative_loglik(history, params) == pytest.approx(fit.estimate.value, abs=0.01)


def test_seconds_beside_months_and_ties_keep_their_means():
    rng = np.random.default_rng(3)
    lengths = rng.gamma(4, np.resize([20, 45 * 86400], 800) / 4) * np.resize([0, 1, 1, 1, 1, 1], 800)
    _, fit = fitted(log_of(lengths), labels="state", step=3600)
    np.testing.assert_allclose(
        fit.estimate.params.durations * 3600, [lengths[::2].mean(), lengths[1::2].mean()], rtol=0.05
    )


def test_a_log_of_whole_steps_is_fitted_as_its_steps_are():
    lengths = np.random.default_rng(4).gamma(6, np.resize([3, 1.5], 80)).round().clip(1).astype(int)
    by_step = pd.DataFrame({"state": np.repeat(np.resize(["a", "b"], 81), np.r_[lengths, 1])})
    (_, steps), (history, log) = (fitted(table, labels="state") for table in (by_step, log_of(lengths)))
    assert history.timing == "exact"
    np.testing.assert_allclose(log.estimate.params.durations, steps.estimate.params.durations, rtol=1e-3)
    assert log.estimate.value == pytest.approx(steps.estimate.value, abs=0.01)


@pytest.mark.parametrize("count", [600, 9000])
def test_drivers_hold_from_their_row_until_the_next(count):
    rng = np.random.default_rng(5)
    load = rng.integers(0, 2, count + 1) * 1.0
    lengths = rng.gamma(10, 2, count) / np.exp(0.8 * load[:-1] * (np.arange(count) % 2 == 0))
    history, asked = posed(log_of(lengths, load=load), labels="state", drivers=["load"])
    params = fit_clock(history, asked, ())
    np.testing.assert_allclose(params.driver_speed[:, 0] / params.driver_scale, [0.8, 0], atol=0.1)
    assert params.durations[1] / history.rows.time[-1] * lengths.sum() == pytest.approx(20, rel=0.05)


def test_a_log_follows_the_working_day():
    rng, hours = np.random.default_rng(6), np.linspace(0, 24 * 400, 96_001)
    own = np.cumsum(np.exp(np.cos(2 * np.pi * (hours - 13) / 24))) / 10 / np.i0(1)
    ends = np.interp(np.cumsum(rng.gamma(8, 2, 500)), own, hours)
    table = log_of(np.diff(ends, prepend=0))
    table.index = pd.Timestamp("2024-01-01") + pd.to_timedelta(table.index, unit="h").round("s")
    history, fit = fitted(table, [Season("day", 24.0, np.empty(0))], labels="state", step="1h")
    params = fit.estimate.params
    assert fit.estimate.season == "day"
    np.testing.assert_allclose(params.season_speed[:, :2], [[-0.97, -0.26]] * 2, atol=0.25)
    np.testing.assert_allclose(params.durations, 16, rtol=0.07)
    assert generative_loglik(history, params) == pytest.approx(fit.estimate.value, abs=0.01)


def test_late_entry_does_not_shorten_lives():
    rng = np.random.default_rng(7)
    life, age = np.rint(rng.gamma(6, 10, 600)).astype(int), rng.integers(0, 70, 600)
    life, age = life[age < life], age[age < life]
    rows = np.minimum(life - age, rng.integers(1, 51, len(life)))
    cycle = pd.Index(np.concatenate([a + 1 + np.arange(n) for a, n in zip(age, rows, strict=True)]), name="cycle")
    table = pd.DataFrame(
        {"id": np.repeat(range(len(life)), rows), "failed": np.repeat(rows == life - age, rows)}, cycle
    )
    history, fit = fitted(table, id="id", ended="failed")

    def truncated_gamma(point):
        law, last = stats.gamma(point[0], scale=point[1] / point[0]), age + rows
        return (law.logsf(age) - np.where(last == life, law.logpdf(last), law.logsf(last))).sum()

    # The first-passage law has more early ends than the gamma, and it is those that truncation hides.
    assert fit.estimate.params.durations[0] == pytest.approx(optimize.minimize(truncated_gamma, [6, 60]).x[1], rel=0.04)
    assert 1 < generative_covariance(history, fit).std_errors[-2] < 2.5
    assert generative_loglik(history, fit.estimate.params) == pytest.approx(fit.estimate.value, abs=0.01)


def test_open_cases_do_not_favour_the_quick_route():
    rng = np.random.default_rng(8)
    approved = rng.random(2000) < 0.6
    wait, seen = np.where(approved, rng.gamma(9, 40 / 9, 2000), rng.gamma(3, 8 / 3, 2000)), rng.uniform(1, 70, 2000)
    last = np.where(wait > seen, "open", np.where(approved, "approved", "refused"))
    table = pd.DataFrame(
        {"id": np.tile(range(2000), 2), "state": np.r_[["open"] * 2000, last]},
        pd.Index(np.r_[np.zeros(2000), np.minimum(wait, seen)], name="time"),
    )
    history, fit = fitted(table, labels="state", id="id", final=["approved", "refused"])
    assert approved[wait <= seen].mean() < 0.45
    assert usual_routes(fit.estimate.params)[0, history.labelling.names.index("approved")] == pytest.approx(
        0.6, abs=0.04
    )


def test_only_allowed_routes_have_a_chance_and_a_case_may_reopen():
    rng, paths = (
        np.random.default_rng(9),
        (["new", "work", "done"], ["new", "done"], ["new", "work", "done", "work", "done"]),
    )
    cases = [
        pd.DataFrame(
            {"id": k, "state": paths[k % 3]}, pd.Index(np.cumsum(rng.gamma(3, 2, len(paths[k % 3]))), name="time")
        )
        for k in range(60)
    ]
    order = {"new": ["work", "done"], "work": ["done"]}
    history, fit = fitted(pd.concat(cases), labels="state", id="id", order=order, final=["done"])
    routes = pd.DataFrame(fit.estimate.params.routes, *[list(history.labelling.names)] * 2)
    assert routes.loc["work", "done"] == 1 and routes.loc["new", "work"] == pytest.approx(2 / 3, abs=0.02)
    assert not routes["new"].any() and not routes.loc["done"].any()
    assert generative_loglik(history, fit.estimate.params) == pytest.approx(fit.estimate.value, abs=0.01)


def test_values_in_a_log_sit_at_their_rows():
    rng = np.random.default_rng(10)
    table = log_of(rng.gamma(5, 2, 400), level=np.resize([0.0, 3], 401) + rng.normal(size=401))
    history, fit = fitted(table.assign(id=np.arange(401) // 100), labels="state", id="id")
    params = fit.estimate.params
    assert params.ar_order == 0
    np.testing.assert_allclose(params.a, [0, 3], atol=0.2)
    np.testing.assert_allclose(as_params(params, generative_covariance(history, fit).std_errors).a, 0.07, rtol=0.2)


def test_memoryless_spells_in_a_log_are_exponential():
    lengths = np.random.default_rng(11).exponential(np.resize([3, 0.2], 400))
    history, fit = fitted(log_of(lengths), labels="state", step=1, regularity="memoryless")
    means = fit.estimate.params.durations
    np.testing.assert_allclose(means, [lengths[::2].mean(), lengths[1::2].mean()], rtol=0.01)
    exact = stats.expon.logpdf(lengths, scale=np.resize(means, 400)).sum()
    assert generative_loglik(history, fit.estimate.params) == pytest.approx(exact, abs=0.01)


def test_memoryless_spells_on_steps_are_geometric_in_every_function():
    lengths = np.random.default_rng(12).geometric(np.resize([1 / 8, 1 / 3], 200))
    labels = np.repeat(np.arange(200) % 2, lengths)
    history, fit = fitted(
        pd.DataFrame({"state": np.array(["a", "b"])[labels]}), labels="state", regularity="memoryless"
    )
    params = fit.estimate.params
    leave = 1 / params.durations
    np.testing.assert_allclose(params.durations, [lengths[::2].mean(), lengths[1::2].mean()], rtol=0.02)
    exact = np.log(np.where(np.diff(labels), leave[labels[:-1]], 1 - leave[labels[:-1]])).sum()
    assert generative_loglik(history, params) == pytest.approx(exact, abs=0.01)
    with jax.enable_x64():
        first = np.log(params.durations[0] / params.durations.sum())
        assert float(tass.loglik(params, None, labels=labels)) == pytest.approx(exact + first, abs=0.05)
    steps = np.arange(9)
    np.testing.assert_allclose(
        survival(steps, 1.0, params.durations[1], memoryless=True), stats.geom.sf(steps, leave[1])
    )
    drawn = find_spells(np.asarray(tass.simulate(jax.random.key(0), params, 20_000).regime))
    short = drawn.length[drawn.whole & (drawn.regime == 1)]
    np.testing.assert_allclose((short[:, None] > steps).mean(0), stats.geom.sf(steps, leave[1]), atol=0.035)


def test_memoryless_spells_refuse_what_needs_a_memory():
    with pytest.raises(tass.TassError, match="pace=True needs spells that remember"):
        fitted(log_of(np.arange(1.5, 30)), labels="state", regularity="memoryless", pace=True)


@pytest.mark.parametrize(
    ("family", "noise"), [("normal", "normal"), ("normal", "t"), ("lognormal", "t"), ("count", "normal")]
)
def test_the_gradient_of_the_values_matches_differences(family, noise):
    rng = np.random.default_rng(13)
    labels = np.repeat(np.arange(24) % 2, rng.integers(3, 9, 24))
    x = np.where(rng.random(len(labels)) < 0.05, np.nan, rng.poisson(4 + 5 * labels) + 1.0)
    options = {"family": family, "noise": noise, "shape": True, "trend": True, "ar_order": 2, "pace": False}
    history, fit = fitted(pd.DataFrame({"state": np.array(["a", "b"])[labels], "x": x}), labels="state", **options)
    data = Data(history.rows.values, np.arange(len(x)) * 1.0, np.zeros(len(x)), label=history.rows.labels)
    ((like, vector),) = SpellLikelihood(fit.estimate.params, data, FollowUp(np.full(1, np.nan))).of_channels
    vector = vector + 0.1 * rng.normal(size=len(vector))
    np.testing.assert_allclose(like(vector)[1], differences(lambda v: like(v)[0], vector), atol=0.02, rtol=1e-3)


def test_the_memory_of_many_routes_has_errors_without_a_dense_matrix():
    rng, states = np.random.default_rng(15), [0, 1]
    for step in rng.integers(1, 3, 6000):
        states.append((states[-1] + 1 + (states[-2] + step) % 5) % 16)
    table = log_of(rng.gamma(4, 2, 6001)).assign(state=np.array(states).astype(str))
    history, fit = fitted(table, labels="state")
    params, found = fit.estimate.params, generative_covariance(history, fit)
    errors = as_params(params, found.std_errors).route_memory
    assert not isinstance(found.matrix, np.ndarray)
    np.testing.assert_array_equal(np.isfinite(errors), params.route_memory != 0)
    assert np.nanmin(errors) > 0.05 and np.nanmax(errors) <= 1.5


def test_the_law_of_a_length_is_that_of_a_gamma_process():
    rng, alpha, b = np.random.default_rng(14), 0.7, 5.0
    overshoot = rng.random(20_000) * rng.gamma(alpha + 1, size=20_000)
    covered = overshoot[:, None] + rng.gamma(alpha, size=(20_000, 15)).cumsum(1)
    np.testing.assert_allclose(survival(np.arange(1.0, 16), alpha, b), (covered < b).mean(0), atol=0.012)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10_000))
def test_any_log_gives_valid_parameters(seed):
    rng = np.random.default_rng(seed)
    regimes, rows = rng.integers(2, 7), rng.integers(40, 200)
    states = np.r_[np.arange(regimes), rng.integers(0, regimes, rows)]
    gaps = np.exp(rng.normal(0, 4, regimes)[states] + rng.normal(0, 2, len(states))) * (rng.random(len(states)) > 0.2)
    table = pd.DataFrame(
        {"id": np.arange(len(states)) // 9, "state": states.astype(str)}, pd.Index(gaps.cumsum(), name="time")
    )
    history, fit = fitted(table, labels="state", id="id", ended=True, step=gaps.max() / 100)
    params = check_params(fit.estimate.params)
    assert generative_loglik(history, params) == pytest.approx(fit.estimate.value, abs=0.5)
    assert np.isfinite(generative_covariance(history, fit).std_errors[-params.regimes : -1]).all()

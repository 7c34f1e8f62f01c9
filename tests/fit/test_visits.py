"""States seen at visits: the likelihood against matrix exponentials and simulation, and fits against the truth."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import tass_jax as tass
from tass_jax._fit.spells.visits import likelihood_at
from tass_jax._predict.generative import _data, _follow_up, generative_covariance, generative_loglik
from tests.fit.test_spells import differences, fitted
from tests.support import SHARED

EVENTS = SHARED / "events"
ROUTES = np.array([[0, 0.7, 0.3], [0.4, 0, 0.6], [0, 0, 0]])
MEANS = np.array([3.0, 2.0, 5.0])


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64():
        yield


def illness(b=None, **fields):
    """Two regimes and death. Without `b` the spells are memoryless."""
    law = {"memoryless": 1} if b is None else {"regularity": np.r_[b, 1] / MEANS}
    return tass.Params(r=[0.3, 0.5], alpha=1, beta=10, routes=ROUTES, final=[0, 0, 1], **law, **fields)


def markov_loglik(time, labels, ids, exact, speeds):
    total = 0.0
    for k in np.flatnonzero(ids[1:] == ids[:-1]):
        rates = (ROUTES - np.diag([1, 1, 0])) * (speeds[k] / MEANS)[:, None]
        moved = expm(rates * (time[k + 1] - time[k]))
        total += np.log((moved @ rates if exact and labels[k + 1] == 2 else moved)[labels[k], labels[k + 1]])
    return total


def some_visits(rng, records=30):
    counts = rng.integers(1, 7, records)
    labels = rng.integers(0, 2, counts.sum())
    labels[np.cumsum(counts)[::2] - 1] = 2
    return np.cumsum(rng.exponential(1.5, len(labels)) + 0.1), labels, np.repeat(np.arange(records), counts)


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.booleans())
def test_memoryless_spells_give_the_markov_likelihood(seed, exact):
    time, labels, ids = some_visits(np.random.default_rng(seed))
    found = tass.visits_loglik(illness(), time, labels, id=ids, exact_endings=exact)
    assert float(found) == pytest.approx(markov_loglik(time, labels, ids, exact, np.ones((len(ids), 3))), abs=2e-3)


def test_drivers_hold_until_the_next_visit():
    rng = np.random.default_rng(0)
    (time, labels, ids), slopes = some_visits(rng), np.array([[0.6], [-0.3], [0]])
    z = rng.normal(size=(len(ids), 1))
    found = tass.visits_loglik(illness(driver_speed=slopes), time, labels, id=ids, drivers=z)
    assert float(found) == pytest.approx(markov_loglik(time, labels, ids, True, np.exp(z @ slopes.T)), abs=1e-6)
    idle = tass.visits_loglik(illness([4, 3], driver_speed=0 * slopes), time, labels, id=ids, drivers=z)
    assert float(idle) == pytest.approx(float(tass.visits_loglik(illness([4, 3]), time, labels, id=ids)), abs=0.01)


def test_an_unknown_label_is_as_good_as_no_visit():
    time, labels = np.array([0, 1.0, 2.5, 3, 5]), np.array([0, 0, -1, 1, 2])
    with_it, without = (
        tass.visits_loglik(illness([4, 3]), time[own], labels[own]) for own in (labels > -2, labels >= 0)
    )
    assert float(with_it) == pytest.approx(float(without), abs=1e-3)


@pytest.mark.parametrize("born", [True, False])
def test_the_chances_are_those_of_the_clock_that_simulate_runs(born):
    start = {"initial": [1, 0]} if born else {}
    params = tass.Params(r=[4 / 7], alpha=0.2, beta=14, regularity=[1.0, 1.0], **start)
    keys, steps = jax.random.split(jax.random.key(0), 6000), np.array([0, 25, 55])
    paths = np.asarray(jax.vmap(lambda key: tass.simulate(key, params, 56).regime)(keys))[:, steps]
    paths = paths[paths[:, 0] == 0]
    for path in ([0, 0, 0], [0, 0, 1], [0, 1, 0], [0, 1, 1]):
        chance = np.exp(float(tass.visits_loglik(params, steps, path, cells=64)))
        assert chance == pytest.approx((paths == path).all(1).mean(), abs=0.025)


def test_it_is_differentiable_and_runs_under_jit_and_vmap():
    time, labels, ids = some_visits(np.random.default_rng(1))

    def loglik(point):
        params = illness([4, 3]).replace(alpha=point[0], beta=point[1])
        return tass.visits_loglik(params, time, labels, id=ids, cells=16)

    point = np.array([1.0, 10.0])
    np.testing.assert_allclose(jax.jit(jax.grad(loglik))(point), differences(loglik, point), rtol=1e-5)
    np.testing.assert_allclose(jax.vmap(loglik)(np.stack([point, point])), loglik(point))
    with jax.enable_x64(False):
        single = float(loglik(point))
    assert single == pytest.approx(float(loglik(point)), abs=0.01)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"time": [0, 2, 1]}, "in order of time"),
        ({"time": [0, np.nan, 1]}, "finite number"),
        ({"id": [0, 1, 0]}, "must lie together"),
        ({"labels": [0, 3, 1]}, "regime numbers"),
        ({"params": illness([4, 3], pace_spread=[0.1] * 3)}, "has no pace_spread"),
        ({"params": tass.Params(r=[0.5], alpha=1, beta=9)}, "renewing clock"),
    ],
)
def test_bad_input_is_refused(change, words):
    with pytest.raises(tass.TassError, match=words):
        tass.visits_loglik(**{"params": illness(), "time": [0, 1, 2], "labels": [0, 1, 1]} | change)


def gamma_spells_at_visits(shape, seed, records=300):
    rng = np.random.default_rng(seed)
    ends = rng.gamma(shape, np.resize([4, 3], (records, 80)) / shape).cumsum(1)
    times = rng.uniform(1, 3, (records, 12)).cumsum(1) + rng.uniform(50, 100, (records, 1))
    states = np.array(["a", "b"])[(ends[:, None] < times[..., None]).sum(-1) % 2]
    columns = {"id": np.repeat(range(records), 12), "state": states.ravel()}
    return pd.DataFrame(columns, pd.Index((times - times[:, :1]).ravel(), name="time"))


@pytest.mark.parametrize(("shape", "records"), [(4, 1500), (9, 300)])
def test_gamma_spells_keep_their_means(shape, records):
    """The law has more short spells than gamma(4), which costs those means up to 0.2. So their sample is larger."""
    history, fit = fitted(gamma_spells_at_visits(shape, 0, records), labels="state", id="id", log="visits")
    params, step = fit.estimate.params, history.grid.step
    np.testing.assert_allclose(params.durations * step, [4, 3], atol=0.3)
    np.testing.assert_allclose(params.durations * params.alpha * params.regularity, shape, rtol=0.35)
    assert fit.estimate.converged and generative_loglik(history, params) == pytest.approx(fit.estimate.value)


@pytest.mark.slow
def test_the_standard_errors_are_the_spread_over_samples():
    fits = [fitted(gamma_spells_at_visits(9, seed, 60), labels="state", id="id", log="visits") for seed in range(16)]
    means = np.array([fit.estimate.params.durations * history.grid.step for history, fit in fits])
    errors = generative_covariance(*fits[0]).std_errors[-2:] * fits[0][0].grid.step
    np.testing.assert_allclose(means.std(0, ddof=1), errors, rtol=0.45)


def patients(seed, count=150):
    """Exponential spells of `illness`, seen about yearly until death or year 8."""
    rng, rows = np.random.default_rng(seed), []
    for patient in range(count):
        regime, change, now, old = 0, rng.exponential(3), 0.0, patient % 2
        while now < 8 and regime < 2:
            rows.append((patient, now, regime, old))
            now += rng.uniform(0.7, 1.3)
            while regime < 2 and change < now:
                regime = rng.choice(3, p=ROUTES[regime])
                change += rng.exponential(MEANS[regime]) * (regime < 2)
        rows += [(patient, change, 2, old)] * int(regime == 2)
    table = pd.DataFrame(rows, columns=["id", "time", "state", "old"]).set_index("time")
    return table.assign(state=np.array(["a well", "b ill", "dead"])[table.state])


def test_a_model_gives_the_density_of_deaths_in_the_unit_of_the_file():
    table = patients(0).drop(columns="old")
    model = tass.fit(table, labels="state", id="id", log="visits", final=["dead"], regularity="memoryless", step=0.25)
    in_years, labels = model.params.replace(beta=model.params.beta / 4), table.state.map(model.regime_names.index)
    assert model.loglik == pytest.approx(
        float(tass.visits_loglik(in_years, table.index, labels, id=table.id)), abs=0.01
    )
    np.testing.assert_allclose(in_years.durations[:2], MEANS[:2], rtol=0.2)
    np.testing.assert_allclose(model.routes, ROUTES, atol=0.12)
    assert 0.02 < model.std_errors.routes[0, 1] < 0.1


def test_the_gradient_of_the_fit_matches_differences():
    options = {"log": "visits", "final": ["dead"], "drivers": ["old"], "regularity": "memoryless"}
    history, fit = fitted(patients(1, 40), labels="state", id="id", **options)
    params = fit.estimate.params.replace(memoryless=None, alpha=0.1, beta=fit.estimate.params.beta / 10)
    like, vector = likelihood_at(params, _data(history), _follow_up(history))
    numeric = differences(lambda point: like.with_imagined_changes(point, 8)[0], vector)
    np.testing.assert_allclose(like.with_imagined_changes(vector, 8)[1], numeric, atol=1e-5)


def test_where_every_change_is_an_ending_the_times_are_exact():
    table = patients(2).drop(columns="old").replace("b ill", "a well")
    options = {"labels": "state", "id": "id", "final": ["dead"], "regularity": "memoryless", "step": 0.5}
    estimate = fitted(table, log="visits", **options)[1].estimate
    deaths, years = (table.state == "dead").sum(), table.reset_index().groupby("id").time.max().sum()
    assert estimate.params.durations[0] / 2 == pytest.approx(years / deaths, rel=0.01)
    assert estimate.value == pytest.approx(deaths * (np.log(deaths / years) - 1), abs=0.01)


@pytest.mark.parametrize("option", [{"pace": True}, {"season": 12}, {"cycle": 9}])
def test_options_that_visits_cannot_serve_are_refused(option):
    with pytest.raises(tass.TassError, match=f"{next(iter(option))}="):
        fitted(gamma_spells_at_visits(9, 0, 20), labels="state", id="id", log="visits", **option)


CAV = {"none": ["mild", "dead"], "mild": ["none", "severe", "dead"], "severe": ["mild", "dead"]}
PSOR = {"none": ["1 to 4"], "1 to 4": ["5 to 9"], "5 to 9": ["10 or more"]}


@pytest.mark.skipif(not EVENTS.is_dir(), reason="The cohorts of R's msm are not part of the project.")
@pytest.mark.parametrize(
    ("name", "order", "final", "printed"), [("cav", CAV, ["dead"], 3968.80), ("psor", PSOR, None, 1246.02)]
)
def test_the_likelihood_is_that_of_msm(name, order, final, printed):
    table = pd.read_csv(EVENTS / f"{name}.csv.gz", index_col="time")
    history, fit = fitted(
        table, labels="state", id="id", log="visits", order=order, final=final, regularity="memoryless"
    )
    assert -2 * generative_loglik(history, fit.estimate.params) == pytest.approx(printed, abs=0.2)

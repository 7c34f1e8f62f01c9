import gc

import jax
import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

import tass_jax as tass
from experiments import peaks
from tass_jax._runtime.kernel import TRACES, Kernel
from tests.support import MODEL, SINGLE, draw


def test_recovers_the_parameters(fitted):
    table = fitted.summary(99).table
    truth = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(MODEL)])
    assert ((table["lo_99"][:9] < truth) & (truth < table["hi_99"][:9])).all()
    assert (fitted.converged, fitted.trusted, fitted.method) == (True, True, "mle")
    assert fitted.loglik > tass.condition(MODEL, fitted.series).loglik


@pytest.mark.usefixtures("x64")
@pytest.mark.slow
def test_ctl2_fit_is_a_peak_of_the_public_function(composite, series):
    assert composite.bic_table["ctl2"].iloc[-1] == pytest.approx(float(tass.ctl2(composite.params, series)), abs=1e-3)
    for name, move in (("a", [0.02, 0]), ("sigma", [0, 0.02]), ("r", 0.01), ("beta", 0.1 * composite.params.beta)):
        for sign in (1, -1):
            moved = composite.params.replace(**{name: getattr(composite.params, name) + sign * np.array(move)})
            assert tass.ctl2(moved, series) < tass.ctl2(composite.params, series)
    assert composite.loglik == pytest.approx(float(tass.loglik(composite.params, series)), abs=1e-6)


def test_ctl2_finds_the_same_peak_in_one_stretch_and_in_two():
    x = draw(n=3000)[0]
    one, two = (
        tass.fit(np.r_[np.full(gap, np.nan), x], init=MODEL, method="ctl2", fixed={"alpha": 1}) for gap in (0, 500)
    )
    for name in ("a", "phi", "sigma", "r", "beta"):
        errors = getattr(one.std_errors, name)
        np.testing.assert_allclose((getattr(two.params, name) - getattr(one.params, name)) / errors, 0, atol=0.02)
        np.testing.assert_allclose(getattr(two.std_errors, name), errors, rtol=0.01)


def test_ctl2_holds_alpha_at_the_durations_spread(composite):
    assert 0.5 < composite.params.alpha < 2
    assert "alpha is held" in composite.warnings[0]
    assert np.isnan(composite.std_errors.alpha)


def test_one_regime_matches_statsmodels():
    x = draw(SINGLE)[0]
    model, peer = tass.fit(x, 1), SARIMAX(x, np.ones(len(x)), order=(1, 0, 0)).fit(disp=False, cov_type="approx")
    assert model.loglik == pytest.approx(peer.llf, abs=1e-3)
    np.testing.assert_allclose([model.params.a[0], model.params.phi[0]], peer.params[:2], atol=2e-3)
    np.testing.assert_allclose([model.std_errors.a[0], model.std_errors.phi[0]], peer.bse[:2], rtol=5e-3)
    assert model.predict_change_points(3).empty
    assert model.change_points().empty
    assert model.change_probability(50) == 0


@pytest.mark.parametrize("number", [0, *(pytest.param(n, marks=pytest.mark.slow) for n in (1, 2, 3))])
def test_finds_the_best_peak_unaided(number):
    truth, x, _ = peaks.case(number, 0, [2, 3, 4], [360], cycles=[10, 50], alphas=[0.2, 1])
    assert tass.fit(x, truth.regimes).loglik > tass.fit(x, init=truth).loglik - peaks.TOLERANCE


def test_bic_chooses_and_keeps_every_candidate(series, fitted):
    model = tass.fit(series)
    table = model.bic_table
    assert (model.regimes, list(table["parameters"])) == (2, [3, 9, 13, 17])
    np.testing.assert_allclose(table["bic"], table["parameters"] * np.log(360) - 2 * table["loglik"])
    assert [candidate.loglik for candidate in model.candidates.values()] == list(table["loglik"])
    assert model.loglik == pytest.approx(fitted.loglik, abs=1e-6)
    assert "explained better by 2" in " ".join(model.candidates[4].warnings)
    assert all(candidate.params.a.argmin() == 0 for candidate in model.candidates.values())


def test_labels_are_rotated_whatever_the_start(series, fitted):
    swapped = tass.Params(a=[2, -2], phi=[0.4, -0.2], sigma=[1, 0.7], r=[0.4], alpha=1, beta=30)
    np.testing.assert_allclose(tass.fit(series, init=swapped).params.a, fitted.params.a, atol=1e-3)


@pytest.mark.parametrize("method", ["mle", "ctl2"])
def test_fixed_values_and_the_cycle_range_hold(series, method):
    params = tass.fit(series, 2, method=method, fixed={"phi[1]": 0.1, "r": 0.55, "beta": 25}).params
    assert (params.phi[1], params.r[0], params.beta) == (0.1, 0.55, 25)
    assert params.cycle == pytest.approx(30, rel=0.25)
    model = tass.fit(series, 2, method=method, fixed={"alpha": 0.5}, cycle=(45, 60))
    assert (model.params.alpha, model.params.cycle) == (0.5, pytest.approx(45, rel=0.003))
    assert "edge of the range" in " ".join(model.warnings)


def test_the_step_limit_is_not_convergence(series):
    with pytest.warns(tass.TassWarning, match="did not converge"):
        model = tass.fit(series, init=MODEL.replace(a=[-1, 1]), max_steps=2)
    assert (model.converged, model.trusted) == (False, False)


def test_a_series_of_a_new_length_compiles_nothing_new():
    def use(x):
        model = tass.fit(x, init=MODEL, uncertainty=False)
        return model.predict_change_points(2), model.change_points(), model.std_errors

    x = draw(n=5000)[0]
    use(x[:900])
    compiled, traces = compiled_count(), TRACES.total()
    for length in (1700, 5000):
        use(x[:length])
    assert (compiled_count(), TRACES.total()) == (compiled, traces)


def compiled_count():
    """Executables in memory, whether traced here or read from the disk cache."""
    return sum(len(kernel._programs) for kernel in gc.get_objects() if type(kernel) is Kernel)


@pytest.mark.slow
def test_all_richer_options_together():
    truth = MODEL.replace(phi=[[0.5, -0.4], [0.3, 0.2]], sigma=[0.5, 0.5], nu=4, trend=0.01, exog=[1.5])
    z = np.random.default_rng(0).normal(size=380)
    x = np.asarray(tass.simulate(jax.random.key(0), truth, 380, exog=z).x)
    model = tass.fit(x[:360], 2, ar_order=2, noise="t", trend=True, exog=z[:360])
    for name in ("phi", "nu", "trend", "exog", "a"):
        assert (abs(getattr(model.params, name) - getattr(truth, name)) < 3.3 * getattr(model.std_errors, name)).all()
    assert model.diagnose().passed
    moved = model.forecast(5, exog=z[360:365] + 1)["mean"] - model.forecast(5, exog=z[360:365])["mean"]
    np.testing.assert_allclose(moved, model.params.exog[0], rtol=0.01)
    with pytest.raises(tass.TassError, match="next 5 values of the covariates"):
        model.forecast(5)
    updated, whole = model.update(x[360:], exog=z[360:]), tass.condition(model.params, x, exog=z)
    assert updated.loglik == pytest.approx(whole.loglik, abs=1e-8)
    waits = [m.predict_change_points()["steps_ahead"][0] for m in (whole, updated.using("particles", particles=5000))]
    assert waits[0] == pytest.approx(waits[1], abs=1)


@pytest.mark.slow
def test_bic_picks_the_ar_order():
    truth = SINGLE.replace(phi=[[0.5, -0.5]])
    model = tass.fit(np.asarray(tass.simulate(jax.random.key(0), truth, 360).x), 1, ar_order="auto")
    assert model.params.phi.shape == (1, 2)
    assert list(model.bic_table["ar_order"]) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regimes": 0}, "regimes must be 'auto' or"),
        ({"regimes": 2.5}, "regimes must be 'auto' or"),
        ({"method": "em"}, "method must be"),
        ({"noise": "cauchy"}, "noise must be"),
        ({"cycle": (30, 20)}, "cycle must be"),
        ({"fixed": {"gamma": 1}}, "unknown parameter 'gamma'"),
        ({"fixed": {"alpha": -1}}, "fixed alpha must lie"),
        ({"fixed": {"a": [1, 2]}}, "give regimes"),
        ({"regimes": 2, "fixed": {"a": [1, 2, 3]}}, "does not fit a"),
        ({"regimes": 3, "init": MODEL}, "init has 2"),
        ({"method": "ctl2", "ar_order": 2}, "CTL2 cannot carry"),
        ({"exog": np.ones(360)}, "covariates .* are constant"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_invalid_options_are_named(series, options, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.fit(series, **options)

import numpy as np
import pytest

import tass_jax as tass
from tass_jax._model.params import as_params, quantities
from tests.support import MODEL, draw


def numerical_hessian(function, point, steps):
    moves = np.diag(steps)
    corners = ((1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1))
    sums = [[sum(s * function(point + a * u + b * v) for a, b, s in corners) for v in moves] for u in moves]
    return np.array(sums) / (4 * np.outer(steps, steps))


@pytest.mark.usefixtures("x64")
def test_observed_information_matches_differences_of_loglik(fitted, series):
    errors = fitted.summary().table["std_error"].to_numpy()

    def height(vector):
        return float(tass.loglik(as_params(MODEL, vector), series, grid=64))

    covariance = np.linalg.inv(-numerical_hessian(height, quantities(fitted.params)[:9], errors[:9] / 500))
    np.testing.assert_allclose(errors[:9], np.sqrt(np.diag(covariance)), rtol=0.01)
    slope = np.array([-fitted.params.cycle, 1]) / fitted.params.alpha
    assert errors[9] == pytest.approx(np.sqrt(slope @ covariance[7:, 7:] @ slope), rel=0.01)


@pytest.mark.usefixtures("x64")
def test_the_sandwich(composite, series):
    sigma1, sigma2, printed, covariance = composite.sandwich()
    assert list(sigma1) == ["a[0]", "a[1]", "phi[0]", "phi[1]", "sigma[0]", "sigma[1]", "r[0]", "beta"]

    def height(vector):
        return float(tass.ctl2(as_params(MODEL, np.insert(vector, 7, composite.params.alpha)), series)) / 358

    errors = np.sqrt(np.diag(covariance))
    hessian = numerical_hessian(height, np.delete(quantities(composite.params)[:9], 7), errors / 100)
    np.testing.assert_allclose(sigma1, hessian, rtol=2e-3, atol=2e-4)
    np.testing.assert_allclose(errors, composite.summary().table["std_error"][list(sigma1)], rtol=1e-6)
    np.testing.assert_allclose(printed, sigma2 @ np.linalg.solve(sigma1, sigma2), rtol=1e-6)
    assert (np.linalg.eigvalsh(printed) < 0).all()
    assert "alpha is a flat direction" in repr(composite.summary())


@pytest.mark.parametrize("name", ["fitted", "composite", "labelled"])
def test_the_covariance_and_the_aic_agree_with_the_summary(name, request):
    model = request.getfixturevalue(name)
    errors, covariance = model.summary().table["std_error"], model.covariance
    assert list(covariance.index) == list(covariance) == list(errors.index)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), errors)
    assert model.aic == pytest.approx(2 * model.bic_table["parameters"].iloc[-1] - 2 * model.loglik)


def test_intervals_respect_the_bounds():
    table = tass.fit(draw(n=90, seed=3)[0], 2, fixed={"alpha": 1}).summary(99.99).table.dropna()
    assert (table.loc[["sigma[0]", "beta", "r[0]", "cycle", "duration[1]"], "lo_99.99"] > 0).all()
    assert (table.loc[["phi[0]", "phi[1]", "r[0]"], ["lo_99.99", "hi_99.99"]].abs() < 1).all(axis=None)


def test_an_exact_calendar_is_named_and_the_rest_keep_their_errors():
    x = np.tile(np.repeat([0.0, 6.0], [4, 3]), 50) + np.random.default_rng(0).normal(size=350) / 2
    model = tass.fit(x, 2)
    assert "exact calendar" in " ".join(model.warnings)
    assert np.isnan(model.std_errors.alpha)
    assert (np.r_[model.std_errors.a, model.std_errors.phi, model.std_errors.sigma] > 0).all()
    assert list(model.predict_change_points(3)["median"]) == [1, 5, 8]


def test_phi_near_one_is_named():
    model = tass.fit(np.cumsum(np.cumsum(np.random.default_rng(0).normal(size=300))), 1)
    assert "phi[0] is near ±1" in " ".join(model.summary().notes)
    assert model.std_errors.sigma[0] > 0


@pytest.mark.parametrize("name", ["a[1]", "cycle", "r[0]"])
def test_a_profile_drops_by_half_at_one_standard_error(fitted, name):
    estimate, error = fitted.summary().table.loc[name, ["estimate", "std_error"]]
    drops = fitted.loglik - fitted.profile(name, estimate + error * np.array([-1, 0, 1]))["loglik"]
    assert drops[1] == pytest.approx(0, abs=0.01)
    assert (drops[0] + drops[2]) / 2 == pytest.approx(0.5, abs=0.06)


def test_ctl2_is_flat_in_alpha_where_the_full_likelihood_is_not(fitted, composite):
    assert np.ptp(composite.profile("alpha", [0.3, 1, 3])["ctl2"]) < 0.3
    assert np.ptp(fitted.profile("alpha", [0.2, 1])["loglik"]) > 3
    assert len(composite.profile("alpha")) == 11
    with pytest.raises(tass.TassError, match="Cannot profile 'b'"):
        fitted.profile("b")

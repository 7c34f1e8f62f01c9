"""The paper's real data. The figures are the paper's and the shared reference's."""

import json

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from experiments import paper
from experiments.real_data import pjm_weeks
from tests.support import PJM_FILE, SHARED, check_likelihoods, check_waits, needs_pjm

pytestmark = needs_pjm


@pytest.fixture(scope="module")
def weeks():
    return pjm_weeks(PJM_FILE)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("name", ["pjm_paper_estimates", "pjm_maximum_likelihood"])
def test_reference_values(weeks, name):
    case = json.loads((SHARED / "reference" / "cases.json").read_text())[name]
    check_likelihoods(case, weeks[:555])
    check_waits(tass.condition(tass.Params(**case["params"]), weeks[:555]), case["waits"])


def test_the_default_beats_the_paper(weeks):
    model = tass.fit(weeks[:555], 2)
    coming = model.predict_change_points(6)
    assert model.loglik >= -642.0
    assert model.params.cycle == pytest.approx(26.0, abs=0.05)
    assert len(model.change_points()) == 43
    assert np.sqrt(np.mean((555 + coming["steps_ahead"] - np.array(paper.PJM_CHANGES)) ** 2)) <= 1.3
    assert (coming["hi_80"] - coming["lo_80"]).max() <= 7
    assert np.sqrt(np.mean((model.forecast(75)["mean"] - weeks[555:]) ** 2)) <= 1.08


def test_ctl2_gives_the_papers_estimates(weeks):
    params = tass.fit(weeks[:555], 2, method="ctl2", fixed={"alpha": 0.211}).params
    found = np.r_[params.a, params.phi, params.sigma, params.r]
    np.testing.assert_allclose(found, [9.272, 11.60, 0.324, 0.628, 0.351, 0.990, 0.298], atol=0.01, rtol=0)


@pytest.mark.slow
def test_bic_picks_two_regimes_by_ctl2_and_four_by_the_full_likelihood(weeks):
    assert tass.fit(weeks[:555], method="ctl2").regimes == 2
    model = tass.fit(weeks[:555])
    assert model.regimes == 4
    assert model.loglik >= -597.5


def test_the_iso_copy_gives_the_same_weeks(weeks, tmp_path):
    table = pd.read_csv(PJM_FILE)
    table.assign(Datetime=pd.to_datetime(table["Datetime"], dayfirst=True)).to_csv(tmp_path / "iso.csv", index=False)
    np.testing.assert_array_equal(pjm_weeks(tmp_path / "iso.csv"), weeks)


@pytest.mark.parametrize("weeks", [260, 520])
@pytest.mark.slow
def test_the_yearly_level_is_kept_on_five_years_or_ten(weeks):
    x = np.asarray(pjm_weeks(PJM_FILE))
    dated = pd.Series(x, pd.date_range("2005-05-08", periods=len(x), freq="W"))[555 - weeks : 555]
    forecasts = (
        tass.fit(dated, 2, extend=True).forecast(75)["mean"],
        tass.baselines.harmonic_regression(dated, 52.18, 75),
    )
    ours, rule = (np.sqrt(np.mean((np.asarray(forecast) - x[555:630]) ** 2)) for forecast in forecasts)
    assert ours <= 1.03 * rule

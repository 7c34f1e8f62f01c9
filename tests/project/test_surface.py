"""The public names. Released ones stay for good, so this list only grows."""

import subprocess
import sys

import tass_jax as tass
from tests.support import ROOT

PACKAGE = """Backtest Batch Diagnostics Estimation FilterRun FitFailure Grid Model Parametrisation Params ParticleMap
Path Sandwich Summary TassError TassWarning backtest choose_grid condition crps ctl2 ctl2_terms estimate fit
fit_batch grid_filter load loglik parametrisation particle_map run_study sandwich simulate triple_weights
visits_loglik wait_cdf wait_survival"""
MODEL = """bic_table candidates change_points change_probability choices converged diagnose final_regimes forecast given
groups ids labels loglik method next_regime_probabilities order params particle_run plot predict_change_points
predict_regime_start present_probabilities present_regime profile record regime_names regime_probabilities regimes
replay report roles routes sandwich save series simulate skill std_errors summary trusted update using wait_distribution
warnings aic covariance outlook totals sample_paths since_fit"""


def test_the_public_names_are_the_meant_ones_and_documented():
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert sorted(tass.__all__) == PACKAGE.split()
    assert [name for name in dir(tass.Model) if not name.startswith("_")] == sorted(MODEL.split())
    assert all(getattr(tass, name).__doc__ for name in tass.__all__)
    assert [name for name in (PACKAGE + " " + MODEL).split() if f"`{name}" not in reference] == []


def test_importing_is_light_and_a_fit_is_float64_without_changing_jax():
    script = (
        "import sys, tass_jax as tass, tass_jax._cli.app\n"
        "assert not {'jax', 'pandas', 'matplotlib', 'statsmodels'} & set(sys.modules)\n"
        "import jax, numpy\n"
        "before = dict(jax.config.values)\n"
        "model = tass.fit(numpy.random.default_rng(0).normal(size=99) + 1e9, 1)\n"
        "assert 0.8 < model.params.sigma[0] < 1.2 and jax.config.values == before\n"
        "assert not {'scipy.optimize', 'scipy.stats'} & set(sys.modules)\n"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_a_star_import_leaves_tfp_alone_and_a_clash_of_its_releases_is_named(tmp_path):
    (tmp_path / "tensorflow_probability.py").write_text("raise AttributeError('too old for this JAX')")
    (tmp_path / "tensorflow_probability-0.25.0.dist-info").mkdir()
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\nfrom tass_jax import *\nprint(fit.__name__)\n"
    done = subprocess.run(
        [sys.executable, "-c", script + "from tass_jax import TassDistribution"],
        capture_output=True,
        text=True,
        cwd=ROOT,
    )
    assert done.stdout == "fit\n"
    assert "has overwritten tfp-nightly" in done.stderr and "pip uninstall" in done.stderr

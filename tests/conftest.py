import gc
import os
import shutil
import tempfile

import jax
import pandas as pd
import pytest
from hypothesis import Phase, settings

import tass_jax as tass
from tests import examples
from tests.support import draw

settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, phases=[Phase.explicit, Phase.generate]
)
settings.load_profile("quick")
gc.set_threshold(50_000)  # JAX keeps so many objects that searching them often takes a tenth of the time
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the workers already fill the cores
# Most of the tests' time is compiling. This shortens it for the pure functions, as the kernels' own options do.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0")


def pytest_configure(config):
    """Workers and subprocesses share one folder of compiled kernels, which is new for every run."""
    if "TASS_CACHE_DIR" not in os.environ:
        folder = os.environ["TASS_CACHE_DIR"] = tempfile.mkdtemp(prefix="tass-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def series():
    return pd.Series(draw()[0], pd.date_range("2015-01-04", periods=360, freq="W"), name="load")


@pytest.fixture(scope="session")
def fitted(series):
    return tass.fit(series, 2)


@pytest.fixture(scope="session")
def composite(series):
    return tass.fit(series, 2, method="ctl2")


@pytest.fixture(scope="session")
def backtested(series):
    return tass.backtest(series, 2, start=240, every=10, refit_every=60)


@pytest.fixture(scope="session")
def labelled():
    """Two channels, a season, a shape and a record of its own, under names that must stay text."""
    return tass.fit(examples.odd_lake(), labels="ice", extend=False, season="year", shape=True, sharpen=True)


@pytest.fixture(scope="session")
def states():
    return tass.fit(labels=examples.lake()["ice"], extend=False)


@pytest.fixture(scope="session")
def panel():
    return tass.fit(examples.lakes(), labels="ice", id="site", extend=False)


@pytest.fixture(scope="session")
def against_labels():
    return tass.backtest(labels=examples.lake(12)["ice"], extend=False)

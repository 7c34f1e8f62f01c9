import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.examples import gamma_lengths, pump
from tests.support import mean_crps, waits_of

TABLE = pump(6000)
CUT = np.flatnonzero((TABLE["state"] == "running") & (TABLE["state"].shift() == "repair"))[60] + 1


@pytest.fixture(scope="module")
def model():
    noise = np.random.default_rng(1).normal(size=CUT)
    return tass.fit(TABLE[:CUT].assign(noise=noise), labels="state", drivers=["load", "noise"])


def test_a_known_load_sharpens_the_dates():
    later, wait = TABLE[CUT:], waits_of(TABLE["state"][CUT:])
    told, blind = (tass.fit(TABLE[:CUT], labels="state", **more) for more in ({"drivers": ["load"]}, {}))
    assert mean_crps(told.replay(later, 150), wait) <= 0.6 * mean_crps(blind.replay(later, 150), wait)


@pytest.mark.parametrize(("load", "truth"), [(0, 80), (1, 20)])
def test_a_constant_plan_gives_the_true_wait(model, load, truth):
    plan = pd.DataFrame({"load": np.full(300, load), "noise": 0.0})
    assert model.given(plan).predict_change_points()["steps_ahead"][0] == pytest.approx(truth, rel=0.2)


def test_a_useless_driver_shrinks_to_nothing_and_a_real_one_has_an_error(model):
    running = model.regime_names.index("running")
    speeds, errors = model.params.driver_speed[running], model.std_errors.driver_speed[running]
    assert abs(speeds[1]) < 0.03 and 0 < errors[0] < speeds[0] / 5
    assert "times as fast" in str(model)


def test_a_short_plan_is_named(model):
    short = model.given(pd.DataFrame({"load": [0, 0], "noise": 0.0}))
    assert any("plan" in text for text in short.warnings)


def test_a_driver_that_is_fixed_in_each_record_sets_its_pace():
    rng = np.random.default_rng(0)
    kinds = np.resize(["heavy", "light"], 60)
    lives = gamma_lengths(rng, 60, 30, (30, 90))
    table = pd.DataFrame({"unit": np.repeat(range(60), lives), "kind": kinds.repeat(lives)})
    model = tass.fit(table, id="unit", ended=True, drivers=["kind"])
    new = tass.condition(model, pd.DataFrame({"unit": [100, 100, 101, 101], "kind": kinds[:2].repeat(2)}))
    np.testing.assert_allclose(new.predict_change_points()["steps_ahead"], [29, 89], rtol=0.15)

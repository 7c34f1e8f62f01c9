import json

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.support import MODEL, ROOT, draw

RICH = MODEL.replace(phi=[[0.5, -0.4], [0.3, 0.2]], nu=4, trend=0.01, exog=[1.5])


def test_a_loaded_model_predicts_exactly_as_before(fitted, composite, tmp_path):
    gappy = np.r_[draw()[0], np.nan]
    rich = tass.condition(RICH, gappy, exog=np.arange(361) % 3)
    for model in (fitted, composite.using("particles"), fitted.update([1.0, np.nan]), rich):
        model.save(tmp_path / "model.json")
        loaded, future = tass.load(tmp_path / "model.json"), [1, 2, 0] if model is rich else None
        for use in (lambda m: m.predict_change_points(3), lambda m: m.change_points(), lambda m: m.bic_table):
            pd.testing.assert_frame_equal(use(loaded), use(model), check_exact=True)
        pd.testing.assert_frame_equal(loaded.forecast(3, exog=future), model.forecast(3, exog=future), check_exact=True)
        assert (repr(loaded.summary()), loaded.warnings) == (repr(model.summary()), model.warnings)


def test_format_1_opens_whole():
    """Keep this file and these figures for good: a released format must always open."""
    model = tass.load(ROOT / "tests" / "fixtures" / "model_v1.json")
    expected = json.loads((ROOT / "tests" / "fixtures" / "model_v1_expected.json").read_text())
    assert model.params.to_dict() == expected["params"]
    assert model.loglik == expected["loglik"]
    assert (model.series.name, str(model.series.index[-1]), model.series.isna().sum()) == ("load", expected["last"], 1)
    np.testing.assert_allclose(model.predict_change_points(3)["steps_ahead"], expected["waits"], atol=1e-6)
    assert model.update([0.5]).loglik == pytest.approx(expected["updated_loglik"], abs=1e-6)
    assert model.std_errors.a == pytest.approx(expected["std_errors_a"], rel=1e-3)


@pytest.mark.parametrize("name", ["plain", "labelled", "panel"])
def test_format_2_opens_whole(name):
    """Keep these files and figures for good too. They are what each model said before it was saved."""
    folder = ROOT / "tests" / "fixtures" / "format_2"
    model, expected = tass.load(folder / f"{name}.model.json"), json.loads((folder / "expected.json").read_text())[name]
    assert (model.params.to_dict(), len(model.choices)) == (expected["params"], expected["choices"])
    assert model.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert model.change_points()["position"].tolist() == expected["changes"]
    waits, then = model.predict_change_points(3)["steps_ahead"], expected["waits"]
    if name == "labelled":  # its pool is learnt again
        np.testing.assert_allclose(waits, then, rtol=0.15)
    else:  # the first change is exact, and the renewing clock's later ones are read from simulated paths
        np.testing.assert_allclose(waits[::3], then[::3], atol=1e-5)
        np.testing.assert_allclose(waits, then, rtol=1e-3)


@pytest.mark.parametrize("name", ["free", "fleet", "driven"])
def test_format_3_opens_whole(name):
    """And these."""
    folder = ROOT / "tests" / "fixtures" / "format_3"
    model, expected = tass.load(folder / f"{name}.model.json"), json.loads((folder / "expected.json").read_text())[name]
    assert (model.params.to_dict(), model.order) == (expected["params"], expected["order"])
    assert model.skill == pytest.approx(expected["skill"], abs=0.1)  # that of the pool as it is learnt again
    moved = 0.25 if name == "fleet" else 0.15  # 6 of its 16 lives are open, and format 3 dated such a fleet too early
    waits = model.predict_change_points(2)["steps_ahead"]
    assert list(waits) == pytest.approx(expected["waits"], rel=moved, abs=1)  # a short wait may move by a step


@pytest.mark.parametrize("name", ["desk", "lake", "driven"])
def test_format_4_opens_whole(name):
    """And these. They hold their predictor, so their answers do not move."""
    folder = ROOT / "tests" / "fixtures" / "format_4"
    model, expected = tass.load(folder / f"{name}.model.json"), json.loads((folder / "expected.json").read_text())[name]
    assert (model.params.to_dict(), model.skill) == (expected["params"], expected["skill"])
    start = model.predict_regime_start(model.regime_names[-1])
    np.testing.assert_allclose(model.predict_change_points(2)["steps_ahead"], expected["waits"], rtol=1e-3)
    np.testing.assert_allclose(start["steps_ahead"], expected["start"], rtol=1e-3)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: text.replace('"chosen": 0', '"chosen": 1'), "checksum"),
        (lambda text: text.replace('"version": 4', '"version": 5'), "newer"),
        (lambda _: "[1, 2]", "not a saved"),
    ],
)
def test_a_bad_file_is_named(tmp_path, spoil, cause):
    path = tmp_path / "model.json"
    tass.condition(MODEL, draw()[0]).save(path)
    path.write_text(spoil(path.read_text()))
    with pytest.raises(tass.TassError, match=cause):
        tass.load(path)

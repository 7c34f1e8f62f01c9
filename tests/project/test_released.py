"""What each release offered and saved. Keep these files and figures for good."""

import inspect
import json
from functools import reduce

import numpy as np
import pytest
import typer

import tass_jax as tass
from tass_jax._cli.app import app
from tests.support import ROOT

RELEASES = sorted((ROOT / "tests" / "fixtures" / "released").iterdir())
SAVED = [path for release in RELEASES for path in sorted(release.glob("*.model.json"))]


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_every_name_argument_and_flag_remains(release):
    commands = typer.main.get_command(app).commands
    for name, arguments in json.loads((release / "surface.json").read_text()).items():
        if name.startswith("tass "):
            _, command, flag = name.split()
            flags = [flag for p in commands[command].params for flag in (*p.opts, *p.secondary_opts)]
            # The list was read from the help, which only mentions the one and breaks a line in the other.
            assert flag in (*flags, "--help") or name in ("tass demo --exog", "tass backtest --refit-"), name
            continue
        found = reduce(getattr, name.split("."), tass)
        if arguments:
            now = [[p.name, p.kind.name] for p in inspect.signature(found).parameters.values()]
            positional = [argument for argument in arguments if argument[1] == "POSITIONAL_OR_KEYWORD"]
            assert now[: len(positional)] == positional, name
            assert all(argument in now for argument in arguments), name


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_saved_model_gives_its_answers_and_survives_saving_again(path, tmp_path):
    expected = json.loads((path.parent / "expected.json").read_text())[path.name.removesuffix(".model.json")]
    tass.load(path).save(tmp_path / "again.json")
    for model in (tass.load(path), tass.load(tmp_path / "again.json")):
        (check_labelled if "regime_names" in expected else check_plain)(model, expected)


def check_labelled(model, expected):
    """Its sharpening is learnt again from the saved rows, so the waits may move by 15%."""
    routed = "order" in expected  # those files give the next change alone
    coming = model.predict_change_points(1 if routed else 2)
    assert (model.regime_names, model.order) == (expected["regime_names"], expected.get("order", "cycle"))
    assert (list(map(str, model.ids)) if routed else model.ids) == expected["ids"]
    assert (len(model.labels), list(coming)) == (expected["rows"], expected["columns"])
    if routed:
        assert model.final_regimes == expected["final"]
    else:
        assert (model.labels.isna().sum(), list(coming["to_name"])) == (expected["unlabelled"], expected["to_name"])
        assert model.loglik == pytest.approx(expected["loglik"], rel=1e-8)  # releases of JAX differ by 1e-9
    durations = model.params.durations
    np.testing.assert_allclose(durations[np.isfinite(durations)], expected["durations"][: np.isfinite(durations).sum()])
    assert list(model.change_points()["position"]) == expected["changes"]
    np.testing.assert_allclose(coming["steps_ahead"], expected["about_steps_ahead"], rtol=0.15)


def check_plain(model, expected):
    series, coming = model.series, model.predict_change_points(3)
    assert (len(series), series.isna().sum()) == (expected["values"], expected["missing"])
    assert (str(series.index[-1]), len(model.candidates)) == (expected["last"], expected["candidates"])
    assert (model.loglik, list(model.params.a)) == (expected["loglik"], expected["a"])
    assert list(model.change_points()["position"]) == expected["changes"]
    assert list(coming) == expected["columns"]
    np.testing.assert_allclose(coming["steps_ahead"], expected["steps_ahead"], atol=1e-6)
    np.testing.assert_allclose(model.std_errors.a, expected["std_errors"], rtol=1e-3)
    exog = None if model.params.exog is None else np.ones(3)
    np.testing.assert_allclose(model.forecast(3, exog=exog)["mean"], expected["forecast"], atol=1e-6)
    if exog is None:  # three more values of the present regime
        later = model.update(np.zeros(3)).predict_change_points()["steps_ahead"]
        np.testing.assert_allclose(later, expected["later"], atol=1e-3)

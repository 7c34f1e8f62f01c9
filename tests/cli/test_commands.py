import inspect
import io
import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import typer

import tass_jax as tass
from tass_jax._cli.app import app
from tests.support import PJM_FILE, ROOT, draw, needs_pjm


def test_predict_leads_with_the_answer(command, fitted):
    status, out, err = command("predict", "load.csv", "--regimes", 2, "--forecast", 2, "--summary")
    first = fitted.predict_change_points().iloc[0]
    assert status == 0
    assert out.strip().startswith("The next change")
    assert f"{first['median_time']:%Y-%m-%d}" in out.strip().splitlines()[0]
    assert all(title in out for title in ("Coming changes", "Value forecast", "Std. error"))
    assert "360 weeks" in err


def test_json_is_one_object_from_a_real_process(series, fitted):
    arguments = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "tass_jax",
        "predict",
        "-",
        "--regimes",
        "2",
        "--next",
        "3",
        "--json",
    ]
    done = subprocess.run(arguments, input=series.to_csv(), capture_output=True, text=True, cwd=ROOT)
    document, imported = json.loads(done.stdout), {line.rpartition(" ")[2] for line in done.stderr.splitlines()}
    assert imported & {"pandas", "matplotlib", "statsmodels", "scipy.stats", "openpyxl"} == {"pandas"}
    assert document.keys() >= {"regimes", "params", "loglik", "converged", "warnings", "change_points", "next"}
    assert document["loglik"] == pytest.approx(fitted.loglik)
    assert [row["time"] for row in document["next"]] == [t.isoformat() for t in fitted.predict_change_points(3)["time"]]
    assert len(document["change_points"]) == len(fitted.change_points())


def test_fitting_flags_reach_the_fit(command):
    flags = ["--method", "ctl2", "--fix", "alpha=0.7", "--cycle", "20,45", "--filter", "particles", "--json"]
    document = json.loads(command("predict", "load.csv", "--regimes", 2, *flags)[1])
    assert (document["params"]["alpha"], list(document["bic"][-1])[3]) == (0.7, "ctl2")


def test_one_regime_has_nothing_to_predict(command):
    status, out, _ = command("predict", "load.csv", "--regimes", 1, "--report", "one.html")
    assert (status, "no change-point to predict" in out) == (0, True)


def test_save_and_update(command, series, tmp_path):
    series[:358].to_csv("early.csv")
    series[358:].to_csv("late.csv")
    command("predict", "early.csv", "--regimes", 2, "--save", "model.json")
    before = (tmp_path / "model.json").read_bytes()
    document = json.loads(command("update", "model.json", "late.csv", "--json", "--save", "new.json")[1])
    assert document["loglik"] == pytest.approx(tass.condition(tass.load("model.json").params, series).loglik)
    assert command("update", "model.json", "late.csv", "--save", "model.json")[0] == 2
    assert (tmp_path / "model.json").read_bytes() == before
    command("update", "model.json", "late.csv", "--in-place")
    assert len(tass.load("model.json").series) == len(tass.load("new.json").series) == 360


def test_covariates_and_their_future(command, series):
    heat = pd.Series(np.random.default_rng(0).normal(size=363), pd.date_range(series.index[0], periods=363, freq="W"))
    pd.DataFrame({"load": series + 3 * heat, "heat": heat}).dropna().to_csv("both.csv")
    heat[360:].rename("heat").to_csv("ahead.csv")
    flags = ["both.csv", "--regimes", 1, "--exog", "heat"]
    document = json.loads(command("predict", *flags, "--forecast", 3, "--future", "ahead.csv", "--json")[1])
    assert document["params"]["exog"] == pytest.approx([3], abs=0.15)
    assert len(document["forecast"]) == 3
    assert "one regime" in command("batch", *flags)[1]


def test_batch_reads_wide_and_long_tables_alike(command, series):
    wide = pd.DataFrame({"=1+1": series, "b": draw(seed=1)[0], "flat": 1.0}).rename_axis("week")
    wide.to_csv("wide.csv")
    wide.reset_index().melt("week", var_name="meter").to_csv("long.csv", index=False)
    outputs = [command("batch", name, "--regimes", 2, "--method", "ctl2")[1] for name in ("wide.csv", "long.csv")]
    table = pd.read_csv(io.StringIO(outputs[0]))
    assert outputs[0] == outputs[1]
    assert (list(table["series"]), list(table["status"])) == (["'=1+1", "b", "flat"], ["ok", "ok", "failed"])


def test_backtest(command, backtested):
    flags = ["--regimes", 2, "--start", 240, "--every", 10, "--refit-every", 60]
    assert json.loads(command("backtest", "load.csv", *flags, "--json")[1])["verdict"] == backtested.verdict


def test_simulate(command, tmp_path):
    config = ROOT / "configs" / "simulate.toml"
    table = pd.read_csv(io.StringIO(command("simulate", config, "--hidden")[1]))
    assert (len(table), table["time"][1]) == (1000, "2020-01-02")
    assert table["x"][table["regime"] == 0].mean() == pytest.approx(-3, abs=0.15)
    (tmp_path / "typo.toml").write_text(config.read_text().replace("alpha", "alfa"))
    assert "unknown key model.alfa. Did you mean model.alpha?" in command("simulate", "typo.toml")[2]


@pytest.mark.parametrize(("case", "order"), [("cycle", "cycle"), ("free", "free"), ("fleet", None)])
def test_each_case_of_the_demo_has_skill(command, monkeypatch, case, order):
    reported = []
    monkeypatch.setattr("tass_jax._cli.answer.write_report", lambda model, path, *_, **__: reported.append(model))
    status, out, err = command("demo", case)
    assert (status, out.startswith("Of " if case == "fleet" else "The next change"), "Warning" in err) == (
        0,
        True,
        False,
    )
    assert "better than a simple rule" in out
    assert "statsmodels" in err
    assert len((out + err).splitlines()) < 20
    assert reported[0].order == order or reported[0].final_regimes


def test_the_demo_shows_the_papers_particles_on_sunspots(command, monkeypatch):
    monkeypatch.setattr("tass_jax._cli.answer.write_report", lambda *_, **__: None)
    status, out, _ = command("demo", "--particles", 500)
    assert (status, "(rising)" in out, "Of 500 particles" in out) == (0, True, True)


@needs_pjm
def test_the_pjm_file_as_it_is(command):
    document = json.loads(command("predict", PJM_FILE, "--resample", "W", "--regimes", 2, "--json")[1])
    assert document["next"][0]["time"].startswith("2018-09")


def test_users_text_cannot_steer_the_terminal(command, series):
    series.rename("[red]\x1b[2Jload").to_csv("odd.csv")
    _, out, err = command("predict", "odd.csv", "--regimes", 2)
    assert "[red]" in out
    assert "\x1b" not in out + err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["predict", "absent.csv"], "absent.csv"),
        (["predict", "load.csv", "--regimes", "many"], "--regimes must be"),
        (["predict", "load.csv", "--cycle", "long"], "--cycle needs a number"),
        (["predict", "load.csv", "--next", "0"], "--next"),
        (["predict", "load.csv", "--report", "load.csv"], "overwrite the input"),
        (["predict", "load.csv", "--method", "ctl2", "--ar-order", "2"], "--method mle"),
        (["update", "load.csv", "load.csv"], "not a saved model"),
        (["backtest", "load.csv", "--start", "5"], "too short"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(command, arguments, cause):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert cause in err


def test_help_explains_every_option_and_has_an_example():
    for name, subcommand in typer.main.get_command(app).commands.items():
        assert f":\n  tass {name}" in inspect.cleandoc(subcommand.help)
        assert all(parameter.help for parameter in subcommand.params)


def test_help_is_short_and_help_all_is_whole(command):
    short, whole = (
        set(re.findall(r"--[a-z][a-z-]*", command("predict", flag)[1])) for flag in ("--help", "--help-all")
    )
    every = {flag for p in typer.main.get_command(app).commands["predict"].params for flag in p.opts if "--" in flag}
    assert {"--labels", "--ended", "--driver", "--help-all"} <= short
    assert len(short) <= 18
    assert every <= whole
    assert command("predict", "--help")[1].count("  tass predict ") == 3

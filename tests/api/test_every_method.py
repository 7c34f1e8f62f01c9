"""Every public method of every kind of model answers with its defaults, or refuses in the package's own words."""

import inspect

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests import examples
from tests.support import MODEL, SINGLE, draw


def pump():
    table = examples.in_turn(examples.gamma_lengths(rng := np.random.default_rng(0), 30), rng)
    return table.assign(load=rng.normal(size=len(table)), shift=rng.choice(["day", "night"], len(table)))


def log():
    lengths = examples.gamma_lengths(np.random.default_rng(0), 40).cumsum()
    return pd.Series(["up", "down"] * 20, pd.Timestamp("2020-01-01") + pd.to_timedelta(lengths * 1.01, "h"))


SHARED_KINDS = ["fitted", "composite", "labelled", "states", "panel"]
KINDS = {
    "given": lambda: tass.condition(MODEL, draw()[0]),
    "one regime": lambda: tass.fit(draw(SINGLE)[0], 1),
    "free order": lambda: tass.fit(examples.weather(60), labels="state"),
    "driven": lambda: tass.fit(pump(), labels="state", drivers=["load", "shift"]),
    "log": lambda: tass.fit(labels=log()),
    "cases": lambda: tass.fit(examples.cases(40), labels="state", id="case"),
    "fleet": lambda: tass.fit(examples.engines(12).drop(columns="left"), id="unit", ended="failed"),
}
NEED_NEW_ROWS = {"replay", "update"}
# These may refuse, since they suit only some kinds of model.
OF_SOME_KINDS = {"given", "record", "sandwich", "particle_run", "profile", "diagnose"}
OF_ONE_RECORD = {"present_probabilities", "present_regime", "change_probability", "wait_distribution", "plot"}


@pytest.fixture(scope="module", params=[*SHARED_KINDS, *KINDS])
def model(request):
    return KINDS[request.param]() if request.param in KINDS else request.getfixturevalue(request.param)


def test_every_method(model, tmp_path):
    arguments = {
        "regime": model.regime_names[-1], "within": 5, "h": 3, "n": 20, "path": tmp_path / "out", "name": "a[0]",
        "id": (model.ids or [0])[0], "plan": {"load": 0.0, "shift": "day"},
    }  # fmt: skip
    refused = set()
    for name in (name for name in dir(tass.Model) if not name.startswith("_") and name not in NEED_NEW_ROWS):
        try:
            if inspect.ismethod(found := getattr(model, name)):
                needed = [p.name for p in inspect.signature(found).parameters.values() if p.default is p.empty]
                found(*(arguments[key] for key in needed), **({"values": [0.0]} if name == "profile" else {}))
        except tass.TassError:
            refused.add(name)
    plt.close("all")
    allowed = OF_SOME_KINDS | (OF_ONE_RECORD if model.ids else {"outlook", "totals"})
    if not model.final_regimes:  # then there is no default regime to count
        allowed.add("totals")
    if model.regimes == 1:
        allowed |= {"predict_regime_start", "wait_distribution", "next_regime_probabilities", "sample_paths"}
    assert refused <= allowed
    assert str(model) and model._repr_html_() and model.update().regimes == model.regimes


def test_simulated_drivers_are_the_given_ones_or_the_records_own():
    table = pump()
    model = KINDS["driven"]()
    longer = model.simulate(len(table) + 5)
    np.testing.assert_array_equal(longer["load"], np.resize(table["load"], len(table) + 5))
    assert list(model.simulate(9, drivers=table[20:])["shift"]) == list(table["shift"][20:29])
    with pytest.raises(tass.TassError, match="a row for each of the 9 steps"):
        model.simulate(9, drivers=table[:5])


def test_a_simulated_fleet_ends_and_is_fitted_as_the_first_was():
    lives = np.rint(np.random.default_rng(0).gamma(9, 3, 300)).astype(int)
    model = tass.fit(pd.DataFrame({"unit": np.arange(300).repeat(lives), "failed": True}), id="unit", ended="failed")
    drawn = model.simulate(30, seed=1)
    records = drawn.groupby("unit")["failed"].agg(["size", "last"])
    assert len(records) == 300 and (records["size"][~records["last"]] == 30).all()
    assert records["last"].mean() == pytest.approx((lives <= 30).mean(), abs=0.08)
    again = tass.fit(drawn, id="unit", ended="failed")
    assert again.params.durations[0] == pytest.approx(lives.mean(), rel=0.07)


def test_simulated_cases_stop_at_their_outcome():
    model = tass.fit(examples.cases(), labels="state", id="case")
    drawn = model.simulate(300)
    assert (drawn["state"].isin(model.final_regimes) == ~drawn["case"].duplicated(keep="last")).all()
    np.testing.assert_allclose(tass.fit(drawn, labels="state", id="case").routes, model.routes, atol=0.15)


@pytest.mark.usefixtures("x64")
def test_a_season_has_one_likelihood_and_keeps_to_the_calendar():
    rows = examples.lake().drop(columns="wind")
    model = tass.fit(rows, labels="ice", season="year", extend=False)
    pure = tass.loglik(model.params, rows["air"], labels=rows["ice"].map(model.regime_names.index))
    np.testing.assert_allclose([model.bic_table["loglik"][0], pure], model.loglik, atol=1e-6)
    assert tass.condition(model.params, rows, labels="ice").loglik == pytest.approx(model.loglik)
    with pytest.raises(tass.TassError, match=r"params.replace\(phase=0.0027\)"):
        tass.condition(model.params, rows[26:], labels="ice")

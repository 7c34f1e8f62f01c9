"""Labels, thresholds, states alone, channels and panels, from `fit` to the answers."""

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.support import MODEL, draw

PLAIN = {"extend": False}
X, REGIME = draw(n=700)
FRAME = pd.DataFrame({"x": X, "state": np.where(REGIME, "on", "off")}, pd.date_range("2020-01-01", periods=700))


@pytest.fixture(scope="module")
def model():
    return tass.fit(FRAME[:600], labels="state")


def cumulative(model, horizon):
    return model.wait_distribution()["cumulative"].reindex(range(horizon), fill_value=1.0).to_numpy()


def test_answers_use_the_labels(model):
    past, coming = model.change_points(), model.predict_change_points(2)
    assert (model.regime_names, model.trusted) == (["off", "on"], True)
    assert list(past["position"]) == list(np.flatnonzero(np.diff(REGIME[:600])) + 1)
    assert list(past["to_name"]) == list(FRAME["state"].iloc[past["position"]])
    assert coming["to_name"][1] == FRAME["state"].iloc[599]
    pd.testing.assert_frame_equal(model.predict_regime_start(coming["to_name"][0])[coming.columns], coming[:1])
    assert (abs(model.params.a - MODEL.a) < 3 * model.std_errors.a).all()
    assert model.diagnose().passed


@pytest.mark.parametrize("kind", ["known", "taught", "labels end", "unlabelled"])
def test_replay_agrees_with_update_and_sees_no_later_row(model, kind):
    later = FRAME[600:625].copy()
    later.iloc[7, 0] = np.nan
    later.loc[later.index[12 if kind == "labels end" else 25 :], "state"] = None
    later = later[["x"]] if kind in ("taught", "unlabelled") else later
    model = tass.fit(FRAME["x"][:600], 2) if kind == "unlabelled" else model
    replayed = model.replay(later, horizon=40)
    assert (list(replayed.columns), replayed.index.equals(later.index)) == (list(range(1, 41)), True)
    np.testing.assert_allclose(model.replay(later[:9], horizon=15), replayed.iloc[:9, :15], atol=1e-9)
    for row in range(0, 25, 4):
        model = model.update(later[: row + 1])
        np.testing.assert_allclose(replayed.iloc[row], cumulative(model, 40), atol=1e-6)


def test_labels_may_end_early_and_arrive_later(model):
    unlabelled = model.update(FRAME[["x"]][600:])
    assert unlabelled.present_regime == REGIME[-1]
    assert unlabelled.update(labels=FRAME["state"][600:]).loglik == pytest.approx(model.update(FRAME[600:]).loglik)


def test_wrong_labels_are_allowed_for_and_many_are_named(model):
    flipped = FRAME[:600].copy()
    calm = [t for t in range(10, 590, 23) if np.ptp(REGIME[t - 3 : t + 4]) == 0]
    flipped.iloc[calm, 1] = np.where(REGIME[calm], "off", "on")
    noisy = tass.fit(flipped, labels="state", **PLAIN)
    np.testing.assert_allclose(noisy.params.durations, model.params.durations, rtol=0.1)
    assert "taken to be wrong" in " ".join(noisy.warnings)


def test_the_first_and_last_spells_are_censored():
    states = np.repeat(["b", *"ab" * 6, "a"], [2, *[20, 10] * 6, 3])
    alone = tass.fit(labels=states, **PLAIN)
    np.testing.assert_allclose(alone.params.durations, [20, 10], atol=0.2)
    assert list(alone.predict_change_points(2)["median"]) == [18, 28]
    assert list(alone.forecast(2).columns) == ["p_regime_0", "p_regime_1"]


def test_three_regimes_keep_their_order_despite_a_skip():
    order = ["red", "green", "amber"] * 12
    del order[17]
    lengths = np.random.default_rng(0).integers(-1, 2, 35) + [{"red": 12, "green": 9, "amber": 4}[s] for s in order]
    lights = tass.fit(labels=np.repeat(order, lengths)[:-6], **PLAIN)
    assert (lights.regime_names, np.isfinite(lights.loglik)) == (["amber", "red", "green"], True)
    assert list(lights.predict_change_points(3)["to_name"]) == ["amber", "red", "green"]


def test_a_threshold_dates_the_next_crossing():
    wave = pd.Series(np.sin(2 * np.pi * (np.arange(310) + 0.5) / 30) + np.random.default_rng(0).normal(size=310) / 50)
    row = tass.fit(wave, above=0.0, **PLAIN).predict_change_points().iloc[0]
    assert (row["to_name"], row["median"]) == ("not above 0", 6)


def test_useless_channels_do_no_harm_and_are_named(fitted, series):
    noise = np.random.default_rng(5).normal(size=360)
    frame = pd.DataFrame({"noise": noise, "load": series, "flat": 1.0, "copy": 1000 * series + 5 + noise[::-1]})
    many = tass.fit(frame, 2, **PLAIN)
    np.testing.assert_allclose(*(m.predict_change_points(2)["steps_ahead"] for m in (many, fitted)), rtol=0.05)
    notes = " ".join(many.summary().notes)
    assert all(words in notes for words in ("noise does not tell", "load tells", "flat"))
    means = many.forecast(3).groupby("channel")["mean"]
    np.testing.assert_allclose(means.get_group("copy"), 1000 * means.get_group("load") + 5, atol=30)


@pytest.mark.slow
def test_a_panel_learns_each_records_pace(tmp_path):
    def record(name, pace, n, seed):
        x, regime = draw(MODEL.replace(alpha=8, beta=240 / pace), n, seed)
        return pd.DataFrame({"id": name, "x": x, "state": regime})

    paces = np.exp(np.linspace(-0.5, 0.5, 12))
    panel = tass.fit(
        pd.concat([record(f"r{i}", pace, 80, i) for i, pace in enumerate(paces)], ignore_index=True),
        labels="state",
        id="id",
    )
    assert list(panel.predict_change_points()["id"]) == panel.ids == [f"r{i}" for i in range(12)]
    for pace in (0.65, 1.5):
        unseen = tass.condition(panel, record("new", pace, 150, 99))
        waits = unseen.predict_change_points(3)["steps_ahead"]
        assert waits[2] - waits[0] == pytest.approx(30 / pace, rel=0.2)
    unseen.save(tmp_path / "one.json")
    panel.save(tmp_path / "all.json")
    np.testing.assert_allclose(tass.load(tmp_path / "one.json").std_errors.a, panel.std_errors.a)
    pd.testing.assert_frame_equal(tass.load(tmp_path / "all.json").forecast(2), panel.forecast(2))
    assert panel.change_probability(5)["r0"] == pytest.approx(panel.record("r0").change_probability(5))


def test_a_labelled_model_simulates_and_refits(model):
    drawn = model.simulate(700)
    assert drawn.groupby("state")["x"].mean()["off"] == pytest.approx(-2, abs=0.3)
    assert model.update(FRAME[600:], refit=True).std_errors.a[0] < model.std_errors.a[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"regimes": 3}, "name 2 regimes"),
        ({"method": "ctl2"}, "cannot take labels"),
        ({"season": "month"}, "season must be"),
        ({"season": "day"}, "a step is a day"),
        ({"shape": "yes"}, "shape must be"),
        ({"family": {"y": "normal"}}, "not a channel"),
    ],
)
def test_options_that_do_not_suit_are_named(options, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.fit(FRAME, labels="state", **options)

"""The automatic choice of the kind of value."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tass_jax as tass
from experiments import trust
from tass_jax._fit.select.families import families_given_labels
from tass_jax._fit.select.family_scores import Channel
from tass_jax._fit.settings import Settings
from tass_jax._model.series import Data
from tests.support import SINGLE, draw

X, REGIME = draw()


def as_data(*columns, label=REGIME):
    return Data(np.column_stack(columns) * 1.0, np.arange(len(label)) * 1.0, np.zeros(len(label)), None, label)


def chosen(*columns, label=REGIME, **settings):
    return families_given_labels(
        as_data(*columns, label=label), Settings(2, family=("auto",) * len(columns), **settings)
    )


def test_each_labelled_channel_gets_its_own_family_and_a_sentence():
    rng = np.random.default_rng(0)
    columns = {
        "normal": X + 10,
        "lognormal": np.exp(X),
        "cuberoot": rng.gamma(2, 1 + 4 * REGIME),
        "count": rng.negative_binomial(4, 4 / (4.5 + 6 * REGIME)),
        "binary": 5 + 7 * (X > 0),
        "intermittent": (rng.random(360) < 0.2 + 0.6 * REGIME) * (100 + X),
        "censored": np.minimum(X, 2),
        "censored_lognormal": np.exp(np.maximum(X, -2)),
    }
    families, choices = chosen(*(np.where(rng.random(360) < 0.05, np.nan, x) for x in columns.values()))
    assert families == tuple(columns)
    assert [choice.text.split("'")[1] for choice in choices] == list(columns)[1:]


@pytest.mark.parametrize("kind", trust.PAPERS)
def test_the_papers_model_keeps_the_normal_family_given_its_labels(kind):
    many = [trust.series(kind, True, 400, [seed]) for seed in range(100)]
    kept = [chosen(x, label=np.isin(np.arange(400), changes).cumsum() % 2)[0] == ("normal",) for x, changes in many]
    assert sum(kept) >= 99


@pytest.mark.parametrize("x", [X - X.min() + 0.01, np.round(X - X.min()), np.round(20 * X + 100)])
def test_it_keeps_it_without_labels_and_forecasts_nothing_negative(x):
    model = tass.fit(x, 2, uncertainty=False)
    assert (model.params.families, model.choices) == (("normal",), [])
    assert model.forecast(40, 99.99)["lo_99.99"].min() >= 0


def test_a_density_is_scored_by_the_chance_of_each_rounded_reading():
    x = np.round(X / 2)
    score = Channel(as_data(x), Settings(), 0).fitted(SINGLE.replace(a=[0], phi=[0], sigma=[0.4]), 0 * REGIME)
    law = stats.norm(0, 0.4)
    assert score.loglik == pytest.approx(law.logpdf(x).sum())
    assert score.logchance == pytest.approx(np.log(law.sf(abs(x) - 0.5) - law.sf(abs(x) + 0.5)).sum())


def test_limits_make_a_channel_censored_only_if_they_are_its_own():
    assert chosen(np.maximum(X, X.min() + 0.1), X, limits=(X.min() + 0.1, None))[0] == ("censored", "normal")


@pytest.mark.parametrize(
    ("family", "x", "cause"),
    [
        ("lognormal", X, "above 0"),
        ("count", abs(X), "whole numbers"),
        ("binary", X, "two values"),
        ("censored", X, "limits"),
    ],
)
def test_a_family_that_is_asked_for_refuses_what_it_cannot_give(family, x, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.fit(x, family=family)


@pytest.mark.parametrize(("x", "odd"), [(np.exp(X), 0), (1.0 * (X > 0), 2), (np.maximum(X, -2), -3)])
def test_a_later_value_that_a_chosen_family_cannot_give_is_missing_with_a_warning(x, odd):
    model = tass.fit(x[:-3], 2, uncertainty=False)
    later, gap = [x[-3], odd, x[-1]], [x[-3], np.nan, x[-1]]
    with pytest.warns(tass.TassWarning, match="count as missing"):
        pd.testing.assert_frame_equal(model.replay(later, 10), model.replay(gap, 10))
    with pytest.warns(tass.TassWarning, match="count as missing"):
        updated, refitted = model.update(later), model.update(later, refit=True)
    assert updated.loglik == model.update(gap).loglik
    assert refitted.loglik == model.update(gap, refit=True).loglik
    assert "count as missing" in " ".join(refitted.warnings)
    assert model.params.families[0] in refitted.choices[0]


def test_under_a_family_that_was_asked_for_it_is_refused():
    with pytest.raises(tass.TassError, match="above 0"):
        tass.fit(np.exp(X), 2, family="lognormal", uncertainty=False).update([0.0])


def test_levels_that_jump_under_noise_with_a_memory_get_no_extra_regimes():
    model = tass.fit(5 * REGIME + draw(SINGLE.replace(sigma=[0.8]), seed=1)[0], uncertainty=False)
    assert model.bic_table.set_index("regimes")["bic"].idxmin() > model.regimes == 2
    assert trust.is_right(model, np.flatnonzero(np.diff(REGIME)) + 1)
    assert "only patch" in model.choices[0]

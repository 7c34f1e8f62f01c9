import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tass_jax as tass
from tass_jax._fit import passes
from tests.support import MODEL, draw


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(5, 359), min_size=1, max_size=3, unique=True), hole=st.integers(0, 4))
def test_updates_equal_conditioning_on_the_whole(cuts, hole):
    x = draw()[0]
    x[cuts[0] - hole : cuts[0] + hole] = np.nan
    first, *rest = np.split(x, sorted(cuts))
    model, whole = tass.condition(MODEL, first), tass.condition(MODEL, x)
    for part in rest:
        model = model.update(part)
    assert model.loglik == pytest.approx(whole.loglik, abs=1e-8)
    pd.testing.assert_frame_equal(model.predict_change_points(2), whole.predict_change_points(2))
    pd.testing.assert_frame_equal(model.forecast(3), whole.forecast(3))


def test_an_update_filters_only_the_new_values(monkeypatch):
    x = draw(n=20_000)[0]
    model, lengths, kernel = tass.condition(MODEL, x[:-5]), [], passes._forward
    before = model.loglik
    monkeypatch.setattr(passes, "_forward", lambda *a, **k: lengths.append(a[3]) or kernel(*a, **k))
    updated = model.update(x[-5:])
    updated.predict_change_points()
    assert lengths == [5]
    assert -20 < updated.loglik - before < 0


def test_a_fit_keeps_its_estimates_and_its_uncertainty_or_refits(series, fitted):
    early = tass.fit(series[:300], 2)
    updated, exact = early.update(series[290:]), tass.condition(early.params, series)
    assert updated.params.to_dict() == early.params.to_dict()
    pd.testing.assert_frame_equal(
        updated.using(uncertainty=False).predict_change_points(9), exact.predict_change_points(9)
    )
    assert updated.predict_change_points(9)["hi_95"][8] > exact.predict_change_points(9)["hi_95"][8]
    assert early.update(series[300:], refit=True).loglik == pytest.approx(fitted.loglik, abs=0.01)
    assert len(early.series) == 300

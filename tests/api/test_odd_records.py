"""Short, ragged and gappy records of any order get a sound answer, or a `TassError`."""

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tests.support import quick


def odd_table(rng):
    regimes, records, parts = rng.integers(2, 6), rng.choice([1, 1, 2, 5, 25]), []
    scale, ends = rng.choice([1, 3, 15]), records > 1 and rng.random() < 0.5
    for unit in range(records):
        count = rng.integers(2, 8 if records > 2 else rng.choice([10, 60]))
        order = rng.integers(1, rng.choice([2, regimes]), count).cumsum() % regimes
        state = np.array(list("abcde"), object)[order].repeat(1 + rng.poisson(scale * rng.gamma(2, 0.5, count)))
        state = np.r_[state, ["end"] * int(ends and rng.random() < 0.7)].astype(object)
        v = pd.factorize(state, sort=True)[0] * rng.choice([0, 2]) + rng.normal(size=len(state)).cumsum() / 3
        parts.append(pd.DataFrame({"unit": unit, "state": state, "v": v, "load": rng.integers(0, 2, len(v))}))
    table = pd.concat(parts, ignore_index=True)
    for column in ("state", "v"):
        begin = rng.integers(len(table))
        table.loc[begin : begin + rng.choice([-1, -1, 0, 10, 1000]), column] = None
    return table.drop(columns=["unit"] * int(records == 1) + [c for c in ("v", "load") if rng.random() < 0.4])


def answers_soundly(seed):
    rng = np.random.default_rng(seed)
    table = odd_table(rng)
    options = {"id": "unit"} if "unit" in table else {}
    try:
        model = tass.fit(table, labels="state", drivers=["load"] * ("load" in table), **options)
    except tass.TassError:
        return False
    coming, start = model.predict_change_points(2), model.predict_regime_start(model.regime_names[-1])
    for found in (coming, start):
        assert np.isfinite(found["steps_ahead"]).all() and (found["lo_80"] <= found["hi_80"]).all()
    assert np.isfinite(model.skill) and str(model)
    later = table[:30].assign(unit=99) if options else table[:30].set_axis(table.index[:30] + len(table))
    later = later[later["state"] != "end"]
    for rows in (later, later.assign(state=None)):
        cdf = model.replay(rows, 20).to_numpy()
        assert np.diff(cdf, prepend=0, append=1).min() > -1e-6
    return True


@pytest.mark.parametrize("seed", quick(range(40), 0, 1, 2))
def test_an_odd_record_is_answered(seed):
    assert answers_soundly(seed) or answers_soundly(seed + 1000)

import numpy as np
import pandas as pd
import pytest

from tass_jax._data.history import as_history
from tass_jax._errors import TassError

HIGH = np.arange(400) % 40 >= 24


def levels(rng):
    return np.round(10 + 3 * HIGH + rng.normal(size=400), 2)


@pytest.mark.parametrize("code", [-999, -9999, 9999, -99.99, 999.9, 99, -1, -32768, 1e30, 12345])
def test_a_code_for_missing_is_named(code):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(400) < 0.03, code, levels(rng))
    (caution,) = as_history(values).cautions
    assert f"--missing {code:.12g}" in caution


def test_a_code_that_first_comes_in_an_update_is_named():
    history = as_history(levels(np.random.default_rng(0)))
    assert "--missing -999" in history.extend(-999).cautions[0]


def test_totals_angles_ages_and_logs_are_named():
    rng = np.random.default_rng(1)
    total = np.cumsum(levels(rng))
    for values in (total, np.where(np.arange(400) < 250, total, total - total[249])):
        assert "--difference" in as_history(values).cautions[0]
    assert "wrap at 360" in as_history(np.round(140 * HIGH + rng.normal(0, 20, 400)) % 360).cautions[0]
    ages = pd.Series(levels(rng), pd.Index(np.arange(400) * 50, name="Age (cal yr BP)"))
    assert "--before-present" in as_history(ages).cautions[0]
    assert not as_history(ages.set_axis(-ages.index)).cautions
    with pytest.raises(TassError, match="labels="):
        as_history(pd.Series([0, 1] * 5, np.cumsum(rng.integers(10, 30, 10))))


@pytest.mark.parametrize(
    "draw",
    [
        levels,
        lambda rng: levels(rng) + np.arange(400) * 0.5,
        lambda rng: np.exp(2 * HIGH + rng.normal(size=400)).round(),
        lambda rng: rng.poisson(0.5 + 95 * HIGH),
        lambda rng: HIGH * rng.normal(350, 3, 400).round(),
        lambda rng: np.where(HIGH, 100, rng.normal(5, 1, 400)),
        lambda rng: np.round(1 + 3 * HIGH + rng.normal(0, 0.7, 400)),
        lambda rng: rng.uniform(0, 360, 400),
        lambda rng: 99.0 * HIGH,
        lambda rng: np.arange(400) % 40,
    ],
)
def test_ordinary_values_raise_no_alarm(draw):
    assert [seed for seed in range(30) if as_history(draw(np.random.default_rng(seed))).cautions] == []

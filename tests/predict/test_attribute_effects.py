import numpy as np
import pandas as pd
import pytest

from tass_jax._data.history import as_history
from tass_jax._predict.attribute_effects import attribute_effects
from tests.simulated import as_it_stood, day, help_desk


def effects(log):
    return attribute_effects(as_history(as_it_stood(log, 100), labels="state", id="case", until=day(100)))


def with_noise(log, seed):
    rng, cases = np.random.default_rng(seed), log["case"].to_numpy()
    levels = pd.Series(rng.integers(0, 25, cases.max() + 1)).map("team {}".format).to_numpy()
    return log.assign(team=levels[cases], price=rng.lognormal(size=len(levels))[cases])


def test_the_column_that_matters_is_named_with_its_true_size():
    """A case lasts 6 + 12 days, and a big one 6 + 24. Many are still open."""
    (effect,) = effects(with_noise(help_desk(1500, 100), 0))
    assert effect[:5] == ("size", None, "big", "small", False)
    assert effect.factor == pytest.approx(18 / 30, abs=0.04)


def test_a_number_is_split_into_its_thirds():
    log = help_desk(600, 100)
    weight = np.where(log["size"] == "big", 50, 0) + (log["case"] * 7 % 10)
    (effect,) = effects(log.drop(columns="size").assign(weight=weight))
    assert (effect.column, effect.is_sooner) == ("weight", False)
    assert (effect.value.endswith(" or more"), effect.against.endswith(" or less")) == (True, True)


def test_noise_is_seldom_named():
    named = [effects(with_noise(help_desk(300, 100, seed).drop(columns="size"), seed)) for seed in range(25)]
    assert sum(map(bool, named)) <= 1

"""Groups of regimes: which are joined, and the waits between them against a simulation of the clock."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tass_jax as tass
from tass_jax._predict.group_changes import group_changes
from tass_jax._predict.groups import Groups, groups_of
from tests.support import draw

TIME = np.arange(1200)
QUARTERS = TIME // 10 % 4
NOISE = np.random.default_rng(0).normal(size=len(TIME))
THREE = tass.Params(a=[-2, 3, 0.5], phi=[0.2, -0.4, 0.7], sigma=[0.8, 1.2, 0.6], r=[0.3, 0.55], alpha=2, beta=80)
FOUR = tass.Params(a=[0, 0.5, 5, 5.5], phi=[0] * 4, sigma=[1] * 4, r=[0.2, 0.55, 0.7], alpha=1, beta=30)


def found(*columns, path=QUARTERS):
    groups = groups_of(np.column_stack(columns), np.arange(len(path)) == 0, path, path.max() + 1)
    return groups and dict(zip(groups.names, groups.members, strict=True))


def levels(*means):
    return np.array(means)[QUARTERS] + NOISE


def test_one_wave_is_low_and_high_however_clean_its_quarters_are():
    wave = np.cos(2 * np.pi * (TIME + 0.5) / 40)
    assert found(5 * wave + NOISE) == {"low": (1, 2), "high": (3, 0)}
    assert list(found(np.cos(2 * np.pi * (TIME - 4.5) / 40) + 0.01 * NOISE)) == ["low", "high"]


def test_spread_and_direction_name_the_groups_where_the_level_does_not():
    assert found(NOISE * np.array([1, 4, 5, 1.2])[QUARTERS]) == {"calm": (3, 0), "noisy": (1, 2)}
    walk = np.cumsum(np.array([1, 1, -1, -1])[QUARTERS] + NOISE)
    assert found(walk) == {"falling": (2, 3), "rising": (0, 1)}


def test_three_plain_levels_stay_three():
    assert found(levels(0, 8, 8.3, 4)) == {"low": (0,), "high": (1, 2), "middle": (3,)}


def test_regimes_that_are_plainly_apart_or_all_alike_have_no_groups():
    assert found(levels(0, 4, 8, 4)) is None
    assert found(np.sin(2 * np.pi * (TIME + 0.5) / 20) + 0.2 * NOISE, path=TIME // 10 % 4) is None
    assert found(NOISE * np.array([1, 4, 16])[TIME // 20 % 3], path=TIME // 20 % 3) is None
    assert found(NOISE) is None
    assert found(np.ones(len(TIME))) is None
    assert found(levels(0, 0, 5, 5), levels(0, 5, 5, 0)) is None  # each change shows in one channel or the other


def test_a_simulated_model_of_three_regimes_has_no_groups():
    assert [found(x, path=regime) for x, regime in (draw(THREE, 750, seed) for seed in range(40))] == [None] * 40


def test_a_regime_that_is_never_read_still_joins_a_neighbour():
    assert found(levels(0, 0, 5, 5), path=np.array([0, 0, 2, 3])[QUARTERS])["low"][0] in (0, 1)


@settings(max_examples=15)
@given(st.integers(0, 3), st.floats(1e-6, 1e6), st.floats(-1e3, 1e3), st.floats(0, 0.3))
def test_units_numbering_and_gaps_change_nothing(turn, scale, offset, missing):
    x = np.where(np.random.default_rng(1).random(len(TIME)) < missing, np.nan, levels(0, 0.5, 5, 5.5))
    low, high = (tuple((j + turn) % 4 for j in own) for own in ((0, 1), (2, 3)))
    assert found(scale * (x + offset), path=(QUARTERS + turn) % 4) == {"low": low, "high": high}


def test_the_waits_of_the_papers_clock_are_those_of_the_clock_with_only_the_groups_thresholds():
    alike = FOUR.replace(a=[0, 0, 2, 2])
    two = tass.Params(a=[0, 2], phi=[0, 0], sigma=[1, 1], r=[0.55], alpha=1, beta=30)
    x = draw(alike)[0]
    for end in (340, 347, 354):
        model, truth = tass.condition(alike, x[:end]), tass.condition(two, x[:end])
        here, coming = model._posterior, truth.predict_change_points(4)
        assert model.groups == {"low": [0, 1], "high": [2, 3]}
        waits = group_changes(here, here.now, here.training.groups, [1, 2, 3, 4])
        means = [wait.mean(whole_steps=True)[0] for wait in waits]
        np.testing.assert_allclose(means, coming["steps_ahead"], atol=0.1)
        assert [wait.to.argmax() for wait in waits] == list(2 * coming["to_regime"])
        start = model.predict_regime_start("high")["steps_ahead"][0]
        assert start == pytest.approx(truth.predict_regime_start(1)["steps_ahead"][0], abs=0.1)


@pytest.mark.parametrize("params", [FOUR, FOUR.replace(regularity=[1, 2, 1, 3])], ids=lambda params: params.clock)
def test_the_changes_agree_with_the_starts_of_the_groups(params):
    """The next two changes are the two groups' starts, in one order or the other."""
    x, regime = draw(FOUR)
    x[(last := np.flatnonzero(np.diff(regime) == -3)[-1]) - 2 :] = np.nan
    here = tass.condition(params, x[: last + 1])._posterior
    now, groups = here.now, Groups(("low", "high"), ((0, 1), (2, 3)), "level", 0)
    assert groups.summed(now.present).min() > 0.05
    steps, tolerance = np.arange(100.0), 1e-4 if params.clock == "wrapped" else 0.02  # the other's are simulated
    first, second = (wait.at(steps) for wait in group_changes(here, now, groups, [1, 2]))
    low, high = (now.start(np.arange(4) == j).at(steps) for j in (0, 2))
    np.testing.assert_allclose(first, now.start(groups.opens).at(steps), atol=1e-4)
    np.testing.assert_allclose(first + second, low + high, atol=tolerance)

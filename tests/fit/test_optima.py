import numpy as np
import pytest

import tass_jax as tass
from tass_jax._fit.problem import pose
from tass_jax._fit.search.optima import optimised
from tass_jax._fit.settings import Settings
from tass_jax._model.series import Data
from tests.support import MODEL


@pytest.fixture(scope="module")
def problem(series):
    return pose(Data(series.to_numpy()[:, None], np.arange(360.0), np.zeros(360)), Settings(), MODEL)


def test_a_start_that_cannot_catch_the_leader_is_given_up(problem):
    [leader] = optimised(problem, [MODEL], 40)
    start = MODEL.replace(a=[-0.2, 0.2], phi=[0.8, 0.8], sigma=[1.3, 1.3], beta=6)
    [whole], [cut] = optimised(problem, [start], 40), optimised(problem, [start], 40, leader=leader)
    assert cut.retired
    assert cut.steps < whole.steps
    assert whole.value < leader.value + 0.1


def test_a_start_that_can_pass_the_leader_goes_on(problem):
    start = MODEL.replace(a=[-1, 1], sigma=[1.5, 1.5])
    [leader] = optimised(problem, [MODEL], 0)
    [whole], [raced] = optimised(problem, [start], 40), optimised(problem, [start], 40, leader=leader)
    assert optimised(problem, [start], 0)[0].value < leader.value - 50
    assert raced.value == whole.value > leader.value


def test_a_perfect_clock_with_a_one_step_regime_gets_a_grid_of_bounded_cost(problem):
    params = tass.Params([-2, 0, 2], [0, 0, 0], [1, 1, 1], [0.5, 0.52], 7000, 7000 * 46)
    assert 46 * 10 < problem.grid(params).cells < 46 * 25

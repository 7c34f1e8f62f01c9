import jax
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import tass_jax as tass
from tass_jax._model.validation import check_params
from tests.support import draw

LIKE = tass.Params([0, 1, 2], np.zeros((3, 2)), [1, 1, 1], [0.2, 0.7], 1, 30, nu=5, trend=0, exog=[0])
constrain = jax.jit(tass.Parametrisation.constrain)


@settings(max_examples=40)
@given(vector=st.lists(st.floats(-3, 3), min_size=19, max_size=19), scale=st.sampled_from([1e-9, 1.0, 1e9]))
def test_every_vector_is_a_valid_model_and_maps_back(vector, scale):
    x, z = draw()[0], draw(seed=1)[0]
    space = tass.parametrisation(LIKE, scale * x, exog=z)
    with jax.enable_x64(True):
        params = check_params(constrain(space, np.array(vector)))
        unscaled = jax.device_get(constrain(tass.parametrisation(LIKE, x, exog=z), np.array(vector)))
    np.testing.assert_allclose(space.unconstrain(params), vector, atol=1e-7)
    np.testing.assert_allclose(np.r_[params.a, params.sigma] / scale, np.r_[unscaled.a, unscaled.sigma], atol=1e-9)

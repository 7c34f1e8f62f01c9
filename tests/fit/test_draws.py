"""The parameter values that predictions average over."""

import numpy as np

import tass_jax as tass
from tests.support import draw

# Its levels are so close that a change is dated only to within a step or so, which is more than the clock varies by.
STEADY = tass.Params(a=[9.2, 11.6], phi=[0.4, 0.6], sigma=[0.4, 1.0], r=[0.4], alpha=200, beta=200 * 26)


def test_on_a_steady_clock_the_draws_spread_as_far_as_the_likelihood_says():
    for seed in range(3):
        model = tass.fit(draw(STEADY, 480, seed)[0], init=STEADY)
        here = model._posterior
        drops = here.state.loglik - np.array([state.loglik for state in here.drawn_states])
        assert 0.5 < 2 * drops.mean() / here.estimate.free < 1.6
        # The threshold's error is mostly the noise of dating, which a less steady clock hardly adds to.
        assert 0.9 < np.std([tracker.params.r for tracker in here.trackers]) / model.std_errors.r[0] < 1.2

"""The other libraries, on the same series. They are needed only here."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression

import tass_jax as tass

STATSMODELS_SCRIPT = """
import sys
import pandas as pd
from statsmodels.tsa.regime_switching.markov_autoregression import MarkovAutoregression
x = pd.read_csv(sys.argv[1]).iloc[:, 1].to_numpy()
print(MarkovAutoregression(x, 2, order=1, switching_variance=True).fit().params)
"""
EM_STEPS = 50


def statsmodels_fit(x: np.ndarray) -> Any:
    return MarkovAutoregression(x, 2, order=1, switching_variance=True).fit()


def bootstrap_filter(params: tass.Params, x: np.ndarray, count: int) -> float:
    """The `particles` package's bootstrap filter for the same model, keeping its history."""
    import particles

    rng = np.random.default_rng(0)

    class Bootstrap(particles.FeynmanKac):
        def M0(self, size: int) -> np.ndarray:
            return rng.random(size)

        def M(self, _: int, clock: np.ndarray) -> np.ndarray:
            return (clock + rng.gamma(params.alpha, 1 / params.beta, len(clock))) % 1

        def logG(self, t: int, _: np.ndarray, clock: np.ndarray) -> np.ndarray:
            mean = params.a + params.phi * (x[t - 1] - params.a) * (t > 0)
            scale = params.sigma if t else params.sigma / np.sqrt(1 - params.phi**2)
            by_regime = -0.5 * ((x[t] - mean) / scale) ** 2 - np.log(scale * np.sqrt(2 * np.pi))
            return by_regime[np.searchsorted(params.r, clock, side="right")]

    smc = particles.SMC(fk=Bootstrap(T=len(x)), N=count, resampling="multinomial", ESSrmin=1.0, store_history=True)
    smc.run()
    return smc.logLt


def dynamax_fitter() -> Callable[[np.ndarray], Any]:
    """Dynamax's autoregressive HMM: EM from one random start, compiled as a whole."""
    from dynamax.hidden_markov_model import LinearAutoregressiveHMM

    hmm = LinearAutoregressiveHMM(2, 1, num_lags=1)
    start, properties = hmm.initialize(jax.random.key(0))

    @jax.jit
    def fit(x: jax.Array) -> Any:
        lags = hmm.compute_inputs(x[:, None])
        return hmm.fit_em(start, properties, x[:, None], inputs=lags, num_iters=EM_STEPS, verbose=False)

    return fit

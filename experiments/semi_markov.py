"""The rival: a cyclic hidden semi-Markov model, whose every regime has its own law of durations.

The probabilities of a duration follow a gamma density at the whole numbers, with a mean and a shape
for each regime. Shape 1 is the geometric law. The emissions are the TASS ones.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import tass_jax as tass

LONGEST = 160  # no stay is longer


def _durations(vector: jax.Array) -> jax.Array:
    """(m, LONGEST) the chance of each duration from 1."""
    mean, shape = jnp.exp(vector.reshape(5, -1)[3:, :, None])
    lengths = jnp.arange(1.0, LONGEST + 1)
    return jax.nn.softmax((shape - 1) * jnp.log(lengths) - shape * lengths / mean, axis=1) + 1e-30


@jax.jit
def _filter(vector: jax.Array, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log-likelihood, and the (n, m, LONGEST) law of the regime and of the steps left in it."""
    a, phi, sigma = vector.reshape(5, -1)[:3]
    phi, first = jnp.tanh(phi), np.arange(len(x))[:, None] == 0
    mean = a + phi * (jnp.roll(x, 1)[:, None] - a) * ~first
    table = jax.scipy.stats.norm.logpdf(x[:, None], mean, jnp.exp(sigma) / jnp.sqrt(1 - first * phi**2))
    top = table.max(1)
    durations = _durations(vector)

    def step(law: jax.Array, density: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        joint = (jnp.pad(law[:, 1:], ((0, 0), (0, 1))) + jnp.roll(law[:, :1], 1, axis=0) * durations) * density[:, None]
        return joint / joint.sum(), (jnp.log(joint.sum()), joint / joint.sum())

    stationary = jnp.cumsum(durations[:, ::-1], axis=1)[:, ::-1]
    evidence, laws = jax.lax.scan(step, stationary / stationary.sum(), jnp.exp(table - top[:, None]))[1]
    return evidence.sum() + top.sum(), laws


_loss = jax.jit(jax.value_and_grad(lambda vector, x: -_filter(vector, x)[0]))


def _starts(fit: tass.Model) -> list[np.ndarray]:
    """The TASS fit's regimes, with the durations that it decodes, and with geometric ones of the same means."""
    params, changes = fit.params, fit.change_points()
    stays = changes["position"].diff().groupby(changes["from_regime"])
    means, variances = (part.reindex(range(params.regimes)).fillna(10.0) for part in (stays.mean(), stays.var()))
    shared = np.r_[params.a, np.arctanh(params.phi), np.log(params.sigma), np.log(means)]
    decoded = np.clip(means**2 / (variances + 0.1), 1, 50)
    return [np.r_[shared, np.log(shapes)] for shapes in (decoded, np.ones(params.regimes))]


def fit_and_predict(fit: tass.Model, x: np.ndarray, ends: range) -> tuple[list[np.ndarray], bool]:
    """Fit up to the first end, and give the law of the next wait from each end, and whether it converged."""
    bounds = [(None, None)] * (4 * fit.regimes) + [(-2, 7)] * fit.regimes
    with jax.enable_x64(True):
        peaks = [
            minimize(lambda v: jax.device_get(_loss(v, x[: ends[0]])), start, jac=True, bounds=bounds, tol=1e-7)
            for start in _starts(fit)
        ]
        best = min(peaks, key=lambda peak: peak.fun)
        laws = np.asarray(_filter(best.x, x[: ends[-1]])[1])
    return [np.r_[0, laws[end - 1].sum(0)] for end in ends], bool(best.success)

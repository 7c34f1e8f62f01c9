"""The paper's Algorithms 1 and 2: the bootstrap filter, and the MAP sequence among its particles."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.emissions import Data, log_densities
from tass_jax._model.gamma import log_density_of_log
from tass_jax._model.params import Array, Params, regime_of
from tass_jax._model.sampling import draw_log_gamma, quantile_table
from tass_jax._model.validation import as_covariates, as_series, check_count, check_params

_LAP_KNOTS, _LAPS = 64, 100


class ParticleMap(NamedTuple):
    """The MAP sequence, and what the filter learned on the way."""

    y: Array  # (n,) the clock along the best particle's ancestry
    regime: Array  # (n,)
    steps: Array  # (n - 1,) its steps as drawn, which may be too small to show in y
    particles: Array  # (N,) the last clock readings, equally weighted
    loglik: Array  # the log of an unbiased estimate of the likelihood
    ess: Array  # (n,) the effective sample size before each resampling


def particle_map(key: Array, params: Params, x: Any, particles: int = 500, *, exog: Any = None) -> ParticleMap:
    """Run the bootstrap filter and trace back the particle of highest posterior density.

    Time and memory are linear in the length and in the particles. NaN in `x` marks a missing value.
    """
    check_params(params)
    x = as_series(x)
    data = Data(x, as_covariates(params, exog, len(x)))
    return _particle_map(key, params, data, len(x), check_count("particles", particles))


def _running_total(values: Array) -> Array:
    """A cumulative sum by two small matrix products, which a CPU does faster than `cumsum`."""
    width = int(np.ceil(np.sqrt(len(values))))
    rows = jnp.pad(values, (0, width**2 - len(values))).reshape(width, width) @ np.triu(np.ones((width, width)))
    return (rows + (rows[:, -1] @ np.triu(np.ones((width, width)), 1))[:, None]).ravel()[: len(values)]


def _resample(uniforms: Array, regime: Array, counts: Array, mass: Array) -> Array:
    """Multinomial ancestors. A regime's particles weigh the same, so sort them by regime and count."""
    regimes, size = range(len(counts)), len(regime)
    first, below = jnp.cumsum(counts) - counts, jnp.cumsum(mass) - mass
    rank = sum((regime == j) * (first[j] + _running_total((regime == j) * 1.0) - 1) for j in regimes)
    by_regime = jnp.zeros(size, jnp.int32).at[rank.astype(jnp.int32)].set(np.arange(size, dtype=np.int32))
    chosen = jnp.zeros(size)
    for j in regimes:
        within = jnp.minimum((uniforms - below[j]) / mass[j] * counts[j], counts[j] - 1)
        chosen = jnp.where((uniforms >= below[j]) & (mass[j] > 0), first[j] + within, chosen)
    return by_regime[chosen.astype(jnp.int32)]


def _wrapped_tail(params: Params) -> Array:
    """A table over [0, 1] of the log density of ending there after one or more whole laps."""
    log_laps = np.log(np.linspace(0, 1, _LAP_KNOTS + 1) + np.arange(1, _LAPS + 1)[:, None])
    return jax.nn.logsumexp(log_density_of_log(params.alpha, log_laps + jnp.log(params.beta)) - log_laps, 0)


def _log_step_density(params: Params, log_scaled: Array, lapped: Array) -> Array:
    """The wrapped gamma density of a step, given log(beta · step) and the table of its later laps."""
    log_step = log_scaled - jnp.log(params.beta)
    step = jnp.exp(log_step)
    log_step = jnp.where(step < 1, log_step, jnp.log(step % 1))
    direct = log_density_of_log(params.alpha, log_step + jnp.log(params.beta)) - log_step
    position = (step % 1) * _LAP_KNOTS
    knot = position.astype(jnp.int32)
    return jnp.logaddexp(direct, lapped[knot] + (position - knot) * (lapped[knot + 1] - lapped[knot]))


def run_particles(key: Array, params: Params, data: Data, length: Array, particles: int) -> ParticleMap:
    """`particle_map` on the first `length` values. Later ones are padding."""
    table = log_densities(params, data).T
    start_key, step_key = jax.random.split(key)
    quantiles = quantile_table(params.alpha)
    lapped = _wrapped_tail(params)

    def advance(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        (clock, score), (t, log_density) = state, inputs
        # One 64-bit word gives a particle its step and its ancestor.
        bits = _words(jax.random.fold_in(step_key, t), particles)
        log_scaled = draw_log_gamma(bits[0], quantiles)
        step = jnp.where((t > 0) & (t < length), jnp.exp(log_scaled) / params.beta, 0.0)
        clock = (clock + step) % 1
        regime = regime_of(params, clock)
        counts = (regime == np.arange(params.regimes)[:, None]).sum(1) * 1.0
        # Weights are relative to the best regime that holds a particle, so they cannot all vanish.
        held = jnp.where(counts > 0, log_density, -jnp.inf)
        weight = jnp.exp(held - held.max())
        total = counts @ weight
        moved = jnp.where((t > 0) & (t < length), _log_step_density(params, log_scaled, lapped), 0.0)
        score = score + moved + log_density[regime]
        ancestors = _resample((bits[1] >> 8) * 2.0**-24, regime, counts, counts * weight / total)
        ancestors = jnp.where(t < length, ancestors, np.arange(particles, dtype=np.int32))
        summary = (held.max() + jnp.log(total / particles), total**2 / (counts @ weight**2))
        return (clock[ancestors], score[ancestors]), (ancestors, clock, step, *summary)

    start = (jax.random.uniform(start_key, (particles,)), jnp.zeros(particles))
    times = jnp.arange(len(table))
    (last, score), (ancestors, clocks, steps, evidence, ess) = jax.lax.scan(advance, start, (times, table))

    def trace_back(index: Array, t: Array) -> tuple[Array, Array]:
        return ancestors[t, index], ancestors[t, index]

    line = jax.lax.scan(trace_back, jnp.argmax(score).astype(jnp.int32), times, reverse=True)[1]
    y = clocks[times, line]
    return ParticleMap(y, regime_of(params, y), steps[times, line][1:], last, evidence.sum(), ess)


def _words(key: Array, count: int) -> Array:
    return jax.random.bits(key, (2, count), jnp.uint32)


_particle_map = partial(jax.jit, static_argnames="particles")(run_particles)

"""The paper's Algorithms 1 and 2: the bootstrap filter, and the MAP sequence among its particles."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.arrays import Array
from tass_jax._core.clocks.base import regime_of
from tass_jax._core.gamma import log_density_of_log
from tass_jax._core.gamma_draws import log_quantile, quantile_table, random_words, table_position
from tass_jax._core.params import Params, arcs_of
from tass_jax._core.series import Data, evidence
from tass_jax._core.validation import as_data, check_count, check_params
from tass_jax._errors import TassError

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
    check_particles(params)
    data = as_data(params, x, exog=exog)
    return _particle_map(key, params, data, len(data.x), check_count("particles", particles))


def check_particles(params: Params) -> None:
    """Refuse a model that the paper's filter was not made for."""
    if params.clock != "wrapped" or arcs_of(params) > 1:
        raise TassError(
            "The particle filter is the paper's, and follows only its clock, without shapes. Use the grid filter."
        )


def _fraction(value: Array) -> Array:
    return value - jnp.floor(value)


def _running_totals(rows: Array) -> Array:
    """Cumulative sums along rows, by two small matrix products, which a CPU does faster than `cumsum`."""
    size = rows.shape[1]
    width = int(np.ceil(np.sqrt(size)))
    upper, exactly = np.triu(np.ones((width, width), rows.dtype)), jax.lax.Precision.HIGHEST
    within = jnp.matmul(jnp.pad(rows, ((0, 0), (0, width**2 - size))).reshape(-1, width), upper, precision=exactly)
    before = jnp.matmul(within[:, -1].reshape(-1, width), np.triu(upper, 1), precision=exactly)
    return (within + before.reshape(-1, 1)).reshape(len(rows), -1)[:, :size]


def _resample(uniforms: Array, regime: Array, places: Array, mass: Array) -> Array:
    """Multinomial ancestors. A regime's particles weigh the same, so list them by regime and count.

    `places[j, i]` is how many of the particles up to i are in regime j.
    """
    size, below = len(regime), 0.0
    slot = chosen = jnp.zeros(size, jnp.int32)
    for j, place in enumerate(places):
        slot = jnp.where(regime == j, j * size + place.astype(jnp.int32) - 1, slot)
        within = jnp.minimum((uniforms - below) / mass[j] * place[-1], place[-1] - 1).astype(jnp.int32)
        chosen = jnp.where((uniforms >= below) & (mass[j] > 0), j * size + within, chosen)
        below += mass[j]
    listed = jnp.zeros(places.size, jnp.int32).at[slot].set(np.arange(size, dtype=np.int32), mode="promise_in_bounds")
    return listed.at[chosen].get(mode="promise_in_bounds")


def _wrapped_tail(params: Params) -> Array:
    """A table over [0, 1] of the log density of ending there after one or more whole laps."""
    log_laps = np.log(np.linspace(0, 1, _LAP_KNOTS + 1) + np.arange(1, _LAPS + 1)[:, None])
    return jax.nn.logsumexp(log_density_of_log(params.alpha, log_laps + jnp.log(params.beta)) - log_laps, 0)


def _log_step_density(params: Params, log_scaled: Array, lapped: Array) -> Array:
    """The wrapped gamma density of a step, given log(beta · step) and the table of its later laps."""
    log_step = log_scaled - jnp.log(params.beta)
    step = jnp.exp(log_step)
    log_step = jnp.where(step < 1, log_step, jnp.log(_fraction(step)))
    direct = log_density_of_log(params.alpha, log_step + jnp.log(params.beta)) - log_step
    position = _fraction(step) * _LAP_KNOTS
    knot = position.astype(jnp.int32)
    return jnp.logaddexp(direct, lapped[knot] + (position - knot) * (lapped[knot + 1] - lapped[knot]))


def run_particles(key: Array, params: Params, data: Data, length: Array, particles: int) -> ParticleMap:
    """`particle_map` on the first `length` values. Later ones are padding."""
    table = evidence(params, data).T
    start_key, step_key = jax.random.split(key)
    quantiles, times = quantile_table(params.alpha), jnp.arange(len(table))
    step_scores = _log_step_density(params, quantiles[:, 0], _wrapped_tail(params))
    stream, everyone = jax.random.bits(step_key, (2,), jnp.uint32), np.arange(particles, dtype=np.int32)

    def draw(t: Array, particle: Array) -> tuple[Array, Array, Array]:
        """A particle's step, its log density, and a uniform number for resampling."""
        step_bits, random_bits = random_words(stream, t, particle)
        moving, (piece, along) = (t > 0) & (t < length), table_position(step_bits, quantiles.dtype)
        step = jnp.where(moving, jnp.exp(log_quantile(quantiles, piece, along)) / params.beta, 0.0)
        step_score = jnp.where(moving, step_scores[piece] + along * jnp.diff(step_scores)[piece], 0.0)
        return step, step_score, (random_bits >> 8) * 2.0**-24

    def advance(state: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        (clock, score), (t, log_density) = state, inputs
        step, step_score, uniforms = draw(t, everyone)
        clock = _fraction(clock + step)
        regime = regime_of(params, clock)
        places = _running_totals((regime == np.arange(params.regimes)[:, None]).astype(jnp.float32))
        counts = places[:, -1].astype(float)
        # Weights are relative to the best regime that holds a particle, so they cannot all vanish.
        held = jnp.where(counts > 0, log_density, -jnp.inf)
        weight = jnp.exp(held - held.max())
        total = counts @ weight
        score = score + step_score + log_density[regime]
        ancestors = _resample(uniforms, regime, places, counts * weight / total)
        ancestors = jnp.where(t < length, ancestors, everyone)
        return (clock[ancestors], score[ancestors]), (ancestors, counts)

    start = (jax.random.uniform(start_key, (particles,)), jnp.zeros(particles))
    (last, score), (ancestors, counts) = jax.lax.scan(advance, start, (times, table))
    held = jnp.where(counts > 0, table, -jnp.inf)
    by_step = jax.nn.logsumexp(held, 1, counts / particles)
    ess = particles**2 / (counts * jnp.exp(2 * (held - by_step[:, None]))).sum(1)

    def trace_back(index: Array, t: Array) -> tuple[Array, Array]:
        return ancestors[t, index], ancestors[t, index]

    line = jax.lax.scan(trace_back, jnp.argmax(score).astype(jnp.int32), times, reverse=True)[1]
    # Only ancestors are kept. The line's steps are drawn again, from the same counters.
    steps = draw(times, line)[0]
    y = jax.lax.scan(lambda clock, step: (_fraction(clock + step),) * 2, start[0][line[0]], steps)[1]
    return ParticleMap(y, regime_of(params, y), steps[1:], last, by_step.sum(), ess)


_particle_map = partial(jax.jit, static_argnames="particles")(run_particles)

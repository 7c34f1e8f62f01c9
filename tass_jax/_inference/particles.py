"""The paper's Algorithms 1 and 2: the bootstrap filter, and the MAP sequence among its particles."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array
from tass_jax._model.clocks.base import CYCLE_FIELDS, regime_of
from tass_jax._model.gamma import log_density_of_log
from tass_jax._model.gamma_draws import log_quantile, quantile_table, random_words, table_position
from tass_jax._model.params import Params, arcs_of, clock_of
from tass_jax._model.series import Data, evidence
from tass_jax._model.validation import as_data, check_count, check_params

_LAP_KNOTS, _LAPS = 64, 100  # what laps add to a density is smooth, and the paper sums 100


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
    return _particle_map(key, *_without_derivatives((params, data)), len(data.x), check_count("particles", particles))


@jax.custom_jvp
def _without_derivatives(inputs: Any) -> Any:
    return inputs


@_without_derivatives.defjvp
def _refuse_derivatives(*_: Any) -> Any:
    raise TassError(
        "particle_map has no derivative: autodiff would miss its resampling and its thresholds, and be wrong. "
        "Differentiate tass.loglik or tass.grid_filter, or pass its inputs through jax.lax.stop_gradient."
    )


def check_particles(params: Params) -> None:
    """Refuse a model that the paper's filter was not made for."""
    if params.clock != "wrapped" or arcs_of(params) > 1:
        own = {field.name for field in CYCLE_FIELDS}
        what = ", ".join(name for name in clock_of(params)[1] if name not in own) or "the renewing clock"
        raise TassError(
            "The particle filter is the paper's, and follows only its clock, without shapes. "
            f"It cannot take {'shapes' if params.clock == 'wrapped' else what}. Use the grid filter."
        )


def _fraction(value: Array) -> Array:
    return value - jnp.floor(value)


def _ranks(regime: Array, regimes: int) -> tuple[Array, Array]:
    """How many earlier particles share each one's regime, and each regime's total.

    Thirty-two particles are the bits of a word, since a CPU counts bits much faster than it runs `cumsum`.
    """
    rows = jnp.pad(regime, (0, -len(regime) % 32), constant_values=-1).reshape(-1, 32)
    bits, inside = 2 ** np.arange(32, dtype=np.uint32), rows == np.arange(regimes)[:, None, None]
    words = jnp.where(inside, bits, 0).sum(-1, dtype=jnp.uint32)
    earlier = np.tri(len(rows) + 1, len(rows), -1, bool)
    totals = jnp.where(earlier, jax.lax.population_count(words)[:, None], 0).sum(-1, dtype=jnp.uint32)
    ranks = totals[:, :-1, None] + jax.lax.population_count(words[..., None] & (bits - 1))
    own: Array = sum(jnp.where(inside[j], ranks[j], 0) for j in range(regimes))
    return own.ravel()[: len(regime)].astype(jnp.int32), totals[:, -1].astype(float)


def _resample(uniforms: Array, regime: Array, ranks: Array, counts: Array, mass: Array) -> Array:
    """Multinomial ancestors. A regime's particles weigh the same, so list them by regime and count."""
    size, below = len(regime), 0.0
    chosen = jnp.zeros(size, jnp.int32)
    for j, count in enumerate(counts):
        within = jnp.minimum((uniforms - below) / mass[j] * count, count - 1).astype(jnp.int32)
        chosen = jnp.where((uniforms >= below) & (mass[j] > 0), j * size + within, chosen)
        below += mass[j]
    slots, everyone = regime.astype(jnp.int32) * size + ranks, np.arange(size, dtype=np.int32)
    listed = jnp.zeros(len(counts) * size, jnp.int32).at[slots].set(everyone, mode="promise_in_bounds")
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

    def draw(t: Array, step_bits: Array) -> tuple[Array, Array]:
        """A particle's step, and its log density."""
        moving, (piece, along) = (t > 0) & (t < length), table_position(step_bits, quantiles.dtype)
        step = jnp.where(moving, jnp.exp(log_quantile(quantiles, piece, along)) / params.beta, 0.0)
        step_score = jnp.where(moving, step_scores[piece] + along * jnp.diff(step_scores)[piece], 0.0)
        return step, step_score

    def advance(state: tuple[Array, Array, Any], inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        (clock, score, (step_bits, random_bits)), (t, log_density) = state, inputs
        (step, step_score), uniforms = draw(t, step_bits), (random_bits >> 8) * 2.0**-24
        clock = _fraction(clock + step)
        regime = regime_of(params, clock)
        ranks, counts = _ranks(regime, params.regimes)
        # Weights are relative to the best regime that holds a particle, so they cannot all vanish.
        held = jnp.where(counts > 0, log_density, -jnp.inf)
        weight = jnp.exp(held - held.max())
        total = counts @ weight
        score = score + step_score + log_density[regime]
        ancestors = _resample(uniforms, regime, ranks, counts, counts * weight / total)
        ancestors = jnp.where(t < length, ancestors, everyone)
        # The words are made a step ahead. Otherwise XLA fuses them into loops that it cannot vectorise.
        return (clock[ancestors], score[ancestors], random_words(stream, t + 1, everyone)), (ancestors, counts)

    start = (
        jax.random.uniform(start_key, (particles,)),
        jnp.zeros(particles),
        random_words(stream, times[0], everyone),
    )
    (last, score, _), (ancestors, counts) = jax.lax.scan(advance, start, (times, table))
    held = jnp.where(counts > 0, table, -jnp.inf)
    by_step = jax.nn.logsumexp(held, 1, counts / particles)
    ess = particles**2 / (counts * jnp.exp(2 * (held - by_step[:, None]))).sum(1)

    def trace_back(index: Array, t: Array) -> tuple[Array, Array]:
        return ancestors[t, index], ancestors[t, index]

    line = jax.lax.scan(trace_back, jnp.argmax(score).astype(jnp.int32), times, reverse=True)[1]
    # Only ancestors are kept. The line's steps are drawn again, from the same counters.
    steps = draw(times, random_words(stream, times, line)[0])[0]
    y = jax.lax.scan(lambda clock, step: (_fraction(clock + step),) * 2, start[0][line[0]], steps)[1]
    return ParticleMap(y, regime_of(params, y), steps[1:], last, by_step.sum(), ess)


_particle_map = partial(jax.jit, static_argnames="particles")(run_particles)

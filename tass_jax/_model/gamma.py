"""The gamma law, with exact derivatives of every order in its shape.

JAX's incomplete gamma function has no second derivative in the shape. Here the smaller tail is a
sum of 24 terms: a power series for small arguments, and Gauss-Legendre quadrature in log x beyond.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from tass_jax._model.arrays import Array

_TERMS = 24
_SERIES_BELOW = 3.0
_LOG_DEPTH = 29.0  # the quadrature ends where the integrand has fallen by this factor's log
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(_TERMS)
# What later laps add is smooth in the distance, so it is worked out at these points and interpolated.
_LAP_POINTS = np.polynomial.chebyshev.chebpts1(16)
_LAP_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_LAP_POINTS, len(_LAP_POINTS) - 1))


def _log_peak(shape: Array) -> Array:
    """log(a^a e^-a / Γ(a)), by Stirling's series where the direct form cancels."""
    large = jnp.maximum(shape, 20.0)
    stirling = 0.5 * jnp.log(large / (2 * np.pi)) - (1 / 12 - (1 / 360 - 1 / 1260 / large**2) / large**2) / large
    return jnp.where(shape > 20, stirling, shape * jnp.log(shape) - shape - gammaln(shape))


def log_density_of_log(shape: Array, log_x: Array) -> Array:
    """log(x^a e^-x / Γ(a)): the log density of log X, for X ~ Gamma(a, 1)."""
    centred = log_x - jnp.log(shape)
    return _log_peak(shape) + shape * (centred - jnp.expm1(centred))


def _is_upper(shape: Array, x: Array) -> Array:
    return (x >= _SERIES_BELOW) & (x >= shape)


def _tail_ratio(shape: Array, x: Array) -> Array:
    """The tail on x's own side, over x^a e^-x / Γ(a)."""
    far = jnp.maximum(x, _SERIES_BELOW)
    side = jnp.where(far >= shape, 1.0, -1.0)
    a, z = jax.lax.stop_gradient((shape, far))
    span = side * 2 * _LOG_DEPTH / (jnp.abs(z - a) + jnp.sqrt((z - a) ** 2 + 2 * z * _LOG_DEPTH))
    for _ in range(2):
        grown = z * jnp.exp(span)
        span -= (grown - z - a * span - _LOG_DEPTH) / (grown - a)

    near = jnp.minimum(x, _SERIES_BELOW)

    def add_term(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        # Each term is added a turn late, since XLA vectorises exp only outside an in-place sum.
        total, pending, series = state
        offset = span * jnp.asarray((_NODES + 1) / 2)[k]
        term = jnp.asarray(_WEIGHTS / 2)[k] * jnp.exp(shape * offset - far * (jnp.exp(offset) - 1))
        return total + pending, term, 1 + series * near / (shape + _TERMS - k)

    zero = jnp.zeros_like(span)
    total, pending, series = jax.lax.fori_loop(0, _TERMS, add_term, (zero, zero, zero + 1))
    return jnp.where(x < _SERIES_BELOW, series / shape, jnp.abs(span) * (total + pending))


def _survival(shape: Array, x: Array) -> Array:
    tail = jnp.exp(log_density_of_log(shape, jnp.log(x))) * _tail_ratio(shape, x)
    return jnp.where(_is_upper(shape, x), tail, 1 - tail)


@jax.custom_jvp
def survival(shape: Array, x: Array) -> Array:
    """P(X > x) for X ~ Gamma(shape, 1) and x > 0."""
    return _survival(shape, x)


@survival.defjvp
def _survival_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    # Pointwise partial derivatives, so that reverse mode stores no term of the sum.
    shape, x = primals
    value, by_shape = jax.jvp(lambda a: _survival(a, x), (shape,), (jnp.ones_like(shape),))
    density = jnp.exp(log_density_of_log(shape, jnp.log(x))) / x
    return value, by_shape * tangents[0] - density * tangents[1]


def log_odds(shape: Array, log_x: Array) -> tuple[Array, Array]:
    """log(P(X ≤ x) / P(X > x)) and its slope in log x, accurate in both tails."""
    x = jnp.exp(log_x)
    ratio = _tail_ratio(shape, x)
    log_tail = log_density_of_log(shape, log_x) + jnp.log(ratio)
    rest = -jnp.expm1(log_tail)
    odds = log_tail - jnp.log(rest)
    return jnp.where(_is_upper(shape, x), -odds, odds), 1 / (ratio * rest)


class Passage(NamedTuple):
    """How a clock step ε ~ Gamma(alpha, beta) gets past a distance d."""

    chance: Array  # P(ε > d)
    excess: Array  # E[(ε - d)⁺]


def passage(alpha: Array, beta: Array, distance: Array, laps: int) -> Passage:
    """The passage past d in [0, 1], summed with those past d + 1, d + 2, and so on.

    The first `laps` of the later ones are added one by one, and the rest by the Euler-Maclaurin integral of the tail.
    """
    later = (_LAP_POINTS + 1) / 2 + np.array([*range(1, laps + 1), laps + 0.5])[:, None]
    d = jnp.concatenate([jnp.where(distance > 0, distance, 1.0).ravel(), later.ravel()])
    tail = survival(alpha, beta * d)
    density = jnp.exp(log_density_of_log(alpha, jnp.log(beta * d))) / d
    short = alpha / beta - d
    excess = short * tail + d * density / beta
    half_square = 0.5 * (short * excess + (alpha * tail + d * density) / beta**2)
    single, rest = jnp.stack([tail, excess]), jnp.stack([excess - density / 24, half_square - tail / 24])
    direct, lapped = jnp.split(single, [distance.size], axis=1)
    lapped = lapped.reshape(2, *later.shape)[:, :-1].sum(1) + rest[:, -len(_LAP_POINTS) :]
    at_zero = jnp.stack([1.0, alpha / beta])[:, None]
    whole = jnp.where(distance.ravel() > 0, direct, at_zero) + _chebyshev(
        lapped @ _LAP_SERIES.T.copy(), distance.ravel()
    )
    return Passage(*whole.reshape(2, *distance.shape))


def _chebyshev(series: Array, share: Array) -> Array:
    """(rows, points) each row's Chebyshev series over [0, 1], by Clenshaw's recurrence."""

    def lower(state: tuple[Array, Array], term: Array) -> tuple[tuple[Array, Array], None]:
        return (term[:, None] + (4 * share - 2) * state[0] - state[1], state[0]), None

    zero = jnp.zeros((len(series), len(share)), series.dtype)
    (last, before), _ = jax.lax.scan(lower, (zero, zero), series.T, reverse=True)
    return last - (2 * share - 1) * before

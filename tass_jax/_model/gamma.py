"""The gamma law, with exact derivatives of every order in its shape.

JAX's incomplete gamma function has no second derivative in the shape. Here the smaller tail is a sum of 24 terms: a
power series for small arguments, and Gauss-Legendre quadrature in log x beyond. Every term has closed-form
derivatives in the shape, so autodiff never enters the sum. Sums are written as matrix products, for which XLA has
nothing to compile. Each function takes one shape, and any number of arguments.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array

# With these three, the tail is good to about 1e-12 for any shape.
_TERMS = 24
_SERIES_BELOW = 3.0
_LOG_DEPTH = 29.0  # the quadrature ends where the integrand has fallen by this factor's log
_NODES, _WEIGHTS = (np.polynomial.legendre.leggauss(_TERMS) + np.array([[1], [0]])) / 2
_FACTORIALS = np.cumprod(np.maximum(np.arange(_TERMS), 1.0))
# Stirling's series, as powers and their factors. At a shape raised by 8 it is good to 1e-15.
_RAISE = 8
_STIRLING = {-1: 1 / 12, -3: -1 / 360, -5: 1 / 1260, -7: -1 / 1680, -9: 1 / 1188, -11: -691 / 360360, -13: 1 / 156}


def _log_gamma_series(order: int, shape: Array) -> Array:
    """(order + 1,) Taylor coefficients of log Γ(a), less the term (b - 1) log b - b that leads at b = a + 8.

    They come from log Γ(a) = log Γ(b) - Σ_k log(a + k). JAX's polygamma functions take far longer to compile.
    """
    raised = np.r_[np.arange(_RAISE + 1), [_RAISE] * len(_STIRLING)]
    powers = np.r_[np.zeros(_RAISE + 1), list(_STIRLING)]
    factors = np.r_[[-1.0] * _RAISE, 0.5, list(_STIRLING.values())]
    slopes = [factors]
    for j in range(order):
        slopes.append(slopes[-1] * np.where(powers == j, 1, powers - j) / (j + 1))
    exponents, logs = powers - np.arange(order + 1)[:, None], jnp.log(shape + raised)
    return (np.array(slopes) * jnp.where(exponents == 0, logs, jnp.exp(exponents * logs))) @ np.ones(len(raised))


def _log_density_series(order: int, shape: Array, log_x: Array) -> list[Array]:
    """Taylor coefficients in the shape of log(x^a e^-x / Γ(a)). No large terms cancel, however large the shape."""
    raised, rest = shape + _RAISE, _log_gamma_series(order, shape)
    log_raised = jnp.log(raised)
    centred = log_x - log_raised
    leading = [shape * centred - raised * jnp.expm1(centred) - (_RAISE - 1) * log_raised - np.log(2 * np.pi) / 2]
    leading.append(centred + 1 / raised)
    leading += [-((-1 / raised) ** (j - 1)) * (-1 / (j * (j - 1)) - 1 / raised / j) for j in range(2, order + 1)]
    return [one - other for one, other in zip(leading, rest, strict=False)]


def log_density_of_log(shape: Array, log_x: Array) -> Array:
    """log(x^a e^-x / Γ(a)): the log density of log X, for X ~ Gamma(a, 1)."""
    return _log_density_series(0, shape, log_x)[0]


def is_upper(shape: Array, log_x: Array) -> Array:
    """Whether `smaller_tail` is the chance of lying above x."""
    return jnp.exp(log_x) >= jnp.maximum(shape, _SERIES_BELOW)


def _ratio_series(order: int, shape: Array, log_x: Array) -> list[Array]:
    """Taylor coefficients in the shape a of the smaller tail over x^a e^-x / Γ(a).

    For a small x that is e^x Σ_k (-x)^k / (k! (a + k)). Beyond, it is ∫ exp(a u - x (e^u - 1)) du, from 0 outwards.
    """
    x, k, j = jnp.exp(log_x), np.arange(_TERMS), np.arange(order + 1)[:, None]
    is_near, far, side = x < _SERIES_BELOW, jnp.maximum(x, _SERIES_BELOW), jnp.where(is_upper(shape, log_x), 1.0, -1.0)
    # The end of the integral: from a parabola's root, two steps of Newton's method.
    span = side * 2 * _LOG_DEPTH / (jnp.abs(far - shape) + jnp.sqrt((far - shape) ** 2 + 2 * far * _LOG_DEPTH))
    for _ in range(2):
        grown = far * jnp.exp(span)
        span -= (grown - far - shape * span - _LOG_DEPTH) / (grown - shape)
    u = _NODES[:, None].copy() * span
    terms = jnp.exp(jnp.where(is_near, x + k[:, None] * log_x, shape * u - far * (jnp.exp(u) - 1)))
    of_series = (-1.0) ** (k + j) / _FACTORIALS * (shape + k) ** (-1.0 - j)
    series, integrals = jnp.split(jnp.vstack([of_series, _WEIGHTS * _NODES**j / _FACTORIALS[j]]) @ terms, 2)
    return [jnp.where(is_near, series[n], side * span ** (n + 1) * integrals[n]) for n in range(order + 1)]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def _series(order: int, shape: Array, log_x: Array) -> Array:
    """(2, order + 1, points) Taylor coefficients in the shape of the smaller tail, and of the density of log X."""
    logs, ratio = _log_density_series(order, shape, log_x), _ratio_series(order, shape, log_x)
    density: list[Array] = [jnp.exp(logs[0])]
    for n in range(1, order + 1):
        density.append(sum(k / n * logs[k] * density[n - k] for k in range(1, n + 1)))
    tail = [sum(density[k] * ratio[n - k] for k in range(n + 1)) for n in range(order + 1)]
    return jnp.stack([*tail, *density]).reshape(2, order + 1, -1)


@_series.defjvp
def _series_jvp(order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    (shape, log_x), longer = primals, _series(order + 1, *primals)
    density = longer[1, :-1]
    of_tail = jnp.where(is_upper(shape, log_x), -density, density)
    of_density = (shape - jnp.exp(log_x)) * density + jnp.pad(density, ((1, 0), (0, 0)))[:-1]
    by_shape = longer[:, 1:] * np.arange(1, order + 2)[:, None]
    return longer[:, :-1], by_shape * tangents[0] + jnp.stack([of_tail, of_density]) * tangents[1]


def smaller_tail(shape: Array, log_x: Array) -> tuple[Array, Array]:
    """For X ~ Gamma(shape, 1), the tail on the side that `is_upper` names, and the density of log X."""
    both = _series(0, jnp.asarray(shape, float), jnp.ravel(log_x).astype(float))
    return tuple(both.reshape(2, *jnp.shape(log_x)))


def survival(shape: Array, log_x: Array) -> tuple[Array, Array]:
    """P(X > x) for X ~ Gamma(shape, 1), and the density of log X."""
    tail, density = smaller_tail(shape, log_x)
    return jnp.where(is_upper(shape, log_x), tail, 1 - tail), density

"""The one seam between the data and every filter: log densities by time and regime.

With c[t] the shift from trend and covariates, and u = x - c, regime j says
u[t] = a_j + Σ_k phi_jk (u[t-k] - a_j) + sigma_j e[t]. At the start and after a gap only q < p past
values are known, and the regime's stationary predictor of order q takes over.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from tass_jax._core.params import Array, Params, ar_rows, namespace


class Data(NamedTuple):
    """A series as the model sees it."""

    x: Array  # (n,), NaN where missing
    exog: Array = None  # (n, k)
    start: Array = 0.0  # position of x[0] in the whole series


def step_up(partial: Array) -> Array:
    """(m, p) AR coefficients from partial autocorrelations, by the Durbin-Levinson recursion."""
    rows = partial[:, :1]
    for k in range(1, partial.shape[1]):
        last = partial[:, k : k + 1]
        rows = namespace(partial).concatenate([rows - last * rows[:, ::-1], last], axis=1)
    return rows


def step_down(rows: Array) -> list[Array]:
    """The coefficients of the stationary predictors of order 0 to p."""
    orders = [rows]
    while rows.shape[1]:
        last, rest = rows[:, -1:], rows[:, :-1]
        rows = (rest + last * rest[:, ::-1]) / (1 - last**2)
        orders.append(rows)
    return orders[::-1]


def partial_autocorrelations(rows: Array) -> Array:
    """(m, p) the inverse of `step_up`."""
    return namespace(rows).concatenate([order[:, -1:] for order in step_down(rows)], axis=1)


def shift(params: Params, data: Data) -> Array:
    """(n,) what trend and covariates add to every regime's level."""
    xp = namespace(params.a)
    total = xp.zeros(len(data.x))
    if params.trend is not None:
        total = total + params.trend * (data.start + xp.arange(len(data.x)))
    if params.exog is not None:
        total = total + data.exog @ params.exog
    return total


class Prediction(NamedTuple):
    """Each regime's law of the next value, with regimes on the first axis."""

    mean: Array
    scale: Array
    log_scale: Array


def predict(params: Params, lags: list[Array], present: list[Array]) -> Prediction:
    """(m, n) one-step laws. `lags[k]` holds the values k + 1 steps back, 0 where not `present[k]`."""
    xp, orders = namespace(params.a), step_down(ar_rows(params))
    scales = [params.sigma[:, None]]
    for rows in orders[:0:-1]:
        scales.insert(0, scales[0] / xp.sqrt(1 - rows[:, -1:] ** 2))
    level = params.a[:, None]
    law, unbroken = Prediction(level, scales[0], xp.log(scales[0])), True
    for q in range(1, len(orders)):
        unbroken = unbroken & present[q - 1]
        mean = level + sum(orders[q][:, k : k + 1] * (lags[k] - level) for k in range(q))
        longer = Prediction(mean, scales[q], xp.log(scales[q]))
        law = Prediction(*(xp.where(unbroken, new, old) for new, old in zip(longer, law, strict=True)))
    return law


def innovations(params: Params, data: Data, order: int | None = None) -> tuple[Array, Array]:
    """(m, n) standardised one-step errors, and the log of their scales, using `order` lags at most."""
    xp = namespace(params.a)
    present = ~xp.isnan(data.x)
    u = xp.where(present, data.x, params.a[0]) - shift(params, data)
    back = range(1, params.ar_order + 1)
    usable = [xp.pad(present, (k, 0))[:-k] & (order is None or k <= order) for k in back]
    law = predict(params, [xp.pad(u, (k, 0))[:-k] for k in back], usable)
    return xp.where(present, u - law.mean, 0.0) / law.scale, law.log_scale


def log_densities(params: Params, data: Data, order: int | None = None) -> Array:
    """(m, n) log density of each value given its past, under each regime. 0 where it is missing."""
    error, log_scale = innovations(params, data, order)
    nu = params.nu
    if nu is None:
        standard = -0.5 * error**2 - 0.5 * np.log(2 * np.pi)
    else:
        constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - 0.5 * jnp.log(nu * np.pi)
        standard = constant - (nu + 1) / 2 * jnp.log1p(error**2 / nu)
    return jnp.where(jnp.isnan(data.x), 0.0, standard - log_scale)


def rescale(table: Array) -> tuple[Array, Array]:
    """Densities relative to each time's likeliest regime, and the log of that reference."""
    top = jax.lax.stop_gradient(table.max(0))
    return jnp.exp(table - top), top

"""A stationary memory of past values, for the emissions that have one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.emissions.base import Situation
from tass_jax._model.fields import REGIME, Field, Frame, Range, Rough, squash, unsquash

_MAX_PARTIAL = 0.9999  # keeps the stationary variance finite, also in float32
_SIGMA_UNITS = 10.0  # softplus acts like exp below this many standard deviations of the data


def step_up(partial: Array) -> Array:
    """(..., p) AR coefficients from partial autocorrelations, by the Durbin-Levinson recursion."""
    rows = partial[..., :1]
    for k in range(1, partial.shape[-1]):
        last = partial[..., k : k + 1]
        rows = namespace(partial).concatenate([rows - last * rows[..., ::-1], last], axis=-1)
    return rows


def step_down(rows: Array) -> list[Array]:
    """The coefficients of the stationary predictors of order 0 to p."""
    orders = [rows]
    while rows.shape[-1]:
        last, rest = rows[..., -1:], rows[..., :-1]
        rows = (rest + last * rest[..., ::-1]) / (1 - last**2)
        orders.append(rows)
    return orders[::-1]


def partial_autocorrelations(phi: Array) -> Array:
    """The inverse of `step_up`, for phi of shape (m,) or (m, p)."""
    return phi if phi.ndim == 1 else namespace(phi).concatenate([o[:, -1:] for o in step_down(phi)], axis=1)


def of_order(phi: np.ndarray, order: int) -> np.ndarray:
    """The nearest coefficients of another order."""
    partial = partial_autocorrelations(phi)
    partial = np.pad(partial[:, None] if phi.ndim == 1 else partial, ((0, 0), (0, order)))[:, :order]
    return partial[:, 0] if order == 1 else phi if phi.shape[1:] == (order,) else step_up(partial)


class Stationary(Range):
    """AR coefficients, by their partial autocorrelations."""

    limit = "is near ±1, the edge of stationarity"

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        partial = squash(coordinate, -_MAX_PARTIAL, _MAX_PARTIAL)
        return partial if partial.ndim == 1 else step_up(partial)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return unsquash(partial_autocorrelations(value), -_MAX_PARTIAL, _MAX_PARTIAL, margin)

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        return np.abs(partial_autocorrelations(value)) > 0.998

    def bounds(self, value: np.ndarray) -> tuple[float, float]:
        return (-1.0, 1.0) if value.ndim < 2 else (-np.inf, np.inf)

    def fault(self, value: np.ndarray) -> str | None:
        with np.errstate(all="ignore"):
            stationary = (np.abs(partial_autocorrelations(value)) < 1).all()
        return None if stationary else "be stationary (for AR(1), between -1 and 1)"


class Spread(Range):
    """A scale of noise, above the floor that the readings set."""

    low, limit = 0.0, "is at its floor"

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return frame.units.floor + _SIGMA_UNITS * frame.units.scale * namespace(coordinate).logaddexp(coordinate, 0.0)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        xp, units = namespace(value, frame.units.scale), frame.units
        spread = xp.maximum(value - units.floor, margin * units.floor) / (_SIGMA_UNITS * units.scale)
        return spread + xp.log(-xp.expm1(-spread))

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        return value < 1.05 * frame.units.floor


class _TypicalSpread(Spread):
    """Coordinate 0 is about half the spread of the data."""

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return super().forward(coordinate - 3, frame)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return super().inverse(value, frame, margin) + 3


def _memory_curvature(rough: Rough) -> np.ndarray:
    return (rough.counts * (1.2 - (partial_autocorrelations(rough.p.phi) ** 2).clip(max=1)).T).T / 4


MEMORY = Field("phi", (REGIME, ...), Stationary(), curvature=_memory_curvature)
NOISE = Field(
    "sigma", (REGIME,), Spread(), curvature=lambda r: 2 * r.counts * (1 - r.units.floor / r.p.sigma).clip(min=0.1) ** 2
)
# For kinds in which a regime may show nothing of these, as when all of its values are 0.
SHRUNK_MEMORY, SHRUNK_NOISE = replace(MEMORY, shrink=1.5), replace(NOISE, range=_TypicalSpread(), shrink=1.0)


class OneStep(NamedTuple):
    """The law of the next value on the working scale."""

    mean: Array
    precision: Array  # one over the scale. A product has far simpler derivatives than a quotient.
    log_scale: Array

    @property
    def scale(self) -> Array:
        return 1 / self.precision


def predict(p: Values, at: Situation) -> OneStep:
    """u[t] = level + Σ_k phi_k (u[t-k] - level) + sigma e[t], where u is the value less its shift.

    At the start and after a gap only q < p lags are known, and the stationary predictor of order q takes over.
    """
    xp = namespace(p.a, at.shift)
    orders = step_down(p.phi[..., None] if p.phi.ndim == p.a.ndim else p.phi)
    log_scales = [xp.log((1.0 if p.sigma is None else p.sigma) * at.spread)]
    for rows in orders[:0:-1]:
        log_scales.insert(0, log_scales[0] - xp.log1p(-(rows[..., -1] ** 2)) / 2)
    law, unbroken = OneStep(at.level, xp.exp(-log_scales[0]), log_scales[0]), True
    for q, present in zip(range(1, len(orders)), at.present, strict=False):
        unbroken = unbroken & present
        mean = at.level + sum(orders[q][..., k] * (at.lags[k] - at.level) for k in range(q))
        longer = OneStep(mean, xp.exp(-log_scales[q]), log_scales[q])
        law = OneStep(*(xp.where(unbroken, new, old) for new, old in zip(longer, law, strict=True)))
    return law._replace(mean=law.mean + at.shift)


def pulled(p: Values, at: Situation, surprises: list[Array]) -> Array:
    """The level and shift, plus Σ_k phi_k surprise[t-k], for kinds whose lags are not on the scale of the level."""
    return predict(p, at._replace(lags=[at.level + surprise for surprise in surprises])).mean

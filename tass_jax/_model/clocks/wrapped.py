"""The paper's clock: Y[t] = (Y[t-1] + ε[t]) mod 1, with ε ~ Gamma(alpha, beta) in every regime.

Its cells end at the thresholds. A steady clock would need a great many, so it gets cells aligned with its step.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, Values, namespace, special
from tass_jax._model.clocks import aligned_moves, wrapped_moves
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import (
    CYCLE_FIELDS,
    LONGEST_WAIT,
    Ahead,
    Belief,
    Chain,
    Clock,
    Conditions,
    Grid,
    longest_step,
    regime_of,
    thresholds,
)
from tass_jax._model.gamma_draws import log_gamma

_SPREADS = 1.75  # standard deviations of a step that one cell may span
_STRIDE_SHARE = 0.65  # and the share of the size-biased step, (alpha + 1) / beta
_ALIGNED_ABOVE = 256  # cells
_READINGS = 512  # a wait is averaged over this many at most
_NEGLIGIBLE = 1e-11


def widest_cell(alpha: Array, beta: Array) -> Array:
    """The widest cell that resolves the clock: a steady one by its spread, a ragged one by its stride."""
    xp = namespace(alpha)
    return xp.minimum(_SPREADS * xp.sqrt(xp.maximum(alpha, 1.0)), _STRIDE_SHARE * (alpha + 1)) / beta


def distance_ahead(p: Any, reading: Array, k: Array) -> Array:
    """The distance from each reading to the k-th threshold ahead of it, laps included."""
    laps, index = divmod(regime_of(p, reading) + k, len(p.r) + 1)
    return namespace(reading).asarray(thresholds(p))[index] + laps - reading


class Wrapped(Clock):
    fields = CYCLE_FIELDS

    def grid(self, p: Values, least: int, most: int, fineness: float = 1.0) -> Grid:
        if not len(p.r):
            return Grid(2, 1)
        needed = fineness / widest_cell(p.alpha, p.beta)
        if min(needed, most) > max(least, _ALIGNED_ABOVE) and (
            aligned := aligned_moves.grid_for(p, most, fineness > 1)
        ):
            return aligned
        cells = min(power_of_two(needed), most)
        if cells <= least:
            return Grid(least, least // 2)
        block = max(power_of_two(cells * longest_step(p.alpha, p.beta)), 16 if cells > 512 else 32)
        return Grid(cells, min(block, cells // 2))

    def steadiest(self, p: Values, cells: int) -> float:
        ratio = cells * float(p.alpha / p.beta)
        if cells > _ALIGNED_ABOVE and ratio >= 1:
            return 4 * ratio * cells
        if _STRIDE_SHARE * ratio >= 1:
            return (_SPREADS * ratio) ** 2
        return min(
            max((_SPREADS * ratio) ** 2, min(_SPREADS * ratio, 1.0)),
            _STRIDE_SHARE * ratio / (1 - _STRIDE_SHARE * ratio),
        )

    def counts(self, p: Values, grid: Grid) -> Array:
        xp, m = namespace(p.r), len(p.r) + 1
        cuts = [xp.zeros((), xp.int32)]
        for j in range(1, m):
            cuts.append(
                xp.minimum(
                    xp.maximum(xp.round(p.r[j - 1] * grid.cells).astype(xp.int32), cuts[-1] + 1), grid.cells - m + j
                )
            )
        return xp.diff(xp.stack([*cuts, cuts[0] + grid.cells])).astype(xp.int32)

    def suits(self, p: Values, counts: np.ndarray, grid: Grid) -> bool:
        return bool(grid.reaches(p)) and np.abs(np.cumsum(self.counts(p, grid) - counts)).max() < 2

    def cells(self, counts: Array, grid: Grid) -> tuple[Array, Array]:
        return wrapped_moves.cells(counts, grid)

    def on(self, grid: Grid) -> Clock:
        return _Aligned() if isinstance(grid, AlignedGrid) else self

    def prepare(self, p: Values, counts: Array) -> dict[str, Array]:
        return wrapped_moves.step_table(p, counts) if len(p.r) else {}

    def chain(self, prepared: Values, grid: Grid) -> Chain:
        return (
            wrapped_moves.block_chain(prepared, grid)
            if prepared
            else Chain(jnp.full((2, 2), 0.5), jnp.full((1, 2), 0.5))
        )

    def advance(self, chain: Chain, law: Array, row: Any) -> Array:
        return wrapped_moves.advance(chain.moves, law)

    def step(self, p: Values, reading: Array, layer: Array, conditions: Conditions, random: Any) -> tuple[Array, Array]:
        return (reading + random.gamma(p.alpha + 0 * reading) / p.beta) % 1, layer

    def path(self, start_key: Array, key: Array, p: Values, conditions: Conditions) -> Array:
        steps = jnp.exp(log_gamma(key, p.alpha, conditions.phase.shape)) / p.beta
        return jax.lax.scan(lambda reading, step: ((reading + step) % 1,) * 2, jax.random.uniform(start_key), steps)[1]

    def first_waits(self, beliefs: Sequence[Belief], ahead: Ahead, horizon: int) -> np.ndarray:
        ones = np.ones(len(beliefs[0].p.r) + 1, int)
        rows = [_survival(beliefs, origin, ones, horizon) for origin in range(len(beliefs[0].weights))]
        return -np.diff([np.pad(row, ((0, 0), (0, horizon + 1 - row.shape[1]))) for row in rows])

    def waits(
        self, beliefs: Sequence[Belief], ahead: Ahead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        laws = []
        for row in crossings:
            survival = _survival(beliefs, 0, row, None).sum(0)
            law = np.r_[0.0, -np.diff(survival[: int((survival > 1e-10).sum()) + 1])]
            laws.append(law / law.sum())
        return laws


class _Aligned(Wrapped):
    """The same clock on an `AlignedGrid`."""

    def counts(self, p: Values, grid: Grid) -> Array:
        return aligned_moves.counts(p, grid)

    def suits(self, p: Values, counts: np.ndarray, grid: Grid) -> bool:
        return aligned_moves.suits(p, counts, grid)

    def cells(self, counts: Array, grid: Grid) -> tuple[Array, Array]:
        xp, (regime, number) = namespace(counts), wrapped_moves.cells(counts, grid)
        return regime, xp.where(np.arange(grid.cells) < counts.sum(), number, -1)

    def prepare(self, p: Values, counts: Array) -> dict[str, Array]:
        return aligned_moves.step_table(p, counts)

    def chain(self, prepared: Values, grid: Grid) -> Chain:
        return aligned_moves.chain(prepared, grid)

    def advance(self, chain: Chain, law: Array, row: Any) -> Array:
        return aligned_moves.advance(chain.moves, law)


def power_of_two(at_least: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(at_least, 1.0))))


def _thinned(belief: Belief, origin: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    """At most this many readings, with weights. Neighbours in one regime merge, and keep their mean."""
    kept = (weights := belief.weights[origin, 0]) > _NEGLIGIBLE
    readings, weights = belief.readings[kept], weights[kept] / weights[kept].sum()
    if len(readings) <= most:
        return readings, weights
    # Shares of the root weight keep more of the tails than shares of the weight would.
    share = np.cumsum(np.sqrt(weights)) / np.sqrt(weights).sum()
    group = (share * (most - len(belief.p.r) - 0.001)).astype(int) + regime_of(belief.p, readings)
    mass, moment = np.bincount(group, weights), np.bincount(group, weights * readings)
    return moment[mass > 0] / mass[mass > 0], mass[mass > 0]


def _survival(beliefs: Sequence[Belief], origin: int, crossings: np.ndarray, horizon: int | None) -> np.ndarray:
    """(m, steps from 0) P(present regime, T > t) = E[G(d; t alpha, beta)], with G the gamma distribution function."""
    parts = []
    for belief in beliefs:
        p, (readings, weights) = belief.p, _thinned(belief, origin, _READINGS // len(beliefs))
        regime = regime_of(p, readings)
        scaled = p.beta * distance_ahead(p, readings, crossings[regime])
        parts.append((regime, weights / len(beliefs), scaled, np.full(len(regime), p.alpha)))
    regime, weights, scaled, alpha = map(np.concatenate, zip(*parts, strict=True))
    # Outside these steps the distribution function is within 1e-10 of 1 or of 0.
    first, last = (
        np.maximum(np.sqrt(np.maximum(scaled - 12, 0)) - 3.5, 0) ** 2 / alpha,
        (np.sqrt(scaled + 8) + 3.3) ** 2 / alpha,
    )
    if horizon is None and last.max() > LONGEST_WAIT:
        raise TassError(f"This change may lie more than {LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample.")
    end = int(min(last.max() + 2, np.inf if horizon is None else horizon))
    survival = np.zeros((len(crossings), end + 1))
    for begin in range(0, end + 1, 1024):
        steps = np.arange(begin, min(begin + 1024, end + 1))
        short = (steps <= first[:, None]) * 1.0
        row, column = np.nonzero((steps > first[:, None]) & (steps <= last[:, None]))
        short[row, column] = special().gammainc(steps[column] * alpha[row], scaled[row])
        survival[:, steps] = ((regime == np.arange(len(crossings))[:, None]) * weights) @ short
    return np.minimum.accumulate(survival, axis=1)

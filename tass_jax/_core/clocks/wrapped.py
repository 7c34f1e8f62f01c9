"""The paper's clock: Y[t] = (Y[t-1] + ε[t]) mod 1, with ε ~ Gamma(alpha, beta) in every regime.

Its cells end at the thresholds. The moves have the shape (blocks, 2 block, block): from a block and the one
before it, into that block.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.arrays import Array, Values, namespace, special
from tass_jax._core.clocks.base import (
    CYCLE_FIELDS,
    LONGEST_WAIT,
    Belief,
    Chain,
    Clock,
    Grid,
    PhaseAhead,
    longest_step,
    regime_of,
    thresholds,
)
from tass_jax._core.gamma import passage
from tass_jax._core.gamma_draws import log_gamma
from tass_jax._errors import TassError

_SPREADS = 1.75  # standard deviations of a step that one cell may span
_STRIDE_SHARE = 0.65  # and the share of the size-biased step, (alpha + 1) / beta
_HARMONICS = np.arange(1.0, 33.0)
# The last term stands for all later harmonics.
_FREQUENCIES = np.r_[_HARMONICS, 2 * _HARMONICS[-1]]
_AMPLITUDES = np.r_[1 / (np.pi * _HARMONICS) ** 2, 1 / 6 - np.sum(1 / (np.pi * _HARMONICS) ** 2)]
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
        cells = min(power_of_two(fineness / widest_cell(p.alpha, p.beta)), most)
        if cells <= least:
            return Grid(least, least // 2)
        block = max(power_of_two(cells * longest_step(p.alpha, p.beta)), 16 if cells > 512 else 32)
        return Grid(cells, min(block, cells // 2))

    def steadiest(self, p: Values, cells: int) -> float:
        ratio = cells * float(p.alpha / p.beta)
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
        ends, index = counts.cumsum(), np.arange(grid.cells)
        regime = (ends[:, None] <= index).sum(0)
        return regime, index - (ends - counts)[regime]

    def chain(self, p: Values, counts: Array, grid: Grid) -> Chain:
        """The chance of moving from a uniform point of one cell into another, for all cells in reach."""
        if not len(p.r):
            return Chain(jnp.full((2, 2, 1), 0.5), jnp.full((1, 2), 0.5))
        sizes, block = jnp.diff(thresholds(p)) / counts, grid.block
        widths = sizes @ (self.cells(counts, grid)[0] == np.arange(len(counts))[:, None])
        # Edges measured from the start of the earlier block, so that equal edges cancel exactly.
        source_widths = _windows(widths, block)
        local = source_widths @ np.triu(np.ones((2 * block, 2 * block + 1)), 1)
        excess = _excess(*_matched_step(p, sizes), local[:, None, block:] - local[:, :, None], grid)
        moves = -jnp.diff(jnp.diff(excess, axis=1), axis=2) / source_widths[:, :, None]
        moves = jnp.maximum(moves + np.eye(2 * block, block, -block), 0.0)
        sums = moves.sum(2)
        totals = sums[:, block:] + jnp.roll(sums[:, :block], -1, axis=0)
        return Chain(moves / _windows(totals.ravel(), block)[:, :, None], widths[None])

    def advance(self, chain: Chain, law: Array, phase: Array) -> Array:
        return jnp.einsum("gi,gij->gj", _windows(law[0], chain.moves.shape[-1]), chain.moves).reshape(law.shape)

    def step(self, p: Values, reading: Array, pace: Array, phase: Array, random: Any) -> tuple[Array, Array]:
        return (reading + random.gamma(p.alpha + 0 * reading) / p.beta) % 1, pace

    def path(self, start_key: Array, key: Array, p: Values, phase: Array) -> Array:
        steps = jnp.exp(log_gamma(key, p.alpha, phase.shape)) / p.beta
        return jax.lax.scan(lambda reading, step: ((reading + step) % 1,) * 2, jax.random.uniform(start_key), steps)[1]

    def first_waits(self, beliefs: Sequence[Belief], ahead: PhaseAhead, horizon: int) -> np.ndarray:
        ones = np.ones(len(beliefs[0].p.r) + 1, int)
        rows = [_survival(beliefs, origin, ones, horizon) for origin in range(len(beliefs[0].weights))]
        return -np.diff([np.pad(row, ((0, 0), (0, horizon + 1 - row.shape[1]))) for row in rows])

    def waits(
        self, beliefs: Sequence[Belief], ahead: PhaseAhead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        laws = []
        for row in crossings:
            survival = _survival(beliefs, 0, row, None).sum(0)
            law = np.r_[0.0, -np.diff(survival[: int((survival > 1e-10).sum()) + 1])]
            laws.append(law / law.sum())
        return laws


def power_of_two(at_least: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(at_least, 1.0))))


def _windows(values: Array, block: int) -> Array:
    """(blocks, 2 block) values by cell, arranged as the rows of the moves."""
    blocks = values.reshape(-1, block)
    return jnp.concatenate([jnp.roll(blocks, 1, axis=0), blocks], axis=1)


def _matched_step(p: Values, sizes: Array) -> tuple[Array, Array]:
    """A gamma step with less variance, so that once spread over cells it has the true variance.

    Cells of width h add h² E[f(1 - f)], with f the fractional part of ε / h. Its Fourier series
    needs only the gamma characteristic function.
    """
    widths, mean, variance = jnp.diff(thresholds(p)), p.alpha / p.beta, p.alpha / p.beta**2
    # A narrower step would resonate with the cells.
    floor = 0.04 / (1 / (widths @ sizes) ** 2 + 1 / mean**2)

    def improve(_: Array, inner: Array) -> Array:
        shape, angle = mean**2 / inner, 2 * np.pi * _FREQUENCIES / sizes[:, None] * inner / mean
        wave = jnp.exp(-shape / 2 * jnp.log1p(angle**2)) * jnp.cos(shape * jnp.arctan(angle))
        added = widths @ (sizes**2 * (1 / 6 - wave @ _AMPLITUDES))
        return floor * (1 + jax.nn.softplus(2 * ((variance - added) / floor - 1)) / 2)

    inner = jax.lax.fori_loop(0, 3, improve, variance + floor)
    return mean**2 / inner, mean / inner


def _excess(alpha: Array, beta: Array, distance: Array, grid: Grid) -> Array:
    """E[(ε - d)⁺], with whole laps on a dense grid. A large one skips them if no step gets half way round."""

    def with_laps(laps: int | None) -> Array:
        return passage(alpha, beta, distance, laps).excess

    if not grid.is_dense or grid.cells < 128:
        return with_laps(1 if grid.is_dense else None)
    return jax.lax.cond(longest_step(alpha, beta) < 0.3, lambda: with_laps(None), lambda: with_laps(1))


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

"""The paper's clock: Y[t] = (Y[t-1] + ε[t]) mod 1, with ε ~ Gamma(alpha, beta) in every regime.

Its cells end at the thresholds. A steady clock would need a great many, so it gets cells aligned with its step.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.clocks import aligned_moves, wrapped_moves, wrapped_waits
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import (
    CYCLE_FIELDS,
    Ahead,
    Belief,
    Chain,
    Clock,
    Conditions,
    Grid,
    longest_step,
)
from tass_jax._model.gamma_draws import log_gamma

_SPREADS = 1.75  # standard deviations of a step that one cell may span
_STRIDE_SHARE = 0.65  # and the share of the size-biased step, (alpha + 1) / beta
_ALIGNED_ABOVE = 256  # cells


def widest_cell(alpha: Array, beta: Array) -> Array:
    """The widest cell that resolves the clock: a steady one by its spread, a ragged one by its stride."""
    xp = namespace(alpha)
    return xp.minimum(_SPREADS * xp.sqrt(xp.maximum(alpha, 1.0)), _STRIDE_SHARE * (alpha + 1)) / beta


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

    def first_waits(self, beliefs: Sequence[Belief], ahead: Ahead, horizon: int, crossings: Any = None) -> np.ndarray:
        """With (m,) `crossings`, the wait is until `crossings[present regime]` thresholds are crossed."""
        crossings = np.ones(len(beliefs[0].p.r) + 1, int) if crossings is None else np.asarray(crossings)
        return wrapped_waits.first_waits(beliefs, crossings, horizon)

    def waits(
        self, beliefs: Sequence[Belief], ahead: Ahead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        return wrapped_waits.waits(beliefs, crossings)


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

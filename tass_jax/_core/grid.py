"""The clock on a grid: cells that end at the thresholds, and the chances of moving between them."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.gamma import passage
from tass_jax._core.params import Array, Params, namespace, thresholds

MAX_CELLS = 4096
_SPREADS = 1.75  # standard deviations of a step that one cell may span
_STRIDE_SHARE = 0.65  # and the share of the size-biased step, (alpha + 1) / beta
_HARMONICS = np.arange(1.0, 33.0)
# The last term stands for all later harmonics.
_FREQUENCIES = np.r_[_HARMONICS, 2 * _HARMONICS[-1]]
_AMPLITUDES = np.r_[1 / (np.pi * _HARMONICS) ** 2, 1 / 6 - np.sum(1 / (np.pi * _HARMONICS) ** 2)]


class Grid(NamedTuple):
    """The size of the clock's grid.

    Attributes:
        cells: cells on the circle, shared among the regimes by their widths.
        block: a step stays in its block of this many cells, or enters the next. It divides `cells`,
            and with half of them every move is possible.
    """

    cells: int
    block: int

    @property
    def is_dense(self) -> bool:
        """Whether every cell can reach every other."""
        return self.cells == 2 * self.block

    def reaches(self, params: Params) -> Array:
        """Whether the blocks are long enough for this clock's steps."""
        return self.is_dense | (longest_step(params.alpha, params.beta) * self.cells <= self.block)


def widest_cell(alpha: Array, beta: Array) -> Array:
    """The widest cell that resolves the clock: a steady one by its spread, a ragged one by its stride."""
    xp = namespace(alpha)
    return xp.minimum(_SPREADS * xp.sqrt(xp.maximum(alpha, 1.0)), _STRIDE_SHARE * (alpha + 1)) / beta


def steadiest_alpha(cycle: float, cells: int) -> float:
    """The largest alpha that this many cells resolve, at this cycle length."""
    ratio = cells / cycle
    if _STRIDE_SHARE * ratio >= 1:
        return (_SPREADS * ratio) ** 2
    return min(
        max((_SPREADS * ratio) ** 2, min(_SPREADS * ratio, 1.0)), _STRIDE_SHARE * ratio / (1 - _STRIDE_SHARE * ratio)
    )


def longest_step(alpha: Array, beta: Array) -> Array:
    """A step that the clock all but never exceeds: at worst, once in some thousand cycles."""
    return (alpha + 4.5 * alpha**0.5 + 7) / beta


def grid_for(params: Params, least: int, most: int = MAX_CELLS, fineness: float = 1.0) -> Grid:
    """The smallest grid, in powers of two, that resolves this clock. For host arrays."""
    if params.regimes == 1:
        return Grid(2, 1)
    cells = min(_power_of_two(fineness / widest_cell(params.alpha, params.beta)), most)
    if cells <= least:
        return Grid(least, least // 2)
    block = max(_power_of_two(cells * longest_step(params.alpha, params.beta)), 16 if cells > 512 else 32)
    return Grid(cells, min(block, cells // 2))


def _power_of_two(at_least: float) -> int:
    return 2 ** int(np.ceil(np.log2(max(at_least, 1.0))))


def allot_cells(params: Params, cells: int) -> Array:
    """(m + 1,) the first cell of each regime, and the total. Every regime gets one at least."""
    xp, m = namespace(params.r), params.regimes
    cuts = [xp.zeros((), xp.int32)]
    for j in range(1, m):
        cuts.append(xp.clip(xp.round(params.r[j - 1] * cells).astype(xp.int32), cuts[-1] + 1, cells - m + j))
    return xp.stack([*cuts, cuts[0] + cells])


def cell_layout(params: Params, cuts: Array, cells: int) -> tuple[Array, Array]:
    """The (cells + 1,) edges of the cells, and their (m, cells) membership of the regimes."""
    xp, bounds = namespace(params.r), thresholds(params)
    counts = xp.diff(cuts)[:, None]
    covered = xp.clip(xp.arange(cells + 1) - cuts[:-1, None], 0, counts).astype(bounds.dtype)
    return (xp.diff(bounds) / counts[:, 0]) @ covered, xp.diff(covered)


def _matched_step(params: Params, cuts: Array) -> tuple[Array, Array]:
    """A gamma step with less variance, so that once spread over cells it has the true variance.

    Cells of width h add h² E[f(1 - f)], with f the fractional part of ε / h. Its Fourier series
    needs only the gamma characteristic function.
    """
    widths = jnp.diff(thresholds(params))
    h = widths / jnp.diff(cuts)
    mean, variance = params.alpha / params.beta, params.alpha / params.beta**2
    # A narrower step would resonate with the cells.
    floor = 0.04 / (1 / (widths @ h) ** 2 + 1 / mean**2)

    def improve(_: Array, inner: Array) -> Array:
        shape, angle = mean**2 / inner, 2 * np.pi * _FREQUENCIES / h[:, None] * inner / mean
        wave = jnp.exp(-shape / 2 * jnp.log1p(angle**2)) * jnp.cos(shape * jnp.arctan(angle))
        added = widths @ (h**2 * (1 / 6 - wave @ _AMPLITUDES))
        return floor * (1 + jax.nn.softplus(2 * ((variance - added) / floor - 1)) / 2)

    inner = jax.lax.fori_loop(0, 3, improve, variance + floor)
    return mean**2 / inner, mean / inner


class Chain(NamedTuple):
    """The clock as a Markov chain on cells."""

    moves: Array  # (blocks, 2 block, block): from a block and the one before it, into that block
    member: Array  # (m, cells)
    widths: Array  # (cells,), also the stationary law


def sources(grid: Grid) -> np.ndarray:
    """(blocks, 2 block) the cell that each row of `moves` leaves."""
    return (np.arange(0, grid.cells, grid.block)[:, None] + np.arange(-grid.block, grid.block)) % grid.cells


def windows(law: Array, block: int) -> Array:
    """(..., blocks, 2 block) values by cell, arranged as the rows of `moves`."""
    blocks = law.reshape(*law.shape[:-1], -1, block)
    return jnp.concatenate([jnp.roll(blocks, 1, axis=-2), blocks], axis=-1)


def _excess(alpha: Array, beta: Array, distance: Array, grid: Grid) -> Array:
    """E[(ε - d)⁺], with whole laps on a dense grid. A large one skips them if no step gets half way round."""

    def with_laps(laps: int | None) -> Array:
        return passage(alpha, beta, distance, laps).excess

    if not grid.is_dense or grid.cells < 128:
        return with_laps(1 if grid.is_dense else None)
    return jax.lax.cond(longest_step(alpha, beta) < 0.3, lambda: with_laps(None), lambda: with_laps(1))


def clock_chain(params: Params, grid: Grid, cuts: Array) -> Chain:
    """The chance of moving from a uniform point of one cell into another, for all cells in reach."""
    edges, member = cell_layout(params, cuts, grid.cells)
    widths, block = jnp.diff(edges), grid.block
    if params.regimes == 1:
        return Chain(jnp.full((2, 2, 1), 0.5), member, widths)
    # Edges measured from the start of the earlier block, so that equal edges cancel exactly.
    source_widths = windows(widths, block)
    local = source_widths @ np.triu(np.ones((2 * block, 2 * block + 1)), 1)
    distance = local[:, None, block:] - local[:, :, None]
    excess = _excess(*_matched_step(params, cuts), distance, grid)
    moves = -jnp.diff(jnp.diff(excess, axis=1), axis=2) / source_widths[:, :, None]
    moves = jnp.maximum(moves + np.eye(2 * block, block, -block), 0.0)
    sums = moves.sum(2)
    totals = sums[:, block:] + jnp.roll(sums[:, :block], -1, axis=0)
    return Chain(moves / windows(totals.ravel(), block)[:, :, None], member, widths)

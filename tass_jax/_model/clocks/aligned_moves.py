"""A steady clock on cells that are aligned with its step.

Each regime gets a whole number q of cells for every step of its mean length. A step then moves q cells, or one
more or one fewer, with chances that give it the gamma step's mean and variance. So the grid blurs nothing, and a
step costs three products a cell. Cells beyond the last regime's are idle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.clocks.base import Chain, Grid, durations
from tass_jax._model.clocks.wrapped_moves import by_cell, padded

_WIDEST = 0.55  # the variance of a step, in cells, that three moves hold with room to spare
_LONGEST_STRIDE = 30  # cells a step, which with the odd moves fit a block of 32
_FEWEST_CELLS = 512  # so that most steady clocks share one compiled grid
_MOST_ASKEW, _STRAY_SPREAD = 0.8, 0.5  # in cells a step


class AlignedGrid(Grid):
    """A grid for a steady clock, of at most `cells` cells."""

    __slots__ = ()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AlignedGrid) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((*self, True))


def fits(p: Values, cells: int) -> Array:
    """Whether the clock is steady enough, and its cycle short enough, for so many aligned cells."""
    return (_WIDEST * p.alpha >= 1) & (p.beta / p.alpha + len(p.r) + 1 <= cells) & (durations(p).min() >= 1.5)


def grid_for(p: Values, most: int, finest: bool) -> AlignedGrid | None:
    """The grid, if the clock can have one. Unless `finest`, a cell is half a spell's spread or a quarter of a step."""
    cycle, wanted = p.beta / p.alpha, min(np.sqrt(_WIDEST * p.alpha), _LONGEST_STRIDE)
    stride = wanted if finest else min(wanted, np.ceil(2 * np.sqrt(p.alpha / durations(p).min())), 4)
    cells = int(np.clip(2 ** np.ceil(np.log2(max(int(stride), 1) * cycle + len(p.r) + 1)), _FEWEST_CELLS, most))
    return AlignedGrid(cells, _LONGEST_STRIDE + 2) if fits(p, cells) else None


def counts(p: Values, grid: Grid) -> Array:
    xp, room = namespace(p.alpha), (grid.cells - len(p.r) - 1) * p.alpha / p.beta
    stride = xp.clip(xp.floor(xp.minimum(xp.sqrt(_WIDEST * p.alpha), room)), 1, _LONGEST_STRIDE)
    return xp.maximum(xp.round(stride * durations(p)), 1).astype(xp.int32)


def suits(p: Values, held: np.ndarray, grid: Grid) -> bool:
    strides = held / durations(p)
    stride = np.round(strides.mean())
    variance, askew = stride**2 / p.alpha, np.abs(strides - stride)
    room = stride >= 0.6 * counts(p, grid).sum() * p.alpha / p.beta
    return bool(
        fits(p, grid.cells)
        and room
        and variance < 0.8
        and (askew <= np.maximum(variance / 2, 0.6 / durations(p))).all()
    )


class _AlignedMoves(NamedTuple):
    chances: Array  # (3, cells) of arriving in each cell by the short, the usual and the long move
    ends: Array  # the cells in use, and the usual move


def step_table(p: Values, counts: Array) -> dict[str, Array]:
    strides = counts / durations(p)
    stride = jnp.round(counts.sum() * p.alpha / p.beta)
    askew = strides - stride
    # The chance of an odd move. A mean between two cells sets its floor, and it never reaches 1.
    wanted, least = strides**2 / p.alpha + askew**2, jnp.sqrt(askew**2 + (0.02 / durations(p)) ** 2)
    odd = least * (1 + jax.nn.softplus(6 * (wanted / least - 1)) / 6)
    odd -= jax.nn.softplus(40 * (odd - 0.95)) / 40
    moves = jnp.stack([padded(jnp.maximum(v, 0.0)) for v in ((odd - askew) / 2, 1 - odd, (odd + askew) / 2)])
    # Three moves cannot hold a mean that has strayed far from the layout. Mass is lost there, so the fit stays near.
    kept = padded(jnp.exp(-(jnp.maximum(jnp.abs(askew) - _MOST_ASKEW, 0.0) ** 2) / _STRAY_SPREAD**2))
    return {
        "moves": kept * moves / jnp.maximum(moves.sum(0), 0.5),
        "counts": padded(counts),
        "sizes": padded(1 / strides),
        "stride": stride,
    }


def chain(table: Values, grid: Grid) -> Chain:
    index, used = np.arange(grid.cells), jax.lax.stop_gradient(table.counts.sum())
    ends = jax.lax.stop_gradient(jnp.stack([used, table.stride]))
    sources = [jnp.where(index < used, (index - ends[1] - k) % used, used) for k in (-1, 0, 1)]
    chances = jnp.stack([by_cell(row, table.counts, source) for row, source in zip(table.moves, sources, strict=True)])
    start = by_cell(table.sizes, table.counts, index)
    return Chain(_AlignedMoves(chances, ends), start[None] / start.sum())


def advance(moves: _AlignedMoves, law: Array) -> Array:
    (used, stride), reach, cells = moves.ends.astype(jnp.int32), _LONGEST_STRIDE + 2, law.shape[1]
    padded_law = jnp.pad(law[0], (reach, 0))
    lapped = jax.lax.dynamic_slice(padded_law, (used,), (reach,), allow_negative_indices=False)
    behind = jax.lax.dynamic_slice(
        jnp.concatenate([lapped, law[0]]), (reach - 1 - stride,), (cells + 2,), allow_negative_indices=False
    )
    short, usual, long = moves.chances
    return (short * behind[2:] + usual * behind[1:-1] + long * behind[:-2])[None]

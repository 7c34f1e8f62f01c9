"""The paper's clock on a grid: the chance of moving from a uniform point of one cell into another.

That is a second difference of H(d) = E[(ε - d)⁺] over the cells' edges. H is tabulated once, so the gamma
function is not worked out for every pair of cells, nor compiled for every grid.

Moves have the shape (blocks, 2 block, block): from a block and the one before it, into that block. Those of a
small grid are one square matrix.
"""

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.clocks.base import Chain, Grid, thresholds
from tass_jax._model.derivatives import in_forward_mode, log, reciprocal, softplus
from tass_jax._model.gamma import survival

_SQUARE_UP_TO = 64  # cells. So few are quicker as one square matrix than as blocks.
_PIECES, _LAP_PIECES = 191, 63  # quintics, so many that the cells and not the table set the error
_REACH = 7.0  # the table covers √(beta ε) to this far either side of √alpha, which is 14 standard deviations
_LAPS_FROM = -0.9  # the least distance between two edges, less than a lap backwards, that the table covers
_NARROWEST = 0.04  # the least variance of a step, in squared cells. A narrower one would resonate with them.
_MATCHING_ROUNDS = 3  # of a fixed point. A set number keeps the likelihood smooth.
_HARMONICS = np.arange(1.0, 33.0)
# The last term stands for all later harmonics.
_FREQUENCIES = np.r_[_HARMONICS, 2 * _HARMONICS[-1]]
_AMPLITUDES = np.r_[1 / (np.pi * _HARMONICS) ** 2, 1 / 6 - np.sum(1 / (np.pi * _HARMONICS) ** 2)]
# From the value, slope and curvature at both ends of a piece, to its quintic's coefficients.
_HERMITE = np.linalg.inv(
    [[np.polyval(np.polyder(np.eye(6)[5 - k], order), end) for k in range(6)] for end in (0, 1) for order in range(3)]
).T


def padded(by_regime: Array) -> Array:
    """With zeros up to a multiple of eight regimes, so that models of different sizes share their kernels."""
    return jnp.pad(by_regime * 1.0, (0, -len(by_regime) % 8))


def cells(counts: Array, grid: Grid) -> tuple[Array, Array]:
    """Each cell's regime, and its number within it."""
    ends, index = counts.cumsum(), np.arange(grid.cells)
    regime = namespace(counts).minimum((ends[:, None] <= index).sum(0), len(counts) - 1)
    return regime, index - (ends - counts)[regime]


def by_cell(by_regime: Array, counts: Array, index: Array) -> Array:
    """Each regime's value on its own cells, and 0 beyond them."""
    ends = counts.cumsum()[:, None]
    return by_regime @ ((ends - counts[:, None] <= index) & (index < ends))


def _matched_shape(alpha: Array, widths: Array, sizes: Array) -> Array:
    """The shape of a gamma step with less variance, so that once spread over cells it has the true variance.

    Cells of width h add h² E[f(1 - f)], with f the fractional part of ε / h. Its Fourier series needs only the gamma
    characteristic function. The cells' `sizes` are in mean steps, so a step's variance is one over its shape.
    """
    variance, typical = reciprocal(alpha), (widths * sizes).sum() ** 2
    floor = _NARROWEST * typical * reciprocal(1 + typical)
    rates, weights = 2j * np.pi * _FREQUENCIES * reciprocal(sizes)[:, None], widths * sizes**2
    sharpness, shares = 2 * reciprocal(floor), weights[:, None] * _AMPLITUDES.copy()

    def improve(_: Array, inner: Array) -> Array:
        wave = jnp.exp(-reciprocal(inner) * log(1 - rates * inner)).real
        added = (shares * (1 - wave)).ravel() @ np.ones(shares.size)
        return floor * (1 + softplus(sharpness * (variance - added) - 2) / 2)

    return reciprocal(jax.lax.fori_loop(0, _MATCHING_ROUNDS, improve, variance + floor))


@in_forward_mode
def _table(clock: Array, counts: Array) -> Array:
    """`step_table` as one vector, from alpha, beta and the regimes' widths."""
    mean, widths = clock[0] * reciprocal(clock[1]), clock[2:]
    sizes = widths * (1 / counts)
    alpha = _matched_shape(clock[0], widths, sizes * reciprocal(mean))
    scale = mean * reciprocal(alpha)
    beta = reciprocal(scale)
    shape, rate = jax.lax.stop_gradient((alpha, beta))
    low, high = jnp.sqrt(jnp.maximum(jnp.sqrt(shape) + np.array([-_REACH, _REACH]), 1e-4) / jnp.sqrt(rate))
    width, lap_width = (high - low) / _PIECES, (1 - _LAPS_FROM) / _LAP_PIECES
    root, lap = low + width * np.arange(_PIECES + 1), _LAPS_FROM + lap_width * np.arange(_LAP_PIECES + 1)
    d = jnp.concatenate([root**4, lap + 1, lap + 1.5])
    tail, by_log = survival(alpha, jnp.log(d) + log(beta))
    density, excess = by_log * (1 / d), (mean - d) * tail + scale * by_log
    # H and its two derivatives. Half a lap on, they are those of all later laps, by the Euler-Maclaurin formula.
    half_square = ((mean - d) * excess + scale * (mean * tail + scale * by_log)) / 2
    bend, is_rest = density * ((alpha - 1) * (1 / d) - beta), np.arange(len(d)) >= len(root) + len(lap)
    value = jnp.where(is_rest, half_square - tail / 24, excess)
    slope = jnp.where(is_rest, density / 24 - excess, -tail)
    curvature = jnp.where(is_rest, tail + bend / 24, density)
    # From derivatives in d to those by the piece.
    stretch = jnp.concatenate([4 * root**3 * width, np.full(2 * len(lap), lap_width)])
    turn = jnp.concatenate([12 * (root * width) ** 2, np.zeros(2 * len(lap))])
    knots = jnp.stack([value, slope * stretch, curvature * stretch**2 + slope * turn], axis=1)
    direct, first, rest = jnp.split(knots, [len(root), len(root) + len(lap)])
    knots = jnp.concatenate([direct, first + rest])
    quintics = jnp.concatenate([knots[:-1], knots[1:]], axis=1) @ _HERMITE.copy()
    return jnp.concatenate([jnp.stack([low, width, mean]), sizes, quintics.ravel()])


def step_table(p: Values, counts: Array) -> dict[str, Array]:
    """The cells' sizes, and quintic pieces: of H against the fourth root of d, then of what laps add against d."""
    clock = jnp.concatenate([jnp.stack([p.alpha, p.beta]), jnp.diff(thresholds(p))])
    ends, mean, sizes, pieces = jnp.split(_table(clock, counts * 1.0), [2, 3, 3 + len(counts)])
    return {
        "sizes": padded(sizes),
        "counts": padded(counts),
        "direct": pieces.reshape(-1, 6)[:_PIECES],
        "laps": pieces.reshape(-1, 6)[-_LAP_PIECES:],
        "ends": ends,
        "mean": mean[0],
    }


def _looked_up(pieces: Array, position: Array) -> Array:
    """The table's value, and beyond an end its value there."""
    position = jnp.where(position < 0, 0.0, jnp.where(position > len(pieces), len(pieces), position))
    piece = jnp.minimum(position.astype(jnp.int32), len(pieces) - 1)
    rows, along = pieces.at[piece].get(mode="promise_in_bounds"), position - piece
    value = rows[..., 5]
    for power in range(4, -1, -1):
        value = value * along + rows[..., power]
    return value


def block_chain(table: Values, grid: Grid) -> Chain:
    (low, width), block = jax.lax.stop_gradient(table.ends), grid.block
    counts = jax.lax.stop_gradient(table.counts)
    # Edges are measured from the start of the earlier block, so that equal edges cancel exactly.
    laps, edge = np.divmod(np.arange(0, grid.cells, block)[:, None] + np.arange(-block, block + 1), grid.cells)
    passed = laps[..., None] * counts + jnp.clip(edge[..., None] - (counts.cumsum() - counts), 0, counts)
    local = (passed - passed[:, :1]) @ table.sizes
    d, widths = local[:, None, block:] - local[:, :, None], jnp.diff(local)
    inside = d > low**4
    position = (jnp.exp(log(jnp.where(inside, d, 1.0)) / 4) - low) * (1 / width)
    excess = jnp.where(inside, _looked_up(table.direct, position), table.mean - jnp.where(d > 0, d, 0.0))
    if grid.is_dense:
        excess += _looked_up(table.laps, (d - _LAPS_FROM) * (_LAP_PIECES / (1 - _LAPS_FROM)))
    signed = np.eye(2 * block, block, -block) * widths[:, :, None] - jnp.diff(jnp.diff(excess, axis=1), axis=2)
    moves = jnp.where(signed > 0, signed, 0.0)
    sums = moves.sum(2)
    totals = sums[:, block:] + jnp.roll(sums[:, :block], -1, axis=0)
    moves *= reciprocal(_windows(totals.ravel(), block))[:, :, None]
    if grid.cells <= _SQUARE_UP_TO:
        columns = jnp.pad(moves, ((0, 0), (0, grid.cells - 2 * block), (0, 0)))
        moves = jnp.hstack([jnp.roll(column, (g - 1) * block, axis=0) for g, column in enumerate(columns)])
    return Chain(moves, widths[:, block:].reshape(1, -1))


def _windows(values: Array, block: int) -> Array:
    """(blocks, 2 block) values by cell, arranged as the rows of the moves."""
    blocks = values.reshape(-1, block)
    return jnp.concatenate([jnp.roll(blocks, 1, axis=0), blocks], axis=1)


def advance(moves: Array, law: Array) -> Array:
    if moves.ndim == 2:
        return (law[0] @ moves)[None]
    return jnp.einsum("gi,gij->gj", _windows(law[0], moves.shape[-1]), moves).reshape(law.shape)

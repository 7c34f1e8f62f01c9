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
from tass_jax._model.gamma import log_density_of_log, survival

_SQUARE_UP_TO = 64  # cells
_PIECES, _LAP_PIECES = 191, 63
_REACH = 7.0  # the table covers √(beta ε) to this far either side of √alpha, which is 14 standard deviations
_LAPS_FROM = -0.9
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
        added = widths @ (sizes**2 * (1 / 6 - wave @ _AMPLITUDES.copy()))
        return floor * (1 + jax.nn.softplus(2 * ((variance - added) / floor - 1)) / 2)

    inner = jax.lax.fori_loop(0, 3, improve, variance + floor)
    return mean**2 / inner, mean / inner


def _quintics(value: Array, slope: Array, curvature: Array) -> Array:
    """(pieces, 6) the coefficients between evenly spaced knots. Slopes are by the piece."""
    knots = jnp.stack([value, slope, curvature], axis=1)
    return jnp.concatenate([knots[:-1], knots[1:]], axis=1) @ _HERMITE.copy()


def step_table(p: Values, counts: Array) -> dict[str, Array]:
    """The cells' sizes, H against the fourth root of d, and against d the part that whole laps add."""
    sizes = jnp.diff(thresholds(p)) / counts
    alpha, beta = _matched_step(p, sizes)
    low, high = jax.lax.stop_gradient(
        jnp.sqrt(jnp.maximum(jnp.sqrt(alpha) + np.array([-_REACH, _REACH]), 1e-4) / jnp.sqrt(beta))
    )
    width, lap_width = (high - low) / _PIECES, (1 - _LAPS_FROM) / _LAP_PIECES
    root, lap = low + width * np.arange(_PIECES + 1), _LAPS_FROM + lap_width * np.arange(_LAP_PIECES + 1)
    d: Array = jnp.concatenate([root**4, lap + 1, lap + 1.5])
    tail, density = survival(alpha, beta * d), jnp.exp(log_density_of_log(alpha, jnp.log(beta * d))) / d
    short = alpha / beta - d
    excess = short * tail + d * density / beta
    d, tail, density, short, excess = (
        jnp.split(v, [len(root), len(root) + len(lap)]) for v in (d, tail, density, short, excess)
    )
    stretch = 4 * root**3 * width
    direct = _quintics(excess[0], -tail[0] * stretch, density[0] * stretch**2 - tail[0] * 12 * (root * width) ** 2)
    # The first lap, and all later ones by the Euler-Maclaurin integral of H.
    half_square = 0.5 * (short[2] * excess[2] + (alpha * tail[2] + d[2] * density[2]) / beta**2)
    bend = density[2] * ((alpha - 1) / d[2] - beta)
    laps = _quintics(
        excess[1] + half_square - tail[2] / 24,
        (density[2] / 24 - tail[1] - excess[2]) * lap_width,
        (density[1] + tail[2] + bend / 24) * lap_width**2,
    )
    return {
        "sizes": padded(sizes),
        "counts": padded(counts),
        "direct": direct,
        "laps": laps,
        "ends": jnp.stack([low, width]),
        "mean": alpha / beta,
    }


def _looked_up(table: Array, position: Array) -> Array:
    position = jnp.clip(position, 0, len(table))
    piece = jnp.minimum(position.astype(jnp.int32), len(table) - 1)
    rows, along = table.at[piece].get(mode="promise_in_bounds"), position - piece
    value = rows[..., 5]
    for power in range(4, -1, -1):
        value = value * along + rows[..., power]
    return value


def block_chain(table: Values, grid: Grid) -> Chain:
    widths, block, (low, width) = by_cell(table.sizes, table.counts, np.arange(grid.cells)), grid.block, table.ends
    # Edges measured from the start of the earlier block, so that equal edges cancel exactly.
    source_widths = _windows(widths, block)
    local = source_widths @ np.triu(np.ones((2 * block, 2 * block + 1)), 1)
    d = local[:, None, block:] - local[:, :, None]
    inside = d > low**4
    position = (jnp.sqrt(jnp.sqrt(jnp.where(inside, d, 1.0))) - low) / width
    excess = jnp.where(inside, _looked_up(table.direct, position), table.mean - jnp.maximum(d, 0.0))
    if grid.is_dense:
        excess += _looked_up(table.laps, (d - _LAPS_FROM) * (_LAP_PIECES / (1 - _LAPS_FROM)))
    moves = -jnp.diff(jnp.diff(excess, axis=1), axis=2) / source_widths[:, :, None]
    moves = jnp.maximum(moves + np.eye(2 * block, block, -block), 0.0)
    sums = moves.sum(2)
    totals = sums[:, block:] + jnp.roll(sums[:, :block], -1, axis=0)
    moves /= _windows(totals.ravel(), block)[:, :, None]
    if grid.cells <= _SQUARE_UP_TO:
        columns = jnp.pad(moves, ((0, 0), (0, grid.cells - 2 * block), (0, 0)))
        moves = jnp.hstack([jnp.roll(column, (g - 1) * block, axis=0) for g, column in enumerate(columns)])
    return Chain(moves, widths[None])


def _windows(values: Array, block: int) -> Array:
    """(blocks, 2 block) values by cell, arranged as the rows of the moves."""
    blocks = values.reshape(-1, block)
    return jnp.concatenate([jnp.roll(blocks, 1, axis=0), blocks], axis=1)


def advance(moves: Array, law: Array) -> Array:
    if moves.ndim == 2:
        return (law[0] @ moves)[None]
    return jnp.einsum("gi,gij->gj", _windows(law[0], moves.shape[-1]), moves).reshape(law.shape)

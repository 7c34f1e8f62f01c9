"""What every clock provides, and the parameters that all of them share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.fields import THRESHOLD, Component, Field, Frame, Positive, Range, Rough, squash, unsquash
from tass_jax._model.routes import is_circle

ALPHA_RANGE = (0.02, 1e6)  # from a clock that moves only in rare leaps to an exact calendar
SHORTEST_CYCLE = 2.0  # steps. A shorter one cannot be told from its alias.
LONGEST_WAIT = 2_000_000  # steps, at which the law of one wait takes 16 MB
_SMALLEST_SHARE = 1e-4  # of the arc that is left, so that no regime has the width 0


class Conditions(NamedTuple):
    """All that a clock is told about a time, or about many."""

    phase: Array  # (...) the share of the season that has passed
    drivers: Array = None  # (..., d) in their own units. None leaves them at their centre.


# The conditions so many steps ahead of each origin: (steps,) to (origins, steps).
Ahead = Callable[[np.ndarray], Conditions]


def as_conditions(given: Any) -> Conditions:
    """A bare phase counts as conditions without drivers."""
    return given if isinstance(given, Conditions) else Conditions(given)


def thresholds(p: Any) -> Array:
    """(..., m + 1) all thresholds, from 0 to 1."""
    xp = namespace(p.r)
    zero = xp.zeros((*p.r.shape[:-1], 1), p.r.dtype)
    return xp.concatenate([zero, p.r, zero + 1], axis=-1)


def durations(p: Any) -> Array:
    """(..., m) the mean length of each regime, in steps. A final regime has a finite placeholder."""
    return namespace(p.r).diff(thresholds(p), axis=-1) * (p.beta / p.alpha)[..., None]


def regime_of(p: Any, reading: Array) -> Array:
    """The regime in which each clock reading lies."""
    return (reading[..., None] >= p.r).sum(-1)


def pick(values: Array, index: Array) -> Array:
    """Entries of the last axis. Leading axes of `values` go with those of `index`."""
    xp = namespace(values, index)
    return xp.take_along_axis(xp.broadcast_to(values, (*index.shape, values.shape[-1])), index[..., None], -1)[..., 0]


def place_of(p: Any, reading: Array) -> tuple[Array, Array]:
    """The regime of each reading, and the share of it that has been covered."""
    regime, edges = regime_of(p, reading), thresholds(p)
    begin = pick(edges, regime)
    return regime, (reading - begin) / (pick(edges, regime + 1) - begin)


def longest_step(alpha: Array, beta: Array) -> Array:
    """A step that the clock all but never exceeds: at worst, once in some thousand cycles."""
    return (alpha + 4.5 * alpha**0.5 + 7) / beta


class Grid(NamedTuple):
    """The size of the clock's grid.

    Attributes:
        cells: cells on the circle, shared among the regimes by their widths. The renewing clock has up to
            this many for each regime.
        block: a step stays in its block of this many cells, or enters the next. It divides `cells`,
            and with half of them every move is possible.
    """

    cells: int
    block: int

    @property
    def is_dense(self) -> bool:
        """Whether every cell can reach every other."""
        return self.cells == 2 * self.block

    def reaches(self, params: Any) -> Array:
        """Whether the blocks are long enough for this clock's steps."""
        return self.is_dense | (longest_step(params.alpha, params.beta) * self.cells <= self.block)


class Chain(NamedTuple):
    """A clock as a Markov chain. A law has the shape (layers, cells).

    A layer is what is hidden beside the reading, such as the pace.
    """

    moves: Any  # whatever the clock's `advance` needs
    start: Array  # the law at a record's first row
    midway: Array = None  # and at a row of unknown age, if that may differ


class Belief(NamedTuple):
    """One parameter value, with weighted readings of the clock from one origin or several."""

    p: Values
    readings: np.ndarray  # (cells,)
    weights: np.ndarray  # (origins, layers, cells)
    grid: Grid | None = None  # None for particles


class Clock(Component):
    """A hidden clock on a circle of length 1, which the thresholds cut into regimes."""

    def grid(self, p: Values, least: int, most: int, fineness: float = 1.0) -> Grid:
        """A grid that resolves this clock, if `most` cells can. For host arrays."""
        raise NotImplementedError

    def steadiest(self, p: Values, cells: int) -> float:
        """The largest alpha that so many cells resolve, with the rest as it is."""
        raise NotImplementedError

    def counts(self, p: Values, grid: Grid) -> Array:
        """(m,) how many equal cells each regime gets. They are held while the optimiser moves the parameters."""
        raise NotImplementedError

    def suits(self, p: Values, counts: np.ndarray, grid: Grid) -> bool:
        """Whether cells laid out for other parameters still serve these."""
        raise NotImplementedError

    def cells(self, counts: Array, grid: Grid) -> tuple[Array, Array]:
        """Each cell's regime, and its number within it. An idle cell has a negative number."""
        raise NotImplementedError

    def on(self, grid: Grid) -> Clock:
        """The same clock, in the form that runs on this grid."""
        return self

    def prepare(self, p: Values, counts: Array) -> dict[str, Array]:
        """What `chain` needs. Work done here is compiled once, and not for each grid."""
        return {**p, "counts": counts * 1.0}

    def chain(self, prepared: Values, grid: Grid) -> Chain:
        raise NotImplementedError

    def by_row(self, chain: Chain, conditions: Conditions) -> Any:
        """What `advance` needs of each row, worked out for all rows at once."""
        return None

    def advance(self, chain: Chain, law: Array, row: Any) -> Array:
        """The law one step later, at one row of `by_row`. It is linear in the law."""
        raise NotImplementedError

    def arriving(self, chain: Chain, law: Array, row: Any, regimes: Array) -> Array:
        """The part of `advance` that changes regime, given the (m, cells) membership of the regimes."""
        return jax.lax.map(lambda inside: self.advance(chain, law * (1 - inside), row) * inside, regimes).sum(0)

    def staying_and_arriving(self, chain: Chain, law: Array, row: Any, regimes: Array) -> tuple[Array, Array]:
        """`advance` for a prediction, as the part that stays in its spell and the part that begins another."""
        arrived = self.arriving(chain, law, row, regimes)
        return self.advance(chain, law, row) - arrived, arrived

    def paces(self, p: Values) -> Array:
        """(..., m, paces) the chance of each hidden pace, by regime."""
        return namespace(p.r).ones((*thresholds(p)[..., 1:].shape, 1))

    def step(self, p: Values, reading: Array, layer: Array, conditions: Conditions, random: Any) -> tuple[Array, Array]:
        """The next reading and layer of many paths. `random` draws as a NumPy generator does."""
        raise NotImplementedError

    def first(self, key: Array, p: Values) -> tuple[Array, Array]:
        """A draw of the reading and the layer at a record's first row."""
        reading = jax.random.uniform(key)
        chances = jnp.asarray(self.paces(p))[regime_of(p, reading)]
        return reading, jax.random.categorical(jax.random.fold_in(key, 1), jnp.log(chances))

    def path(self, start_key: Array, key: Array, p: Values, conditions: Conditions) -> Array:
        """(n,) the readings of one record."""

        def onward(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[tuple[Array, Array], Array]:
            moved = self.step(p, *state, row[1], KeyedRandom(row[0]))
            state = jax.tree.map(partial(jnp.where, row[2]), state, moved)
            return state, state[0]

        # A stationary start may take a step and stay so, but any other is the first row itself.
        n = len(conditions.phase)
        held = (np.arange(n) == 0) & (p.initial is not None or not is_circle(p))
        return jax.lax.scan(onward, self.first(start_key, p), (jax.random.split(key, n), conditions, held))[1]

    def first_waits(self, beliefs: Sequence[Belief], ahead: Ahead, horizon: int) -> np.ndarray:
        """(origins, m, horizon) the chance of each present regime together with each wait from 1."""
        raise NotImplementedError

    def waits(
        self, beliefs: Sequence[Belief], ahead: Ahead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        """P(T = t) from t = 0 for each row of `crossings`, from one origin.

        T is the wait until `row[present regime]` thresholds are crossed. `first`, of shape (m, waits from 1),
        replaces the clock's own law of the first crossing.
        """
        raise NotImplementedError

    def member(self, counts: Array, grid: Grid, arcs: int) -> Array:
        """(m arcs, cells) the share of each cell that lies on each arc."""
        xp, (regime, number) = namespace(counts), self.cells(counts, grid)
        covered = xp.clip(np.arange(arcs + 1)[:, None] * counts[regime] / arcs - number, 0, 1)
        shares = xp.diff(covered, axis=0) * (number >= 0)
        return ((regime == np.arange(len(counts))[:, None])[:, None] * shares).reshape(-1, len(regime))

    def readings(self, p: Values, grid: Grid) -> Array:
        """(cells,) the middle of each cell."""
        xp, counts, edges = namespace(p.r), self.counts(p, grid), thresholds(p)
        regime, number = self.cells(counts, grid)
        return edges[regime] + xp.diff(edges)[regime] * (xp.maximum(number, 0) + 0.5) / counts[regime]


class KeyedRandom:
    """The draws of a NumPy generator that `step` uses, from a JAX key."""

    def __init__(self, key: Array) -> None:
        self.key = key

    def _next(self) -> Array:
        self.key, used = jax.random.split(self.key)
        return used

    def gamma(self, shape: Array) -> Array:
        return jax.random.gamma(self._next(), shape)

    def random(self, size: tuple[int, ...]) -> Array:
        return jax.random.uniform(self._next(), size)


class _Thresholds(Range):
    """Each threshold, by its share of the arc up to the next fixed one.

    The data say nothing of a final regime's arc. It gets 1 / m of the circle, and the others share the rest.
    """

    low, high = 0.0, 1.0

    def _ceilings(self, held: Array) -> list[Array]:
        above = [1.0]
        for fixed in list(held)[:0:-1]:
            above.insert(0, namespace(held).where(fixed == fixed, fixed, above[0]))
        return above[: len(held)]

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        xp, held = namespace(coordinate, frame.held.r), frame.held.r
        if (final := frame.value("final")) is not None:
            chosen = squash(coordinate, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
            shares = xp.where(_shares_out(final), chosen, 1 - final[:-1])
            return xp.cumsum(final[:-1]) / len(final) + (1 - xp.cumprod(1 - shares)) * (1 - final.mean())
        r = [xp.zeros(())]
        for share, fixed, ceiling in zip(
            squash(coordinate, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE), held, self._ceilings(held), strict=True
        ):
            r.append(xp.where(xp.isnan(fixed), r[-1] + share * (ceiling - r[-1]), fixed))
        return xp.stack(r)[1:]

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        xp = namespace(value, frame.held.r)
        below = xp.concatenate([xp.zeros(1), value])[:-1]
        share = (value - below) / xp.maximum(xp.asarray(self._ceilings(frame.held.r)) - below, _SMALLEST_SHARE)
        if (final := frame.value("final")) is not None:
            widths = _widths(value) * (1 - final)
            left = xp.maximum(xp.cumsum(widths[::-1])[:0:-1], 1e-30)
            share = xp.where(_shares_out(final), widths[:-1] / left, 0.5)
        return unsquash(share, _SMALLEST_SHARE, 1 - _SMALLEST_SHARE, margin, near=1.0)

    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        return np.isnan(held) & (True if (final := frame.value("final")) is None else _shares_out(final))

    def fault(self, value: np.ndarray) -> str | None:
        return None if (np.diff(np.r_[0, value, 1]) > 0).all() else "be thresholds that rise strictly between 0 and 1"


def _widths(r: Array) -> Array:
    return namespace(r).diff(thresholds(Values(r=r)))


def _shares_out(final: Array) -> Array:
    """(m - 1,) whether a regime is not final, and nor is some later one."""
    return (final[:-1] < 0.5) & ((1 - final)[::-1].cumsum()[-2::-1] > 0.5)


def _running_share(frame: Frame) -> Array:
    """The share of the circle that is not the placeholder of a final regime."""
    final = frame.value("final")
    return 1.0 if final is None else _widths(frame.value("r")) @ (1 - final)


def _cycle(frame: Frame) -> Array:
    """Its coordinate is that of the summed lengths of the regimes that end."""
    return squash(frame.coordinates.beta, frame.units.shortest_cycle, frame.units.longest_cycle) / _running_share(frame)


class _Alpha(Range):
    """With beta fixed, the cycle's coordinate moves alpha."""

    low, limit = 0.0, "is at its lower limit"

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        xp, beta = namespace(coordinate, frame.held.beta), frame.held.beta
        return xp.where(xp.isnan(beta), squash(coordinate, *ALPHA_RANGE), xp.nan_to_num(beta) / _cycle(frame))

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        """Free regularities have the geometric mean 1, so alpha takes over any other."""
        if (factors := frame.value("regularity")) is not None:
            xp = namespace(value, factors, frame.held.regularity)
            value = value * xp.exp(xp.log(factors).mean() * xp.isnan(frame.held.regularity).all())
        return unsquash(value, *ALPHA_RANGE, margin)

    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        return np.isnan(held) & np.isnan(frame.held.beta)

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        return value < 1.1 * ALPHA_RANGE[0]


class _Beta(Range):
    """Its coordinate is that of the cycle's length."""

    low, limit = 0.0, "puts the cycle at the edge of its range"

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return frame.value("alpha") * _cycle(frame)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        cycle = value / frame.value("alpha") * _running_share(frame)
        return unsquash(cycle, frame.units.shortest_cycle, frame.units.longest_cycle, margin)

    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        return (np.isnan(held) | np.isnan(frame.held.alpha)) & (frame.units.shortest_cycle < frame.units.longest_cycle)

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        cycle = value / frame.value("alpha") * _running_share(frame)
        return np.minimum(cycle / frame.units.shortest_cycle, frame.units.longest_cycle / cycle) < 1.001


def _timing(rough: Rough) -> float:
    """The curvature in the log of the cycle."""
    cycle = rough.durations.sum()
    if rough.steadiest is None:
        return 1.5 * rough.cycles * len(rough.counts)
    beta = rough.p.beta.clip(max=rough.steadiest * cycle * 1.5)
    return rough.cycles / (1 / beta + 0.5 / cycle**2 + 0.02 / rough.cycles.clip(min=1) / beta**0.5)


def _threshold_curvature(rough: Rough) -> np.ndarray:
    left = 1 - thresholds(rough.p)[:-2]
    shares = (rough.durations / rough.durations.sum())[:-1] / left
    return (0.6 * rough.counts.sum() if rough.steadiest is None else _timing(rough)) * shares * (1 - shares) * left


def _cycle_curvature(rough: Rough) -> float:
    cycle, low, high = rough.durations.sum(), rough.units.shortest_cycle, rough.units.longest_cycle
    stretch = ((cycle - low) * (high - cycle) / ((high - low + 1e-9) * cycle)).clip(min=0.02 * (1 - low / high))
    return _timing(rough) * stretch**2


CYCLE_FIELDS = (
    Field("r", (THRESHOLD,), _Thresholds(), curvature=_threshold_curvature),
    Field("alpha", (), _Alpha(), curvature=lambda rough: rough.cycles * len(rough.counts) / 4),
    Field("beta", (), _Beta(), curvature=_cycle_curvature),
    # The season's length in steps, and the share of it that has passed at position 0.
    Field("period", (), Positive(), required=False, estimated=False),
    Field("phase", (), Range(), required=False, estimated=False),
    # For a season that is the calendar's year, the year of position 0. It says where the leap days fall.
    Field("year", (), Range(), required=False, estimated=False),
)

"""A clock that starts afresh at each threshold, so that a ragged regime does not blur the next.

Within regime j, of mean length D_j, the share covered grows by Gamma(α_j s) / (α_j D_j) a step, where
α_j = alpha · regularity_j. The speed s is the season's factor times the spell's hidden pace. A new spell begins
with its own regime's stationary overshoot. It keeps the pace with the chance `pace_memory`, or draws another.

Each regime's cells are a ladder, on which a step has the gamma step's mean and variance. Moves along it are one
Toeplitz row. A steady regime gets a whole number of cells a step, and so suffers no blur.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, Values, harmonics, namespace
from tass_jax._model.clocks.base import (
    CYCLE_FIELDS,
    LONGEST_WAIT,
    Belief,
    Chain,
    Clock,
    Grid,
    PhaseAhead,
    durations,
    pick,
    place_of,
    thresholds,
)
from tass_jax._model.clocks.wrapped import power_of_two
from tass_jax._model.fields import ANY, REGIME, Between, Field, Frame, Positive, Range

PACES = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])  # log speeds, in units of `pace_spread`
_PACE_CHANCES = np.array([0.04, 0.24, 0.44, 0.24, 0.04])
SPEED_TERMS = 6
_TAPS = 16  # a step climbs fewer cells than this
_SEASON_BINS = 48
_SLIP = 1e-5  # the filter's chance a step that the clock is reset, so that no spell is out of the question
_NEGLIGIBLE = 1e-9


class _Factors(Positive):
    """Factors whose geometric mean is 1."""

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return namespace(coordinate).exp(coordinate - coordinate.mean())


class _Moves(NamedTuple):
    climb: Array  # (season bins, paces, m, taps) the chance of climbing so many cells
    leave: Array  # the same shape: the chance of leaving from each of the last cells
    handover: Array  # (paces, paces, m) from the last spell's pace to that of one in this regime
    entry: Array  # (paces, m, cells)


class Renewing(Clock):
    fields = (
        *CYCLE_FIELDS,
        Field("regularity", (REGIME,), _Factors(), False, lambda r: r.cycles / 4, shrink=2.5),
        Field("season_speed", (REGIME, ANY), Range(), False, lambda r: r.cycles * (r.p.beta / 8).clip(1, 10), 0.8),
        Field("pace_spread", (REGIME,), Between(0.005, 1.2, centre=0.15), False, lambda r: r.cycles / 2, 2.0),
        Field("pace_odds", (REGIME, len(PACES)), Range(), False, lambda r: r.cycles / 10, 1.0),
        Field("pace_memory", (), Between(0.001, 0.999, (0, 1)), False, lambda r: r.cycles / 10, 2.0),
    )

    def _wanted(self, p: Values) -> Array:
        """(m,) cells enough for each regime's regularity, and few enough for its longest steps."""
        xp, mean = namespace(p.alpha), durations(p)
        a_step = 1 if p.season_speed is not None else 2 if p.pace_spread is not None else 4
        return xp.maximum(
            xp.minimum(2 * _alphas(p), a_step) * mean, xp.clip(4 * mean / (1 + (a_step < 4)), 2, _TAPS - 1)
        )

    def grid(self, p: Values, least: int, most: int, fineness: float = 1.0) -> Grid:
        needed = np.minimum(self._wanted(p), np.maximum(1.5 * durations(p), 64)).max()
        return Grid(
            int(np.clip(power_of_two(needed / 1.4), 32, min(most, 512 if p.pace_spread is None else 128))), _TAPS
        )

    def steadiest(self, p: Values, cells: int) -> float:
        return np.inf

    def counts(self, p: Values, grid: Grid) -> Array:
        xp, mean, wanted = namespace(p.alpha), durations(p), self._wanted(p)
        whole = xp.floor(xp.minimum(1.3 * wanted, grid.cells) / mean) * (wanted > _TAPS)
        return xp.round(xp.where(whole > 0, whole * mean, xp.minimum(wanted, grid.cells))).astype(xp.int32)

    def suits(self, p: Values, counts: np.ndarray, grid: Grid) -> bool:
        ratio = self.counts(p, grid) / counts
        return bool((np.abs(np.log(ratio)) < np.where(_alphas(p) > 5, 0.02, 0.35)).all())

    def cells(self, counts: Array, grid: Grid) -> tuple[Array, Array]:
        regime, index = np.divmod(np.arange(len(counts) * grid.cells), grid.cells)
        return regime, index - grid.cells + counts[regime]

    def paces(self, p: Values) -> Array:
        if p.pace_spread is None:
            return super().paces(p)
        odds = _PACE_CHANCES.copy() * namespace(p.alpha).exp(
            0 * p.pace_spread[..., None] if p.pace_odds is None else p.pace_odds
        )
        return odds / odds.sum(-1, keepdims=True)

    def _speeds(self, p: Values) -> Array:
        """(..., m, paces) the speed of each pace. They leave the mean duration as it is."""
        if p.pace_spread is None:
            return self.paces(p)
        raw = namespace(p.alpha).exp(p.pace_spread[..., None] * PACES.copy())
        return raw * (self.paces(p) / raw).sum(-1, keepdims=True)

    def _handover(self, p: Values) -> Array:
        chances, memory = self.paces(p).T, 0.0 if p.pace_memory is None else p.pace_memory
        return memory * np.eye(len(chances))[:, :, None] + (1 - memory) * chances

    def chain(self, p: Values, grid: Grid) -> Chain:
        counts = p.counts.astype(np.int32)
        m, speeds = len(counts), self._speeds(p).T
        climb = _climbs(p, counts, speeds * season_speeds(p).T[:, None])
        number = self.cells(counts, grid)[1].reshape(m, -1)
        entry = jnp.einsum("pjk,jkc->pjc", _overshoot(_climbs(p, counts, speeds)), _landing(number, counts))
        start = ((self.paces(p).T / speeds * durations(p) / counts)[:, :, None] * (number >= 0)).reshape(
            len(speeds), -1
        )
        return Chain(_Moves(climb, _beyond(climb)[..., ::-1], self._handover(p), entry), start / start.sum())

    def advance(self, chain: Chain, law: Array, phase: Array) -> Array:
        moves = chain.moves
        ladders, part = law.reshape(moves.entry.shape), _bin(phase, len(moves.climb))
        climb, cells = moves.climb[part], ladders.shape[-1]
        padded = jnp.pad(ladders, ((0, 0), (0, 0), (_TAPS, 0)))
        stayed = sum(climb[..., k, None] * padded[..., _TAPS - k : _TAPS - k + cells] for k in range(_TAPS))
        left = jnp.roll((ladders[..., -_TAPS:] * moves.leave[part]).sum(-1), 1, axis=1)
        moved = stayed + (left[:, None] * moves.handover).sum(0)[..., None] * moves.entry
        return (1 - _SLIP) * moved.reshape(law.shape) + _SLIP * law.sum() * chain.start

    def step(self, p: Values, reading: Array, pace: Array, phase: Array, random: Any) -> tuple[Array, Array]:
        xp, (regime, place) = namespace(reading), place_of(p, reading)
        alphas, means, edges, speeds, seasons = (
            _alphas(p),
            durations(p),
            thresholds(p),
            self._speeds(p),
            season_speeds(p),
        )

        def of(table: Array, row: Array, column: Array) -> Array:
            return pick(table.reshape(*table.shape[:-2], -1), row * table.shape[-1] + column)

        speed = of(speeds, regime, pace) * of(seasons, regime, _bin(phase, seasons.shape[-1]))
        place = place + random.gamma(pick(alphas, regime) * speed) / pick(alphas * means, regime)
        following = (regime + 1) % means.shape[-1]
        keep, choice, along = random.random((3, *reading.shape))
        totals = self.paces(p).cumsum(-1)
        drawn = sum((of(totals, following, column) < choice for column in range(totals.shape[-1] - 1)), 0 * pace)
        new_pace = xp.where(keep < (0.0 if p.pace_memory is None else p.pace_memory), pace, drawn)
        overshoot = along * random.gamma(pick(alphas, following) * of(speeds, following, new_pace) + 1)
        crossed = place >= 1
        regime = xp.where(crossed, following, regime)
        place = xp.where(crossed, xp.minimum(overshoot / pick(alphas * means, following), 0.999), place)
        begin = pick(edges, regime)
        return begin + place * (pick(edges, regime + 1) - begin), xp.where(crossed, new_pace, pace)

    def _leaving(self, belief: Belief, tables: list[np.ndarray], seasons: np.ndarray) -> np.ndarray:
        """(origins, paces, m, waits from 1). Speed only changes how much of the clock's own time has run."""
        speeds = self._speeds(belief.p)
        ladders = belief.weights.reshape(*belief.weights.shape[:2], len(speeds), -1)
        survival = np.empty((*ladders.shape[:3], seasons.shape[-1] + 1))
        for j, table in enumerate(tables):
            elapsed = np.pad(np.cumsum(seasons[j], axis=-1), ((0, 0), (1, 0)))
            for pace, speed in enumerate(speeds[j]):
                reach = int(speed * elapsed.max()) + 2
                survival[:, pace, j] = _interpolated(
                    ladders[:, pace, j, -len(table) :] @ table[:, :reach], speed * elapsed
                )
        return np.maximum(-np.diff(survival), 0)

    def _tables(self, p: Values, grid: Grid | None, steps: float) -> list[np.ndarray]:
        """For each regime, (cells, steps from 0) the chance of still being in it at unit speed."""
        assert grid is not None
        counts = self.counts(p, grid)
        return [
            _staying(row, cells, steps)
            for row, cells in zip(_climbs(p, counts, np.ones(len(counts))), counts, strict=True)
        ]

    def first_waits(self, beliefs: Sequence[Belief], ahead: PhaseAhead, horizon: int) -> np.ndarray:
        total, steps = 0.0, np.arange(1, horizon + 1)
        phase = np.zeros((1, horizon)) if beliefs[0].p.season_speed is None else ahead(steps)
        for belief in beliefs:
            seasons = season_speeds(belief.p)
            tables = self._tables(belief.p, belief.grid, horizon * seasons.max() * self._speeds(belief.p).max())
            total = total + self._leaving(belief, tables, seasons[:, _bin(phase, seasons.shape[-1])]).sum(1)
        return np.asarray(total) / len(beliefs)

    def waits(
        self, beliefs: Sequence[Belief], ahead: PhaseAhead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        laws: list[np.ndarray] = [np.zeros(1)] * len(crossings)
        for belief in beliefs:
            for k, by_regime in enumerate(self._crossings(belief, ahead, int(crossings.max()), first), 1):
                for row in np.flatnonzero((crossings == k).any(1)):
                    laws[row] = _added(laws[row], np.r_[0, (crossings[row] == k) @ by_regime])
        return [_trimmed(law / law.sum()) for law in laws]

    def _crossings(self, belief: Belief, ahead: PhaseAhead, count: int, first: Any) -> Any:
        """(m, waits from 1) for each coming crossing in turn, by the present regime."""
        p, assumed = belief.p, belief.grid or Grid(0, 0)
        tables, speeds, seasons = self._tables(p, assumed, LONGEST_WAIT), self._speeds(p), season_speeds(p)
        m, season = len(speeds), 0 if p.period is None or p.season_speed is None else int(p.period) + 1
        longest = int(max(table.shape[1] / speed.min() for table, speed in zip(tables, speeds, strict=True))) + season

        def speed_by_step(steps: int) -> np.ndarray:
            if steps > LONGEST_WAIT:
                raise TassError(
                    f"This change may lie more than {LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample."
                )
            return seasons[
                :, _bin(ahead(np.arange(1, steps + 1)) if season else np.zeros((1, steps)), seasons.shape[-1])
            ]

        leaving = self._leaving(belief, tables, speed_by_step(longest if first is None else first.shape[-1]))[0]
        if first is not None:
            shares = leaving + 1e-12 * self.paces(p).T[:, :, None]
            leaving = first * shares / shares.sum(0)
        counts = self.counts(p, assumed)
        entry = _overshoot(_climbs(p, counts, speeds.T))
        fresh = [entry[:, j] @ tables[j][np.minimum(np.arange(_TAPS), counts[j] - 1)] for j in range(m)]
        for k in range(1, count + 1):
            leaving = leaving[..., : len(_trimmed(leaving.sum((0, 1))))]
            yield leaving.sum(0)
            if k == count:
                return
            elapsed = np.cumsum(speed_by_step(leaving.shape[-1] + longest)[:, 0], axis=-1)
            arrivals, leaving = leaving, np.zeros((*leaving.shape[:2], elapsed.shape[-1]))
            for present, j in enumerate((np.arange(m) + k) % m):
                for pace, arrival in enumerate(self._handover(p)[:, :, j].T @ arrivals[:, present]):
                    leaving[pace, present] = _after_a_spell(
                        arrival, fresh[j][pace], speeds[j, pace] * elapsed[j], bool(season)
                    )


def _alphas(p: Values) -> Array:
    return p.alpha[..., None] * (1 + 0 * durations(p) if p.regularity is None else p.regularity)


def season_speeds(p: Values) -> Array:
    """(..., m, bins) each regime's speed in equal parts of the season. Its mean is 1."""
    if p.season_speed is None:
        return 1 + 0 * durations(p)[..., None]
    basis = harmonics((np.arange(_SEASON_BINS) + 0.5) / _SEASON_BINS, p.season_speed.shape[-1])
    raw = namespace(p.season_speed).exp(p.season_speed @ basis.T)
    return raw / raw.mean(-1, keepdims=True)


def _bin(phase: Array, bins: int) -> Array:
    return (phase * bins + 1e-6).astype(np.int32) % bins


def _climbs(p: Values, counts: Array, speed: Array) -> Array:
    """(..., m, taps) the chance of climbing each number of cells in a step.

    It mixes the tightest law that has the step's mean with a negative binomial one, to give its variance too.
    """
    xp, k = namespace(p.alpha, speed), np.arange(_TAPS - 1)
    stride = counts / durations(p)
    mean = stride * speed
    mean = (mean / (1 + (mean / 11) ** 8) ** 0.125)[..., None]
    soft = 0.004 * mean / (1 + mean)  # rounds the corners, for smooth derivatives
    ramps = soft * xp.logaddexp((mean - np.arange(1, _TAPS + 1) + 1) / soft, 0.0)
    beyond = ramps[..., :-1] - ramps[..., 1:]
    tight = xp.concatenate([1 - beyond[..., :1], beyond[..., :-1] - beyond[..., 1:]], axis=-1)
    least = (tight * (k - mean) ** 2).sum(-1, keepdims=True)
    ease = 0.1 * least
    extra = ease * xp.logaddexp((mean * (stride / _alphas(p))[..., None] - least) / ease, 0.0) + 1e-9 * mean
    ratios = xp.log((mean**2 + k[:-1] * extra) / ((k[:-1] + 1) * (mean + extra)))
    loose = xp.exp(ratios @ np.triu(np.ones((_TAPS - 2, _TAPS - 1)), 1) - mean**2 / extra * xp.log1p(extra / mean))
    share = extra / (xp.maximum(mean - least, 0.0) + extra)
    chances = xp.maximum((1 - share) * tight + share * loose, 0.0)
    return xp.concatenate([chances, xp.maximum(1 - chances.sum(-1, keepdims=True), 0.0)], axis=-1)


def _beyond(climb: Array) -> Array:
    """The chance of climbing more than each number of cells."""
    return climb @ np.tril(np.ones((_TAPS, _TAPS)), -1)


def _overshoot(climb: Array) -> Array:
    beyond = _beyond(climb)
    return beyond / beyond.sum(-1, keepdims=True)


def _landing(number: Array, counts: Array) -> Array:
    """(m, taps, cells) the cell on which each overshoot lands. None skips the regime."""
    return (jnp.minimum(np.arange(_TAPS), counts[:, None] - 1)[:, :, None] == number[:, None]) * 1.0


def _staying(climb: np.ndarray, cells: int, steps: float) -> np.ndarray:
    gap = np.arange(cells) - np.arange(cells)[:, None]
    power, table = np.r_[climb, 0][np.where((gap >= 0) & (gap < _TAPS), gap, _TAPS)], np.ones((cells, 1))
    while table.shape[1] < steps + 2 and table[0, -1] > _NEGLIGIBLE:
        table, power = np.hstack([table, power @ table]), power @ power
    return np.pad(table[:, table[0] > _NEGLIGIBLE], ((0, 0), (0, 1)))


def _interpolated(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Each row at its own fractional positions. Past its end, its last value."""
    whole = np.minimum(at.astype(int), rows.shape[1] - 2)
    if len(at) == 1:
        before, after = rows[:, whole[0]], rows[:, whole[0] + 1]
    else:
        flat = whole + rows.shape[1] * np.arange(len(rows))[:, None]
        before, after = rows.ravel()[flat], rows.ravel()[flat + 1]
    return before + np.minimum(at - whole, 1) * (after - before)


def _after_a_spell(arrival: np.ndarray, staying: np.ndarray, elapsed: np.ndarray, seasonal: bool) -> np.ndarray:
    """The law of a spell's end, given that of its start, its survival and the clock's own time at each step."""
    ends, grid = np.zeros(len(elapsed)), np.arange(len(staying))
    if not seasonal:
        lasting = -np.diff(np.interp(elapsed - elapsed[0], grid, staying))
        lasting = _trimmed(lasting)[: len(ends) - len(arrival)]
        ends[1 : len(arrival) + len(lasting)] = np.convolve(arrival, lasting)
        return ends
    for begin in np.flatnonzero(arrival > _NEGLIGIBLE):
        stop = np.searchsorted(elapsed, elapsed[begin] + len(staying)) + 1
        ends[begin + 1 : stop] -= arrival[begin] * np.diff(
            np.interp(elapsed[begin:stop] - elapsed[begin], grid, staying)
        )
    return ends


def _trimmed(law: np.ndarray) -> np.ndarray:
    """A law without its negligible tail."""
    return law[: max(int((np.cumsum(law[::-1]) > _NEGLIGIBLE).sum()), 2)]


def _added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = max(len(one), len(other))
    return np.pad(one, (0, size - len(one))) + np.pad(other, (0, size - len(other)))

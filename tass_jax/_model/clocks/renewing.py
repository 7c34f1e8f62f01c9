"""A clock that starts afresh at each threshold, so that a ragged regime does not blur the next.

Within regime j, of mean length D_j, the share covered grows by Gamma(α_j s) / (α_j D_j) a step, where
α_j = alpha · regularity_j. The speed s is the product of the season's factor, the drivers' and the spell's hidden
pace. When a spell ends, the routes say which regime follows. The new spell begins with its own regime's stationary
overshoot. It keeps the pace with the chance `pace_memory`, or draws another. In a final regime the clock stands still.
With the field `memoryless`, a regime is one cell, and outlasts a step with the chance (1 - 1 / D_j)^s.

A layer of a law is a pace and a regime before, pace-major. A state is a layer and a regime, layer-major.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model import routes
from tass_jax._model.arrays import Array, Values, harmonics, namespace
from tass_jax._model.clocks import ladders
from tass_jax._model.clocks.base import (
    CYCLE_FIELDS,
    LONGEST_WAIT,
    Ahead,
    Belief,
    Chain,
    Clock,
    Conditions,
    Grid,
    KeyedRandom,
    as_conditions,
    durations,
    pick,
    place_of,
    thresholds,
)
from tass_jax._model.clocks.ladders import NEGLIGIBLE, TAPS
from tass_jax._model.clocks.wrapped import power_of_two
from tass_jax._model.drivers import DRIVER_FIELDS, driver_speeds
from tass_jax._model.fields import ANY, REGIME, Between, Field, Frame, Positive, Range

PACES = np.array([-2.5, -1.0, 0.0, 1.0, 2.5])  # log speeds, in units of `pace_spread`
_PACE_CHANCES = np.array([0.04, 0.24, 0.44, 0.24, 0.04])
SPEED_TERMS = 6  # three harmonics, since a speed is learnt from the changes alone
_SEASON_BINS = 48  # each with its own moves: 16 to a turn of the third harmonic
_SLIP = 1e-5  # the filter's chance a step that the clock is reset, so that no spell is out of the question
_AT_REST = 1e-3  # the place at which the clock stands in a final regime


class _Factors(Positive):
    """Factors whose geometric mean is 1."""

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return namespace(coordinate).exp(coordinate - coordinate.mean())


class _Switch(Range):
    """A field that acts by being there."""

    def fault(self, value: np.ndarray) -> str | None:
        return None if value == 1 else "be 1, or be left out"


class _Step(NamedTuple):
    """What one step does, or each of many on leading axes."""

    hops: Array  # (paces, m, taps) the chance of passing so many cells
    leave: Array  # the same shape: the chance of leaving from each of the last cells


class _Ladders(NamedTuple):
    """The moves of the chain."""

    by_season: _Step  # for each bin. None if drivers move the speed.
    routes: Array  # (before, m, m)
    handover: Array  # (paces, paces, m) from the last spell's pace to that of one in this regime
    entry: Array  # (paces, m, cells)
    slip: Array  # (m,)
    driven: Any  # the parameters, if drivers make each row's moves its own


class Renewing(Clock):
    fields = (
        *CYCLE_FIELDS,
        Field("regularity", (REGIME,), _Factors(), False, lambda r: r.cycles / 4, shrink=2.5),
        Field("season_speed", (REGIME, ANY), Range(), False, lambda r: r.cycles * (r.p.beta / 8).clip(1, 10), 0.8),
        Field("pace_spread", (REGIME,), Between(0.005, 1.2, centre=0.15), False, lambda r: r.cycles / 2, 2.0),
        Field("pace_odds", (REGIME, len(PACES)), Range(), False, lambda r: r.cycles / 10, 1.0),
        Field("pace_memory", (), Between(0.001, 0.999, (0, 1)), False, lambda r: r.cycles / 10, 2.0),
        Field("memoryless", (), _Switch(), False, estimated=False),
        *routes.ROUTE_FIELDS,
        *DRIVER_FIELDS,
    )

    def _wanted(self, p: Values) -> Array:
        """(m,) cells enough for each regime's regularity, and few enough for its longest steps."""
        xp, mean = namespace(p.alpha), durations(p)
        varies = p.season_speed is not None or p.driver_speed is not None
        a_step = 1 if varies else 2 if p.pace_spread is not None else 4
        wanted = xp.maximum(
            xp.minimum(2 * step_shapes(p), a_step) * mean, xp.clip(4 * mean / (1 + (a_step < 4)), 2, TAPS - 1)
        )
        return xp.where(routes.is_final(p), TAPS, wanted if p.memoryless is None else 1)

    def grid(self, p: Values, least: int, most: int, fineness: float = 1.0) -> Grid:
        needed = np.minimum(self._wanted(p), np.maximum(1.5 * durations(p), 64)).max()
        return Grid(
            int(np.clip(power_of_two(needed / 1.4), 32, min(most, 512 if p.pace_spread is None else 128))), TAPS
        )

    def steadiest(self, p: Values, cells: int) -> float:
        return np.inf

    def counts(self, p: Values, grid: Grid) -> Array:
        xp, mean, wanted = namespace(p.alpha), durations(p), self._wanted(p)
        whole = xp.floor(xp.minimum(1.3 * wanted, grid.cells) / mean) * (wanted > TAPS)
        return xp.round(xp.where(whole > 0, whole * mean, xp.minimum(wanted, grid.cells))).astype(xp.int32)

    def suits(self, p: Values, counts: np.ndarray, grid: Grid) -> bool:
        ratio = self.counts(p, grid) / counts
        return bool((np.abs(np.log(ratio)) < np.where(step_shapes(p) > 5, 0.02, 0.35)).all())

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

    def pace_speeds(self, p: Values) -> Array:
        """(..., m, paces) the speed of each pace. They leave the mean duration as it is."""
        if p.pace_spread is None:
            return self.paces(p)
        raw = namespace(p.alpha).exp(p.pace_spread[..., None] * PACES.copy())
        return raw * (self.paces(p) / raw).sum(-1, keepdims=True)

    def speeds(self, p: Values, conditions: Conditions) -> Array:
        """(..., m) each regime's speed, the season's times the drivers'. The hidden pace comes on top."""
        phase, drivers = as_conditions(conditions)
        seasons = season_speeds(p).T
        return namespace(seasons, phase).asarray(seasons)[_bin(phase, len(seasons))] * driver_speeds(p, drivers)

    def _handover(self, p: Values) -> Array:
        chances, memory = self.paces(p).T, 0.0 if p.pace_memory is None else p.pace_memory
        return memory * np.eye(len(chances))[:, :, None] + (1 - memory) * chances

    def _shares(self, p: Values) -> Array:
        """(paces, before, m) the share of the time that is spent in each state, in the long run."""
        lasts = namespace(p.alpha).where(routes.is_final(p), 1.0, durations(p))
        shares = (self.paces(p) / self.pace_speeds(p)).T[:, None] * routes.visits(p) * lasts
        return shares / shares.sum()

    def first_states(self, p: Values) -> Array:
        """(paces, before, m) the law of the state at a record's first row."""
        if p.initial is not None:
            before = np.eye(len(p.initial)) if routes.remembered(p) > 1 else 1.0
            return self.paces(p).T[:, None] * before * p.initial
        running = self._shares(p) * ~routes.is_final(p)
        return running / running.sum()

    def chain(self, p: Values, grid: Grid) -> Chain:
        counts, final, speeds = p.counts.astype(np.int32), routes.is_final(p), self.pace_speeds(p).T
        number = self.cells(counts, grid)[1].reshape(len(counts), -1)
        begins = jnp.where(final[:, None], np.eye(TAPS)[0], ladders.overshoot(_hops(p, counts, speeds)))
        entry = jnp.einsum("pjk,jkc->pjc", begins, ladders.landing(number, counts))
        anywhere = jnp.where(final[:, None], number == 0, (number >= 0) / p.counts[:, None])
        start = self.first_states(p)[..., None] * (anywhere if p.initial is None else entry[:, None])
        moves = _Ladders(
            _step(p, speeds * season_speeds(p).T[:, None]) if p.driver_speed is None else None,  # type: ignore[arg-type]
            jnp.asarray(routes.compact_table(p)),
            self._handover(p),
            entry,
            jnp.where(final, 0.0, _SLIP),
            None if p.driver_speed is None and p.driver_routes is None else dict(p),
        )
        midway = self._shares(p)[..., None] * anywhere
        return Chain(moves, start.reshape(-1, number.size), midway.reshape(-1, number.size))

    def by_row(self, chain: Chain, conditions: Conditions) -> Any:
        """The season's bin or the row's own step, and its own routes or None."""
        moves, table = chain.moves, None
        p = Values(moves.driven or {})
        if p.driver_routes is not None:
            table = routes.compact_table(p, conditions.drivers)
        if p.driver_speed is None:
            return _bin(conditions.phase, len(moves.by_season.hops)), table
        return _step(p, self.pace_speeds(p).T * self.speeds(p, conditions)[..., None, :]), table

    def _parts(self, chain: Chain, law: Array, row: Any) -> tuple[Array, Array, Array]:
        """By (paces, before, m, cells), the mass that stays in its spell and that which begins one; and what slips."""
        moves, (step, table) = chain.moves, row
        step = step if isinstance(step, _Step) else _Step(*(by_bin[step] for by_bin in moves.by_season))
        rungs = law.reshape(len(moves.entry), -1, *moves.entry.shape[1:])
        left = (rungs[..., -TAPS:] * step.leave[:, None]).sum(-1)
        arrived = routes.onward(moves.routes if table is None else table, left)
        begun = (arrived[:, None] * moves.handover[:, :, None]).sum(0)[..., None] * moves.entry[:, None]
        stayed = ladders.stayed(rungs, step.hops[:, None]) * (1 - moves.slip[:, None])
        return stayed, (1 - _SLIP) * begun, rungs * moves.slip[:, None]

    def advance(self, chain: Chain, law: Array, row: Any) -> Array:
        stayed, begun, slipped = self._parts(chain, law, row)
        return (stayed + begun).reshape(law.shape) + slipped.sum() * chain.midway

    def arriving(self, chain: Chain, law: Array, row: Any, regimes: Array) -> Array:
        _, begun, slipped = self._parts(chain, law, row)
        return begun.reshape(law.shape) + (slipped.sum((0, 1, 3)) @ (1 - regimes)) * chain.midway

    def staying_and_arriving(self, chain: Chain, law: Array, row: Any, regimes: Array) -> tuple[Array, Array]:
        """Without the slip, which serves only the filter."""
        steady = chain._replace(moves=chain.moves._replace(slip=0 * chain.moves.slip))
        stayed, begun, _ = self._parts(steady, law, row)
        return stayed.reshape(law.shape), begun.reshape(law.shape) / (1 - _SLIP)

    def first(self, key: Array, p: Values) -> tuple[Array, Array]:
        if routes.is_circle(p) and p.initial is None:
            return super().first(key, p)
        law, random = jnp.asarray(self.first_states(p)), KeyedRandom(jax.random.fold_in(key, 1))
        layer, regime = jnp.divmod(jax.random.categorical(key, jnp.log(law.ravel())), law.shape[-1])
        place = random.random(())
        if p.initial is not None:
            place = self._first_place(p, regime, layer // routes.remembered(p), place, random)
        return _reading(p, regime, place), layer

    def _first_place(self, p: Values, regime: Array, pace: Array, along: Array, random: Any) -> Array:
        """The share of a new spell that its first step covers."""
        shapes = step_shapes(p)
        overshoot = along * random.gamma(pick(shapes, regime) * _of(self.pace_speeds(p), regime, pace) + 1)
        return namespace(along).minimum(overshoot / pick(shapes * durations(p), regime), 0.999)

    def step(self, p: Values, reading: Array, layer: Array, conditions: Conditions, random: Any) -> tuple[Array, Array]:
        xp, (regime, place), (phase, drivers) = namespace(reading), place_of(p, reading), as_conditions(conditions)
        shapes, seasons, remembered = step_shapes(p), season_speeds(p), routes.remembered(p)
        pace, before = layer // remembered, layer % remembered
        speed = _of(self.pace_speeds(p), regime, pace) * _of(seasons, regime, _bin(phase, seasons.shape[-1]))
        speed = speed * pick(driver_speeds(p, drivers), regime)
        place = place + random.gamma(pick(shapes, regime) * speed) / pick(shapes * durations(p), regime)
        following = routes.draw_next(p, before, regime, drivers, random)
        keep, choice, along = random.random((3, *reading.shape))
        totals = self.paces(p).cumsum(-1)
        drawn = sum((_of(totals, following, column) < choice for column in range(totals.shape[-1] - 1)), 0 * pace)
        pace = xp.where(keep < (0.0 if p.pace_memory is None else p.pace_memory), pace, drawn)
        if p.memoryless is not None:  # the place means nothing, and is set to one of its ends
            place = 1.0 * (random.random(reading.shape) >= pick(_staying(p), regime) ** speed)
        crossed = (place >= 1) & ~pick(routes.is_final(p), regime)
        place = xp.where(crossed, self._first_place(p, following, pace, along, random), place)
        layer = xp.where(crossed, pace * remembered + regime % remembered, layer)
        return _reading(p, xp.where(crossed, following, regime), place), layer

    def transitions(self, p: Values, drivers: Array = None) -> np.ndarray:
        """(..., states, states) the state in which the next spell begins. A final regime's rows are 0."""
        table, remembered = routes.route_table(p, drivers)[..., : routes.remembered(p), :, :], routes.remembered(p)
        m, handover = table.shape[-1], self._handover(p)
        recalled = np.eye(m) if remembered > 1 else np.ones((m, 1))
        states = len(handover) * remembered * m
        return np.einsum("...bjk,pqk,jc->...pbjqck", table, handover, recalled).reshape(*table.shape[:-3], states, -1)

    def _tables(self, p: Values, grid: Grid | None, steps: float) -> list[np.ndarray]:
        """For each regime, (cells, steps from 0) the chance of still being in it at unit speed."""
        assert grid is not None
        counts = self.counts(p, grid)
        each = zip(_hops(p, counts, np.ones(len(counts))), counts, routes.is_final(p), strict=True)
        return [np.ones((cells, 2)) if final else ladders.staying(hops, cells, steps) for hops, cells, final in each]

    def lasting(self, p: Values, grid: Grid) -> np.ndarray:
        """(states, own time from 0) the chance that a spell still holds, so long after its first row.

        Own time is the sum of `speeds` over the steps since then. The last column is 0, or 1 in a final regime.
        """
        tables, speeds, counts = self._tables(p, grid, LONGEST_WAIT), self.pace_speeds(p), self.counts(p, grid)
        entry = ladders.overshoot(_hops(p, counts, speeds.T))
        longest = max(table.shape[1] / speed.min() for table, speed in zip(tables, speeds, strict=True))
        elapsed = np.arange(int(min(longest, LONGEST_WAIT)) + 2)
        by_regime = [
            _interpolated(
                entry[:, j] @ table[np.minimum(np.arange(TAPS), len(table) - 1)], speeds[j, :, None] * elapsed
            )
            for j, table in enumerate(tables)
        ]
        return np.repeat(np.stack(by_regime, axis=1), routes.remembered(p), axis=0).reshape(-1, len(elapsed))

    def leaving(self, belief: Belief, ahead: Ahead, horizon: int) -> np.ndarray:
        """(origins, states, waits from 1) the chance of each present state, with each wait until it is left.

        Speed only changes how much of the clock's own time has run. A final regime's rows are 0.
        """
        p, paces = belief.p, self.pace_speeds(belief.p)
        steady = p.season_speed is None and p.driver_speed is None
        speeds = np.ones((1, horizon, len(paces))) if steady else self.speeds(p, ahead(np.arange(1, horizon + 1)))
        elapsed = np.pad(np.cumsum(speeds.reshape(-1, horizon, len(paces)), axis=1), ((0, 0), (1, 0), (0, 0)))
        rungs = belief.weights.reshape(len(belief.weights), paces.shape[1], routes.remembered(p), len(paces), -1)
        chances = np.zeros((*rungs.shape[:-1], horizon))
        for j, table in enumerate(self._tables(p, belief.grid, elapsed.max() * paces.max())):
            for pace, before in np.ndindex(rungs.shape[1:3]):
                own = paces[j, pace] * elapsed[..., j]
                survival = rungs[:, pace, before, j, -len(table) :] @ table[:, : int(own.max()) + 2]
                chances[:, pace, before, j] = np.maximum(-np.diff(_interpolated(survival, own)), 0)
        return chances.reshape(len(chances), -1, horizon)

    def first_waits(self, beliefs: Sequence[Belief], ahead: Ahead, horizon: int) -> np.ndarray:
        total = np.asarray(sum(self.leaving(belief, ahead, horizon) for belief in beliefs))
        return total.reshape(len(total), -1, len(beliefs[0].p.r) + 1, horizon).sum(1) / len(beliefs)

    def waits(
        self, beliefs: Sequence[Belief], ahead: Ahead, crossings: np.ndarray, first: Any = None
    ) -> list[np.ndarray]:
        laws: list[np.ndarray] = [np.zeros(1)] * len(crossings)
        for belief in beliefs:
            for k, by_regime in enumerate(self._crossings(belief, ahead, int(crossings.max()), first), 1):
                for row in np.flatnonzero((crossings == k).any(1)):
                    laws[row] = _added(laws[row], np.r_[0, (crossings[row] == k) @ by_regime])
        return [_trimmed(law / law.sum()) for law in laws]

    def _crossings(self, belief: Belief, ahead: Ahead, count: int, first: Any) -> Any:
        """(m, waits from 1) for each coming crossing in turn, by the present regime."""
        p, assumed = belief.p, belief.grid or Grid(0, 0)
        tables, speeds, seasons = self._tables(p, assumed, LONGEST_WAIT), self.pace_speeds(p), season_speeds(p)
        m, season = len(speeds), 0 if p.period is None or p.season_speed is None else int(p.period) + 1
        longest = int(max(table.shape[1] / speed.min() for table, speed in zip(tables, speeds, strict=True))) + season

        def speed_by_step(steps: int) -> np.ndarray:
            if steps > LONGEST_WAIT:
                raise TassError(
                    f"This change may lie more than {LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample."
                )
            return seasons[
                :,
                _bin(
                    as_conditions(ahead(np.arange(1, steps + 1))).phase if season else np.zeros((1, steps)),
                    seasons.shape[-1],
                ),
            ]

        horizon = speed_by_step(longest if first is None else first.shape[-1]).shape[-1]
        leaving = self.leaving(belief, ahead, horizon).reshape(-1, m, horizon)
        if first is not None:
            shares = leaving + 1e-12 * self.paces(p).T[:, :, None]
            leaving = first * shares / shares.sum(0)
        counts = self.counts(p, assumed)
        entry = ladders.overshoot(_hops(p, counts, speeds.T))
        fresh = [entry[:, j] @ tables[j][np.minimum(np.arange(TAPS), counts[j] - 1)] for j in range(m)]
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


def step_shapes(p: Values) -> Array:
    """(..., m) the shape of each regime's gamma step at unit speed."""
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


def _staying(p: Values) -> Array:
    """(..., m) the chance that a memoryless spell outlasts a step at unit speed."""
    return (1 - 1 / durations(p)).clip(min=NEGLIGIBLE)


def _hops(p: Values, counts: Array, speed: Array) -> Array:
    if p.memoryless is not None:
        stays = (_staying(p) ** speed)[..., None]
        return stays * np.eye(TAPS)[0] + (1 - stays) * np.eye(TAPS)[1]
    return ladders.hop_chances(counts / durations(p), step_shapes(p), speed)


def _step(p: Values, speed: Array) -> _Step:
    hops = jnp.where(routes.is_final(p)[:, None], np.eye(TAPS)[0], _hops(p, p.counts.astype(np.int32), speed))
    return _Step(hops, ladders.beyond(hops)[..., ::-1])


def _of(table: Array, row: Array, column: Array) -> Array:
    """Entries of the last two axes, as `pick` takes those of the last."""
    return pick(table.reshape(*table.shape[:-2], -1), row * table.shape[-1] + column)


def _reading(p: Values, regime: Array, place: Array) -> Array:
    """The inverse of `place_of`. Rounding must not carry a reading into the next arc, which may be no route."""
    xp, edges = namespace(place), thresholds(p)
    begin, end = pick(edges, regime), pick(edges, regime + 1)
    reading = begin + xp.where(pick(routes.is_final(p), regime), _AT_REST, place) * (end - begin)
    return xp.minimum(reading, end * (1 - xp.finfo(reading.dtype).eps))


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
    for begin in np.flatnonzero(arrival > NEGLIGIBLE):
        stop = np.searchsorted(elapsed, elapsed[begin] + len(staying)) + 1
        ends[begin + 1 : stop] -= arrival[begin] * np.diff(
            np.interp(elapsed[begin:stop] - elapsed[begin], grid, staying)
        )
    return ends


def _trimmed(law: np.ndarray) -> np.ndarray:
    """A law without its negligible tail."""
    return law[: max(int((np.cumsum(law[::-1]) > NEGLIGIBLE).sum()), 2)]


def _added(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    size = max(len(one), len(other))
    return np.pad(one, (0, size - len(one))) + np.pad(other, (0, size - len(other)))

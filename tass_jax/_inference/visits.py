"""The likelihood of regimes that are seen only at visits: a forward filter on the clock in continuous time."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._inference.visit_chain import (
    SpellLaws,
    cells_for,
    doubled_moves,
    moved_by_doubling,
    moved_by_uniformisation,
    visit_chain,
)
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.clocks.base import durations
from tass_jax._model.drivers import MOST_LOG_SPEED, driver_count, standardised
from tass_jax._model.params import Params
from tass_jax._model.routes import compact_table, is_final
from tass_jax._model.spells import last_true
from tass_jax._model.validation import as_drivers, as_labels, check_count, check_params

_TICKS_IN_A_GAP = 128  # a usual gap has so many ticks or more. Within one the law is taken as linear, to about 1e-6.
_SHORTEST_LANE = 32  # rows. Records are packed into lanes that run side by side, and long lanes waste little room.
_BLOCK = 1024  # places in a block of lanes. A fit takes one at a time, so that other data needs no new compiling.
_TIED = 1e-3  # of a usual gap: the time between two visits that have one time and differ in regime
_IMPOSSIBLE = 1e-30  # the chance of a visit that the routes rule out, from which the filter starts afresh
_TRACED_CELLS, _MOST_CELLS = 32, 1024
_TRACED_TERMS, _MOST_TERMS = 128, 1024  # of the Poisson series that drivers need
_BEYOND_VISITS = ("season_speed", "pace_spread", "route_memory", "driver_routes")


class Visits(NamedTuple):
    """Visits as (places, lanes) arrays. A lane holds whole records, one after another."""

    label: Array  # -1 if unknown
    before: Array  # the last regime that was known earlier in the record, or -1 if there is none
    is_new: Array  # whether a record's first spell begins here
    counts: Array  # whether its chance counts, or is taken as given
    is_exact: Array  # whether a final regime that is first seen here began just now
    gap: Array  # since the visit before
    digits: Array  # (places, 1 + count, lanes) the gap in ticks: its fraction, and then its binary digits
    drivers: Array  # (places, lanes, drivers) that held through the gap, or None
    tick: Array  # a number

    def blocks(self) -> list[Visits]:
        """The lanes, in blocks of one shape."""
        count = max(_BLOCK // len(self.label), 1)

        def cut(lanes: slice) -> Visits:
            by_place = jax.tree.map(lambda column: column[:, lanes], self._replace(digits=None, tick=None))
            return by_place._replace(digits=self.digits[..., lanes], tick=self.tick)

        return [cut(slice(begin, begin + count)) for begin in range(0, self.label.shape[1], count)]


class Resolution(NamedTuple):
    cells: int  # in each regime
    terms: int = 0  # of the Poisson series, if there are drivers


def _in_lanes(lengths: np.ndarray) -> np.ndarray:
    """(places, lanes) the number of the row at each place, or -1."""
    width = max(2 ** int(np.ceil(np.log2(lengths.max()))), _SHORTEST_LANE)
    begins, free = np.empty(len(lengths), int), 0
    for record in np.argsort(-lengths, kind="stable"):
        begins[record] = free if free % width + lengths[record] <= width else -(-free // width) * width
        free = begins[record] + lengths[record]
    rows = np.full(free + -free % max(_BLOCK, width), -1)
    rows[np.repeat(begins - (lengths.cumsum() - lengths), lengths) + np.arange(lengths.sum())] = range(lengths.sum())
    return rows.reshape(-1, width).T


def arranged_visits(
    time: np.ndarray, labels: np.ndarray, first: np.ndarray, age: np.ndarray, exact: bool, drivers: Array = None
) -> Visits:
    """Rows of records laid end to end, as the filter takes them. `age` is that of each record's first spell, or NaN.

    A spell of known age gets a visit at its beginning, and the chance of lasting from there is taken as given.
    """
    aged = np.flatnonzero(first)[(age > 0) & (labels[first] >= 0)]
    source = np.sort(np.r_[np.arange(len(time)), aged])
    is_added, age = np.diff(source, append=-1) == 0, age[np.cumsum(first) - 1][source]
    follows_added = np.roll(is_added, 1)
    time, labels, first = time[source] - np.where(is_added, age, 0), labels[source], first[source] & ~follows_added
    known = np.roll(last_true(labels >= 0), 1)
    before = np.where(~first & (known >= last_true(first)), labels[known], -1)
    gap = np.where(before >= 0, np.diff(time, prepend=0.0), 0.0)
    usual = np.median(gap[gap > 0]) if gap.any() else 1.0
    gap = np.where((gap == 0) & (labels != before), _TIED * usual, gap)
    longest = max(gap.max(), usual)
    count = 3 * (int(np.log2(_TICKS_IN_A_GAP * longest / usual + 1)) // 3 + 1)  # in threes, for fewer shapes
    rows, tick = _in_lanes(np.diff(np.flatnonzero(first), append=len(first))), longest / (2**count - 1)
    whole, fraction = np.divmod(gap / tick, 1)
    digits = np.column_stack([fraction, whole.astype(np.int64)[:, None] >> np.arange(count) & 1])
    columns = (labels, np.where(rows >= 0, before[rows], -1), first & (age >= 0), ~follows_added, labels * 0 + exact)
    label, before, is_new, counts, is_exact = (c if c.ndim > 1 else c[rows] for c in columns)
    held = None if drivers is None else drivers[np.roll(source, 1)[rows]]
    return Visits(label, before, is_new, counts, is_exact > 0, gap[rows], digits[rows].swapaxes(1, 2), held, tick)


def _speeds(laws: SpellLaws, z: Array) -> Array:
    """(..., n) the factor that standardised drivers put on each regime's speed."""
    return namespace(laws.slopes, z).exp((z @ laws.slopes.T).clip(-MOST_LOG_SPEED, MOST_LOG_SPEED))


def resolution_for(laws: SpellLaws, visits: Visits, cells: int | None = None) -> Resolution:
    """What these parameters need. For host arrays."""
    cells = cells or cells_for(None if laws.b is None else laws.b[laws.final[: len(laws.b)] < 0.5])
    if laws.slopes is None:
        return Resolution(cells)
    # A mean length holds about b log(K / b) jumps, and never more than K.
    b = np.ones(len(laws.mean)) if laws.b is None else laws.b.clip(1, cells)
    rate = np.minimum(b * (np.log(cells / b) + 1), cells) / laws.mean
    jumps = (_speeds(laws, visits.drivers) * rate * visits.gap[..., None]).max()
    return Resolution(cells, int(min(2 ** np.ceil(np.log2(jumps + 6 * jumps**0.5 + 8)), _MOST_TERMS)))


def filtered_loglik(laws: SpellLaws, visits: Visits, resolution: Resolution) -> Array:
    """The log chance of all visits, given each record's first. The drivers are standardised."""
    chain, m = visit_chain(laws, resolution.cells), len(laws.final)
    moves = doubled_moves(chain.rates, visits.tick, visits.digits.shape[1]) if laws.slopes is None else None

    def visit(law: Array, at: Visits) -> tuple[Array, Array]:
        if moves is not None:
            speed, law = jnp.ones(()), moved_by_doubling(law, moves, at.digits)
        else:
            speed = jnp.pad(jnp.repeat(_speeds(laws, at.drivers), resolution.cells, 1), ((0, 0), (0, m)))
            law = moved_by_uniformisation(law, chain.rates, speed * at.gap[:, None], resolution.terms)
        latest = jnp.where(at.label >= 0, at.label, at.before)
        start = jnp.where(at.is_new[:, None], chain.fresh[latest], chain.midway[latest])
        # The density of an exact ending is the flow into its state.
        ends_now = at.is_exact & (at.label >= 0) & (laws.final[at.label] > 0.5)
        law = jnp.where(ends_now[:, None], (law * speed) @ chain.rates, law)
        law = jnp.maximum(law, 0) * jnp.where(at.label[:, None] >= 0, chain.member[at.label], 1.0)
        # A record that leaves a final regime begins again.
        begins = (at.before < 0) | (laws.final[at.before] > 0.5)
        law = jnp.where(begins[:, None], start, law + _IMPOSSIBLE * start)
        chance = law.sum(1)
        return law / chance[:, None], jnp.where(at.counts & ~begins, jnp.log(chance), 0.0).sum()

    # A Poisson series is too long to keep for the way back.
    step = visit if moves is not None else jax.checkpoint(visit)
    blank = jnp.zeros((visits.label.shape[1], len(chain.rates)), chain.rates.dtype)
    return jax.lax.scan(step, blank, visits._replace(tick=None))[1].sum()


def spell_laws(p: Any, regimes: int | None = None) -> SpellLaws:
    """The laws of a renewing clock, with cells for its first `regimes`, or for all."""
    own, mean = slice(regimes), durations(p)
    b = None if p.memoryless is not None else (p.alpha * mean * (1.0 if p.regularity is None else p.regularity))[own]
    slopes = None if p.driver_speed is None else p.driver_speed[own]
    return SpellLaws(mean[own], b, compact_table(p)[0][own], namespace(mean).asarray(is_final(p) * 1.0), slopes)


def check_visit_params(params: Params) -> None:
    """Refuse a model that the likelihood of visits does not cover."""
    if params.clock != "renewing":
        raise TassError('The likelihood of visits needs the renewing clock. Give Params clock="renewing".')
    if beyond := [name for name in _BEYOND_VISITS if name in params.more]:
        raise TassError(f"The likelihood of visits has no {beyond[0]}. Remove it: params.replace({beyond[0]}=None).")


def _checked_rows(time: Any, labels: Any, ids: Any, params: Params) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if any(isinstance(column, jax.core.Tracer) for column in (time, labels, ids)):
        raise TassError("time, labels and id lay the work out, so they cannot be traced. Close over them.")
    time = np.asarray(time)
    if time.ndim != 1 or not time.size or time.dtype.kind not in "iuf" or not np.isfinite(time).all():
        raise TassError("time must be a finite number for each visit, in the unit of the parameters' durations.")
    ids = np.zeros(len(time)) if ids is None else np.asarray(ids)
    if ids.shape != time.shape:
        raise TassError(f"id needs an entry for each of the {len(time)} visits, not the shape {ids.shape}.")
    first = np.r_[True, ids[1:] != ids[:-1]]
    if len(np.unique(ids)) < first.sum() or (np.diff(time.astype(float)) < 0)[~first[1:]].any():
        raise TassError("Each record's visits must lie together, in order of time. Sort the rows by id and time.")
    return time.astype(float), as_labels(params, labels, len(time)), first


def visits_loglik(
    params: Params,
    time: Any,
    labels: Any,
    *,
    id: Any = None,
    drivers: Any = None,
    exact_endings: bool = True,
    cells: int | None = None,
) -> Array:
    """The log-likelihood of regimes that were seen at visits, given each record's first. It is pure in `params`.

    Any number of changes may lie between two visits. The first spell begins at a record's first visit if `params`
    have `initial`, and otherwise at an unknown time before. The channels' fields play no part.

    Args:
        time: of each visit, in the unit of `params.durations`.
        labels: regime numbers, with -1 or NaN where unknown.
        id: the record of each visit, for records laid end to end.
        drivers: (n, d), each row's holding until the next visit. Under `jit` the result is NaN if a gap holds more
            than about 80 jumps of the clock.
        exact_endings: whether a final regime began at the very time of its row. Its term is then a density.
        cells: in each regime, which resolve alpha × duration up to 0.6 `cells`. By default there are 8 to 64 as
            the parameters need, with at most 128 in all regimes together, and 32 under `jit` and `vmap`.
    """
    known = check_params(params)
    check_visit_params(params)
    time, labels, first = _checked_rows(time, labels, id, params)
    drivers = as_drivers(params, drivers, len(time))
    z = standardised(params, drivers) if driver_count(params) and params.driver_speed is not None else None
    age = np.full(first.sum(), np.nan if params.initial is None else 0.0)
    visits = arranged_visits(time, labels, first, age, exact_endings, z)
    cells = 1 if params.memoryless is not None else cells and check_count("cells", cells, 2, _MOST_CELLS)
    if known is None or isinstance(drivers, jax.core.Tracer):
        return _compiled(params, visits, Resolution(cells or _TRACED_CELLS, _TRACED_TERMS * (z is not None)), None)
    on_host = visits if z is None else arranged_visits(time, labels, first, age, True, standardised(known, drivers))
    running = int(np.flatnonzero(~is_final(known)).max()) + 1
    return _compiled(params, visits, resolution_for(spell_laws(known, running), on_host, cells), running)


@partial(jax.jit, static_argnums=(2, 3))
def _compiled(params: Params, visits: Visits, resolution: Resolution, running: int | None) -> Array:
    return filtered_loglik(spell_laws(params, running), visits, resolution)

"""The law of spells that have not begun, from the experts that read no values."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tass_jax._predictor.features import Features
from tass_jax._predictor.future import chosen
from tass_jax._predictor.routes import Routes
from tass_jax._predictor.task import Moments
from tass_jax._predictor.wait_laws import inverse, whole
from tass_jax._predictor.waits import WaitModel

_TICKS = 672  # of the longest period, at which a log's later spells are tabulated
_TICKS_A_SPELL = 64  # at which other spells may begin, if they are long
_MOST_CELLS = 2_000_000  # of the laws that are held at once


class Closings(NamedTuple):
    """In a log, a record may end at the very row that begins a spell, so that the spell has no length."""

    chance: np.ndarray  # (regimes,)
    outcome: np.ndarray  # (regimes,) the final regime that then follows


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The different whole numbers among the keys, and each key's place among them."""
    if np.ptp(keys) > 4 * len(keys):
        return np.unique(keys, return_inverse=True)
    there = np.bincount(keys - keys.min()) > 0  # far quicker than sorting
    return np.flatnonzero(there) + keys.min(), (there.cumsum() - 1)[keys - keys.min()]


def drawn_lengths(
    knots: np.ndarray,
    law: Callable[[np.ndarray, np.ndarray], np.ndarray],
    record: np.ndarray,
    tick: np.ndarray,
    u: np.ndarray,
) -> np.ndarray:
    """Lengths by inversion. `law` gives the cdf for records and whole ticks, and is asked once for each pair."""
    span = int(tick.max()) + 1
    keys, node = distinct(record * span + tick.astype(int))
    found, size = np.empty(len(u)), max(_MOST_CELLS // len(knots), 1)
    for first in range(0, len(keys), size):
        own = (node >= first) & (node < first + size) if len(keys) > size else slice(None)
        cdf = law(*np.divmod(keys[first : first + size], span))
        found[own] = inverse(knots, cdf, node[own] - first, u[own] * cdf[node[own] - first, -1])[1]
    return found


@dataclass(frozen=True, eq=False)
class SpellChain:
    """A state is a regime together with the one before it: before × regimes + regime, where -1 counts as the last."""

    features: Features
    waits: Mapping[int, WaitModel]
    routes: Callable[[int], Routes]
    closings: Closings
    _tables: dict[int, np.ndarray] = field(default_factory=dict)

    @cached_property
    def regime(self) -> np.ndarray:
        regimes = self.features.seen.regimes
        return np.tile(np.arange(regimes), regimes + 1)

    @cached_property
    def follows_time(self) -> bool:
        return any(model.time_curves for model in self.waits.values())

    def _table(self, j: int, times: np.ndarray) -> np.ndarray:
        """The law of a regime's length, for spells that begin at some times of the first record."""
        if j not in self._tables:
            self._tables[j] = self.waits[j].fresh(self.features, np.zeros(len(times), int), times)
        return self._tables[j]

    def _lengths(self, j: int, record: np.ndarray, time: np.ndarray, u: np.ndarray) -> np.ndarray:
        model, seen = self.waits[j], self.features.seen
        if not (curves := model.time_curves):
            return inverse(model.knots, self._table(j, np.zeros(1)), np.zeros(len(u), int), u)[1]
        if not seen.regular and seen.date is not None and not any(one.follows_drivers for one in curves):
            tick = seen.periods.max() / _TICKS  # all records share the calendar, which comes round again
            node = np.rint((seen.date[record] + time) / tick).astype(int) % _TICKS
            return inverse(model.knots, self._table(j, np.arange(_TICKS) * tick - seen.date[0]), node, u)[1]
        tick = self.features.design.cycle / 2 / _TICKS_A_SPELL
        tick = max(np.floor(tick), 1) if seen.whole_steps else tick
        return drawn_lengths(
            model.knots, lambda own, at: model.fresh(self.features, own, at * tick), record, np.rint(time / tick), u
        )

    def step(
        self, state: np.ndarray, record: np.ndarray, time: np.ndarray, u: np.ndarray, v: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        seen, (before, regime) = self.features.seen, np.divmod(state, self.features.seen.regimes)
        length, following, closes = np.zeros(len(state)), self.closings.outcome[regime], self.closings.chance[regime]
        order = np.flatnonzero(u >= closes)
        order = order[np.argsort(regime[order].astype(np.int8), stable=True)]
        for own in np.split(order, np.flatnonzero(np.diff(regime[order])) + 1) if len(order) else ():
            routes = self.routes(j := int(regime[own[0]]))
            length[own] = self._lengths(j, record[own], time[own], (u[own] - closes[own]) / (1 - closes[own]))
            if routes.choices:
                lasted = whole(length[own]) if seen.whole_steps else length[own]
                ends = Moments.fresh(record[own], time[own] + lasted)._replace(age=lasted)
                following[own] = chosen(routes.chances(seen, ends, before[own], np.zeros(1))[:, 0], v[own])
            else:
                following[own] = np.searchsorted(routes.counts.cumsum(), v[own] * routes.counts.sum())
        return length, regime * seen.regimes + following

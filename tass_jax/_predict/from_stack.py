"""The prediction of a labelled model that is sharpened."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import numpy as np

from tass_jax._data.history import History
from tass_jax._fit.settings import Season, Settings
from tass_jax._lazy import cached_property
from tass_jax._model.routes import allowed_routes
from tass_jax._model.spells import bridged, find_spells, short_gap
from tass_jax._predict.chains import Branch, SpellChain, net_entries, trimmed
from tass_jax._predict.conditions import driver_scenarios, offsets, phases, seasons_of
from tass_jax._predict.prediction import Prediction, Wait
from tass_jax._stacking.features import Features
from tass_jax._stacking.later import stretched
from tass_jax._stacking.observed import Observed, Times
from tass_jax._stacking.returns import Returns, return_origins
from tass_jax._stacking.stack import NextChange, Stack

_MOST_CELLS = 2_000_000  # origins × states × waits at a time
_TAIL_LENGTHS = 7
_LEAST_SPELLS = 4


@dataclass(frozen=True, eq=False)
class Sharpening:
    """The stacking of a history, with the seasons that it may follow, by name and in steps."""

    history: History
    seasons: dict[str | float, float]
    _returns: dict[int, Returns | None] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def stack(self) -> Stack:
        rows = self.history.end_to_end()
        seen = StackedRecords(self, self.history).scenarios[0]
        told = self.history.labelling
        assert told is not None
        allowed = allowed_routes(len(told.names), told.order, told.final)
        return Stack(replace(seen, short_gap=short_gap(rows.labels, rows.first)), allowed)

    def returns(self, regime: int) -> Returns | None:
        """Only in a free order with no endings. Elsewhere a start is a k-th change, or is the chance of an ending."""
        told = self.history.labelling
        if told is None or told.order == "cycle" or len(told.final):
            return None
        if regime not in self._returns:
            self._returns[regime] = self._learn_returns(regime)
        return self._returns[regime]

    def _learn_returns(self, regime: int) -> Returns | None:
        records = StackedRecords(self, self.history)
        seen = records.features[0].seen
        if (origins := return_origins(seen.spells, regime)) is None:
            return None
        record, position, horizon = seen.record[origins.row], seen.position[origins.row], origins.horizon
        past = _Stacked(records, record, position, True, held_out=True)
        chain, last = records.chain(0, 0.0, True), seen.spells.start[seen.spells.regime == regime][-1:]
        begins = Branch((np.arange(len(chain.regime)) == regime)[None, None] * 1.0, chain)
        entries = net_entries(begins, seen.record[last], seen.position[last] - 1, horizon)
        holds = entries.cumsum(0) @ (chain.regime == regime)
        returns = Returns(records.features[0], regime, origins, past.by_chain(regime, horizon), holds)
        return returns if returns.share else None


def sharpening_of(history: History, settings: Settings, seasons: Sequence[Season] | None = None) -> Sharpening | None:
    """Left to "auto", it needs a few spells, and gives way to parameters that the caller has set."""
    asked = settings.sharpen is True
    if not history.labelling or not (asked or (settings.sharpen and not settings.fixed and settings.init is None)):
        return None
    rows = history.end_to_end()
    if find_spells(bridged(rows.labels, rows.first), rows.first).ended.sum() < (1 if asked else _LEAST_SPELLS):
        return None
    seasons = seasons_of(history, settings.season) if seasons is None else seasons
    return Sharpening(history, {season.name: season.period for season in seasons})


@dataclass(frozen=True, eq=False)
class StackedRecords:
    """A history as a stack reads it."""

    sharpening: Sharpening
    history: History

    @cached_property
    def _offsets(self) -> np.ndarray:
        return offsets(self.history, self.sharpening.history)

    def _phase(self, record: int, positions: np.ndarray) -> np.ndarray:
        one, offset = self.history.records[record], self._offsets[record]
        found = [phases(one, offset, season, positions) for season in self.sharpening.seasons]
        return np.reshape(found, (len(found), len(positions))).T

    @cached_property
    def scenarios(self) -> list[Observed]:
        """The rows, under each future of the drivers."""
        history, rows, periods = self.history, self.history.end_to_end(), np.array([*self.sharpening.seasons.values()])
        each = (self._phase(k, np.arange(len(record))) for k, record in enumerate(history.records))
        phase = np.concatenate(list(each)) if len(periods) else np.empty((len(rows.time), 0))
        labels = np.full(len(rows.time), -1) if rows.labels is None else rows.labels
        seen = partial(
            Observed, rows.values, labels, rows.time, phase, periods, from_start=self.sharpening.history.from_start
        )
        return [seen(drivers) for drivers in driver_scenarios(history.records)]

    @cached_property
    def features(self) -> list[Features]:
        stack = self.sharpening.stack
        return [stack.features(replace(seen, short_gap=stack.seen.short_gap)) for seen in self.scenarios]

    @cached_property
    def _twins(self) -> np.ndarray | None:
        """Records share the law of later spells unless their dates, or drivers that differ, set it."""
        follows, drivers = self.sharpening.stack.later.follows, self.scenarios[0].drivers
        own = drivers.values[:, : drivers.values.shape[1] * ("driver" in follows)]
        if "phase" in follows or (own != own[drivers.begin].repeat(drivers.known, 0)).any():
            return None
        _, first, kind = np.unique(np.c_[0 * drivers.begin, own[drivers.begin]], True, True, axis=0)
        return first[kind.ravel()]

    def chain(self, scenario: int, log_stretch: float, doubt: bool) -> SpellChain:
        later, seen, factor = self.sharpening.stack.later, self.scenarios[scenario], np.exp(log_stretch)

        def kernel(record: int, positions: np.ndarray) -> np.ndarray:
            times = Times(
                np.full(len(positions), record), positions, self._phase(record, positions), seen.periods, seen.drivers
            )
            found = later.lengths(times, doubt=doubt)[..., None] * later.routes(times, later.longest, 0)
            return stretched(found, factor, int(factor * later.longest) + 2) if log_stretch else found

        return SpellChain(later.regime, kernel, later.follows_time, self._twins)

    def predictions(
        self, record: np.ndarray, position: np.ndarray, doubt: bool, horizon: int | None
    ) -> Iterator[Prediction]:
        """For origins in the order of their rows, some at a time."""
        stack = self.sharpening.stack
        longest = max(combiner.horizon for combiner in stack.waits.values())
        size = max(_MOST_CELLS // (stack.regimes * max(longest, horizon or _TAIL_LENGTHS * longest)), 64)
        for first in range(0, len(record), size):
            yield _Stacked(self, record[first : first + size], position[first : first + size], doubt)


class _Stacked(Prediction):
    def __init__(
        self, records: StackedRecords, record: np.ndarray, position: np.ndarray, doubt: bool, held_out: bool = False
    ) -> None:
        self.record, self.position, self._records, self._doubt = record, position, records, doubt
        self._stack, seen = records.sharpening.stack, records.features[0].seen
        self._rows = rows = np.searchsorted(seen.record, record) + position
        first = self._stack.next_change(records.features[0], rows, doubt, held_out)
        # Only an origin whose wait may outlast the known drivers needs their other futures.
        known = seen.drivers.known[record] - position - 1
        beyond = sum(
            first.present[:, j] * (1 - cdf[np.arange(len(rows)), np.minimum(known, cdf.shape[1] - 1)])
            for j, cdf in first.cdfs.items()
        )
        open_ended = (beyond > 0.02) | (known <= self._stack.cycle / 2)
        self._scenarios, self.present = [first], first.present
        for features in records.features[1:]:
            cdfs = {j: cdf.copy() for j, cdf in first.cdfs.items()}
            for j, cdf in self._stack.next_change(features, rows[open_ended], doubt, held_out).cdfs.items():
                cdfs[j][open_ended] = cdf
            self._scenarios.append(first._replace(cdfs=cdfs))
        spent = rows - seen.spells.start[seen.spells.of_row[rows]]
        self._spent = np.where(seen.labels[rows] >= 0, spent, 0)
        longest = max((cdf.shape[1] for cdf in first.cdfs.values()), default=1)
        self.reach = _TAIL_LENGTHS * longest + 3 * int(self._spent.max())

    def _waits(self, now: NextChange, j: int, horizon: int) -> np.ndarray:
        """(origins, waits from 1) with regime j. A wait beyond the experts' horizon dies away geometrically."""
        cdf, own = now.cdfs[j][:, :horizon], now.cdfs[j].shape[1]
        rate = 2 / (own + 0.4 * self._spent[:, None])
        beyond = (1 - cdf[:, -1:]) * rate * (1 - rate) ** np.arange(horizon - own)
        return (
            np.maximum(np.hstack([np.diff(cdf, prepend=0), beyond]), 0) * now.present[:, j, None] / len(self._scenarios)
        )

    def change(self, horizon: int) -> np.ndarray:
        found = np.zeros((*self.present.shape, horizon))
        for now in self._scenarios:
            for j in now.cdfs:
                found[:, j] += self._waits(now, j, horizon)
        return found

    def spent(self) -> np.ndarray:
        later, now = self._stack.later, self._scenarios[0]
        mean, left = later.usual[: len(self.regimes)] @ np.arange(1, later.longest + 1), self.change(self.reach)
        guess = np.maximum(mean - left @ np.arange(1, self.reach + 1) / (left.sum(2) + 1e-300), self._spent[:, None])
        return np.where(now.age[:, None] >= 0, now.age[:, None], guess)

    def _stretches(self) -> list[tuple[float, np.ndarray]]:
        """Later spells may all run long or short: by their record's pace, and by the doubt about their mean."""
        later = self._stack.later
        error = later.pace_error * self._doubt
        if later.follows_time or (step := max(error, later.pace_spread / 2)) < 1e-3:
            return [(0.0, np.ones(len(self._rows)))]
        centre = later.log_stretch(self._records.features[0].seen.spells, self._rows).clip(-1.5, 1.5)
        places = (centre + np.array([[-error], [error]])) / step
        levels = np.arange(np.floor(places.min()), np.ceil(places.max()) + 1)
        shares = np.maximum(1 - np.abs(places - levels[:, None, None]), 0).mean(1)
        return [(level * step, share) for level, share in zip(levels, shares, strict=True) if share.any()]

    def branches(self, horizon: int, regimes: Sequence[int]) -> Iterator[Branch]:
        later = self._stack.later
        for scenario, (now, features) in enumerate(zip(self._scenarios, self._records.features, strict=True)):
            arrivals = np.zeros((len(self._rows), horizon, len(later.regime)))
            for j in (j for j in regimes if j in now.cdfs):
                own = np.flatnonzero(self.present[:, j])
                steps = min(horizon, now.cdfs[j].shape[1])
                routes = self._stack.next_regime(features, self._rows[own], now.age[own], now.before[own, j], j, steps)
                routes = (
                    routes[:, np.minimum(np.arange(horizon), steps - 1)] @ np.eye(len(later.regime))[later.state_of[j]]
                )
                arrivals[own] += self._waits(now, j, horizon)[own, :, None] * routes
            for log_stretch, share in self._stretches():
                yield Branch(arrivals * share[:, None, None], self._records.chain(scenario, log_stretch, self._doubt))

    def by_chain(self, regime: int, horizon: int) -> np.ndarray:
        """(origins, horizon) the cdf of a regime's next start, by the chain of later spells alone."""
        return np.minimum(super().start(regime, horizon).law.cumsum(1), 1)

    def start(self, regime: int, horizon: int | None = None) -> Wait:
        """A start that is the next change has that change's law. One by a longer route is sharpened."""
        if (returns := self._records.sharpening.returns(regime)) is None:
            return super().start(regime, horizon)
        steps = horizon or max(self.reach, _TAIL_LENGTHS * returns.horizon)
        pooled = returns.cdf(self._records.features[0], self._rows, self.by_chain(regime, returns.horizon), steps)
        changed = reduce(np.add, (branch.arrivals for branch in self.branches(steps, self.regimes))).cumsum(1)
        direct = changed @ (self._stack.later.regime == regime)
        elsewhere = np.pad(changed.sum(2) - direct, ((0, 0), (1, 0)))[:, :-1]
        longer = np.minimum(np.maximum.accumulate(np.maximum(pooled - direct, 0), axis=1), elsewhere)
        law = np.maximum(np.diff(direct + longer, prepend=0), 0)
        return Wait(1, law if horizon else trimmed(law), np.outer(law.sum(1), np.equal(self.regimes, regime)))

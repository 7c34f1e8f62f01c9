"""The prediction of the clock itself: without labels, with given parameters, or without sharpening."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tass_jax._errors import TassError
from tass_jax._lazy import cached_property
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import Belief, Conditions, durations, place_of, regime_of
from tass_jax._model.routes import changes_until, route_table
from tass_jax._predict.chains import Branch, SpellChain, trimmed
from tass_jax._predict.prediction import Prediction, Wait

if TYPE_CHECKING:
    from tass_jax._predict.posterior import Posterior

_MOST_CELLS = 3_000_000  # origins × regimes × waits at a time


def _given_labels(belief: Belief, labels: np.ndarray) -> Belief:
    """The clock may doubt a label, and a prediction may not."""
    if (labels < 0).all():
        return belief
    fits = (regime_of(belief.p, belief.readings) == labels[:, None]) | (labels[:, None] < 0)
    weights = belief.weights * fits[:, None]
    return belief._replace(weights=weights / weights.sum((1, 2), keepdims=True))


def side_by_side(many: Sequence[Values]) -> Values:
    return Values({name: np.stack([p[name] for p in many]) for name in many[0]})


class _OfClock(Prediction):
    """One record's beliefs, equally likely, each with a future of the drivers."""

    def __init__(self, posterior: Posterior, record: int, position: np.ndarray, beliefs: list[Belief]) -> None:
        self.record, self.position, self._posterior = np.full(len(position), record), position, posterior
        labels, m = posterior.record.labels, posterior.params.regimes
        beliefs = beliefs if labels is None else [_given_labels(belief, labels[position]) for belief in beliefs]
        self._beliefs = beliefs * -(-len(posterior.driver_scenarios) // len(beliefs))
        self._clock = posterior.training.tracker.clock
        chances = [b.weights.sum(1) @ np.eye(m)[regime_of(b.p, b.readings)] for b in beliefs]
        self.present = np.clip(np.mean(chances, axis=0), 0, 1)

    def _ahead(self, scenario: int, steps: np.ndarray) -> Conditions:
        return self._posterior.conditions(self.position[:, None] + steps, scenario)


class _OfRenewingClock(_OfClock):
    @cached_property
    def _lasting(self) -> list[np.ndarray]:
        return [self._clock.lasting(belief.p, belief.grid) for belief in self._beliefs]

    def _longest(self, k: int) -> int:
        """The longest spell, at the slowest that the drivers have made the clock for any time."""
        p, past = (
            self._beliefs[k].p,
            self._posterior.conditions(np.arange(self._posterior.driver_scenarios[0].known[0])[-2000:], k),
        )
        slowest = 1.0 if p.driver_speed is None else np.quantile(self._clock.speeds(p, past), 0.2, axis=0).min()
        lasting = -np.diff(self._lasting[k])
        return (
            int(trimmed(lasting).shape[1] / np.clip(slowest, 0.05, 1) + (0 if p.season_speed is None else p.period)) + 2
        )

    @cached_property
    def reach(self) -> int:  # type: ignore[override]
        return max(map(self._longest, range(len(self._beliefs))))

    def _leaving(self, k: int, horizon: int) -> np.ndarray:
        return self._clock.leaving(self._beliefs[k], partial(self._ahead, k), horizon) / len(self._beliefs)

    def change(self, horizon: int) -> np.ndarray:
        each = (
            self._leaving(k, horizon).reshape(len(self.present), -1, len(self.regimes), horizon)
            for k in range(len(self._beliefs))
        )
        return np.asarray(sum(leaving.sum(1) for leaving in each))

    def spent(self) -> np.ndarray:
        belief, m = self._beliefs[0], len(self.regimes)
        (regime, place), weights = place_of(belief.p, belief.readings), belief.weights.sum(1)
        return (weights * place) @ np.eye(m)[regime] / (weights @ np.eye(m)[regime] + 1e-300) * durations(belief.p)

    def _chain(self, k: int) -> SpellChain:
        p, lasting, longest = self._beliefs[k].p, self._lasting[k], self._longest(k)
        regime = np.arange(len(lasting)) % len(self.regimes)

        def kernel(_: int, positions: np.ndarray) -> np.ndarray:
            ahead = self._posterior.conditions(positions[:, None] + np.arange(1, longest + 1), k)
            own = np.pad(self._clock.speeds(p, ahead).cumsum(1), ((0, 0), (1, 0), (0, 0)))
            left = [np.interp(own[..., j], np.arange(len(row)), row) for row, j in zip(lasting, regime, strict=True)]
            lengths = -np.diff(np.stack(left, 1))
            lengths /= np.maximum(lengths.sum(2, keepdims=True), 1e-300)
            return lengths[..., None] * self._routes(p, ahead)

        return SpellChain(
            regime, kernel, any(p.get(name) is not None for name in ("season_speed", "driver_speed", "driver_routes"))
        )

    def _routes(self, p: Values, ahead: Conditions) -> np.ndarray:
        """(..., states, steps, states)."""
        if p.driver_routes is None:
            return self._clock.transitions(p)[:, None]
        return self._clock.transitions(p, ahead.drivers).swapaxes(1, 2)

    def branches(self, horizon: int, regimes: Sequence[int]) -> Iterator[Branch]:
        for k, belief in enumerate(self._beliefs):
            chain, routes = self._chain(k), self._routes(belief.p, self._ahead(k, np.arange(1, horizon + 1)))
            leaving = self._leaving(k, horizon) * np.isin(chain.regime, regimes)[:, None]
            arrivals = (
                leaving.swapaxes(1, 2) @ routes[:, 0]
                if routes.ndim == 3
                else np.einsum("nsh,nsht->nht", leaving, routes)
            )
            yield Branch(arrivals, chain)


class _OfPapersClock(_OfClock):
    """Its spells are not independent, since a step carries over a threshold. But any wait has a closed form."""

    def change(self, horizon: int) -> np.ndarray:
        if len(self.regimes) == 1:
            return np.zeros((*self.present.shape, horizon))
        return self._clock.first_waits(self._beliefs, partial(self._ahead, 0), horizon)

    def _waits(self, crossings: np.ndarray) -> list[np.ndarray]:
        if len(self.regimes) == 1:
            raise TassError("The model has one regime, so there is no change-point to predict.")
        return [law[None, 1:] for law in self._clock.waits(self._beliefs, partial(self._ahead, 0), crossings)]

    def coming(self, ks: Sequence[int]) -> list[Wait]:
        laws, table = (
            self._waits(np.repeat(np.array(ks)[:, None], len(self.regimes), 1)),
            route_table(self._beliefs[0].p)[0],
        )
        return [Wait(1, law, self.present @ np.linalg.matrix_power(table, k)) for k, law in zip(ks, laws, strict=True)]

    def start(self, regime: int | np.ndarray, horizon: int | None = None) -> Wait:
        crossings = np.min([changes_until(self._beliefs[0].p, j) for j in np.flatnonzero(self.mask(regime))], axis=0)
        to = self.present @ np.eye(len(crossings))[(self.regimes + crossings) % len(crossings)]
        if horizon is None or len(self.regimes) == 1:
            return Wait(1, self._waits(crossings[None])[0], to)
        return Wait(1, self._clock.first_waits(self._beliefs, partial(self._ahead, 0), horizon, crossings).sum(1), to)

    def regime_chances(self, steps: int) -> np.ndarray:
        paths = self.paths(steps, 8192, np.random.default_rng(self._posterior.view.seed))
        return np.array([np.bincount(regime, minlength=len(self.regimes)) / len(regime) for regime, _ in paths][1:])

    def paths(self, steps: int, count: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        each = count // len(self._beliefs)
        marks = (np.arange(each) + rng.random()) / each
        totals = [np.cumsum(belief.weights[0, 0]) for belief in self._beliefs]
        drawn = [np.minimum(np.searchsorted(total, marks * total[-1]), len(total) - 1) for total in totals]
        reading = np.concatenate([belief.readings[at] for belief, at in zip(self._beliefs, drawn, strict=True)])
        p = Values({name: np.repeat(v, each, axis=0) for name, v in side_by_side([b.p for b in self._beliefs]).items()})
        yield place_of(p, reading)
        for _ in range(steps):
            reading = self._clock.step(p, reading, 0, Conditions(0.0), rng)[0]
            yield place_of(p, reading)


def of_clock(posterior: Posterior, record: int, position: np.ndarray, beliefs: list[Belief]) -> Prediction:
    kind = _OfPapersClock if posterior.params.clock == "wrapped" else _OfRenewingClock
    return kind(posterior, record, position, beliefs)


def clock_predictions(
    posterior: Posterior, record: int, positions: np.ndarray, horizon: int | None, earlier: Posterior | None
) -> Iterator[Prediction]:
    """From rising positions of one record, in one pass. The filter goes on from where an earlier posterior left it."""
    if positions[0] == len(posterior.record) - 1:
        yield of_clock(posterior, record, positions, posterior.beliefs())
        return
    if posterior.view.filter != "grid":
        raise TassError("replay needs the grid filter. Use model.using('grid').")
    trackers, states = posterior.trackers, earlier.states if earlier else [None] * len(posterior.trackers)
    begin = states[0].seen if states[0] else 0
    data = posterior.data_from(begin)
    for found in zip(
        *(tracker.laws(data, state) for tracker, state in zip(trackers, states, strict=True)), strict=True
    ):
        inside = positions[(positions >= begin) & (positions < begin + len(found[0][1]))]
        size = max(_MOST_CELLS // (found[0][1].shape[1] * posterior.params.regimes * horizon), 1) if horizon else 1
        for some in (inside[first : first + size] for first in range(0, len(inside), size)):
            beliefs = [tracker.belief(laws[some - begin]) for tracker, (_, laws) in zip(trackers, found, strict=True)]
            yield of_clock(posterior, record, some, beliefs)
        begin += len(found[0][1])

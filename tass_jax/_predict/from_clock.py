"""The prediction of the clock's own filter: without labels, with given parameters, or without sharpening."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import Belief, Conditions, durations, place_of, regime_of
from tass_jax._model.routes import changes_until, is_final, route_table
from tass_jax._predict.prediction import Prediction
from tass_jax._predictor import tuning
from tass_jax._predictor.chain import drawn_lengths
from tass_jax._predictor.future import Branch, Future, chosen
from tass_jax._predictor.laws import given_no_end
from tass_jax._predictor.wait_laws import Wait, inverse, whole

if TYPE_CHECKING:
    from tass_jax._predict.posterior import Posterior

_MOST_CELLS = 3_000_000  # origins × regimes × waits at a time
_MOST_ORIGINS = 256  # at a time, each of which may have thousands of paths
_CHANCE_PATHS = 8192  # that give the chance of each regime on the paper's clock, to half a percent


def _given_labels(belief: Belief, labels: np.ndarray) -> Belief:
    """The clock may doubt a label, and a prediction may not."""
    if (labels < 0).all():
        return belief
    fits = (regime_of(belief.p, belief.readings) == labels[:, None]) | (labels[:, None] < 0)
    weights = belief.weights * fits[:, None]
    return belief._replace(weights=weights / weights.sum((1, 2), keepdims=True))


def side_by_side(many: Sequence[Values]) -> Values:
    return Values({name: np.stack([p[name] for p in many]) for name in many[0]})


def _present(belief: Belief, regimes: int) -> np.ndarray:
    return belief.weights.sum(1) @ np.eye(regimes)[regime_of(belief.p, belief.readings)]


@dataclass(frozen=True, eq=False)
class _RenewingChain:
    """The later spells of one record, at one value of the parameters and under one future of the drivers."""

    posterior: Posterior
    belief: Belief
    scenario: int

    @cached_property
    def _lasting(self) -> np.ndarray:
        """(states, own time from 0) the chance that a spell still holds."""
        return self.posterior.training.tracker.clock.lasting(self.belief.p, self.belief.grid)

    @cached_property
    def regime(self) -> np.ndarray:
        return np.arange(len(self._lasting)) % self.posterior.params.regimes

    def ahead(self, positions: np.ndarray) -> Conditions:
        return self.posterior.conditions(positions, self.scenario)

    @cached_property
    def longest(self) -> int:
        """The longest spell, at the slowest that the drivers have made the clock for any time."""
        p, clock = self.belief.p, self.posterior.training.tracker.clock
        past = self.ahead(np.arange(int(self.posterior.driver_scenarios[0].known[0]) + 1)[-2000:])
        slowest = 1.0 if p.driver_speed is None else np.quantile(clock.speeds(p, past), 0.2, axis=0).min()
        own = (self._lasting[~is_final(self.posterior.params)[self.regime]].max(0) > 1e-9).sum()
        return int(own / np.clip(slowest, 0.05, 1) + (0 if p.season_speed is None else p.period)) + 2

    def routes(self, positions: np.ndarray) -> np.ndarray:
        """(states, states), or with the positions' axes in front if the drivers set them."""
        p = self.belief.p
        drivers = None if p.driver_routes is None else self.ahead(positions).drivers
        return self.posterior.training.tracker.clock.transitions(p, drivers)

    def _cdf(self, state: int, _: np.ndarray, positions: np.ndarray) -> np.ndarray:
        ahead = self.ahead(positions[:, None] + np.arange(1, self.longest + 1))
        speeds = self.posterior.training.tracker.clock.speeds(self.belief.p, ahead)[..., self.regime[state]]
        own = np.pad(speeds.cumsum(1), ((0, 0), (1, 0)))
        return 1 - np.interp(own, np.arange(self._lasting.shape[1]), self._lasting[state])

    def step(
        self, state: np.ndarray, record: np.ndarray, time: np.ndarray, u: np.ndarray, v: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        p, length = self.belief.p, np.empty(len(state))
        if p.season_speed is None and p.driver_speed is None:
            length = inverse(np.arange(self._lasting.shape[1] + 0.0), 1 - self._lasting, state, u)[1]
        else:
            for own in (state == one for one in np.unique(state)):
                law = partial(self._cdf, state[own][0])
                length[own] = drawn_lengths(np.arange(self.longest + 1.0), law, 0 * record[own], time[own], u[own])
        ends, which = np.unique((time + whole(length)).astype(int), return_inverse=True)
        routes = self.routes(ends)
        return length, chosen(routes[state] if routes.ndim == 2 else routes[which, state], v)


def _routes_of(chain: _RenewingChain, leaving: np.ndarray, position: np.ndarray) -> np.ndarray:
    """(origins, knots, states) what begins at each step, from the (origins, states, steps) chances of leaving."""
    routes = chain.routes(position[:, None] + np.arange(1, leaving.shape[2] + 1))
    arrivals = np.einsum(
        "nsh,st->nht" if routes.ndim == 2 else "nsh,nhst->nht", leaving + 1e-200 * leaving.any((0, 2))[:, None], routes
    )
    return np.pad(arrivals / np.maximum(arrivals.sum(2, keepdims=True), 1e-300), ((0, 0), (1, 1), (0, 0)), "edge")


def _itself[T](value: T) -> T:
    return value


def _of_renewing_clock(
    posterior: Posterior,
    record: int,
    position: np.ndarray,
    idle: np.ndarray,
    beliefs: list[Belief],
    horizon: int | None,
) -> Future:
    """Each belief is equally likely, and comes with a future of the drivers."""
    clock, final, regimes = posterior.training.tracker.clock, is_final(posterior.params), posterior.params.regimes
    beliefs = beliefs * -(-len(posterior.driver_scenarios) // len(beliefs))
    chains = [_RenewingChain(posterior, belief, k) for k, belief in enumerate(beliefs)]
    reach = max(chain.longest for chain in chains)
    steps, branches = min(horizon or reach, reach) + int(idle.max()), []
    knots = np.r_[0 : steps + 1.0, steps + (reach if horizon else 1)]
    for chain in chains:
        leaving = clock.leaving(chain.belief, lambda leads, chain=chain: chain.ahead(position[:, None] + leads), steps)
        for j, chance in enumerate(_present(chain.belief, regimes).T):
            if chance.any() and not final[j]:
                own = leaving * (chain.regime == j)[:, None]
                cdf = np.pad(own.sum(1).cumsum(1) / np.maximum(chance, 1e-300)[:, None], ((0, 0), (1, 1))).clip(0, 1)
                cdf[:, -1] = 1
                routes, states = cache(partial(_routes_of, chain, own, position)), np.arange(len(chain.regime))
                law = given_no_end(knots, cdf, idle)
                branches.append(Branch(j, chance / len(chains), knots, law, routes, states, partial(_itself, chain)))
    (regime, place), weights = place_of(beliefs[0].p, beliefs[0].readings), beliefs[0].weights.sum(1)
    covered = (weights * place) @ np.eye(regimes)[regime] / (_present(beliefs[0], regimes) + 1e-300)
    present = np.mean([_present(belief, regimes) for belief in beliefs], axis=0).clip(0, 1)
    moments, age = (
        (np.full(len(position), record), position + idle),
        covered * np.nan_to_num(durations(beliefs[0].p), posinf=0),
    )
    return Future(*moments, present, age, branches, final, True, tuning.MOST_PATHS, posterior.view.seed)


class _OfPapersClock:
    """Its spells are not independent, since a step carries over a threshold. But any wait has a closed form."""

    def __init__(
        self, posterior: Posterior, record: int, position: np.ndarray, beliefs: list[Belief], horizon: int | None
    ) -> None:
        self.record, self.time, self._posterior = np.full(len(position), record), position * 1.0, posterior
        self._beliefs, self._horizon, self._clock = beliefs, horizon, posterior.training.tracker.clock
        self._regimes = posterior.params.regimes
        self.present = np.mean([_present(belief, self._regimes) for belief in beliefs], axis=0).clip(0, 1)

    def _ahead(self, steps: np.ndarray) -> Conditions:
        return self._posterior.conditions(self.time.astype(int)[:, None] + steps)

    def _chances(self, crossings: np.ndarray) -> list[np.ndarray]:
        """For each row of (waits, regimes) crossings, the (origins, steps from 1) law of crossing so many."""
        if self._regimes == 1:
            raise TassError("The model has one regime, so there is no change-point to predict.")
        if self._horizon is None:
            return [law[None, 1:] for law in self._clock.waits(self._beliefs, self._ahead, crossings)]
        return [self._clock.first_waits(self._beliefs, self._ahead, self._horizon, own).sum(1) for own in crossings]

    def change(self) -> Wait:
        return self.coming([1])[0]

    def coming(self, ks: Sequence[int]) -> list[Wait]:
        laws, table = (
            self._chances(np.repeat(np.array(ks)[:, None], self._regimes, 1)),
            route_table(self._beliefs[0].p)[0],
        )
        return [
            Wait.of_steps(law, self.present @ np.linalg.matrix_power(table, k)) for k, law in zip(ks, laws, strict=True)
        ]

    def start(self, targets: np.ndarray, horizon: float = np.inf) -> Wait:
        each = np.stack([changes_until(self._beliefs[0].p, int(j)) for j in np.flatnonzero(targets)])
        to = self.present @ np.eye(self._regimes)[np.flatnonzero(targets)[each.argmin(0)]]
        return Wait.of_steps(self._chances(each.min(0)[None])[0], to)

    def regime_chances(self, times: np.ndarray) -> np.ndarray:
        paths = self.steps(int(times[-1]), _CHANCE_PATHS, np.random.default_rng(self._posterior.view.seed))
        shares = [np.bincount(regime, minlength=self._regimes) / len(regime) for regime, _ in paths]
        return np.array(shares)[None, times.astype(int)]

    def steps(self, steps: int, copies: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        each = copies // len(self._beliefs)
        marks = (np.arange(each) + rng.random()) / each
        totals = [np.cumsum(belief.weights[0, 0]) for belief in self._beliefs]
        drawn = [np.minimum(np.searchsorted(total, marks * total[-1]), len(total) - 1) for total in totals]
        reading = np.concatenate([belief.readings[at] for belief, at in zip(self._beliefs, drawn, strict=True)])
        p = Values({name: np.repeat(v, each, axis=0) for name, v in side_by_side([b.p for b in self._beliefs]).items()})
        yield place_of(p, reading)
        for _ in range(steps):
            reading = self._clock.step(p, reading, 0, Conditions(0.0), rng)[0]
            yield place_of(p, reading)


def of_clock(
    posterior: Posterior,
    record: int,
    position: np.ndarray,
    idle: np.ndarray,
    beliefs: list[Belief],
    horizon: int | None,
) -> Prediction:
    """From one record's equally likely beliefs at some of its positions, and the time that has passed since each."""
    if (labels := posterior.record.labels) is not None:
        beliefs = [_given_labels(belief, labels[position]) for belief in beliefs]
    if posterior.params.clock == "wrapped":
        return _OfPapersClock(posterior, record, position, beliefs, horizon)
    return _of_renewing_clock(posterior, record, position, idle, beliefs, horizon)


def clock_predictions(
    posterior: Posterior,
    record: int,
    positions: np.ndarray,
    idle: np.ndarray,
    horizon: int | None,
    earlier: Posterior | None,
) -> Iterator[tuple[np.ndarray, Prediction]]:
    """From rising positions of one record, in one pass. The filter goes on from where an earlier posterior left it."""
    if len(positions) == 1 and positions[0] == len(posterior.record) - 1:
        yield np.zeros(1, int), of_clock(posterior, record, positions, idle, posterior.beliefs(), horizon)
        return
    if posterior.view.filter != "grid":
        raise TassError("replay needs the grid filter. Use model.using('grid').")
    resumes = earlier is not None and earlier.rests_on_filter
    trackers, states = posterior.trackers, earlier.states if earlier and resumes else [None] * len(posterior.trackers)
    begin = states[0].seen if states[0] else 0
    data = posterior.data_from(begin)
    for found in zip(
        *(tracker.laws(data, state) for tracker, state in zip(trackers, states, strict=True)), strict=True
    ):
        inside = np.flatnonzero((positions >= begin) & (positions < begin + len(found[0][1])))
        size = max(_MOST_CELLS // (found[0][1].shape[1] * posterior.params.regimes * horizon), 1) if horizon else 1
        size = size if posterior.params.clock == "wrapped" else min(size, _MOST_ORIGINS)
        for some in (inside[first : first + size] for first in range(0, len(inside), size)):
            beliefs = [
                tracker.belief(laws[positions[some] - begin])
                for tracker, (_, laws) in zip(trackers, found, strict=True)
            ]
            yield some, of_clock(posterior, record, positions[some], idle[some], beliefs, horizon)
        begin += len(found[0][1])

"""Where a spell leads, given when it ends. With the law of the wait, this gives the cause-specific hazards.

Each common route in turn is asked whether it is the one (a continuation-ratio logit), in the spell's length, the regime
before, the calendar and the drivers. Since that is given the length, open spells bias nothing. For the present spell, a
forest then reads the features too.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._predictor import tuning
from tass_jax._predictor.curves import CurveBasis, Curves, hats, quantile_knots, smooth_heights
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import thinned
from tass_jax._predictor.solvers import Trials, logit, shrunk_fit
from tass_jax._predictor.task import Moments, Task
from tass_jax._predictor.trees import Neighbours
from tass_jax._predictor.waits import Sample

_FINE_FROM = 30  # changes, below which a fine curve would only follow noise


class Choice(NamedTuple):
    """The log odds of one route, against all that are rarer."""

    route: int
    level: float
    lengths: np.ndarray
    by_length: np.ndarray
    by_before: np.ndarray  # with a last entry for an unknown regime
    curves: Curves

    @classmethod
    def learn(cls, sample: Sample, which: np.ndarray, route: int) -> Self | None:
        seen, runs = sample.features.seen, sample.episodes
        length, before = runs.length[which], runs.before[which]
        knots, basis = (
            quantile_knots(length),
            CurveBasis(seen, runs.record[which], runs.stop[which], len(which) > _FINE_FROM),
        )
        heights, levels = smooth_heights(len(knots), 1.0), 0.7 * np.eye(seen.regimes + 1)[:, np.unique(before)]
        blocks = [np.ones((len(which), 1)), hats(length, knots) @ heights, levels[before], *basis.blocks]
        if (found := shrunk_fit(Trials(logit, runs.following[which] == route), blocks, None)) is None:
            return None
        level, of_length, of_before, *others = found[-1]
        return cls(route, float(level[0]), knots, heights @ of_length, levels @ of_before, basis.curves(others))


class Routes(NamedTuple):
    """The routes out of one regime."""

    counts: np.ndarray  # (regimes,) with imagined ones on every route that is allowed
    choices: list[Choice]

    @classmethod
    def learn(cls, sample: Sample, allowed: np.ndarray) -> Self:
        runs = sample.episodes
        left = np.flatnonzero(sample.own & runs.ended & allowed[runs.following])
        counts = (
            np.bincount(runs.following[left], minlength=len(allowed)) + tuning.UNSEEN_ROUTES * allowed / allowed.sum()
        )
        left, choices = thinned(left, tuning.TRIALS), []
        for route in np.argsort(-counts, stable=True)[: tuning.ROUTES_WITH_CURVES]:
            taken = runs.following[left] == route
            if min(taken.sum(), (~taken).sum()) >= tuning.LEAST_FOR_CURVES and (
                one := Choice.learn(sample, left, int(route))
            ):
                choices.append(one)
                left = left[~taken]
        return cls(counts, choices)

    def chances(self, seen: Observed, moments: Moments, before: np.ndarray, leads: np.ndarray) -> np.ndarray:
        """(moments, leads, regimes) if the change comes so long after each moment."""
        found, counts = np.zeros((len(before), len(leads), len(self.counts))), self.counts.copy()
        rest = np.ones(found.shape[:2])
        for choice in self.choices:
            odds = np.interp(moments.age[:, None] + leads, choice.lengths, choice.by_length) + choice.level
            odds += choice.by_before[before, None] + choice.curves.at(seen, moments.record, moments.time, leads)
            found[..., choice.route] = rest * scipy.special.expit(odds)
            rest, counts[choice.route] = rest - found[..., choice.route], 0
        doubt = tuning.UNSEEN_ROUTES / self.counts.sum() if self.choices else 0
        return (1 - doubt) * (
            found + rest[..., None] * (counts / counts.sum())
        ) + doubt * self.counts / self.counts.sum()


class RouteForest(NamedTuple):
    """How much more often than expected a moment's neighbours took each route, when their change came soon or late."""

    neighbours: Neighbours
    edges: np.ndarray  # of the bands of the wait
    table: np.ndarray  # (origins, 2, bands, routes) what each did, and what was expected of it
    route: np.ndarray  # the regimes that were seen to follow
    pull: float

    @classmethod
    def learn(cls, task: Task, routes: Routes) -> tuple[Self, np.ndarray] | None:
        """The forest and its held-out factors at the task's origins, unless the plain chances did as well."""
        query, outcomes, runs = task.query, task.outcomes, task.query.episodes
        spell = query.moments.episode
        used, route = outcomes.ended & (routes.counts[runs.following[spell]] > 0), np.flatnonzero(routes.counts >= 1)
        if len(route) < 2 or outcomes.endings < tuning.LEAST_FOR_ROUTE_FOREST or not query.z.shape[1]:
            return None
        ends = query.moments._replace(time=runs.stop[spell], age=runs.length[spell])
        plain = routes.chances(query.seen, ends, runs.before[spell], np.zeros(1))[:, 0, route] * used[:, None]
        taken, edges = (runs.following[spell, None] == route) * 1.0, np.quantile(outcomes.wait[used], [1 / 3, 2 / 3])
        band = np.searchsorted(edges, outcomes.wait)
        table = np.stack([taken, plain], 1)[:, :, None] * (band[:, None] == np.arange(3))[:, None, :, None]
        commonest = np.argsort(-routes.counts[route])[: tuning.ROUTES_WITH_CURVES]
        neighbours = Neighbours.learn(query.z, (taken - plain)[:, commonest], outcomes.episode, outcomes.fold)
        forests = [cls(neighbours, edges, table.astype(np.float32), route, pull) for pull in tuning.ROUTE_PULLS]
        means = neighbours.held_out_mean(outcomes.fold, forests[0].table.reshape(len(table), -1))
        factors = [forest._factors(means, len(routes.counts)) for forest in forests]
        tilted = [plain * own[np.arange(len(band)), band][:, route] for own in factors]
        losses = [
            outcomes.weight @ ((chances / (chances.sum(1, keepdims=True) + 1e-12) - taken) ** 2).sum(1)
            for chances in (*tilted, plain)
        ]
        return None if (best := int(np.argmin(losses))) == len(forests) else (forests[best], factors[best])

    def _factors(self, means: np.ndarray, regimes: int) -> np.ndarray:
        taken, expected = means.reshape(len(means), *self.table.shape[1:]).swapaxes(0, 1)
        found, imagined = np.ones((*taken.shape[:2], regimes)), self.pull * self.table[:, 1].mean(0) + 1e-6
        found[..., self.route] = (taken + imagined) / (expected + imagined)
        return found

    def factors(self, z: np.ndarray, regimes: int) -> np.ndarray:
        """(moments, bands, regimes) on the plain chances."""
        return self._factors(self.neighbours.mean(z, self.table.reshape(len(self.table), -1)), regimes)

    def applied(self, chances: np.ndarray, factors: np.ndarray, leads: np.ndarray) -> np.ndarray:
        tilted = chances * factors[:, np.searchsorted(self.edges, leads)]
        return tilted / tilted.sum(-1, keepdims=True)

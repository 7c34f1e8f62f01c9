"""For a label that is a rule on the values, such as a threshold. The rule is learnt, the values are run on by a vector
autoregression, and the wait is their first passage."""

from typing import NamedTuple

import numpy as np

from tass_jax._model.arrays import harmonics
from tass_jax._stacking.convex import logistic
from tass_jax._stacking.experts.base import Expert, Query, Task
from tass_jax._stacking.features import Features
from tass_jax._stacking.observed import Times
from tass_jax._stacking.origins import followed_rows

_ORDERS, _MOST_TERMS, _RULE_LAGS = (1, 2, 3, 6, 13, 25), 110, 6
_MOST_ROWS, _PATHS = 6000, 128
_JUMP = 2.5  # times the usual move
_LEAST_EXPLAINED = 0.35  # of the deviance of the changes, by the rule


def _lags(features: Features, rows: np.ndarray, count: int) -> np.ndarray:
    """(rows, count × channels) the values from each row backwards. A record's first row stands for earlier ones."""
    back = np.minimum(np.arange(count), features.seen.position[rows, None])
    return features.filled[rows[:, None] - back].reshape(len(rows), -1)


def _inputs(times: Times, lead: int) -> np.ndarray:
    drivers = times.drivers.values[times.driver_rows(np.array([lead]))[:, 0]]
    seasons = harmonics(times.phase + lead / times.periods, 3).reshape(len(drivers), -1)
    return np.column_stack([np.ones(len(drivers)), seasons, drivers])


class _Autoregression(NamedTuple):
    order: int
    slopes: np.ndarray  # (lags and then inputs, channels)
    residuals: np.ndarray  # in the order of time


def _autoregression(features: Features) -> _Autoregression:
    """Of the order with the least Hannan-Quinn criterion."""
    rows = np.flatnonzero((features.seen.position > 0) & np.isfinite(features.x).any(1))[-_MOST_ROWS:]
    y, inputs, fits = features.filled[rows], _inputs(features.seen.times(rows - 1), 1), []
    orders = [order for order in _ORDERS if order == 1 or order * y.shape[1] <= min(_MOST_TERMS, len(rows) / 8)]
    whole = np.hstack([_lags(features, rows - 1, orders[-1]), inputs])
    gram, moments = whole.T @ whole, whole.T @ y
    for order in orders:
        used = np.r_[: order * y.shape[1], -inputs.shape[1] : 0]
        slopes = np.linalg.solve(gram[np.ix_(used, used)] + 1e-2 * np.eye(len(used)), moments[used])
        residuals = y - whole[:, used] @ slopes
        spread = np.linalg.slogdet(residuals.T @ residuals / len(y) + 1e-6 * np.eye(y.shape[1]))[1]
        fits.append((len(y) * spread + 2 * np.log(np.log(len(y) + 2)) * slopes.size, order, slopes, residuals))
    return _Autoregression(*min(fits, key=lambda fit: fit[0])[1:])


class Motion(Expert):
    least_spells, prior = 5, 6.0

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        features, spells = task.query.features, task.query.seen.spells
        rows = followed_rows(spells, task.regime)[-_MOST_ROWS:] + 1
        self.is_idle = not features.warn or not self._learn_rule(features, rows, task.regime)
        if self.is_idle:
            return
        if Motion not in task.shared:
            task.shared[Motion] = _autoregression(features)
        self._values = task.shared[Motion]
        shocks, self._channels = self._values.residuals, features.x.shape[1]
        self._lags = max(self._values.order, self._rules.shape[0] // self._channels)
        drawn = np.random.default_rng(0).integers(len(shocks), size=_PATHS)  # whole stretches keep calm and wild spells
        shocks = shocks[(drawn + np.arange(self.horizon)[:, None]) % len(shocks)]
        self._noise = self._odds(
            np.zeros((_PATHS, self._lags * self._channels)), shocks - shocks.mean(1, keepdims=True)
        )

    def _learn_rule(self, features: Features, rows: np.ndarray, regime: int) -> bool:
        """For each common route, the log odds of taking it and not staying, given the new row. Whether they tell."""
        label = features.seen.spells.regime[features.seen.spells.of_row[rows]]
        stays, rules, jumps, deviances = label == regime, [], list[float](), np.zeros(2)
        x = _lags(features, rows, int(np.clip(2 * _RULE_LAGS // features.x.shape[1], 2, _RULE_LAGS)))
        centre, before = x[~stays].mean(0), _lags(features, rows - 1, x.shape[1] // features.x.shape[1])
        for route in np.flatnonzero(np.bincount(label[~stays]) >= 3):
            own = stays | (label == route)
            rule, deviance = logistic(x[own] - centre, ~stays[own])
            rules.append(np.r_[rule[0] - centre @ rule[1:], rule[1:]])
            moves = np.abs((x - before) @ rule[1:])
            deviances += deviance
            jumps += list(moves[label == route] / (moves.mean() + 1e-12))
        if not rules:
            return False
        self._levels, self._rules = np.transpose(rules)[0], np.transpose(rules)[1:]
        # Values that jump at the changes follow the label, and not the label them.
        return bool(deviances[0] < (1 - _LEAST_EXPLAINED) * deviances[1] and np.mean(jumps) < _JUMP)

    def _odds(self, state: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        """(paths, steps, routes) what the values add to the log odds, when each step adds its push to them."""
        memory, found = self._values.slopes[: self._values.order * self._channels], []
        for push in pushes:
            state = np.hstack([state[:, : len(memory)] @ memory + push, state[:, : -self._channels]]).clip(-50, 50)
            found.append(state[:, : len(self._rules)] @ self._rules)
        return np.stack(found, 1)

    def cdf(self, query: Query) -> np.ndarray:
        times, slopes = query.seen.times(query.rows), self._values.slopes[self._values.order * self._channels :]
        pushes = np.stack([_inputs(times, lead) @ slopes for lead in range(1, self.horizon + 1)])
        expected = self._levels + self._odds(_lags(query.features, query.rows, self._lags), pushes)
        odds, noise = (np.exp(x.clip(-40, 40)).astype(np.float32).swapaxes(0, 1) for x in (expected, self._noise))
        left, found = np.ones((len(query.rows), _PATHS), np.float32), np.empty((self.horizon, len(query.rows)))
        for step in range(self.horizon):
            left = np.maximum(left / (1 + odds[step] @ noise[step].T), 1e-20)
            found[step] = left.mean(1)
        return 1 - found.T

"""For a label that is a rule on the values of a regular series, such as a threshold (a first hitting time model).

The rule is learnt by logistic regression, the values are run on by a vector autoregression, and the wait is the time
until the rule first fires.
"""

from typing import NamedTuple, Self

import numpy as np
import scipy

from tass_jax._model.arrays import harmonics
from tass_jax._predictor import tuning
from tass_jax._predictor.features import Features
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import followed_rows
from tass_jax._predictor.solvers import Trials, logit, ridge_fit
from tass_jax._predictor.task import Query, Task

_ORDERS = (1, 2, 3, 6, 13, 25)  # the longest reach back a year of months, and a day of hours
_MOST_TERMS, _MOST_ROWS = 110, 6000  # past these the regressions only grow slow
_RULE_LAGS = 6  # a rule may be on a moving average of a few rows
_WEAK_RIDGE = 0.01  # a true rule separates the rows, and would have no finite fit


def _lags(features: Features, rows: np.ndarray, count: int) -> np.ndarray:
    """(rows, count × channels) the values from each row backwards. A record's first row stands for earlier ones."""
    back = np.minimum(np.arange(count), features.seen.position[rows, None])
    return features.filled[rows[:, None] - back].reshape(len(rows), count * features.x.shape[1])


def _inputs(seen: Observed, rows: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """(leads, rows, inputs) a constant, the seasons and the drivers, so many steps after each row."""
    record, time, shape = seen.record[rows], seen.time[rows], (len(leads), len(rows))
    seasons = harmonics(seen.phase(record, time) + leads[:, None, None] / seen.periods, 3)
    drivers = seen.drivers.at(record, time + leads[:, None])
    return np.concatenate([np.ones((*shape, 1)), seasons.reshape(*shape, 3 * len(seen.periods)), drivers], -1)


def _autoregression(features: Features) -> tuple[int, np.ndarray, np.ndarray]:
    """The order with the least Hannan-Quinn criterion, its (lags and then inputs, channels) slopes, and its errors."""
    rows = np.flatnonzero(~features.seen.is_first & np.isfinite(features.x).any(1))[-_MOST_ROWS:]
    y, inputs, fits = features.filled[rows], _inputs(features.seen, rows, np.zeros(1))[0], []
    orders = [order for order in _ORDERS if order == 1 or order * y.shape[1] <= min(_MOST_TERMS, len(rows) / 8)]
    design = np.hstack([_lags(features, rows - 1, orders[-1]), inputs])
    gram, moments, squares = design.T @ design, design.T @ y, y.T @ y
    for order in orders:
        used = np.r_[: order * y.shape[1], -inputs.shape[1] : 0]
        slopes = np.linalg.solve(gram[np.ix_(used, used)] + _WEAK_RIDGE * np.eye(len(used)), moments[used])
        spread = np.linalg.slogdet((squares - moments[used].T @ slopes) / len(y) + 1e-6 * np.eye(y.shape[1]))[1]
        fits.append((len(y) * spread + 2 * np.log(np.log(len(y) + 2)) * slopes.size, order, slopes, used))
    _, order, slopes, used = min(fits, key=lambda fit: fit[0])
    return order, slopes, y - design[:, used] @ slopes


def _rules(task: Task) -> np.ndarray | None:
    """(1 + lags, routes) the log odds of taking each common route and not staying, given the new row and its lags.

    None if they explain too little, or if the values jump at the changes: those follow the label, and not the reverse.
    """
    features, episodes, channels = task.query.features, task.query.episodes, task.query.features.x.shape[1]
    rows = followed_rows(features.seen, episodes, task.own)[-_MOST_ROWS:] + 1
    label, changes = features.seen.path[rows], episodes.of_row[rows] != episodes.of_row[rows - 1]
    count = int(np.clip(2 * _RULE_LAGS // channels, 2, _RULE_LAGS))
    x, before, rules, jumps = _lags(features, rows, count), _lags(features, rows - 1, count), [], list[float]()
    deviance = plain = 0.0
    for route in np.flatnonzero(np.bincount(label[changes]) >= tuning.LEAST_FOR_CURVES):
        own, centre = ~changes | (label == route), x[changes].mean(0)
        if changes[own].all():
            return None
        design, trials = np.column_stack([np.ones(own.sum()), x[own] - centre]), Trials(logit, changes[own])
        start = np.r_[scipy.special.logit(changes[own].mean()), 0 * centre]
        fit = ridge_fit(trials, design, np.full(len(start), _WEAK_RIDGE), start, 40)
        deviance, plain = deviance + len(centre) - fit.loglik, plain - logit(design @ start, changes[own])[0].sum()
        rules.append(np.r_[fit.vector[0] - centre @ fit.vector[1:], fit.vector[1:]])
        moves = np.abs((x - before) @ fit.vector[1:])
        jumps += list(moves[changes & own] / (moves.mean() + 1e-12))
    tells = rules and deviance < (1 - tuning.RULE_EXPLAINS) * plain and np.mean(jumps) < tuning.RULE_JUMP
    return np.transpose(rules) if tells else None


class Motion(NamedTuple):
    rules: np.ndarray
    order: int
    slopes: np.ndarray
    noise: np.ndarray  # (steps, paths, routes) what the shocks of each simulated future add to the rules' log odds

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        """Its few coefficients rest on thousands of rows, so its law at the origins needs no folds."""
        features, seen = task.query.features, task.query.seen
        applies = seen.regular and features.design.channels.telling.any() and not seen.final.any()
        if not applies or task.outcomes.endings < tuning.LEAST_FOR_LEARNERS or (rules := _rules(task)) is None:
            return None
        order, slopes, shocks = _autoregression(features)
        steps = int(min(np.quantile(task.outcomes.wait, 0.95) + 1, tuning.MOTION_STEPS))
        begins = np.random.default_rng(0).integers(len(shocks), size=tuning.MOTION_PATHS)
        shocks = shocks[(begins + np.arange(steps)[:, None]) % len(shocks)]  # whole stretches keep calm and wild times
        still = cls(rules, order, slopes, np.empty(0))
        at_rest = np.zeros((tuning.MOTION_PATHS, still._memory * slopes.shape[1]))
        expert = still._replace(noise=still._log_odds(at_rest, shocks - shocks.mean(1, keepdims=True)))
        return expert, expert.cdf(task.query)

    @property
    def _memory(self) -> int:
        """How many rows the autoregression and the rules read."""
        return max(self.order, (len(self.rules) - 1) // self.slopes.shape[1])

    def _log_odds(self, lags: np.ndarray, pushes: np.ndarray) -> np.ndarray:
        """(steps, paths, routes) what the values add to the log odds, when each step adds its push to them."""
        channels, found = self.slopes.shape[1], []
        of_lags = self.slopes[: self.order * channels]
        for push in pushes:
            new = (lags[:, : len(of_lags)] @ of_lags + push).clip(-50, 50)  # an explosive fit must not overflow
            lags = np.hstack([new, lags[:, :-channels]])
            found.append(lags[:, : len(self.rules) - 1] @ self.rules[1:])
        return np.stack(found)

    def cdf(self, query: Query) -> np.ndarray:
        steps, of_inputs = len(self.noise), self.slopes[self.order * self.slopes.shape[1] :]
        pushes = _inputs(query.seen, query.rows, np.arange(1, steps + 1)) @ of_inputs
        expected = self.rules[0] + self._log_odds(_lags(query.features, query.rows, self._memory), pushes)
        odds, noise = (np.exp(part.clip(-40, 40)).astype(np.float32) for part in (expected, self.noise))
        left, hazard = np.ones((len(query.rows), noise.shape[1]), np.float32), np.zeros((len(query.rows), steps + 1))
        for step in range(steps):
            left = np.maximum(left / (1 + odds[step] @ noise[step].T), 1e-20)
            hazard[:, step + 1] = -np.log(left.mean(1))
        # Past the simulated steps, the hazard stays at its mean over the second half of them, or at a least rate.
        rate = np.maximum((hazard[:, -1] - hazard[:, steps // 2]) / (steps - steps // 2), 0.3 / steps)
        beyond = np.outer(rate, np.maximum(query.knots - steps, 0))
        return -np.expm1(-hazard[:, np.minimum(query.knots, steps).astype(int)] - beyond)

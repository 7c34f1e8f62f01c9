"""Where a spell leads. Additive models ask of each likely regime in turn whether it is the one, and the values tilt
their answer."""

import numpy as np

from tass_jax._stacking.additive import Additive, age_knots, before_curves, smooth, time_curves
from tass_jax._stacking.convex import softmax_tilt, with_squares
from tass_jax._stacking.experts.base import Task
from tass_jax._stacking.observed import Times
from tass_jax._stacking.origins import FOLDS, spell_folds
from tass_jax._stacking.pool import pool_weights

_UNSEEN = 0.5  # spells' worth of prior, shared among the routes
_LEAST, _MOST_ASKED, _MOST_SPELLS = 3, 3, 3000


class Routes:
    """The routes out of one regime. `allowed` says which there are."""

    def __init__(self, task: Task, allowed: np.ndarray, features: int) -> None:
        seen, spells, self._features = task.query.seen, task.query.seen.spells, features
        own = np.flatnonzero((spells.regime == task.regime) & spells.ended & allowed[spells.following])[-_MOST_SPELLS:]
        following, last = spells.following[own], (spells.start + spells.length - 1)[own]
        self._counts = np.bincount(following, minlength=len(allowed)) + _UNSEEN * allowed / allowed.sum()
        self._asked, self._share, left = dict[int, Additive](), 0.0, np.ones(len(own), bool)
        for k in np.argsort(-self._counts)[:_MOST_ASKED]:
            if min((chosen := following[left] == k).sum(), (~chosen).sum()) < _LEAST:
                break
            rows, before = last[left], spells.before[own[left]]
            ages = smooth("age", 0, age_knots(spells.length[own].max()), 1.0)
            curves = [ages, *before_curves(before), *time_curves(seen, fine=left.sum() > 30)]
            trials = seen.times(rows), spells.age(rows), before, chosen
            self._asked[k] = Additive(curves, *trials, spell_folds(spells)[own[left]])
            left &= following != k
        self.follows = frozenset[str]().union(*(model.follows for model in self._asked.values()))
        self._soon = float(np.median(task.origins.wait)) if len(task.origins.wait) else 1.0
        if self._asked and task.value_features and task.origins.spells >= 10:
            self._learn_tilt(task, allowed)

    def chances(self, times: Times, horizon: int, age: np.ndarray, before: np.ndarray, version: int) -> np.ndarray:
        """(moments, horizon, regimes) if the change comes at each step, from labels and times alone."""
        chances, counts = np.zeros((len(times.record), horizon, len(self._counts))), self._counts.copy()
        rest = np.ones(chances.shape[:2])
        for k, model in self._asked.items():
            chances[..., k] = rest / (1 + np.exp(-model.odds(times, horizon, age, before, version)))
            rest, counts[k] = rest - chances[..., k], 0
        chances += rest[..., None] * counts / counts.sum()
        return chances + (self._counts / self._counts.sum() - chances) * _UNSEEN / self._counts.sum()

    def _design(self, z: np.ndarray, nearness: np.ndarray) -> np.ndarray:
        """The values tell most of a change that is near."""
        x = with_squares(z[:, : self._features])
        return np.hstack([x * nearness[:, None], x * (1 - nearness[:, None]) / 2])

    def _nearness(self, wait: np.ndarray) -> np.ndarray:
        return np.exp((1 - wait) / self._soon / 2)

    def _learn_tilt(self, task: Task, allowed: np.ndarray) -> None:
        origins, seen, spells = task.origins, task.query.seen, task.query.seen.spells
        following = spells.following[spells.of_row[origins.row]]
        used = origins.ended & allowed[following]
        rows, wait, fold, y = origins.row[used], origins.wait[used], origins.fold[used], following[used]
        last, plain = rows + wait - 1, np.empty((len(rows), len(allowed)))
        for version in np.unique(fold):
            at = last[fold == version]
            past = spells.age(at), spells.before[spells.of_row[at]]
            plain[fold == version] = self.chances(seen.times(at), 1, *past, version)[:, 0]
        weight = np.bincount(origins.spell[used])[origins.spell[used]] ** -0.5
        weight *= 2 * origins.spells / weight.sum()
        logs, x = np.log(plain + 1e-30)[None], self._design(task.query.z[used], self._nearness(wait))
        self._tilt = softmax_tilt(np.maximum(logs, -12), x, y, weight, fold, 8 * np.sqrt(task.value_features / 11))
        errors = [
            (chances - np.eye(len(allowed))[y]) * np.sqrt(weight)[:, None]
            for chances in (plain, self._tilt(logs, x, fold))
        ]
        self._share = pool_weights(np.reshape(errors, (2, -1)), np.ones(2), 4 * origins.spells)[1]

    def given_values(
        self, times: Times, horizon: int, age: np.ndarray, before: np.ndarray, z: np.ndarray
    ) -> np.ndarray:
        """`chances`, after the values."""
        plain = self.chances(times, horizon, age, before, FOLDS)
        if not self._share:
            return plain
        powers, tilts = (part[FOLDS] for part in self._tilt)
        near, far = (self._design(z, np.full(len(z), end))[:, None] @ tilts for end in (1.0, 0.0))
        tilted = plain ** max(powers[0], 0.2) * np.exp(
            far + (near - far) * self._nearness(np.arange(horizon) + 1)[:, None]
        )
        return plain + self._share * (tilted / tilted.sum(-1, keepdims=True) - plain)

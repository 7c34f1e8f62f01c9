"""The prediction from rows that have no label: filters read the regime from the values, and experts correct them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from tass_jax._model.spells import last_true
from tass_jax._stacking.combiner import Combiner
from tass_jax._stacking.convex import softmax_tilt, with_squares
from tass_jax._stacking.evidence import STAGES, Autoregression, Classifier, stages
from tass_jax._stacking.experts import OF_FEATURES
from tass_jax._stacking.experts.base import Query, Task
from tass_jax._stacking.experts.renewal import shift_chance
from tass_jax._stacking.features import Features, Ranks
from tass_jax._stacking.filtering import Paces, Stretches, filtered, stretches_for
from tass_jax._stacking.origins import FOLDS, choose_origins, followed_rows, spell_folds
from tass_jax._stacking.pool import pool_weights

if TYPE_CHECKING:
    from tass_jax._stacking.stack import Stack

# Real residuals are correlated, so a likelihood counts their evidence many times. Each filter raises the
# autoregression's and the classifier's to its own powers. The first is the one that stands alone.
_POWERS = np.array([(0.3, 0.25), (0.0, 0.3), (0.8, 0.0)])
_PACES = np.exp([0, -0.7, -0.3, 0.3])
_MOST_ROWS, _MOST_CELLS = 20_000, 2e7
_FLOOR = 3e-3
_FEW_RECORDS = 0.2  # the chance of a new pace, above which too few records have shown how far paces differ


class Unlabelled:
    def __init__(self, stack: Stack) -> None:
        seen, spells, m, later = stack.seen, stack.seen.spells, stack.regimes, stack.later
        self.stack, self._powers, self._waits = stack, _POWERS[:1] * 0, dict[int, Combiner]()
        opening = spells.regime[(seen.position[spells.start] == 0) & (spells.regime >= 0)]
        labelled = np.flatnonzero(spells.regime[spells.of_row] >= 0)
        shares = np.bincount(spells.regime[spells.of_row[labelled]], minlength=m) * np.isin(range(m), list(stack.waits))
        shares = (shares + 1e-6) / shares.sum()
        self._first = np.pad(
            [(np.bincount(opening, minlength=m) + 2 * shares) / (len(opening) + 2), shares],
            ((0, 0), (0, len(later.regime) - m)),
        )
        self._paces = Paces(np.ones(1), np.ones(1))
        self._stage_of = np.zeros((m, later.longest), int)
        if not len(stack.channels.column):
            return
        rows = np.arange(labelled[-1] + 1)[-int(np.clip(_MOST_CELLS / later.usual.size, 3000, _MOST_ROWS)) :]
        features, fold = (
            stack.features(seen),
            spell_folds(spells._replace(ended=spells.ended & (spells.start >= rows[0]))),
        )
        past, cuts = stages(spells, rows, fold, m)
        if len(past.row) < 10:
            return
        x = features.without_labels(rows)
        self._ranks, self._powers = Ranks(x), _POWERS
        if (shift := shift_chance(spells)) > _FEW_RECORDS:
            self._paces = Paces(_PACES, np.where(_PACES == 1, 1 - shift, shift / (len(_PACES) - 1)))
        self._stage_of = (np.arange(1, later.longest + 1)[:, None] > cuts[:, None]).sum(2)
        self._autoregression = Autoregression(features, past, m)
        self._classifier = Classifier(self._ranks(x)[past.row - rows[0]], past, m)
        own = {j: np.intersect1d(followed_rows(spells, j), rows) for j in stack.waits}
        origins = {
            j: choose_origins(spells, fold, own[j], wait.horizon, stack.quota) for j, wait in stack.waits.items()
        }
        asked = np.unique(np.concatenate([o.row for o in origins.values()]))
        begins = rows[(seen.position[rows] == 0) | (rows == rows[0])]
        stretches, version = Stretches(begins, np.diff(begins, append=rows[-1] + 1)), fold[spells.of_row[rows]]
        z, votes, laws, _ = self._filtered(features, stretches, asked - rows[0], version, False)
        shared: dict[Any, Any] = {}
        for j, one in origins.items():
            at = np.searchsorted(asked, one.row)
            query = Query(features, one.row, one.fold, z[at], earlier=self._answers(laws[at], j))
            self._waits[j] = Combiner(Task(j, m, one, query, features.value_features, shared), OF_FEATURES)
        spell = spells.of_row[asked]
        regime, version = spells.regime[spell], fold[spell]
        weight = np.array([len(own[j]) / len(origins[j].row) for j in regime])
        weight *= (count := len(np.unique(spell))) * 3 / weight.sum()
        sources = self._sources(laws, votes)
        self._tilt = softmax_tilt(
            np.log(sources + _FLOOR),
            with_squares(z),
            regime,
            weight,
            version,
            6 * np.sqrt(features.value_features / 11),
        )
        members = np.stack([*sources, self._tilt(np.log(sources + _FLOOR), with_squares(z), version)])
        errors = (members - np.eye(m)[regime]) * np.sqrt(weight)[:, None]
        self._pool = pool_weights(errors.reshape(len(members), -1), np.r_[np.ones(len(sources)), 4], count)
        losses = (errors**2).sum((1, 2)) + 1e-9
        self._nearness = (losses.min() / losses[len(self._powers) - 1]) ** 2

    def _filtered(
        self, features: Features, stretches: Stretches, asked: np.ndarray, version: np.ndarray, labels: bool
    ) -> tuple[np.ndarray, ...]:
        """At the rows asked: the features, the classifier's chances, the filters' laws and the chance of a new pace."""
        rows, seen, m = stretches.rows, features.seen, self.stack.regimes
        logs, z, votes = (
            np.zeros((len(rows), len(self._powers), m, STAGES)),
            np.empty((len(rows), 0)),
            np.empty((len(rows), m)),
        )
        if self._powers.any():
            z = self._ranks(features.without_labels(rows))
            votes, ratios = self._classifier.chances(z, version)
            ratios *= np.isfinite(features.x[rows]).any(1)[:, None, None]
            logs = np.einsum(
                "fs,snjk->nfjk", self._powers, [self._autoregression.log_density(features, rows, version), ratios]
            )
        if labels:
            logs[
                ((seen.labels[rows, None] != np.arange(m)) & (seen.labels[rows, None] >= 0))[:, None].repeat(
                    logs.shape[1], 1
                )
            ] = -np.inf
        relative = logs - logs.max((2, 3), keepdims=True)
        evidence = np.exp(relative) + 1e-12 * np.isfinite(relative)
        laws = filtered(
            self.stack.later, seen, stretches, evidence, self._stage_of, self._first, asked, version, self._paces
        )
        others = laws[:, len(self._powers) :].sum(1)
        laws[:, len(self._powers) - 1] += others
        return z[asked], votes[asked], laws[:, : len(self._powers)], others.sum((1, 2))

    def _answers(self, laws: np.ndarray, j: int) -> dict[str, np.ndarray]:
        """Each filter's cdf of the wait, given the regime."""
        cdfs = (laws[:, :, self.stack.later.regime == j, : self.stack.waits[j].horizon].sum(2) + 1e-200).cumsum(-1)
        return {f"filter {k}": cdf / cdf[:, -1:] for k, cdf in enumerate(cdfs.swapaxes(0, 1))}

    def _sources(self, laws: np.ndarray, votes: np.ndarray) -> np.ndarray:
        """(filters + 1, rows, regimes)."""
        return np.stack([*(laws.sum(3) @ np.eye(self.stack.regimes)[self.stack.later.regime]).swapaxes(0, 1), votes])

    def predict(self, features: Features, rows: np.ndarray) -> tuple[np.ndarray, dict[int, np.ndarray], np.ndarray]:
        """The chance of each regime, the cdf of the wait given each, and the likeliest regime before each."""
        seen, later = features.seen, self.stack.later
        stretches, which = stretches_for(seen, rows, max(2 * later.longest, 1000))
        asked = (np.cumsum(stretches.length) - stretches.length - stretches.begin)[which] + rows
        z, votes, laws, shifted = self._filtered(
            features, stretches, asked, np.full(stretches.length.sum(), FOLDS), True
        )
        sources, cdfs = self._sources(laws, votes), {j: self._answers(laws, j)["filter 0"] for j in self.stack.waits}
        before = later.before[
            (laws[:, 0].sum(2)[:, None] * (later.regime == np.arange(self.stack.regimes)[:, None])).argmax(2)
        ]
        if not self._waits:
            return sources[0], cdfs, before
        # The experts learnt with every label hidden, so they take over as the last one grows old.
        stale = rows - last_true(seen.labels >= 0)[rows]
        share = np.where(stale > seen.position[rows], 1, np.minimum(2 * stale / self.stack.cycle, 1))[:, None]
        share, version = share * np.isfinite(features.x[rows]).any(1)[:, None], np.full(len(rows), FOLDS)
        # At a pace that they have not seen, they give way to the filter that follows it.
        shifted = self._nearness * shifted[:, None]
        members = [*sources, self._tilt(np.log(sources + _FLOOR), with_squares(z), version)]
        for j, combiner in self._waits.items():
            answers = self._answers(laws, j)
            pooled = combiner.cdf(Query(features, rows, version, z, earlier=answers))
            cdfs[j] += share * (pooled + shifted * ([*answers.values()][-1] - pooled) - cdfs[j])
        pooled = np.tensordot(self._pool, members, 1)
        return sources[0] + share * (pooled + shifted * (sources[-2] - pooled) - sources[0]), cdfs, before

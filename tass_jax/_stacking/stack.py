"""Learning the prediction from the labelled past, and making it."""

from typing import Any, NamedTuple

import numpy as np

from tass_jax._lazy import cached_property
from tass_jax._stacking.combiner import Combiner
from tass_jax._stacking.experts import OF_FEATURES, OF_SPELLS
from tass_jax._stacking.experts.base import Query, Task
from tass_jax._stacking.experts.renewal import log_lengths
from tass_jax._stacking.features import Features, Ranks, choose_channels
from tass_jax._stacking.later import LaterSpells
from tass_jax._stacking.observed import Observed
from tass_jax._stacking.origins import FOLDS, choose_origins, followed_rows, spell_folds
from tass_jax._stacking.routes import Routes
from tass_jax._stacking.unlabelled import Unlabelled

_LEAST_FOR_HISTORY = 20
_ORIGINS = 3000  # shared among the regimes


class NextChange(NamedTuple):
    """What is believed at some rows. A regime that is left out of `cdfs` is final, or has no chance."""

    present: np.ndarray  # (rows, regimes)
    cdfs: dict[int, np.ndarray]  # by regime, (rows, its own horizon) of the wait, given that it is the present one
    age: np.ndarray  # (rows,) or -1
    before: np.ndarray  # (rows, regimes) the regime before, given the present one, or -1


class Stack:
    """All that is learnt from labelled records. `allowed` is (from, to), with no route out of a final regime."""

    def __init__(self, seen: Observed, allowed: np.ndarray) -> None:
        self.seen, self.regimes, self._allowed, spells = seen, len(allowed), allowed, seen.spells
        self.cycle = 2 * float(spells.length[spells.ended].mean())
        self.channels, self.quota = choose_channels(seen), max(_ORIGINS // int(allowed.any(1).sum()), 400)
        self.waits, self._ranks, self._tasks = dict[int, Combiner](), dict[int, Ranks](), dict[int, Task]()
        features, fold, law = (
            self.features(seen),
            spell_folds(spells),
            log_lengths(spells, self.regimes, spells.regime >= 0),
        )
        shared: dict[Any, Any] = {}
        for j in map(int, np.flatnonzero(allowed.any(1))):
            longest = max(
                spells.length[spells.regime == j].max(initial=0),
                min(np.exp(law.centre[j] + law.spread[j]), 4 * spells.length.max()),
            )
            origins = choose_origins(
                spells, fold, followed_rows(spells, j), int((1.5 + 4 / law.spells[j] ** 0.7) * longest) + 10, self.quota
            )
            x = features.with_labels(origins.row)
            if origins.spells < _LEAST_FOR_HISTORY:  # a feature that is fixed through a spell has one value for each
                x[:, features.of_earlier_spells] = np.nan
            self._ranks[j] = Ranks(x)
            query = Query(features, origins.row, origins.fold, self._ranks[j](x))
            self._tasks[j] = Task(j, self.regimes, origins, query, features.value_features, shared)
            self.waits[j] = Combiner(self._tasks[j], OF_SPELLS | OF_FEATURES)
        self._unlabelled_features = features.without_labels(np.zeros(1, int)).shape[1]

    def features(self, seen: Observed) -> Features:
        return Features(seen, self.channels, self.cycle, self.regimes, panel=bool(self.seen.record[-1]))

    @cached_property
    def routes(self) -> dict[int, Routes]:
        return {j: Routes(task, self._allowed[j], self._unlabelled_features) for j, task in self._tasks.items()}

    @cached_property
    def later(self) -> LaterSpells:
        return LaterSpells(self.seen, self.regimes, self.waits, self.routes)

    @cached_property
    def _unlabelled(self) -> Unlabelled:
        return Unlabelled(self)

    def next_change(self, features: Features, rows: np.ndarray, doubt: bool, held_out: bool = False) -> NextChange:
        """A label is a fact. Where there is none, the regime is read from the values.

        `held_out` is for labelled rows of the stack's own past: it asks the experts that have not seen them.
        """
        seen, spells = features.seen, features.seen.spells
        label, cdfs = seen.labels[rows], dict[int, np.ndarray]()
        present = (label[:, None] == np.arange(self.regimes)) * 1.0
        before = spells.before[spells.of_row[rows], None].repeat(self.regimes, 1)
        for j, combiner in self.waits.items():
            if len(own := rows[label == j]) or (label < 0).any():
                cdfs[j] = np.zeros((len(rows), combiner.horizon))
            if len(own):
                z = self._ranks[j](features.with_labels(own))
                version = spell_folds(spells)[spells.of_row[own]] if held_out else np.full(len(own), FOLDS)
                cdfs[j][label == j] = combiner.cdf(Query(features, own, version, z, doubt))
        if (hidden := label < 0).any():
            present[hidden], found, before[hidden] = self._unlabelled.predict(features, rows[hidden])
            for j, cdf in found.items():
                cdfs[j][hidden] = cdf
        return NextChange(present, cdfs, np.where(hidden, -1, spells.age(rows)), before)

    def next_regime(
        self, features: Features, rows: np.ndarray, age: np.ndarray, before: np.ndarray, j: int, horizon: int
    ) -> np.ndarray:
        """(rows, horizon, regimes) where regime j leads, if it is the present one and ends at each coming step."""
        if self._allowed[j].sum() == 1:
            return np.broadcast_to(self._allowed[j] * 1.0, (len(rows), horizon, self.regimes))
        z = self._ranks[j](features.with_labels(rows))
        return self.routes[j].given_values(features.seen.times(rows), horizon, age, before, z)

"""The law of spells that have not begun: a semi-Markov chain whose lengths and routes may follow the time."""

import numpy as np

from tass_jax._model.spells import Spells
from tass_jax._stacking.additive import OF_TIME
from tass_jax._stacking.combiner import Combiner
from tass_jax._stacking.experts.renewal import RECENT, log_lengths
from tass_jax._stacking.observed import Observed, Times
from tass_jax._stacking.origins import FOLDS
from tass_jax._stacking.routes import Routes


def stretched(lengths: np.ndarray, factor: float, longest: int) -> np.ndarray:
    """The law of spells so many times as long, with the lengths on its third axis."""
    totals = np.moveaxis(lengths, 2, -1).cumsum(-1)
    totals = np.concatenate([0 * totals[..., :1], totals, totals[..., -1:]], -1)
    at = np.clip((np.arange(1, longest + 1) + 0.5) / factor - 0.5, 0, lengths.shape[2])
    whole, part = at.astype(int), at % 1
    return np.moveaxis(np.diff(totals[..., whole] * (1 - part) + totals[..., whole + 1] * part, prepend=0), -1, 2)


class LaterSpells:
    """A state is a regime, or a regime after a certain one where that matters. Final regimes have no lengths."""

    def __init__(self, seen: Observed, regimes: int, waits: dict[int, Combiner], routes: dict[int, Routes]) -> None:
        self._waits, self._routes, spells = waits, routes, seen.spells
        states = [(-1, j) for j in range(regimes)]
        self.state_of = np.tile(np.arange(regimes), (regimes, 1))  # by the regime before, and the regime
        for j in (j for j in waits if "before" in waits[j].follows | routes[j].follows):
            for before in np.flatnonzero(spells.route_counts(regimes)[:, j]):
                self.state_of[before, j] = len(states)
                states.append((int(before), j))
        self.before, self.regime = np.transpose(states)
        self.follows = frozenset[str]().union(*(waits[j].follows | routes[j].follows for j in waits))
        self.follows_time = bool(self.follows & OF_TIME)
        self.longest = max(combiner.horizon for combiner in waits.values())
        some = spells.start[np.random.default_rng(0).permutation(len(spells.start))[:20]]
        self.usual = self.lengths(seen.times(some)).mean(0)  # whenever a spell begins
        self._law = log_lengths(spells, regimes, spells.regime >= 0)
        which = np.flatnonzero(spells.whole)[-2000:]
        recent, now = self._recent(spells, which), self._residuals(spells, which)
        fit = (recent @ now) / np.sqrt(((recent * now) ** 2).sum() + 1e-12)
        self._persistence = np.clip(recent @ now / (recent @ recent + 1e-12), 0, 1.3) * max(1 - 3 / max(fit, 1) ** 2, 0)
        self.pace_spread = float(self._persistence * recent.std()) if len(which) else 0.0
        # The standard error of the typical log length.
        self.pace_error = float(np.sqrt((now**2).sum()) / max(len(which), 1))

    def _residuals(self, spells: Spells, which: np.ndarray) -> np.ndarray:
        return np.log(spells.length[which]) - self._law.centre[spells.regime[which]]

    def _recent(self, spells: Spells, which: np.ndarray) -> np.ndarray:
        index = which[:, None] - np.arange(1, RECENT + 1)
        near = np.maximum(index, 0)
        used = (index >= 0) & spells.whole[near] & (spells.record[near] == spells.record[which, None])
        return (self._residuals(spells, near) * used).sum(1) / (used.sum(1) + 1)

    def log_stretch(self, spells: Spells, rows: np.ndarray) -> np.ndarray:
        """By how much the spells after each row may be expected to run long, as its record's last ones did."""
        return self._persistence * self._recent(spells, spells.of_row[rows])

    def lengths(self, begins: Times, version: int = FOLDS, doubt: bool = True) -> np.ndarray:
        """(moments, states, lengths from 1) for spells whose first rows are at these moments."""
        found = np.zeros((len(begins.record), len(self.regime), self.longest))
        for state, (before, j) in enumerate(zip(self.before, self.regime, strict=True)):
            if j in self._waits:
                found[:, state, : self._waits[j].horizon] = self._waits[j].fresh(begins, before, version, doubt)
        return found

    def routes(self, times: Times, horizon: int, age: int, version: int = FOLDS) -> np.ndarray:
        """(moments, states, horizon, states) what begins at each coming step, if a spell of this age then ends."""
        found = np.zeros((len(times.record), len(self.regime), horizon, len(self.regime)))
        for state, (before, j) in enumerate(zip(self.before, self.regime, strict=True)):
            if j in self._routes:
                asked = times if self._routes[j].follows & OF_TIME else times.at([0])
                found[:, state][..., self.state_of[j]] = self._routes[j].chances(
                    asked, horizon, np.array([age]), np.array([before]), version
                )
        return found

"""What a row's values say of the regime, and of how much of its spell is left."""

from typing import NamedTuple

import numpy as np
import scipy

from tass_jax._model.spells import Spells
from tass_jax._stacking.convex import kept
from tass_jax._stacking.features import Features
from tass_jax._stacking.trees import Neighbours

_STAGES = (0.08, 0.25, 0.5, 0.75)  # quantiles of the wait, at which a spell's stages are cut
STAGES = len(_STAGES) + 2  # the last is its first row
_LAGS, _TAILS = 2, 5.0
_MOST_NEIGHBOURS = 2500


class Stages(NamedTuple):
    """Labelled rows to learn from."""

    row: np.ndarray
    regime: np.ndarray
    stage: np.ndarray
    spell: np.ndarray
    fold: np.ndarray


def stages(spells: Spells, rows: np.ndarray, fold: np.ndarray, regimes: int) -> tuple[Stages, np.ndarray]:
    """The rows with their stages, and (regimes, cuts) the longest wait in each stage."""
    spell = spells.of_row[rows]
    regime, wait, cuts = spells.regime[spell], spells.rest(rows) + 1, np.zeros((regimes, len(_STAGES)))
    for j in np.unique(regime[spells.ended[spell]]):
        cuts[j] = np.quantile(wait[(regime == j) & spells.ended[spell]], _STAGES, method="lower")
    stage = np.where(spells.age(rows) == 0, STAGES - 1, (wait[:, None] > cuts[regime]).sum(1))
    used = (regime >= 0) & (spells.ended[spell] | (stage >= STAGES - 2))
    return Stages(rows[used], regime[used], stage[used], spell[used], fold[spell[used]]), cuts


class Autoregression:
    """In each regime, a vector autoregression with Student's noise, whose level and spread follow the stage."""

    def __init__(self, features: Features, past: Stages, regimes: int) -> None:
        y, lags = self._terms(features, past.row)
        seen, (channels, size) = np.isfinite(y), (y.shape[1], lags.shape[1])
        y, x = np.nan_to_num(y), np.hstack([lags, np.eye(STAGES)[past.stage]])
        ridge = np.diag(np.r_[1e-3, np.full(size - 1, 0.3), np.ones(STAGES)])
        self._slopes = np.zeros((len(kept(past.fold)), regimes, x.shape[1], channels))
        self._variances = np.ones((len(self._slopes), regimes, STAGES, channels))
        usual = np.mean((y - lags @ np.linalg.lstsq(lags, y)[0]) ** 2 * seen, axis=0) + 1e-8
        for (version, j), _ in np.ndenumerate(self._slopes[..., 0, 0]):
            own = (past.regime == j) & (past.fold != version)
            rows = own & seen.all(1) if (own & seen.all(1)).sum() > 0.5 * own.sum() else own
            self._slopes[version, j] = slopes = np.linalg.solve(x[rows].T @ x[rows] + ridge, x[rows].T @ y[rows])
            squares = (y[own] - x[own] @ slopes) ** 2 * seen[own]
            squares = np.minimum(squares, 9 * squares.sum(0) / max(own.sum(), 1))
            overall, member = (squares.sum(0) + 3 * usual) / (seen[own].sum(0) + 3), x[own, size:].T
            self._variances[version, j] = (
                0.75 * (member @ squares + 8 * overall) / (member @ seen[own] + 8) + 0.003 * usual
            )

    def _terms(self, features: Features, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and their lags. A missing lag gives way to the next newer value."""
        lags = [np.arcsinh(features.x[rows] / 3)]
        for k in range(1, _LAGS + 1):
            lag = np.arcsinh(features.x[rows - np.minimum(k, features.seen.position[rows])] / 3)
            lags.append(np.where(np.isnan(lag), np.nan_to_num(lags[-1]), lag))
        return lags[0], np.column_stack([np.ones(len(rows)), *lags[1:]])

    def log_density(self, features: Features, rows: np.ndarray, version: np.ndarray) -> np.ndarray:
        """(rows, regimes, stages)."""
        (y, lags), found = self._terms(features, rows), np.empty((len(rows), *self._variances.shape[1:3]))
        for v in np.unique(version):
            own, slopes, variances = version == v, self._slopes[v], self._variances[v]
            errors = (y[own] - lags[own] @ slopes[:, :-STAGES]).swapaxes(0, 1)[:, :, None] - slopes[:, -STAGES:]
            found[own] = -np.nansum((_TAILS + 1) * np.log1p(errors**2 / variances / _TAILS) + np.log(variances), -1) / 2
        return found


class Classifier:
    """How much likelier each stage is among a row's neighbours than overall."""

    def __init__(self, z: np.ndarray, past: Stages, regimes: int) -> None:
        some = np.sort(np.random.default_rng(0).permutation(len(z))[:_MOST_NEIGHBOURS])
        z, (_, regime, stage, spell, fold) = z[some], (part[some] for part in past)
        inside = np.eye(regimes)[regime]
        target = np.hstack([inside, inside * (stage[:, None] < 2) * 0.7])
        self._neighbours = Neighbours(z, target, np.ones(len(z)), spell, fold)
        self._stages = scipy.sparse.eye_array(regimes * STAGES, format="csr")[regime * STAGES + stage]
        self._shares = (self._stages.sum(0) + 0.5).reshape(regimes, STAGES) / len(z)

    def chances(self, z: np.ndarray, version: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(rows, regimes) the chance of each regime, and (rows, regimes, stages) the log ratios."""
        found = self._neighbours.mean(z, version, self._stages).reshape(len(z), *self._shares.shape)
        by_regime = found.sum(2, keepdims=True) / self._shares.sum(1, keepdims=True)
        return found.sum(2), np.log(0.85 * found / self._shares + 0.13 * by_regime + 0.02)

"""What a row's values say of the regime, and of how much of its spell is left."""

from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.features import Features
from tass_jax._predictor.trees import Neighbours, indicators

STAGES = len(tuning.STAGE_CUTS) + 2  # of a spell, from its last rows backwards. The last stage is its first row.
_LAGS, _FREEDOM = 2, 5.0  # of the autoregression, and of its Student's noise


class Staged(NamedTuple):
    """Labelled rows to learn from."""

    row: np.ndarray
    regime: np.ndarray
    stage: np.ndarray
    spell: np.ndarray
    fold: np.ndarray


def staged(features: Features, rows: np.ndarray, fold: np.ndarray) -> tuple[Staged, np.ndarray]:
    """Those of the rows whose stage is known, and (regimes, cuts) the longest wait in each stage."""
    runs, time = features.spells, features.seen.time[rows]
    spell, cuts = runs.of_row[rows], np.zeros((features.seen.regimes, len(tuning.STAGE_CUTS)))
    regime, ended = runs.regime[spell], runs.ended[spell]
    wait = runs.stop[spell] - time + ~ended
    for j in np.unique(regime[ended]):
        cuts[j] = np.quantile(wait[(regime == j) & ended], tuning.STAGE_CUTS, method="lower")
    is_first = runs.began[spell] & (time == runs.start[spell])
    stage = np.where(is_first, STAGES - 1, (wait[:, None] > cuts[regime]).sum(1))
    used = (regime >= 0) & (ended | (stage >= STAGES - 2))
    return Staged(rows[used], regime[used], stage[used], spell[used], fold[spell[used]]), cuts


def _terms(features: Features, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values, and a constant with their lags. A missing lag gives way to the next newer value."""
    lags = [np.arcsinh(features.x[rows] / 3)]
    for k in range(1, _LAGS + 1):
        lag = np.arcsinh(features.x[rows - np.minimum(k, features.seen.position[rows])] / 3)
        lags.append(np.where(np.isnan(lag), np.nan_to_num(lags[-1]), lag))
    return lags[0], np.column_stack([np.ones(len(rows)), *lags[1:]])


class Autoregression(NamedTuple):
    """In each regime, a vector autoregression with Student's noise, whose level and spread follow the stage."""

    slopes: np.ndarray  # (regimes, lags and then stages, channels)
    variances: np.ndarray  # (regimes, stages, channels)

    @classmethod
    def versions(cls, features: Features, past: Staged) -> list[Self]:
        """Without each fold, and last with all."""
        y, lags = _terms(features, past.row)
        there, size = np.isfinite(y), lags.shape[1]
        y, x = np.nan_to_num(y), np.hstack([lags, np.eye(STAGES)[past.stage]])
        ridge = np.diag(np.r_[1e-3, np.full(size - 1, 0.3), np.ones(STAGES)])
        usual = np.mean((y - lags @ np.linalg.lstsq(lags, y)[0]) ** 2 * there, axis=0) + 1e-8

        def fitted(own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rows = own & there.all(1) if (own & there.all(1)).sum() > 0.5 * own.sum() else own
            slopes = np.linalg.solve(x[rows].T @ x[rows] + ridge, x[rows].T @ y[rows])
            squares = (y[own] - x[own] @ slopes) ** 2 * there[own]
            squares = np.minimum(squares, 9 * squares.sum(0) / max(own.sum(), 1))  # outliers stop at 3 deviations
            # A regime's variance borrows 3 rows from all, and a stage's 8 from its regime. Student's scale is smaller.
            overall, member = (squares.sum(0) + 3 * usual) / (there[own].sum(0) + 3), x[own, size:].T
            return slopes, 0.75 * (member @ squares + 8 * overall) / (member @ there[own] + 8) + 0.003 * usual

        each = (
            [fitted((past.regime == j) & (past.fold != out)) for j in range(features.seen.regimes)]
            for out in range(tuning.FOLDS + 1)
        )
        return [cls(*map(np.array, zip(*by_regime, strict=True))) for by_regime in each]

    def log_density(self, features: Features, rows: np.ndarray) -> np.ndarray:
        """(rows, regimes, stages)."""
        y, lags = _terms(features, rows)
        errors = (y - lags @ self.slopes[:, :-STAGES]).swapaxes(0, 1)[:, :, None] - self.slopes[:, -STAGES:]
        each = (_FREEDOM + 1) * np.log1p(errors**2 / self.variances / _FREEDOM) + np.log(self.variances)
        return -np.nansum(each, -1) / 2


class Classifier(NamedTuple):
    """How much likelier each regime and stage is among a row's neighbours than overall."""

    neighbours: Neighbours
    cell: np.ndarray  # of each past row: its regime × STAGES + its stage
    regimes: int

    @classmethod
    def learn(cls, z: np.ndarray, past: Staged, regimes: int) -> Self:
        inside = np.eye(regimes)[past.regime]
        target = np.hstack([inside, 0.7 * inside * (past.stage[:, None] < 2)])  # the regime, and less so its last rows
        return cls(Neighbours.learn(z, target, past.spell, past.fold), past.regime * STAGES + past.stage, regimes)

    @property
    def table(self) -> Any:
        return indicators(self.cell, self.regimes * STAGES)

    def read(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the neighbours' shares: (rows, regimes) the chances, and (rows, regimes, stages) the log ratios."""
        overall = (np.bincount(self.cell, minlength=self.regimes * STAGES) + 0.5).reshape(-1, STAGES) / len(self.cell)
        shares = shares.reshape(len(shares), *overall.shape)
        by_regime = shares.sum(2, keepdims=True) / overall.sum(1, keepdims=True)
        return shares.sum(2), np.log(0.85 * shares / overall + 0.13 * by_regime + 0.02)  # a few neighbours veto nothing

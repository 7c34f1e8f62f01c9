"""The running record: how a model's predictions have fared on the rows that came after its fit.

Drift is tested as in a one-sample log-rank test. Each spell is predicted once, from the first moment at which it was
new to the model. If the predictions are right, the changes that came match the sum of the spells' cumulative hazards.
"""

from dataclasses import dataclass

import numpy as np

from tass_jax._data.history import History
from tass_jax._evaluate.skill import scored_origins, today_of
from tass_jax._evaluate.track_record import SimpleRule, scored
from tass_jax._predict.pooled import observed
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.episodes import spells
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins, followed_rows, thinned

_DRIFT = 3.0  # standard errors. It is tested at every update, so chance must seldom reach it.
_SLACK = 0.07  # in the log of the hazard: a smaller drift is not worth a refit, however sure it is
_MOST_HAZARD = 4.0  # of one spell, so that a few that are stuck do not decide
_MOST_SPELLS = 5000


@dataclass(frozen=True)
class SinceFit:
    """How the predictions fared on the rows that came after the fit. Nothing was learnt from those rows.

    Attributes:
        spells: how many were predicted.
        changes: how many of them have ended.
        expected: how many changes the predictions gave for the time that those spells were at risk.
        cover: the share of waits that the 80% intervals held. NaN until enough have been followed so far.
        skill: 1 − CRPS / the simple rule's, pulled toward 0 while the spells are few.
        drifted: whether `changes` and `expected` differ by more than chance.
    """

    spells: int
    changes: int
    expected: float
    cover: float
    skill: float
    drifted: bool

    def __str__(self) -> str:
        held = "" if np.isnan(self.cover) else f", and the 80% intervals held {self.cover:.0%} of the time"
        changes = f"{self.changes:,} change{'' if self.changes == 1 else 's'}"
        return f"Since the fit, {changes} came where {self.expected:,.0f} were expected{held}."


def _fitted_until(history: History, fitted: History) -> np.ndarray | None:
    """For each record, the time up to which the fit saw it. None unless the history goes on from the fitted one."""
    count, rows = len(fitted), history.rows
    if (
        history is fitted
        or len(history) < count
        or (history.grid, (history.ids or ())[:count]) != (fitted.grid, fitted.ids or ())
    ):
        return None
    if (
        not np.array_equal(rows.origin[:count], fitted.rows.origin)
        or (rows.lengths[:count] < fitted.rows.lengths).any()
    ):
        return None
    return np.r_[np.fmax(fitted.rows.watched, fitted.rows.last_time), np.full(len(history) - count, -np.inf)]


def _first_new_moments(seen: Observed, until: np.ndarray) -> Origins:
    """For each spell that lasts past the fit, its first moment that is not before the fit's end."""
    runs = spells(seen)
    rows = followed_rows(seen, runs, (runs.regime >= 0) & (runs.stop > until[runs.record]))
    rows = rows[seen.labels[rows] >= 0]
    spell, is_old = runs.of_row[rows], seen.time[rows] <= until[seen.record[rows]]
    # The last old row of a spell if it has one, and else its first.
    opens, closes = np.diff(spell, prepend=-1) > 0, np.diff(spell, append=-1) != 0
    rows = thinned(rows[np.where(is_old, closes | ~np.roll(is_old, -1), opens)], _MOST_SPELLS)
    return Origins(rows, np.maximum(until[seen.record[rows]] - seen.time[rows], 0))


def since_fit(posterior: Posterior) -> SinceFit | None:
    """None without labels, and until a spell has been followed past the fit."""
    return posterior.once("since fit", lambda: _record(posterior))


def _record(posterior: Posterior) -> SinceFit | None:
    history, fitted = posterior.history, posterior.training.history
    if not history.labelling or posterior.method is None or (until := _fitted_until(history, fitted)) is None:
        return None
    before = observed(fitted, fitted, [])[0]
    seen = observed(history, fitted, [], before.short_gap)[0]
    if not len((firsts := _first_new_moments(seen, until)).rows):
        return None
    runs, rule = spells(seen), SimpleRule.learn(before)
    spell, horizon = runs.of_row[firsts.rows], int(max(rule.reach.values())) + 1
    wait, ended, hazard = runs.stop[spell] - firsts.time(seen), runs.ended[spell], np.zeros(len(spell))
    for places, prediction in posterior.predictions(firsts, horizon, simulated=False):
        # A change that shows at a whole step came half a step sooner on average.
        by_then = prediction.change().at((wait - seen.whole_steps * ended / 2).clip(0)[places, None])[:, 0]
        hazard[places] = -np.log1p(-by_then.clip(max=1 - 1e-9))
    changes, expected = (ended & (hazard < _MOST_HAZARD)).sum(), np.minimum(hazard, _MOST_HAZARD).sum()
    variance = 1 / (max(changes, expected) + 1) + 1 / (spells(before).ended.sum() + 1) + _SLACK**2
    drifted = bool(abs(np.log((changes + 1) / (expected + 1))) > _DRIFT * np.sqrt(variance))
    origins = scored_origins(seen, seen.time > until[seen.record])
    origins = origins if len(origins.rows) else firsts
    skill = scored(seen, origins, posterior.predictions(origins, horizon, simulated=False), rule, today_of(history))
    return SinceFit(len(spell), int(ended.sum()), float(expected), skill.cover, skill.value, drifted)

"""Without labels: how a fit's predictions fare on the changes that it reads in the series itself.

The parameters are estimated again on the first two thirds, and predict from rows of the rest. But the changes that
score them, like the number of regimes and their groups, are read from the whole series. That flatters the model.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._evaluate.crps import censored_crps
from tass_jax._evaluate.folds import first_part
from tass_jax._evaluate.wait_rules import RenewalRule
from tass_jax._fit.problem import ROUGH
from tass_jax._fit.settings import Estimate, Fit
from tass_jax._model.spells import Spells, find_spells
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD
from tass_jax._predict.groups import Groups, grouped
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.training import Training
from tass_jax._predictor.origins import Origins

_LEARNT = 2 / 3  # of the rows, or of a panel's records
_LEAST_LEARNT, _LEAST_SCORED = 4, 4  # changes: two cycles of two groups
_MOST_ORIGINS, _MOST_CELLS = 300, 200_000  # rows before one change err together, so more would add only time
_REACH = 3  # waits are followed for this many times the longest spell that was learnt from
_REFIT_STEPS = 100  # from a start so near, a fit that needs more is crawling along a flat ridge


class OwnRecord(NamedTuple):
    """Predictions of the next change from later rows. The arrays have an entry for each whose change was seen."""

    changes: int  # how many scored it
    crps: float
    rule_crps: float  # the renewal rule's
    rule_miss: float  # the mean absolute error of its median
    rows: np.ndarray  # a panel's lie end to end
    actual: np.ndarray
    lo_80: np.ndarray
    median: np.ndarray
    hi_80: np.ndarray
    pit: np.ndarray  # uniform if the stated chances are true

    @property
    def miss(self) -> float:
        return float(np.abs(self.median - self.actual).mean())

    @property
    def cover(self) -> float:
        return float(np.mean((self.lo_80 <= self.actual) & (self.actual <= self.hi_80)))


def own_record_of(training: Training) -> OwnRecord | None:
    """Worked out when first asked for. None with labels or given parameters, and where there are too few changes."""
    if training.history.labelling or training.fit.settings is None or training.params.regimes == 1:
        return None

    def work_out() -> OwnRecord | None:
        try:
            return _tested(training)
        except TassError:  # the first part cannot be fitted
            return None

    return training.once("own_record", work_out)


def _refitted(training: Training, past: History) -> Training:
    """The same model, with the same numbering, at the estimates that the past alone gives."""
    estimate, settings = training.fit.estimate, training.fit.settings
    start = Training(past, Fit(settings, (estimate,)))
    problem = start.problem.holding(alpha=start.params.alpha) if estimate.alpha_from_durations else start.problem
    if training.method == "ctl2":
        optimum = problem.optimise(start.params, None, _REFIT_STEPS, ROUGH)
    else:
        optimum = problem.polish(start.params, _REFIT_STEPS, ROUGH)
    if not np.isfinite(optimum.value):
        raise TassError("The first part has no finite likelihood.")
    found = Estimate(optimum.params, optimum.value, np.nan, estimate.free, optimum.converged, season=estimate.season)
    return Training(past, Fit(settings, (found,)))


def _reading(whole: Posterior, groups: Groups | None) -> Spells:
    """The spells of the groups, or else of the regimes, as the whole fit reads them up to each record's last value."""
    paths = [grouped(one.smoothed.path, groups) for one in whole.records]
    seen = [np.arange(len(one.record)) <= np.flatnonzero(one.data.observed).max(initial=-1) for one in whole.records]
    return find_spells(np.where(np.concatenate(seen), np.concatenate(paths), -1), whole.history.end_to_end().first)


def _ages(spells: Spells, rows: np.ndarray, believed: np.ndarray) -> np.ndarray:
    """How long the state that is believed at each row has lasted. The filter may be late for a change, or early."""
    spell = spells.of_row[rows]
    before = np.maximum(spell - 1, 0)
    is_late = (spells.regime[before] == believed) & (rows - spells.start[spell] <= spells.rest(rows))
    late_age = np.where(is_late, rows - spells.start[before], 0)
    return np.where(spells.regime[spell] == believed, rows - spells.start[spell], late_age)


def _tested(training: Training) -> OwnRecord | None:
    history, groups = training.history.on_steps(), training.groups
    whole, size = Posterior(history, training, View()), len(history.records)
    past = first_part(history, max(int(_LEARNT * (size if size > 1 else len(history.records[0]))), 1))
    spells, known, rows = _reading(whole, groups), sum(map(len, past.records)), history.end_to_end()
    before, later = (
        find_spells(spells.regime[spells.of_row[:known]], rows.first[:known]),
        np.arange(known, len(rows.time)),
    )
    later = later[spells.wait(later) > 0]
    if before.ended.sum() < _LEAST_LEARNT or len(np.unique(spells.of_row[later])) < _LEAST_SCORED:
        return None
    horizon = min(_REACH * int(before.length.max()), MOST_STEPS_AHEAD)
    later = later[:: -(-len(later) // int(np.clip(_MOST_CELLS // horizon, 50, _MOST_ORIGINS)))]
    tested, ours, state = (
        replace(whole, training=_refitted(training, past)),
        np.empty((len(later), horizon + 1)),
        0 * later,
    )
    for places, one in tested.predictions(Origins.at(later), horizon):
        wait = one.change() if groups is None else one.start(groups.opens, horizon)
        ours[places] = wait.at(np.arange(horizon + 1.0))
        state[places] = (one.present if groups is None else groups.summed(one.present)).argmax(1)
    renewal, ages, rule = RenewalRule(before), _ages(spells, later, state), np.empty(ours.shape)
    for j in np.unique(state).tolist():
        rule[state == j] = renewal.cdf(j, ages[state == j], horizon)
    return _scored(ours, rule, later, spells)


def _scored(ours: np.ndarray, rule: np.ndarray, rows: np.ndarray, spells: Spells) -> OwnRecord:
    """From the two (rows, waits from 0) distribution functions."""
    wait = spells.wait(rows)
    before, by = np.take_along_axis(ours, np.minimum(wait[:, None] + [-1, 0], ours.shape[1] - 1), 1).T
    return OwnRecord(
        changes=len(np.unique(spells.of_row[rows])),
        crps=float(censored_crps(ours, wait).mean()),
        rule_crps=float(censored_crps(rule, wait).mean()),
        rule_miss=float(np.abs((rule < 0.5).sum(1) - wait).mean()),
        rows=rows,
        actual=wait,
        lo_80=(ours < 0.1).sum(1),
        median=(ours < 0.5).sum(1),
        hi_80=(ours < 0.9).sum(1),
        pit=before + (by - before) * np.random.default_rng(0).random(len(by)),
    )

"""How a labelled fit's method fares on later spells, beside the renewal rule.

Everything is learnt again on the first two thirds of the spells, or of a panel's records, and scored on the rest. So
no season, expert or weight has seen a spell that scores it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._evaluate.crps import censored_crps
from tass_jax._evaluate.folds import as_understood, first_part
from tass_jax._evaluate.wait_rules import RenewalRule
from tass_jax._model.spells import Spells, bridged, find_spells, short_gap
from tass_jax._predict.from_stack import StackedRecords, sharpening_of
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.prediction import Prediction
from tass_jax._predict.training import Training

_LEARNT = 2 / 3
_LEAST_LEARNT = 4  # changes
_PULL = 6  # toward no skill, in spells
_SHORT = 8
_MOST_ORIGINS, _MOST_CELLS, _MOST_RECORDS = 1000, 500_000, 200


class TrackRecord(NamedTuple):
    """The predictions whose change was seen. A panel's rows lie end to end."""

    rows: np.ndarray
    actual: np.ndarray
    lo_80: np.ndarray
    median: np.ndarray
    hi_80: np.ndarray
    pit: np.ndarray


class Skill(NamedTuple):
    value: float = 0.0  # 1 − CRPS / the rule's, pulled toward 0
    error: float = np.nan  # its standard error
    spells: int = 0  # that scored it
    cover: float = np.nan  # of the 80% intervals
    miss: float = np.nan  # the mean absolute error of the median
    rule_miss: float = np.nan
    track_record: TrackRecord = TrackRecord(*np.zeros((6, 0), int))

    @property
    def is_short(self) -> bool:
        return self.spells < _SHORT


_FOUND: WeakKeyDictionary[Training, Skill] = WeakKeyDictionary()


def remember_skill(training: Training, skill: Skill) -> None:
    _FOUND[training] = skill


def skill_of(training: Training) -> Skill | None:
    """None without labels, and for given parameters."""
    if not training.history.labelling or training.fit.settings is None:
        return None
    if training not in _FOUND:
        try:
            _FOUND[training] = _tested(training)
        except TassError:  # the first part is too short to fit
            _FOUND[training] = Skill()
    return _FOUND[training]


def _spells(history: History, longest_gap: int | None = None) -> Spells:
    rows = history.end_to_end()
    return find_spells(bridged(rows.labels, rows.first, longest_gap), rows.first, history.from_start)


def _predictions(
    training: Training, past: History, whole: History, record: np.ndarray, position: np.ndarray, horizon: int
) -> Iterator[Prediction]:
    """By a model that has learnt from the past alone."""
    settings = training.refit_settings()
    if training.sharpening and (sharpening := sharpening_of(past, replace(settings, sharpen=True))):
        return StackedRecords(sharpening, whole).predictions(record, position, True, horizon)
    if past.labelling != training.history.labelling or past.channels != training.history.channels:
        raise TassError("The first part has other regimes or channels.")
    return Posterior(whole, Training.of(past, settings), View()).predictions(record, position, horizon)


def _tested(training: Training) -> Skill:
    history, spells = training.history, _spells(training.history)
    changes, panel = np.flatnonzero(spells.ended), len(history.records) > 1
    if (learnt := max(round(_LEARNT * len(changes)), _LEAST_LEARNT)) >= len(changes):
        return Skill()
    last = changes[learnt - 1]
    known = min(spells.record[last] + 1, len(history.records) - 1) if panel else spells.start[last + 1] + 1
    whole = as_understood(history.select(range(min(known + _MOST_RECORDS, len(history.records)))), int(known))
    past, rows = first_part(whole, int(known)), whole.end_to_end()
    assert whole.labelling is not None
    seen, before = past.end_to_end(), _spells(past)
    spells, later = _spells(whole, short_gap(seen.labels, seen.first)), np.arange(len(seen.time), len(rows.time))
    going = (rows.labels[later] >= 0) & ~np.isin(rows.labels[later], whole.labelling.final)
    later = later[going & ((spells.wait(later) > 0) | (spells.rest(later) > 0))]
    later = later[aged] if (aged := spells.age(later) >= 0).any() else later
    if not len(later) or not before.ended.any():
        return Skill()
    horizon = 2 * int(before.length[before.ended].max()) + 10
    later = later[:: -(-len(later) // min(_MOST_ORIGINS, max(_MOST_CELLS // horizon, 50)))]
    spell = spells.of_row[later]
    found = _predictions(training, past, whole, spells.record[spell], rows.time[later], horizon)
    ours = np.pad(np.vstack([one.change(horizon).sum(1) for one in found]).cumsum(1), ((0, 0), (1, 0)))
    renewal, rule, regime = RenewalRule(before), np.empty(ours.shape), spells.regime[spell]
    for j in np.unique(regime):
        rule[regime == j] = renewal.cdf(j, (later - spells.start[spell])[regime == j], horizon)
    return _scored(ours, rule, later, spells)


def _scored(ours: np.ndarray, rule: np.ndarray, rows: np.ndarray, spells: Spells) -> Skill:
    """From the two cdfs at some rows. The rows of one spell err together."""
    spell, wait = np.unique(spells.of_row[rows], return_inverse=True)[1], spells.rest(rows) + 1
    seen, count = spells.wait(rows) > 0, int(spell.max()) + 1
    if not seen.any():
        return Skill()
    loss, rule_loss = (np.bincount(spell, censored_crps(cdf, wait, seen) + 1e-3) for cdf in (ours, rule))
    ratio, kept = loss.sum() / rule_loss.sum(), count / (count + _PULL)
    error = (
        np.sqrt(((loss - ratio * rule_loss) ** 2).sum() * count / (count - 1)) / rule_loss.sum()
        if count > 1
        else np.nan
    )
    cdf, wait = ours[seen], wait[seen]
    low, median, high = ((cdf < chance).sum(1) for chance in (0.1, 0.5, 0.9))
    before, by = np.take_along_axis(cdf, np.minimum(wait[:, None] + [-1, 0], cdf.shape[1] - 1), 1).T
    past = TrackRecord(
        rows[seen], wait, low, median, high, before + (by - before) * np.random.default_rng(0).random(len(by))
    )
    misses = (float(np.abs(middle - wait).mean()) for middle in (median, (rule[seen] < 0.5).sum(1)))
    cover = float(np.mean((low <= wait) & (wait <= high)))
    return Skill(float(kept * (1 - ratio)), float(kept * error), count, cover, next(misses), next(misses), past)

"""How a labelled fit's method fares on later spells, beside the simple rule.

Everything is learnt again on the first two thirds of the changes, and scored on the rest. So no season, expert or
weight has seen a spell that scores it. A dated fleet is cut at a date, and another panel between records.
"""

from dataclasses import replace

import numpy as np

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._evaluate.track_record import SimpleRule, Skill, scored
from tass_jax._predict.conditions import seasons_of
from tass_jax._predict.generative import fit_clock
from tass_jax._predict.pooled import learn_predictor, observed
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.training import Training
from tass_jax._predictor.episodes import spells
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins, followed_rows, thinned
from tass_jax._predictor.predictor import Reading

_LEARNT = 2 / 3
_LEAST_LEARNT = 4  # changes
_MOST_ORIGINS = 1500  # more would hardly narrow a score whose errors go by spells
_MOST_RECORDS = 2000  # of a panel that are learnt from, for the same reason


def skill_of(training: Training) -> Skill | None:
    """None without labels, and for given parameters."""
    if not training.history.labelling or training.fit.settings is None:
        return None

    def work_out() -> Skill:
        try:
            return _tested(training)
        except TassError:  # the first part is too short to fit
            return Skill()

    return training.once("skill", work_out)


def today_of(history: History) -> np.ndarray | None:
    """For each record of a dated fleet, the time from its first row to the fleet's one today."""
    return None if history.today is None else history.today - history.rows.origin


def scored_origins(seen: Observed, later: np.ndarray) -> Origins:
    """Some of the later rows from which a wait is seen. Those whose spell's age is known serve, if there are any."""
    runs = spells(seen)
    rows = followed_rows(seen, runs, runs.regime >= 0)
    rows = rows[later[rows] & (seen.labels[rows] >= 0)]
    aged = runs.began[runs.of_row[rows]]
    return Origins.at(thinned(rows[aged] if aged.any() else rows, _MOST_ORIGINS))


def _cut(history: History) -> tuple[History, History, np.ndarray] | None:
    """The first part, the history to score on as that part alone would have it, and which of its rows come after."""
    seen, rows = observed(history, history, [])[0], history.rows
    runs = spells(seen)
    changes = np.flatnonzero(runs.ended & ((runs.length > 0) | ~seen.final[runs.following]))
    if (learnt := max(round(_LEARNT * len(changes)), _LEAST_LEARNT)) >= len(changes):
        return None
    if len(history) == 1 or history.today is not None:
        shown = rows.origin[runs.record[changes]] + seen.time[runs.first[changes + 1]]
        then = float(np.sort(shown)[learnt - 1])
        later = rows.origin[seen.record] + seen.time > then
        if len(history) == 1:
            whole = history.understood_from(_until(history, then))
            return _until(whole, then), whole, later
        kept = np.flatnonzero(rows.origin <= then)
        kept = np.sort(seen.record_order[np.isin(seen.record_order, kept)][-_MOST_RECORDS:])
        if len(np.unique(seen.record[later])) > 1:
            whole = history.understood_from(history.select(kept).until(then))
            return whole.select(kept).until(then), whole, later
    order = seen.record_order
    reached = np.bincount(runs.record[changes], minlength=len(history))[order].cumsum()
    known = min(int(np.searchsorted(reached, learnt)) + 1, len(history) - 1)
    first = order[:known][-_MOST_RECORDS:]
    whole = history.understood_from(history.select(first))
    return whole.select(first), whole, np.isin(seen.record, order[known:])


def _until(history: History, then: float) -> History:
    """A lone record up to a time. The drivers of a regular one stay known, as its plan."""
    return history.head(round(then - history.rows.origin[0]) + 1) if history.timing == "steps" else history.until(then)


def _tested(training: Training) -> Skill:
    if (parts := _cut(training.history)) is None:
        return Skill()
    past, whole, later = parts
    settings, before = training.refit_settings(), observed(past, past, [])[0]
    seen = observed(whole, past, [], before.short_gap)[0]
    if not len((origins := scored_origins(seen, later)).rows) or not spells(before).ended.any():
        return Skill()
    if training.is_sharpened:
        assert past.labelling is not None
        settings = replace(
            settings, regimes=len(past.labelling.names), order=past.labelling.order, final=past.labelling.final
        )
        seasons = seasons_of(past, settings.season)
        params = fit_clock(past, settings, []) if past.drivers or past.timing == "visits" else None
        predictor = learn_predictor(past, params, None, [season.name for season in seasons], sharpened=True)
        assert predictor is not None
        reading = Reading(predictor, observed(whole, past, predictor.outline.seasons, before.short_gap))
        predictions = reading.futures(origins, simulated=False)
    elif past.labelling != training.history.labelling or past.channels != training.history.channels:
        return Skill()
    else:
        horizon = int(max((rule := SimpleRule.learn(before)).reach.values())) + 1
        of_clock = Posterior(whole, Training.of(past, settings), View()).predictions(origins, horizon, False)
        return scored(seen, origins, of_clock, rule, today_of(whole))
    return scored(seen, origins, predictions, SimpleRule.learn(before), today_of(whole))

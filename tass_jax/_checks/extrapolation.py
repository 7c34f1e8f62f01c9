"""Whether the present lies outside all that the fit has seen, and whether the predictions have drifted since."""

import numpy as np

from tass_jax._checks.check import Check, Facts
from tass_jax._checks.present import which_records
from tass_jax._evaluate.since_fit import since_fit
from tass_jax._predict.pooled import observed
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.episodes import spells

_OVERDUE = 2.0  # times the longest spell that ended. Under a memoryless law with 10 spells, 1 in 70 lasts so long.
_OUT_OF_RANGE = 0.5  # of a driver's past range, by which a plan may leave it


def _overdue(posterior: Posterior) -> Facts:
    history, fitted = posterior.history, posterior.training.history
    if not history.labelling or posterior.method is None:
        return
    past, runs = (spells(observed(one, fitted, [])[0]) for one in (fitted, history))
    longest, records = np.zeros(posterior.params.regimes + 1), np.flatnonzero(posterior.is_open)
    np.maximum.at(longest, past.regime[past.ended], past.length[past.ended])
    last = runs.of_row[history.rows.starts[records + 1] - 1]
    lasted, usual = history.rows.now[records] - runs.start[last], longest[runs.regime[last]]
    if (late := (usual > 0) & (lasted > _OVERDUE * usual + 1)).any():
        which = f"In {which_records(posterior, records[late].tolist())}, the" if posterior.is_panel else "The"
        weight = (
            "serious"
            if late.mean() > 0.5 and (lasted / np.maximum(usual, 1e-9))[late].min() > 2 * _OVERDUE
            else "warning"
        )
        yield {"which": which, "times": (lasted[late] / usual[late]).max(), "weight": weight}


def _plan_out_of_range(posterior: Posterior) -> Facts:
    history, past = posterior.history, posterior.training.history.rows.drivers
    if past is None or posterior.method is None:
        return
    coming = np.vstack([history.rows.drivers[history.rows.starts[1:] - 1], *history.plans.values()])
    for name, seen, planned in zip(history.driver_names, past.T, coming.T, strict=True):
        beyond = np.maximum(planned - seen.max(), seen.min() - planned)
        if beyond.max() > _OUT_OF_RANGE * np.ptp(seen):
            yield {"name": name, "value": planned[beyond.argmax()], "low": seen.min(), "high": seen.max()}


def _drifted(posterior: Posterior) -> Facts:
    if (record := since_fit(posterior)) is not None and record.drifted:
        way = "later" if record.changes < record.expected else "sooner"
        yield {"way": way, "changes": record.changes, "expected": record.expected}


OVERDUE = Check(
    "overdue",
    _overdue,
    "{which} present spell has lasted up to {times:.1f} times as long as any that was seen to end, so its date rests "
    "on a guess at the tail.",
    "Check that the state is still being recorded, and whether something has changed.",
)
PLAN_OUT_OF_RANGE = Check(
    "plan out of range",
    _plan_out_of_range,
    "The driver {name!r} reaches {value:.4g}, but the fit saw only {low:.4g} to {high:.4g}.",
    "Check its units, or fit again with rows that cover it.",
)
DRIFTED = Check(
    "drifted",
    _drifted,
    "Since the fit, changes have come {way} than predicted, by more than chance: {changes:,} where {expected:,.0f} "
    "were expected.",
    "Fit again, with refit=True (--refit).",
    "warning",
)

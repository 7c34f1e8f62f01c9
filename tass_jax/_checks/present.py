"""The input, and the point from which the predictions start. Of a panel's records, each check speaks once."""

from collections.abc import Sequence

import numpy as np

from tass_jax._checks.check import Check, Facts
from tass_jax._model.spells import last_true
from tass_jax._predict.posterior import Posterior

SURE = 0.9  # the present regime is in doubt below this probability
_BEYOND_PLAN = 0.2
_NAMED = 3  # records


def which_records(posterior: Posterior, numbers: Sequence[int]) -> str:
    """Some records of a panel, in words."""
    ids, more = posterior.history.ids or (), ", ..." * (len(numbers) > _NAMED)
    return f"{len(numbers):,} of the {len(ids):,} records ({', '.join(repr(ids[k]) for k in numbers[:_NAMED])}{more})"


def _cautions(posterior: Posterior) -> Facts:
    return ({"text": text} for text in posterior.history.cautions)


def _lost_clock(posterior: Posterior) -> Facts:
    if posterior.view.filter != "particles" or posterior.params.regimes == 1:
        return
    records = posterior.records
    if lost := [
        k for k, one in enumerate(records) if one.state.loglik - one.particles.loglik > 10 + len(one.record) / 100
    ]:
        least = min(records[k].particles.ess.min() for k in lost)
        yield {"size": least, "where": f" in {which_records(posterior, lost)}" if posterior.is_panel else ""}


def _open(posterior: Posterior) -> list[int]:
    """The open records whose present regime is no fact."""
    rows = posterior.history.rows
    return np.flatnonzero(posterior.is_open & (rows.labels is None or rows.labels[rows.starts[1:] - 1] < 0)).tolist()


def _missing_end(posterior: Posterior) -> Facts:
    rows, unsure = posterior.history.rows, np.array(_open(posterior), int)
    if posterior.history.timing != "steps" or not len(unsure):
        return
    last, seen = (
        rows.starts[unsure + 1] - 1,
        ~np.isnan(rows.values).all(1) | (rows.labels is not None and rows.labels >= 0),
    )
    count = np.minimum(last - last_true(seen)[last], rows.lengths[unsure])
    if blank := unsure[count > 0].tolist():
        which = f"In {which_records(posterior, blank)}, up to the" if posterior.is_panel else "The"
        yield {"which": which, "count": count.max()}


def _is_sure_of_group(posterior: Posterior, chances: np.ndarray) -> bool:
    """Doubt between the regimes of one group leaves an answer that speaks of the groups as it is."""
    groups = posterior.training.groups
    return groups is not None and bool(groups.summed(chances).max(-1).min() >= SURE)


def _unsure_regime(posterior: Posterior) -> Facts:
    if posterior.is_panel or posterior.params.regimes == 1 or not _open(posterior):
        return
    chances, labelling = posterior.present_chances[0], posterior.history.labelling
    if chances.max() >= SURE:
        return
    names = list(map(str, labelling.names)) if labelling else [f"regime {j}" for j in range(len(chances))]
    groups, is_minor = posterior.training.groups, _is_sure_of_group(posterior, chances)
    if groups and not is_minor:
        names, chances = [f"the {name} phase" for name in groups.names], groups.summed(chances)
    likeliest = np.argsort(-chances)[:2]
    weight = "minor" if is_minor else "warning"
    yield {"names": [names[j] for j in likeliest], "chances": chances[likeliest], "weight": weight}


def _unsure_records(posterior: Posterior) -> Facts:
    if posterior.is_panel and (unsure := [k for k in _open(posterior) if posterior.present_chances[k].max() < SURE]):
        is_minor = _is_sure_of_group(posterior, posterior.present_chances[unsure])
        yield {"which": which_records(posterior, unsure), "weight": "minor" if is_minor else "warning"}


def _short_plan(posterior: Posterior) -> Facts:
    if posterior.history.drivers and (chance := posterior.beyond_plan or 0.0) > _BEYOND_PLAN:
        yield {"chance": chance}


CAUTIONS = Check("input", _cautions, "{text}", "", "warning")  # raised as the data is read, with their own advice
LOST_CLOCK = Check(
    "lost clock",
    _lost_clock,
    "The particles lost the clock{where}: they explain the series far worse than the grid does, and their effective "
    "number fell to {size:.1f}.",
    "Use more particles, or the grid filter.",
)
MISSING_END = Check(
    "missing end",
    _missing_end,
    "{which} last {count} value(s) are missing. The clock runs on through them, and predictions count from the last "
    "of them.",
    "To count from the last observed value, drop them.",
    "warning",
)
_TWO_PEAKS = "The next wait may have two peaks, so use its median, or the wait until a named regime begins."
UNSURE_REGIME = Check(
    "unsure regime",
    _unsure_regime,
    "The present regime is in doubt: {names[0]} has a chance of {chances[0]:.0%}, and {names[1]} of {chances[1]:.0%}.",
    _TWO_PEAKS,
    "warning",
)
UNSURE_RECORDS = Check(
    "unsure records", _unsure_records, "The present regime is in doubt in {which}.", _TWO_PEAKS, "warning"
)
SHORT_PLAN = Check(
    "short plan",
    _short_plan,
    "The plan is too short: with a chance of {chance:.0%} the next change comes after it, where the drivers are drawn "
    "from the record's past.",
    "Give a longer plan.",
    "warning",
)

"""Past predictions of the wait, in one form whether they come from a backtest or from the fit's own record."""

from typing import NamedTuple

import numpy as np

from tass_jax._errors import TassError
from tass_jax._evaluate.own_record import own_record_of
from tass_jax._evaluate.scoring import MODEL, Scores
from tass_jax._evaluate.skill import skill_of
from tass_jax._time.lengths import Ruler, Unit
from tass_jax._time.timeline import Timeline
from tass_jax._views.subject import Shown, posterior_of


class Past(NamedTuple):
    """An entry for each origin whose change was seen."""

    rows: np.ndarray  # rising positions; a panel's records lie end to end
    actual: np.ndarray
    median: np.ndarray
    low: np.ndarray
    high: np.ndarray
    level: float
    pit: np.ndarray  # uniform if the stated chances are true
    timeline: Timeline | None  # None for a panel
    unit: Unit

    @property
    def changes(self) -> np.ndarray:
        """The row of the change that each origin waited for."""
        return (self.rows + self.actual).round(6)


def joined_rows(result: Scores) -> np.ndarray:
    """The origin of each row of `changes`, with a panel's records end to end."""
    table = result.changes
    if "id" not in table:
        return table["origin"].to_numpy()
    lengths = (table["origin"] + table["actual"].fillna(1)).groupby(table["id"], sort=False).max()
    return (table["origin"] + table["id"].map(lengths.cumsum() - lengths)).to_numpy()


def own_record(model: Shown) -> Past | None:
    """The record that a fit keeps: against its labels, or else against its own reading."""
    training = posterior_of(model).training
    record = own_record_of(training) if (skill := skill_of(training)) is None else skill.track_record
    if record is None or not len(record.rows):
        return None
    history, waits = training.history, (record.rows, record.actual, record.median, record.lo_80, record.hi_80)
    timeline = history.timeline_of(0) if len(history) == 1 else None
    return Past(
        *waits, 80, record.pit, timeline, Ruler(history.timeline, history.timing == "steps").for_scores(record.actual)
    )


def past_of(source: Shown | Scores) -> Past:
    if not isinstance(source, Scores):
        if (record := own_record(source)) is None:
            raise TassError("This model keeps no record of past predictions. Pass the result of tass.backtest.")
        return record
    ours = ((source.changes["method"] == MODEL) & source.changes["actual"].notna()).to_numpy()
    table, chances, level = source.changes[ours], source._chances.dropna(), source.levels[0]
    waits = table[["actual", "wait", f"lo_{level:g}", f"hi_{level:g}"]].to_numpy().T
    pit = np.random.default_rng(0).uniform(chances["before"], chances["by"])
    timeline = None if "id" in table else source._timeline
    return Past(joined_rows(source)[ours], waits[0], waits[1], waits[2], waits[3], level, pit, timeline, source.unit)

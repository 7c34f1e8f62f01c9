"""Labels that came apart from their values, and go to their steps by their own times."""

from dataclasses import replace
from typing import Any

import numpy as np

from tass_jax._data import regular_rows
from tass_jax._data.intake import taken_in, with_records
from tass_jax._data.placed import Placed
from tass_jax._data.record import EndToEnd
from tass_jax._data.records import Held, Records
from tass_jax._data.regular_places import placed_on_steps
from tass_jax._data.status import settled
from tass_jax._data.stepping import on_steps
from tass_jax._errors import TassError
from tass_jax._tables.covariates import is_unlabelled
from tass_jax._tables.ids import rank_within
from tass_jax._tables.rows import Rows
from tass_jax._time.calendars import show_time


def with_labels_apart(
    history: Held, labels: Rows, until: Any = None, *, grow: bool = False, revise: bool = False
) -> Held:
    """Records with a row at each step, with these labels. Unless they may `grow`, labels outside them are ignored."""
    told, timeline, times = history.labelling, history.timeline, labels.times
    assert told is not None
    assert labels.labels is not None
    longer, record = with_records(history, labels)
    if len(longer) > len(history):
        raise _misaligned(f"no record has the id {longer.name_of(len(history))!r}")
    lengths = history.rows.lengths
    if times is None or (is_unlabelled(times) and timeline.comparable(times) is None):
        if (unlike := np.bincount(record)[record] != lengths[record]).any():
            k = record[unlike.argmax()]
            raise _misaligned(f"there are {np.sum(record == k):,} labels with no times for {lengths[k]:,} steps")
        return regular_rows.written(
            history, Placed.of_labels(record, rank_within(record), told.encode(labels.labels)), revise
        )
    if timeline.comparable(times) is None:
        raise _misaligned(
            f"they start at {show_time(times[0])}, and the values run from {history.timeline_of(0).extent}"
        )
    if labels.form.logged:
        record, times, codes = _steps_of_log(history, labels, record, until)
    else:
        codes = told.encode(labels.labels)
    steps = np.rint(timeline.position(times) - history.rows.origin[record])
    inside = (steps >= 0) & ((steps < lengths[record]) | grow)
    if not inside.any():
        raise _misaligned(f"none of them lies within {history.timeline_of(record[0]).extent}")
    new = Placed.of_labels(record[inside], steps[inside], codes[inside])
    try:
        history, new = placed_on_steps(history, new, times[inside].rename("time"), revise)
    except TassError as error:
        raise TassError(f"The labels do not line up with the values. {error}") from None
    return regular_rows.written(history, new, revise)


def _steps_of_log(history: Records, log: Rows, record: np.ndarray, until: Any) -> tuple[np.ndarray, Any, np.ndarray]:
    """The record, the time and the label of every step that a log covers."""
    assert history.labelling is not None
    told = replace(history.labelling, logged=True, layout=log.form.layout, ended=False)
    alone = Records(EndToEnd.empty(0, True, 0, 0, 0, 0), history.grid, "exact", labelling=told)
    log = replace(log, ids=record.astype(object), drivers={}, endings=None)
    stepped = on_steps(settled(taken_in(alone, log).history, until))
    rows = stepped.rows
    return np.array(stepped.ids)[rows.record], stepped.times(rows.record, rows.time), rows.labels


def _misaligned(reason: str) -> TassError:
    return TassError(f"The labels do not line up with the values: {reason}. Give them the index that the values have.")

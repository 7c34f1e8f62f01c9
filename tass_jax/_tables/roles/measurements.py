"""Sort the columns of numbers that have no other role: values, attributes, ages, and those that say nothing new."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._tables import headings
from tass_jax._tables.cells import LARGEST
from tass_jax._tables.headings import says
from tass_jax._tables.ids import is_first, numbered, rank_within
from tass_jax._tables.roles.refusals import refusal
from tass_jax._tables.rows import Rows
from tass_jax._time.spacing import coordinates
from tass_jax._time.units import UNITS

_EXACT = 1e-3  # of a column's spread within records: what is left once the time explains it
_NAMED_AGE = 0.15  # the same for one that is named as an age, which may be rounded or pause now and then
_UNIT_SLACK = 0.15  # how far an age may run from the clock, in the unit that it is read in
_FEWEST_STEPS = 10


def sorted_out(rows: Rows) -> Rows:
    """The rows of labelled or ending records, with a role for each of their channels that has none."""
    if not (rows.channels or rows.categories):
        return rows
    record = np.zeros(len(rows), np.int64) if rows.ids is None else numbered(rows.ids)[0]
    clock = (rank_within(record) if rows.times is None else coordinates(rows.times)).astype(float)
    order = np.lexsort((clock, record))
    roles, attributes, notes = dict(rows.form.roles), dict(rows.attributes), []
    for name, values in zip(rows.channels, rows.values.T, strict=True):
        if name is None or name in roles:
            continue
        at_first = values[order][is_first(record[order])]
        if ((values == at_first[record]) | np.isnan(values)).all() and pd.Series(at_first).nunique() > 1:
            roles[name], attributes[name] = "attribute", at_first[record]
        elif rows.ids is not None and rows.form.logged and _restates(values, rows.labels):
            roles[name] = "ignore"
            notes.append(f"{name!r} only says again what the state is, and is left out.")
        elif (found := _following_the_clock(values, clock, record, says(name, headings.AGE))) is not None:
            rate, is_the_clock = found
            if is_the_clock and (
                says(name, f"{headings.STEP}|{headings.ROW_NUMBER}|{headings.AGE}") or rows.ids is not None
            ):
                roles[name] = "ignore"
                notes.append(f"{name!r} only says again what the time is, and is left out.")
            elif not is_the_clock and rows.labels is not None:
                roles[name], attributes[name] = "attribute", values
                notes.append(f"{name!r} rises with the time, so only its first value in each record is used.")
            elif not is_the_clock and rows.ages is None:
                rows, roles[name] = _as_age(rows, roles, name, values, rate)
    for name, cells in rows.categories.items() if rows.ids is not None else ():
        if name not in roles and (pd.Series(cells).groupby(record).nunique() <= 1).all():
            roles[name] = "attribute"
    kept = [c for c, name in enumerate(rows.channels) if roles.get(str(name), "value") == "value"]
    rows = replace(rows, values=rows.values[:, kept], channels=tuple(rows.channels[c] for c in kept))
    return replace(rows, attributes=attributes).formed(roles=roles).noting(*notes)


def _restates(values: np.ndarray, labels: np.ndarray | None) -> bool:
    if labels is None or np.isnan(values).mean() > 0.5:
        return False
    groups = pd.Series(values).groupby(pd.factorize(labels)[0])
    return bool((groups.nunique() <= 1).all() and groups.size().median() > 2 and np.nanmax(values) > np.nanmin(values))


def _following_the_clock(
    values: np.ndarray, clock: np.ndarray, record: np.ndarray, named: bool
) -> tuple[float, bool] | None:
    """If values rise with the clock at one rate in all records: that rate, and whether all have the same offset too."""
    seen = np.abs(values) < LARGEST
    pairs = pd.DataFrame({"value": values[seen], "clock": clock[seen]})
    means = pairs.groupby(record[seen]).transform("mean")
    rises, waits = (pairs - means).to_numpy().T
    if np.count_nonzero(waits) < _FEWEST_STEPS:
        return None
    rate, spread = float(rises @ waits / (waits @ waits)), rises.std()
    if rate <= 0 or (rises - rate * waits).std() > (_NAMED_AGE if named else _EXACT) * spread:
        return None
    return rate, bool((means["value"] - rate * means["clock"]).std() <= _EXACT * spread)


def _as_age(rows: Rows, roles: dict[str, str], name: str, values: np.ndarray, rate: float) -> tuple[Rows, str]:
    """Records that were first seen in mid-life have their age in a column that keeps pace with the time."""
    dated = rows.times is not None and rows.times.dtype.kind in "mM"
    sizes = {f"age:{unit}": size for unit, (size, _) in UNITS.items()} if dated else {"age": 1.0}
    role = next((role for role, size in sizes.items() if abs(rate * size - 1) < _UNIT_SLACK), None)
    if role is None:
        return rows, "value"
    if not says(name, headings.AGE) or rows.times is None:
        why = f"{name!r} keeps pace with the time in each record, so it may be the record's age, and no measurement."
        raise refusal(why, roles, map(str, rows.channels), {name: role})
    ages = pd.to_timedelta(values * sizes[role], "us") if dated else pd.Index(values)
    return replace(rows, ages=ages).noting(f"{name!r} is read as each record's age."), role

"""A row for each case or year, and a column for each of three or more stages, with the date on which it began."""

import numpy as np

from tass_jax._errors import TassError
from tass_jax._tables.logs.table import Entries, LogTable, advise, advise_id


def read(table: LogTable, sure: bool, detail: str) -> Entries | None:
    stages = table.moments + [name for name in table.others if table.kinds[name] == "empty" and sure]
    if len(stages) < 2 or not (sure or (len(stages) > 2 and not (table.start and table.end) and not table.given)):
        return None
    if not sure and table.values and (table.filling or 0) >= 0.8:
        return None
    points = np.column_stack([table.points(name) for name in table.moments])
    rows, columns = np.nonzero(~np.isnan(points))
    points = points[rows, columns]
    order = np.lexsort((columns, points, table.records[rows]))
    if (
        table.ids is None
        and np.count_nonzero(np.diff(rows[order])) >= 1.2 * len(table)
        and not table.request.one_record
    ):
        named = [name for name in table.others if table.frame[name].astype(str).is_unique][:1]
        advice = advise_id(named[0]) if named else "id= (--id-column), in a column"
        raise TassError(
            f"The rows' dates overlap, so each row seems to be a record of its own. Name them with {advice}."
        )
    states = np.array(table.moments, object)[columns[order]]
    meaning = f"stages, each of which begins at the date in its column ({', '.join(map(repr, table.moments))})"
    otherwise = f"To read the first two as a start and an end, give {advise('intervals')}."
    table.state = None
    return Entries("milestones", points[order], states, rows[order], meaning, otherwise)

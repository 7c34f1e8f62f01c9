"""Leave out the columns that were filled in afterwards, and would give a record's future away."""

import numpy as np
import pandas as pd

from tass_jax._tables import codes
from tass_jax._tables.roles import contents
from tass_jax._tables.roles.contents import points_of, share
from tass_jax._tables.roles.vocabulary import FLAGS
from tass_jax._tables.table import Table

_FEWEST_EACH = 5  # open records and ended ones, for a column that splits as they do not to do so by chance


def of_subjects(table: Table) -> None:
    """The time to another event, the same time in other units, and whatever only ended records have."""
    lengths = _lengths(table)
    for name in table.free("number", "span"):
        others = points_of(table, name)
        if contents.says_the_same(others, lengths) or share(others == lengths) > 0.5:
            table.leave_out(name, "tells how long each record lasted")
    if (flag := table.column(*FLAGS, "ended_at")) is None:
        return
    if table.role(flag) == "ended_at":
        ended = table[flag].notna().to_numpy()
    else:
        ended = pd.notna(codes.endings(table[flag], table.roles[flag]))
    for name in table.free() if min(ended.sum(), (~ended).sum()) >= _FEWEST_EACH else ():
        by_side = [set(pd.factorize(table[name])[0][side]) for side in (ended, ~ended)]
        if min(map(len, by_side)) == 1 and not by_side[0] & by_side[1]:
            table.leave_out(name, "only says again which records have ended")


def of_stays(table: Table) -> None:
    """The length of each stay and the number of each move, which mstate adds."""
    lengths, move = _lengths(table), table.columns("to") and table.columns("state", "to")
    for name in table.free("number"):
        if contents.says_the_same(points_of(table, name), lengths):
            table.leave_out(name, "only says again how long each row lasts")
        elif move and table[name].nunique() > 1 and contents.is_function_of(table, name, *move):
            table.leave_out(name, "only numbers the moves")


def _lengths(table: Table) -> np.ndarray:
    start, stop = table.column("start"), table.column("duration") or table.column("stop", "ended_at")
    if stop is None:
        return np.full(len(table), np.nan)
    return points_of(table, stop) - (0 if start is None or table.role(stop) == "duration" else points_of(table, start))

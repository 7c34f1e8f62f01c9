"""From a table's roles to the rows that it stands for. Nothing is guessed here."""

from collections.abc import Callable

from tass_jax._tables.layouts import activities, stays
from tass_jax._tables.layouts.entries import Entries
from tass_jax._tables.roles.vocabulary import FLAGS, column_with
from tass_jax._tables.table import Table


def layout_for(table: Table) -> Callable[[Table], Entries] | None:
    """What makes entries of a table with such roles. None if each row is an observation, or a spell of a log."""

    def has(*kinds: str) -> bool:
        return column_with(table.roles, *kinds) is not None

    if has("lifecycle", "complete"):
        return activities.read
    if has("to"):
        return stays.read_moves
    ends = has(*FLAGS) or table.all_ended
    return (
        stays.read_stays
        if has("ended_at") or (ends and has("stop", "duration") and (has("start") or not has("state")))
        else None
    )

"""The ways in which people keep a log.

A layout is a function from a table to its entries, or to None if it does not apply. With `sure`, the user named the
layout or the model was fitted to it, so the right columns are evidence enough. `detail` is what follows a colon.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

from tass_jax._tables.logs.layouts import changes, durations, events, intervals, milestones, steps
from tass_jax._tables.logs.table import Entries, LogTable


class LogLayout(NamedTuple):
    read: Callable[[LogTable, bool, str], Entries | None]
    # Which steps an entry covers: those up to the next; the same, but a last repeat only closes the log; those
    # since the one before; or its own alone.
    covers: Literal["after", "closed", "before", "own"]
    details: tuple[str, ...] | None = ()  # None if the layout checks them itself


LAYOUTS = {  # in the order in which they are tried
    "milestones": LogLayout(milestones.read, "after"),
    "intervals": LogLayout(intervals.read, "closed", ("inclusive", "exclusive")),
    "episodes": LogLayout(intervals.read_episodes, "closed", ("inclusive", "exclusive")),
    "durations": LogLayout(durations.read, "closed", None),
    "events": LogLayout(events.read, "own"),
    "steps": LogLayout(steps.read, "after"),
    "ends": LogLayout(changes.read_ends, "before"),
    "starts": LogLayout(changes.read_starts, "after"),
}

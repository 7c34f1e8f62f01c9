"""The roles that a column can have. After a colon, some take a unit or codes, as in "duration:days" or "ended:2"."""

import difflib
from collections.abc import Mapping
from typing import Any

from tass_jax._errors import TassError
from tass_jax._time.units import UNITS, unit_in

ROLES = {
    "id": "tells records apart",
    "time": "when the row was observed, or its state began",
    "start": "when the row's stretch of time began",
    "stop": "when it stopped",
    "ended_at": "when the record ended, and empty if it has not",
    "duration": "how long it lasted",
    "age": "how old the record was at the row's time or start",
    "stage": "when the stage that the column is named after began",
    "complete": "when the activity that began at the row's start was complete",
    "clock": "the time of day that goes with the date before it",
    "calendar": "the day of several columns' clock times, or the year of their days",
    "deadline": "by when the record should end",
    "state": "the state held",
    "to": "the state entered at the row's stop",
    "lifecycle": "whether the row starts or completes its activity",
    "status": "the record's status today, which names its ending",
    "ended": "true if the record ended, or if the move to `to` was made",
    "censored": "true if it had not ended",
    "outcome": "a code for how it ended, and empty or 0 if it had not",
    "renewed": "true or a code where it failed, and began a new life",
    "withdrawn": "true if it left without ending",
    "value": "a measurement",
    "driver": "sets the pace, and is known ahead",
    "exog": "shifts the level of the values",
    "attribute": "fixed for the record",
    "category": "a word that may change from row to row",
    "ignore": "not used",
}
FLAGS = ("ended", "censored", "outcome", "renewed")  # the ways to say which rows end a record
TIMES = ("time", "start", "stop", "ended_at", "duration", "age", "stage", "complete")
_REPEATABLE = ("stage", "clock", "calendar", "value", "driver", "exog", "attribute", "category", "ignore")
_LENGTHS = ("duration", "age", "deadline")
_OTHER_NAMES = {"from": "state", "labels": "state", "label": "state", "event": "ended", "entry": "start", "end": "stop"}


def kind_of_role(role: str) -> str:
    return role.partition(":")[0]


def detail_of(role: str) -> str:
    return role.partition(":")[2]


def columns_with(roles: Mapping[str, str], *kinds: str) -> list[str]:
    return [name for name, role in roles.items() if kind_of_role(role) in kinds]


def column_with(roles: Mapping[str, str], *kinds: str) -> str | None:
    return next(iter(columns_with(roles, *kinds)), None)


def checked_roles(given: Any) -> dict[str, str]:
    """The user's roles, in their usual spelling."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TassError('roles must map columns to their roles, as in {"tenure": "duration", "churned": "ended"}.')
    roles = {str(name): _checked(str(name), role) for name, role in given.items()}
    for group in (FLAGS, *((kind,) for kind in ROLES if kind not in _REPEATABLE)):
        if len(names := columns_with(roles, *group)) > 1:
            first, second = (f"{name!r} as {kind_of_role(roles[name])}" for name in names[:2])
            raise TassError(f"Only one column can have such a role, but the roles give {first} and {second}.")
    return roles


def checked_where(given: Any) -> dict[str, Any]:
    """For each column, the value of the rows to keep, or a list of several."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        raise TassError('where must map columns to the values of the rows to keep, as in {"field": "status"}.')
    return {
        str(name): [str(one) for one in wanted] if isinstance(wanted, list | tuple | set) else str(wanted)
        for name, wanted in given.items()
    }


def _checked(name: str, role: Any) -> str:
    word, _, detail = str(role).partition(":")
    kind = _OTHER_NAMES.get(word.strip().lower(), word.strip().lower())
    if kind not in ROLES:
        close = "".join(f" Did you mean {one!r}?" for one in difflib.get_close_matches(kind, ROLES, 1))
        raise TassError(f"{role!r}, given to {name!r}, is no role.{close} The roles are {', '.join(ROLES)}.")
    if detail and kind in _LENGTHS:
        if (unit := unit_in(detail)) is None:
            raise TassError(f"After {kind!r} comes a unit ({', '.join(UNITS)}), not {detail!r}.")
        return f"{kind}:{unit}"
    if detail and kind not in (*FLAGS, "withdrawn", "to"):
        raise TassError(f"The role {kind!r} takes nothing after a colon, but {name!r} has {role!r}.")
    return f"{kind}:{detail}" if detail else kind

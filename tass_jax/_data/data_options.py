"""The arguments of `fit` that say what the data is, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.roles.deciding import Asked
from tass_jax._tables.roles.vocabulary import FLAGS, checked_roles, checked_where, column_with

ORDERS = ("auto", "cycle", "free")


@dataclass(frozen=True, eq=False)
class DataOptions:
    """See `fit`. Once checked, `id` is text, and `drivers` and `keep` are tuples of text."""

    labels: Any = None
    above: float | None = None
    below: float | None = None
    shortest_spell: int = 1
    id: Any = None
    step: Any = None
    until: Any = None
    log: str | None = None
    exog: Any = None
    order: Any = "auto"
    final: Any = None
    ended: Any = None
    from_start: bool | None = None
    drivers: Any = ()
    keep: Any = ()
    roles: Any = None
    where: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.ended, bool | np.bool_):
            object.__setattr__(self, "ended", bool(self.ended) or None)
        elif isinstance(self.ended, str | int):
            object.__setattr__(self, "ended", str(self.ended))
        elif self.ended is not None:
            raise TassError("ended must be True, or the name of the column that says which records ended.")
        ways = [name for name in ("labels", "above", "below", "ended") if getattr(self, name) is not None]
        if len(ways) > 1 and ways != ["labels", "ended"]:
            raise TassError(f"{ways[0]} and {ways[1]} each say what a regime is. Give one of them.")
        if self.above is None and self.below is None and self.shortest_spell != 1:
            raise TassError("shortest_spell applies to a threshold. Give above= too, or leave it out.")
        if self.id is not None and not isinstance(self.id, str | int):
            raise TassError("id must be the name of a column, or of a level of the index.")
        if not isinstance(self.order, Mapping) and (not isinstance(self.order, str) or self.order not in ORDERS):
            raise TassError(
                f"order must be 'auto', 'cycle', 'free' or a mapping from each label to those that may follow it, "
                f"not {self.order!r}."
            )
        if self.from_start is not None and not isinstance(self.from_start, bool | np.bool_):
            raise TassError(f"from_start must be True or False, not {self.from_start!r}.")
        if self.ended and self.order == "cycle":
            raise TassError("With ended, a record ends for good, which no cycle does. Leave out order.")
        object.__setattr__(self, "id", None if self.id is None else str(self.id))
        object.__setattr__(
            self, "drivers", _names(self.drivers, 'drivers must name columns, such as drivers=["load"].')
        )
        object.__setattr__(self, "keep", _names(self.keep, 'keep must name labels or columns, such as keep=["fault"].'))
        object.__setattr__(self, "roles", checked_roles(self.roles))
        object.__setattr__(self, "where", checked_where(self.where))
        if self.by_level and column_with(self.roles, "state", "to", *FLAGS) is not None:
            raise TassError("A threshold and the roles each say what a regime is. Give one of them.")

    @property
    def by_level(self) -> bool:
        return self.above is not None or self.below is not None

    @property
    def of_the_table(self) -> Asked:
        """What all this says of the roles of a frame's columns."""
        named = [(self.id, "id"), (self.ended, "ended"), *((name, "driver") for name in self.drivers)]
        named = [(self.labels, "state"), *named]
        short_ways: dict[str, str] = {}
        for name, role in named:
            is_name = isinstance(name, str | int) and not isinstance(name, bool)
            if is_name and (first := short_ways.setdefault(str(name), role)) != role:
                first = "labels" if first == "state" else first
                raise TassError(f"The column {name!r} cannot be both the {first} and the {role}. Name two columns.")
        apart = self.labels is not None and not isinstance(self.labels, str | int)
        guess = self.log in (None, "visits") and not self.by_level and not apart
        return Asked(self.roles, self.where, short_ways, self.ended is True, guess)

    @property
    def are_defaults(self) -> bool:
        plain = vars(DataOptions())
        return all(type(value) is type(plain[name]) and value == plain[name] for name, value in vars(self).items())


def _names(given: Any, fault: str) -> tuple[str, ...]:
    names = [] if given is None else [given] if np.isscalar(given) else given
    if not isinstance(names, list | tuple | pd.Index) or not all(map(np.isscalar, names)):
        raise TassError(fault)
    return tuple(dict.fromkeys(map(str, names)))

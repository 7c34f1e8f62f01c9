"""The arguments of `fit` that say what the data is, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError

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

    @property
    def aside(self) -> tuple[str, ...]:
        """The columns that are neither channels nor labels."""
        return self.drivers + (self.ended,) * isinstance(self.ended, str)

    @property
    def are_defaults(self) -> bool:
        plain = vars(DataOptions())
        return all(type(value) is type(plain[name]) and value == plain[name] for name, value in vars(self).items())


def _names(given: Any, fault: str) -> tuple[str, ...]:
    names = [] if given is None else [given] if np.isscalar(given) else given
    if not isinstance(names, list | tuple | pd.Index) or not all(map(np.isscalar, names)):
        raise TassError(fault)
    return tuple(dict.fromkeys(map(str, names)))

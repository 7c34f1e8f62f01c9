"""What every expert is given, and what it gives."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tass_jax._stacking.features import Features
from tass_jax._stacking.observed import Observed, Times
from tass_jax._stacking.origins import Origins


@dataclass(frozen=True, eq=False)
class Query:
    """Rows from which the wait is asked, supposing that one regime is the present one."""

    features: Features
    rows: np.ndarray
    version: np.ndarray  # of the experts, for each row: a fold that they have not seen, or FOLDS
    z: np.ndarray  # (rows, features) as ranks
    doubt: bool = True  # whether to allow for the uncertainty of estimates
    earlier: dict[str, np.ndarray] = field(default_factory=dict)  # the answers of the experts before this one

    @property
    def seen(self) -> Observed:
        return self.features.seen


@dataclass(frozen=True, eq=False)
class Task:
    """One regime's past, to learn from. `query` asks at the origins."""

    regime: int
    regimes: int
    origins: Origins
    query: Query
    value_features: int  # how many of the features, at the front, are of values
    shared: dict[Any, Any] = field(default_factory=dict)  # what one regime's expert works out for them all
    weights: tuple[float, ...] = ()  # of the earlier experts, in their own pool


class Expert:
    """A law of the wait in one regime. It learns a version without each fold, and one with all."""

    least_spells = 0  # with fewer it is left out
    prior = 1.0  # its weight in the pool before any evidence
    half_trusted = 0  # with so many spells to learn from, it gets half of that
    warns = False  # whether it found that the time plainly shows a change coming
    is_idle = False  # whether it found nothing to go by

    def __init__(self, task: Task) -> None:
        self.horizon = task.origins.horizon

    def cdf(self, query: Query) -> np.ndarray:
        """(rows, horizon) the chance that the change comes within 1, 2, ... steps."""
        raise NotImplementedError

    def takes_over(self, query: Query) -> np.ndarray | float:
        """For each row, the chance that the record has left the ground on which the pool was learnt."""
        return 0.0


class SpellExpert(Expert):
    """An expert that reads no values, and so can speak of spells that have not begun."""

    follows = frozenset[str]()  # the variables that a spell's law depends on, named as in `Curve`

    def fresh(self, begins: Times, before: int, version: int, doubt: bool) -> np.ndarray:
        """(moments or 1, horizon) the cdf of the length of a spell whose first row is at each."""
        raise NotImplementedError

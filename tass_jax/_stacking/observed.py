"""The rows that stacking reads."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tass_jax._lazy import cached_property
from tass_jax._model.spells import Spells, bridged, find_spells


class Drivers(NamedTuple):
    """Inputs that are known ahead. Past what is known of a record, its own earlier stretch comes round again."""

    values: np.ndarray  # (all that is known of each record, end to end; drivers)
    begin: np.ndarray  # (records,)
    known: np.ndarray  # (records,) how many rows
    lag: np.ndarray  # (records,) how far back the stretch that is repeated begins

    def rows(self, record: np.ndarray, position: np.ndarray) -> np.ndarray:
        """The rows of `values` that stand for these positions."""
        known, lag = self.known[record], self.lag[record]
        return self.begin[record] + np.where(position < known, position, known - lag + (position - known) % lag)


class Times(NamedTuple):
    """Moments of records, past or to come, with all that is known of the steps after them."""

    record: np.ndarray
    position: np.ndarray
    phase: np.ndarray  # (moments, periods)
    periods: np.ndarray
    drivers: Drivers

    def at(self, chosen: Any) -> Times:
        return self._replace(record=self.record[chosen], position=self.position[chosen], phase=self.phase[chosen])

    def later(self, lead: np.ndarray) -> Times:
        """The moments so many steps after these. One moment may have many leads."""
        phase = self.phase + lead[:, None] / self.periods
        return self._replace(record=self.record + 0 * lead, position=self.position + lead, phase=phase)

    def driver_rows(self, steps: np.ndarray) -> np.ndarray:
        """(moments, steps) where to find the drivers so many steps after each."""
        return self.drivers.rows(self.record[:, None], self.position[:, None] + steps)


@dataclass(frozen=True, eq=False)
class Observed:
    """Whole records, laid end to end."""

    values: np.ndarray  # (rows, channels), NaN in gaps
    labels: np.ndarray  # (rows,) the regime, or -1
    position: np.ndarray  # (rows,) in its record
    phase: np.ndarray  # (rows, periods) the share of each period that has passed
    periods: np.ndarray  # in steps
    drivers: Drivers
    from_start: bool = False
    short_gap: int = 0  # a gap in the labels of up to this many rows hides no spell

    @cached_property
    def record(self) -> np.ndarray:
        return np.cumsum(self.position == 0) - 1

    @cached_property
    def spells(self) -> Spells:
        first = self.position == 0
        return find_spells(bridged(self.labels, first, self.short_gap), first, self.from_start)

    def times(self, rows: np.ndarray) -> Times:
        return Times(self.record[rows], self.position[rows], self.phase[rows], self.periods, self.drivers)

"""A checked series on a regular timeline."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tass_jax._data.covariates import align_covariates, is_unlabelled
from tass_jax._data.numeric_input import as_floats
from tass_jax._errors import TassError
from tass_jax._time import spacing
from tass_jax._time.calendars import show_time
from tass_jax._time.spacing import MAX_STEPS
from tass_jax._time.timeline import POSITIONS, Timeline, as_times

AGREEMENT = 1e-6  # values this close, in standard deviations, are the same value sent twice


@dataclass(frozen=True, eq=False)
class Observations:
    """One read-only float64 value for each step of the timeline, NaN where it is missing."""

    values: np.ndarray
    timeline: Timeline
    name: str | None = None
    exog: np.ndarray | None = None  # (steps, covariates), 0.0 where absent
    exog_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for field in ("values", "exog"):
            if (given := getattr(self, field)) is not None:
                own = np.array(given, np.float64)
                own.flags.writeable = False
                object.__setattr__(self, field, own)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def series(self) -> pd.Series:
        """The values under their labels."""
        return pd.Series(self.values, self.timeline.index, name=self.name, copy=True)

    def head(self, length: int) -> Self:
        """The first steps."""
        exog = None if self.exog is None else self.exog[:length]
        return type(self)(self.values[:length], self.timeline.head(length), self.name, exog, self.exog_names)

    def extend(self, new: Any, exog: Any = None) -> Self:
        """These observations followed by new ones. Labelled values take their place by their labels."""
        if isinstance(new, Observations):
            if exog is None and new.exog is not None:
                exog = pd.DataFrame(new.exog, columns=list(new.exog_names))
            new = new.values if new.timeline.grid == POSITIONS else new.series
        if isinstance(new, pd.DataFrame) and self.name in new.columns:
            new = new[self.name]
        values, times, _ = _unpack(new, "The new data")
        if not values.size:
            return self
        known, grid = len(self), self.timeline.grid
        if times is not None and self._is_placed_by(times, values):
            spacing.refuse_doubled(times.sort_values())
            positions = self.timeline.place(times)
            self._check_overlap(values, times, positions)
            self._check_gap(times, positions)
            grid = grid.including(self.timeline.comparable(times), positions)
        else:
            positions = known + np.arange(len(values))
        fresh, length = positions >= known, int(positions.max()) + 1
        if not fresh.any():
            return self
        if length > MAX_STEPS:
            raise TassError(
                f"The new data would take the series to {length:,} steps, over the limit of {MAX_STEPS:,}. "
                "Check its dates, or fit again on a resampled or shorter series."
            )
        timeline = Timeline(length, grid)
        joined = _spread(values[fresh], positions[fresh], length)
        joined[:known] = self.values
        table = self._new_covariates(exog, values, times, fresh)
        if table is not None:
            table = _spread(table[fresh], positions[fresh], length)
            table[:known] = self.exog
            table = _fill_covariates(table, self.exog_names, joined, timeline)
        return type(self)(joined, timeline, self.name, table, self.exog_names)

    def _is_placed_by(self, times: pd.Index, values: np.ndarray) -> bool:
        """Whether the index of new values says where they go, and is not just row numbers."""
        if is_unlabelled(times):
            # Row numbers from 0 are positions only when the series is evidently being sent again.
            shared = min(len(values), len(self))
            agree = self._agrees(values[:shared], np.arange(shared))[~np.isnan(values[:shared])]
            telling = shared == len(self) or np.unique(values[:shared]).size > 2
            return self.timeline.grid == POSITIONS and telling and agree.size >= 10 and agree.mean() >= 0.9
        return times.dtype.kind != "i" or self.timeline.comparable(times) is not None

    def _agrees(self, values: np.ndarray, positions: np.ndarray) -> np.ndarray:
        observed = self.values[~np.isnan(self.values)]
        slack = AGREEMENT * observed.std() if observed.size else 0.0
        return np.isclose(values, self.values[positions], rtol=1e-14, atol=slack)

    def _check_overlap(self, values: np.ndarray, times: pd.Index, positions: np.ndarray) -> None:
        if positions.min() < 0:
            raise TassError(
                f"The new time {show_time(times[int(positions.argmin())])} is before the series, which runs "
                f"from {self.timeline.extent}. Leave it out, or fit again on the whole series."
            )
        overlap = np.flatnonzero((positions < len(self)) & ~np.isnan(values))
        differing = overlap[~self._agrees(values[overlap], positions[overlap])] if overlap.size else overlap
        if differing.size:
            row = differing[0]
            old = self.values[positions[row]]
            raise TassError(
                f"The new data overlaps the series and disagrees with it at {show_time(times[row])}: "
                f"{values[row]:.12g} against {'a missing value' if np.isnan(old) else f'{old:.12g}'} before. "
                "Leave out the rows already taken in, or fit again on the corrected series."
            )

    def _check_gap(self, times: pd.Index, positions: np.ndarray) -> None:
        ahead = np.concatenate([[len(self) - 1], np.sort(positions[positions >= len(self)])])
        if len(ahead) == 1:
            return
        gaps = np.diff(ahead)
        widest = int(gaps.argmax())
        few = len(gaps) - widest <= spacing.STRAY_ROWS
        nearly_empty = ahead[-1] > spacing.MAX_STEPS_PER_ROW * (len(self) + len(gaps)) + spacing.STRAY_STEPS
        if nearly_empty or (few and spacing.is_stray_gap(gaps[widest], ahead[widest])):
            stray = times[int(np.argmax(positions == ahead[widest + 1]))]
            raise spacing.stray_error(stray, self.timeline.times(ahead[widest])[0])

    def _new_covariates(
        self, exog: Any, values: np.ndarray, times: pd.Index | None, fresh: np.ndarray
    ) -> np.ndarray | None:
        if self.exog is None:
            if exog is not None:
                raise TassError("The model has no covariates. Leave exog out, or fit again with it.")
            return None
        if exog is not None:
            return align_covariates(exog, len(values), times, self.exog_names)[0]
        if not np.isnan(values[fresh]).all():
            raise TassError(
                f"The model has the covariates {list(self.exog_names)}. "
                "Give their values for the new data too, with exog= or --exog."
            )
        return np.full((len(values), len(self.exog_names)), np.nan)


def as_observations(series: Any, exog: Any = None) -> Observations:
    """Check a list, an array, a Series or a one-column frame, and put it on a regular timeline."""
    if isinstance(series, Observations):
        return series if exog is None else as_observations(series.series, exog)
    values, times, name = _unpack(series, "The series")
    if not values.size:
        raise TassError("The series is empty. Pass one with values in it.")
    if np.isnan(values).all():
        raise TassError(f"All {len(values):,} values of the series are missing. Pass one with numbers in it.")
    table, names = (None, ()) if exog is None else align_covariates(exog, len(values), times)
    if times is None or (isinstance(times, pd.RangeIndex) and (times.start, times.step) == (0, 1)):
        timeline = Timeline(len(values))
    else:
        timeline, positions = Timeline.infer(times)
        values = _spread(values, positions, timeline.length)
        table = None if table is None else _spread(table, positions, timeline.length)
    if table is not None:
        table = _fill_covariates(table, names, values, timeline)
    return Observations(values, timeline, name, table, names)


def _unpack(data: Any, what: str) -> tuple[np.ndarray, pd.Index | None, str | None]:
    """The values, their times and their name."""
    if isinstance(data, pd.DataFrame):
        if data.shape[1] > 1:
            raise TassError(
                f"{what} is a table of {data.shape[1]:,} columns, starting {list(data.columns[:8])}. Pass "
                "one, as in frame.set_index(dates)[column], or use fit_batch for many series."
            )
        data = data.iloc[:, 0] if data.shape[1] else []
    values = as_floats(data, what)
    if not isinstance(data, pd.Series):
        return values, None, None
    return values, as_times(data.index), None if data.name is None else str(data.name)


def _spread(rows: np.ndarray, positions: np.ndarray, length: int) -> np.ndarray:
    spread = np.full((length, *rows.shape[1:]), np.nan)
    spread[positions] = rows
    return spread


def _fill_covariates(table: np.ndarray, names: tuple[str, ...], values: np.ndarray, timeline: Timeline) -> np.ndarray:
    needed = np.argwhere(np.isnan(table) & ~np.isnan(values)[:, None])
    if needed.size:
        position, column = needed[0]
        raise TassError(
            f"The covariate {names[column]!r} is missing at {show_time(timeline.times(position)[0])}, where "
            "the series has a value. Fill it in (exog.interpolate()), or mark that value as missing too."
        )
    return np.nan_to_num(table, nan=0.0)

"""Put one record's columns in time order, and difference or resample them as asked."""

from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.files.resampling import Resampler, resampler_for
from tass_jax._tables import suspicions
from tass_jax._time import spacing
from tass_jax._time.event_steps import event_grid
from tass_jax._time.timeline import Timeline

FEW_ROWS = 10  # so few new rows need not show their spacing; the model that they extend knows it


class Axis:
    """The sorted times of some rows. `notes` gathers what was done to their columns."""

    def __init__(self, times: pd.Index, options: ReadOptions) -> None:
        self.options, self.notes = options, list[str]()
        self.order = np.argsort(spacing.coordinates(times), kind="stable")
        self.times = times if times.is_monotonic_increasing else times[self.order]
        self.resampler: Resampler | None = None
        self.timeline: Timeline | None = None
        if options.resample is not None:
            self.resampler = resampler_for(self.times, options.resample, options.aggregate)
            return
        if options.step is not None:
            self.timeline = self._stepped(options.step)
        elif len(times) >= FEW_ROWS:
            self.timeline = Timeline.infer(self.times)[0]
        else:
            spacing.refuse_doubled(self.times)
            with suppress(TassError):
                self.timeline = Timeline.infer(self.times)[0] if len(times) > 2 else None

    def channels(self, values: np.ndarray, name: str, earlier: Any = None) -> list[pd.Series]:
        """The series that a column gives: itself, or an angle's sine and cosine. `earlier` is a `last_total`."""
        values = values[self.order]
        if self.resampler is not None or self.options.difference:
            self._refuse_what_would_be_hidden(values, name)
        if self.options.difference:
            values = self._differences(values, name, earlier)
        if not self.options.angle:
            return [self._series(values, name)]
        return [self._series(part(np.radians(values)), f"{part.__name__} {name}") for part in (np.sin, np.cos)]

    def covariate(self, values: np.ndarray, index: pd.Index) -> pd.Series:
        """A covariate is averaged even where the series is added up."""
        if self.resampler is None:
            return pd.Series(values[self.order], self.times).reindex(index)
        return self.resampler.means(values[self.order]).reindex(index)

    def labels(self, labels: np.ndarray, index: pd.Index) -> pd.Series:
        """A period takes the label that most of its rows have."""
        if self.resampler is None:
            return pd.Series(labels[self.order], self.times, object).reindex(index)
        codes, names = pd.factorize(labels[self.order])
        if not 0 < len(names) <= 100:
            return pd.Series(np.resize(labels, len(index)), index, object)  # all unknown, or refused by the fit
        shares = np.array([self.covariate(codes[np.argsort(self.order)] == code, index) for code in range(len(names))])
        known = np.nan_to_num(shares).any(axis=0)
        return pd.Series(names[np.nan_to_num(shares).argmax(axis=0)], index, object).where(known, None)

    def with_ending(
        self, frame: pd.DataFrame, name: str, cells: np.ndarray, finals: Collection[Any] | None
    ) -> pd.DataFrame:
        """Resampled rows that end as the record's own do, however few of its last period's rows said so.

        A label among `finals` keeps its own period, even a part-filled one. With None, the column is a flag of ending.
        """
        known = cells[self.order][pd.notna(cells[self.order])]
        if self.resampler is None or not known.size or (finals is not None and known[-1] not in finals):
            return frame
        frame = frame.reindex(frame.index if finals is None else frame.index.union(self.resampler.labels[-1:]))
        frame.loc[frame.index[-1], name] = known[-1]
        return frame

    def last_total(self, values: np.ndarray, earlier: Any = None) -> dict[str, Any]:
        """The last row of a running total, from which a later file's first increase is taken."""
        timeline = self._known_timeline(earlier)
        total, time = float(values[self.order[-1]]), spacing.coordinates(self.times)[-1].item()
        return {
            "total": None if np.isnan(total) else total,
            "time": time,
            "rising": earlier["rising"] if earlier else _mostly_rises(np.diff(values[self.order])),
            "timeline": timeline and timeline.to_json(),
            "position": timeline and int(timeline.place(self.times[-1:])[0]),
        }

    def timeline_of(self, index: pd.Index) -> Timeline | None:
        if self.resampler is None:
            return self.timeline
        return Timeline.infer(index)[0] if len(index) > 1 else None

    def _series(self, values: np.ndarray, name: str) -> pd.Series:
        if self.resampler is not None:
            series, notes = self.resampler.apply(values)
            self.notes += notes
            return series.rename(name)
        series = pd.Series(values, self.times, name=name, copy=False)
        return series if self.options.step is None or self.timeline is None else series.reindex(self.timeline.index)

    def _stepped(self, step: str) -> Timeline:
        """Every step of a plain clock, with no closed hours or days."""
        spacing.refuse_doubled(self.times)
        timeline = Timeline(1, event_grid(self.times, 1, step))
        try:
            length = int(timeline.place(self.times)[-1]) + 1
        except TassError:
            length = 0
        if not 0 < length <= min(spacing.MAX_STEPS, spacing.MAX_STEPS_PER_ROW * len(self.times) + spacing.STRAY_STEPS):
            raise TassError(f"The rows are not {step} apart. To gather values into such steps, use --resample {step}.")
        return Timeline(length, timeline.grid)

    def _known_timeline(self, earlier: Any) -> Timeline | None:
        if isinstance(self.times, pd.RangeIndex) or self.resampler is not None:
            return None
        return Timeline.from_json(earlier["timeline"]) if earlier and earlier["timeline"] else self.timeline

    def _differences(self, values: np.ndarray, name: str, earlier: Any) -> np.ndarray:
        before = np.nan if not earlier or earlier["total"] is None else earlier["total"]
        if timeline := self._known_timeline(earlier):
            start = earlier["position"] if earlier and earlier["timeline"] else -2
            adjacent = np.diff(timeline.place(self.times), prepend=start) == 1
        else:
            adjacent = np.ones(len(values), bool)
            if isinstance(self.times, pd.RangeIndex):
                adjacent[0] = before not in values[1:]
            else:
                adjacent[0] = bool(earlier) and spacing.coordinates(self.times)[0] > earlier["time"]
                steps = np.diff(spacing.coordinates(self.times), prepend=earlier["time"] if adjacent[0] else 0)
                adjacent &= steps <= getattr(self.resampler, "longest_step", np.inf)
        rises = np.where(adjacent, np.diff(values, prepend=before), np.nan)
        falls = rises < 0
        if falls.any() and (earlier["rising"] if earlier else _mostly_rises(rises)):
            rises[falls] = np.nan
            self.notes.append(f"Steps at which {name!r} falls are taken for resets, and are missing: {falls.sum():,}.")
        return rises

    def _refuse_what_would_be_hidden(self, values: np.ndarray, name: str) -> None:
        """Once it is averaged or differenced, nothing later could notice a code or an angle."""
        if (code := suspicions.suspected_code(values)) is not None and suspicions.is_usual_code(code):
            raise TassError(f"{suspicions.code_caution(code, name)} If it is a true value, change it slightly.")
        if not self.options.angle and suspicions.wraps(values, name):
            raise TassError(suspicions.wrap_caution(name))


def without_padding(data: Any) -> Any:
    """A series or frame less the empty cells that fill out the first and last rows of a wide layout."""
    first, last = data.first_valid_index(), data.last_valid_index()
    return data if first is None else data.loc[first:last]


def _mostly_rises(steps: np.ndarray) -> bool:
    return bool(np.sum(steps < 0) <= 0.1 * np.sum(steps > 0))

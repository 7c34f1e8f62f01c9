"""A fit together with the history that it was made on, and what follows from the two."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.covariance import Covariance, covariance
from tass_jax._fit.draws import plausible_params
from tass_jax._fit.problem import Problem, pose
from tass_jax._fit.recipe import fit_data
from tass_jax._fit.select.periods import find_periods
from tass_jax._fit.settings import Fit, Season, Settings
from tass_jax._fit.sharpen_clock import tempering
from tass_jax._fit.support import without_unsuited
from tass_jax._fit.tracking import Tracker
from tass_jax._model.params import Params
from tass_jax._model.series import Data

_CALENDAR = ("day", "week", "year")
_SHORTEST_PERIOD = 3.5  # in steps


def record_data(record: Record, phase: np.ndarray | None = None, begin: int = 0, end: int | None = None) -> Data:
    """A record from position `begin` on, as the model sees it."""
    time = np.arange(begin, end or len(record), dtype=float)
    columns = (None if column is None else column[begin:end] for column in (record.exog, record.labels, record.drivers))
    return Data(record.values[begin:end], time, 0 * time if phase is None else phase, *columns)


def joined(parts: list[Data]) -> Data:
    """Records end to end."""
    return Data(*(None if column[0] is None else np.concatenate(column) for column in zip(*parts, strict=True)))


def _seasons(history: History, wanted: str | float | None, search: bool = True) -> list[Season]:
    """The season that was asked for, or for "auto" the calendar's periods and those that the data keeps to."""
    timeline, steps = history.records[0].timeline, sum(map(len, history.records))
    seasons = []
    for name in _CALENDAR if wanted == "auto" else () if wanted is None else (wanted,):
        period = timeline.steps_in(name) if isinstance(name, str) else name
        if wanted != "auto" and (period is None or period < 2):
            cause = "the series has no such dates" if period is None else f"a step is a {timeline.unit}"
            raise TassError(
                f"season={name!r} cannot be followed, since {cause}. Give a longer season, or its length in steps."
            )
        if period is not None and (wanted != "auto" or _SHORTEST_PERIOD <= period <= steps):
            phases = [record.timeline.phase(name, np.arange(len(record))) for record in history.records]
            seasons.append(Season(name, float(period), np.concatenate(phases)))
    if search and wanted == "auto" and len(history.records) == 1:
        known = [season.period for season in seasons]
        for period in find_periods(history.records[0].labels, history.records[0].values, known):
            seasons.append(Season(period, period, timeline.phase(period, np.arange(steps))))
    return seasons


@dataclass(frozen=True, eq=False)
class Training:
    """Each piece is computed when first needed, and serves every posterior that shares the fit."""

    history: History
    fit: Fit
    draws: dict[int, list[Tracker]] = field(default_factory=dict)  # by seed

    @classmethod
    def of(cls, history: History, settings: Settings) -> "Training":
        """Fit a history."""
        data = joined([record_data(record) for record in history.records])
        calendar = [] if settings.is_extended else _seasons(history, "auto", search=False)
        return cls(history, fit_data(data, settings, _seasons(history, settings.season), calendar))

    def refit_settings(self) -> Settings:
        """The settings that fit the same kind of model again. Without labels, it climbs from the present parameters."""
        params = self.params
        given = Settings(
            noise="normal" if params.nu is None else "t", trend=params.trend is not None, family=params.families
        )
        settings = replace(self.fit.settings or given, regimes=params.regimes, ar_order=params.ar_order)
        if self.history.labelling and self.fit.settings:
            return settings
        return replace(settings, init=params, season=self.fit.estimate.season)

    def choosing(self, candidate: int) -> "Training":
        return Training(self.history, replace(self.fit, chosen=candidate))

    @property
    def params(self) -> Params:
        return self.fit.estimate.params

    def phase(self, record: Record, positions: np.ndarray) -> np.ndarray:
        """The season's phase at past or future positions of a record."""
        season, params = self.fit.estimate.season, self.params
        if season is not None:
            first = int(positions.min())
            return record.timeline.phase(season, np.arange(first, int(positions.max()) + 1))[positions - first]
        return 0.0 * positions if params.period is None else ((params.phase or 0.0) + positions / params.period) % 1

    def data(self, record: Record, begin: int = 0, end: int | None = None) -> Data:
        data = record_data(record, self.phase(record, np.arange(begin, end or len(record))), begin, end)
        return data._replace(x=without_unsuited(self.params, self.fit.settings, data.x))

    @cached_property
    def tracker(self) -> Tracker:
        """The filter at the estimate."""
        return Tracker(self.params)

    @cached_property
    def variants(self) -> list[Tracker]:
        """The filters that sharpening reads."""
        return [self.tracker, *(Tracker(temper(self.params)) for temper in tempering(self.params))]

    @cached_property
    def problem(self) -> Problem:
        """The problem that the estimate solves."""
        if self.fit.settings is None:
            raise TassError("These parameters were given, not estimated. Use tass.fit for that.")
        return pose(joined([self.data(record) for record in self.history.records]), self.fit.settings, self.params)

    @property
    def method(self) -> str | None:
        """How the parameters were estimated, or None if they were given."""
        return None if self.fit.settings is None else self.fit.settings.method

    @cached_property
    def covariance(self) -> Covariance:
        return covariance(self.problem, self.params, str(self.method), self.fit.estimate.alpha_from_durations)

    def plausible(self, seed: int) -> list[Tracker]:
        """The filters of equally likely parameter values."""
        if seed not in self.draws:
            drawn = plausible_params(self.problem, self.params, self.covariance, str(self.method), seed)
            self.draws[seed] = [Tracker(draw, self.problem.nearby_grid(self.params, draw)) for draw in drawn]
        return self.draws[seed]

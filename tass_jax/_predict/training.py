"""A fit together with the history that it was made on, and what follows from the two."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.covariance import Covariance, covariance
from tass_jax._fit.draws import plausible_params
from tass_jax._fit.problem import Problem, pose
from tass_jax._fit.settings import Choice, Fit, Settings
from tass_jax._fit.support import without_unsuited
from tass_jax._fit.tracking import Tracker
from tass_jax._model import seasons as own_seasons
from tass_jax._model.params import Params
from tass_jax._model.routes import is_circle
from tass_jax._model.series import Data
from tass_jax._predict.calendar_season import with_leap_days
from tass_jax._predict.conditions import phases, seasons_of
from tass_jax._predict.generative import fit_generative, generative_covariance
from tass_jax._predict.groups import Groups, groups_of, without_effects
from tass_jax._predict.pooled import is_sharpened, learn_predictor
from tass_jax._predictor.predictor import Predictor

SHARPENED = Choice(
    "sharpen",
    True,
    "Predictions are sharpened: several experts on the wait are pooled, by how each fared on labelled spells that it "
    "had not seen.",
)
_NOT_SHARPENED = Choice("sharpen", False, "There are too few spells to sharpen on, so predictions are the clock's own.")


def joined(parts: list[Data]) -> Data:
    """Records end to end."""
    return Data(*(None if column[0] is None else np.concatenate(column) for column in zip(*parts, strict=True)))


@dataclass(frozen=True, eq=False)
class Training:
    """Each piece is computed when first needed, and serves every posterior that shares the fit."""

    history: History
    fit: Fit
    results: dict[Any, Any] = field(default_factory=dict)  # the costly pieces by name, which a file may supply

    @classmethod
    def of(cls, history: History, settings: Settings) -> Training:
        """Fit a history."""
        seasons = seasons_of(history, settings.season)
        fit, sharpened = fit_generative(history, settings, seasons), is_sharpened(history, settings)
        if history.labelling and settings.sharpen and (sharpened or not (settings.fixed or settings.init)):
            choices = (*fit.estimate.choices, SHARPENED if sharpened else _NOT_SHARPENED)
            fit = replace(fit, estimates=(replace(fit.estimate, choices=choices),))
        return cls(history, with_leap_days(fit, history), {"seasons": [season.name for season in seasons]})

    def once[T](self, name: Any, work_out: Callable[[], T]) -> T:
        """One of the `results`."""
        if name not in self.results:
            self.results[name] = work_out()
        return self.results[name]

    @property
    def is_sharpened(self) -> bool:
        """Whether predictions come from a pool of experts."""
        settings = self.fit.settings
        return self.once("sharpened", lambda: settings is not None and is_sharpened(self.history, settings))

    @property
    def predictor(self) -> Predictor | None:
        """None where predictions come from the clock's own filter."""

        def learn() -> Predictor | None:
            wanted = self.fit.settings.season if self.fit.settings else None
            seasons = self.once("seasons", lambda: [season.name for season in seasons_of(self.history, wanted)])
            return learn_predictor(self.history, self.params, self.fit.estimate.season, seasons, self.is_sharpened)

        return self.once("predictor", learn)

    def refit_settings(self) -> Settings:
        """The settings that fit the same kind of model again. Without labels, it starts from the present parameters."""
        params = self.params
        given = Settings(
            noise="normal" if params.nu is None else "t", trend=params.trend is not None, family=params.families
        )
        settings = replace(self.fit.settings or given, regimes=params.regimes, ar_order=params.ar_order)
        if self.history.labelling and self.fit.settings:
            return settings
        return replace(settings, init=params, season=self.fit.estimate.season)

    def choosing(self, candidate: int) -> Training:
        return Training(self.history, replace(self.fit, chosen=candidate))

    @property
    def params(self) -> Params:
        return self.fit.estimate.params

    def phase(self, record: Record, positions: np.ndarray, offset: int = 0) -> np.ndarray:
        """The season's phase at any positions of a record that begins `offset` steps after the fitted one."""
        season, params = self.fit.estimate.season, self.params
        if season is not None:
            return phases(record, offset, season, positions)
        return own_seasons.phases(params, 1.0 * (positions + offset))

    def data(self, record: Record, begin: int = 0, offset: int = 0) -> Data:
        """A record from position `begin` on, as the model sees it."""
        time = np.arange(begin, len(record))
        x = without_unsuited(self.params, self.fit.settings, record.values[begin:])
        columns = (
            None if column is None else column[begin:] for column in (record.exog, record.labels, record.drivers)
        )
        data = Data(x, time.astype(float), self.phase(record, time, offset), *columns)
        return (
            data._replace(offset=np.full(len(time), float(offset)))
            if offset and self.params.trend is not None
            else data
        )

    @property
    def tracker(self) -> Tracker:
        """The filter at the estimate."""
        return self.once("tracker", lambda: Tracker(self.params))

    @property
    def groups(self) -> Groups | None:
        """Without labels, the neighbouring regimes that a person would call one."""
        if self.history.labelling or self.params.regimes < 3 or not is_circle(self.params):
            return None

        def join() -> Groups | None:
            data, path = joined([self.data(one) for one in self.history.on_steps().records]), self.fit.estimate.path
            path = self.tracker.hindsight(data).path if path is None else path
            return groups_of(without_effects(self.params, data), data.time == 0, path, self.params.regimes)

        return self.once("groups", join)

    @cached_property
    def problem(self) -> Problem:
        """The problem that the estimate solves."""
        if self.fit.settings is None:
            raise TassError("These parameters were given, not estimated. Use tass.fit for that.")
        return pose(
            joined([self.data(record) for record in self.history.on_steps().records]), self.fit.settings, self.params
        )

    @property
    def method(self) -> str | None:
        """How the parameters were estimated, or None if they were given."""
        return None if self.fit.settings is None else self.fit.settings.method

    @cached_property
    def covariance(self) -> Covariance:
        estimate = self.fit.estimate
        if estimate.by_spells:
            return generative_covariance(self.history, self.fit)
        return covariance(self.problem, self.params, str(self.method), estimate.alpha_from_durations)

    def plausible(self, seed: int) -> list[Tracker]:
        """The filters of equally likely parameter values."""

        def draw() -> list[Tracker]:
            drawn = plausible_params(self.problem, self.params, self.covariance, str(self.method), seed)
            return [Tracker(one, self.problem.nearby_grid(self.params, one)) for one in drawn]

        return self.once(("draws", seed), draw)

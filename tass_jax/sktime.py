"""The model as sktime estimators: a forecaster, and a detector of past change-points."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tass_jax._api.fit import condition, fit
from tass_jax._api.model import Model
from tass_jax._errors import TassError

try:
    from sktime.detection.base import BaseDetector
    from sktime.forecasting.base import BaseForecaster
except ModuleNotFoundError as error:
    raise ImportError("tass_jax.sktime needs sktime. Install the extra: pip install '.[sktime]'.") from error

__all__ = ["TassDetector", "TassForecaster"]

_SHARED_TAGS = {"authors": "tass-jax", "maintainers": "tass-jax", "capability:missing_values": True}
_NARROWEST, _WIDEST = 1.0001, 99.99  # the levels that `Model.forecast` takes


class TassForecaster(BaseForecaster):
    """Forecasts of a series that moves through a cycle of regimes, with intervals and quantiles.

    Parameters
    ----------
    regimes : int or "auto", default="auto"
        The number of regimes, as in ``tass_jax.fit``.
    options : dict, optional
        Any other options of ``tass_jax.fit``, such as ``{"noise": "t"}``.

    Attributes
    ----------
    model_ : tass_jax.Model
        The fitted model, up to the cutoff. It also predicts the coming change-points.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from tass_jax.sktime import TassForecaster
    >>> forecaster = TassForecaster(regimes=2).fit(load_lynx())
    >>> forecaster.predict_interval(fh=[1, 2, 3], coverage=0.8).shape
    (3, 2)
    """

    _tags: ClassVar[dict[str, Any]] = _SHARED_TAGS | {
        "y_inner_mtype": "pd.Series",
        "requires-fh-in-fit": False,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:non_contiguous_X": False,
        "capability:insample": False,
        "capability:pred_int": True,
        "capability:pred_int:insample": False,
        "capability:update": True,
    }

    def __init__(self, regimes: Any = "auto", options: Mapping[str, Any] | None = None) -> None:
        self.regimes, self.options = regimes, options
        super().__init__()

    def _fit(self, y: pd.Series, X: pd.DataFrame | None = None, fh: Any = None) -> TassForecaster:
        y = _every_step(y, y.index[0])
        self.model_ = _fitted(self, y, _rows(X, y.index))
        self._seen, self._seen_X = y, _rows(X, y.index)
        return self

    def _update(self, y: pd.Series, X: pd.DataFrame | None = None, update_params: bool = True) -> TassForecaster:
        seen = _every_step(y.combine_first(self._seen).loc[: y.index[-1]], min(y.index[0], self._seen.index[0]))
        if self._seen_X is None:
            X = None
        else:
            X = _rows(self._seen_X if X is None else X.combine_first(self._seen_X), seen.index)
        known = len(self._seen)
        if seen.iloc[:known].equals(self._seen) and (X is None or X.iloc[:known].equals(self._seen_X)):
            if len(new := seen.iloc[known:]):
                self.model_ = self.model_.update(_dated(new), exog=_plain(_rows(X, new.index)), refit=update_params)
            elif update_params:
                self.model_ = _fitted(self, seen, X)
        else:  # sktime lets an update revise the past, or move the cutoff back
            self.model_ = _fitted(self, seen, X) if update_params else _read(self.model_, seen, X)
        self._seen, self._seen_X = seen, X
        return self

    def _forecast(self, fh: Any, X: pd.DataFrame | None, levels: Sequence[float]) -> pd.DataFrame:
        steps = fh.to_relative(self.cutoff).to_numpy()
        if self._seen_X is not None and X is not None:
            ahead = type(fh)(np.arange(1, steps.max() + 1), freq=self.cutoff).to_absolute_index(self.cutoff)
            X = _rows(X, ahead)[self._seen_X.columns]
        table = self.model_.forecast(int(steps.max()), levels, exog=None if self._seen_X is None else _plain(X))
        return table.iloc[steps - 1].set_axis(fh.to_absolute_index(self.cutoff))

    def _predict(self, fh: Any, X: pd.DataFrame | None = None) -> pd.Series:
        return self._forecast(fh, X, [80])["mean"].rename(self._seen.name)

    def _predict_quantiles(self, fh: Any, X: pd.DataFrame | None, alpha: Sequence[float]) -> pd.DataFrame:
        levels = [round(max(200 * abs(chance - 0.5), _NARROWEST), 4) for chance in alpha]
        if max(levels) > _WIDEST:
            raise TassError(f"Quantiles must lie between 0.00005 and 0.99995, not {list(alpha)}.")
        table, quantiles = self._forecast(fh, X, levels), []
        for chance, level in zip(alpha, levels, strict=True):
            # An end of the interval, or for the middle one per cent, a point between its ends.
            share = np.clip(0.5 + (chance - 0.5) * 100, 0, 1)
            quantiles.append((1 - share) * table[f"lo_{level:g}"] + share * table[f"hi_{level:g}"])
        return pd.concat(quantiles, axis=1).set_axis(self._get_columns("predict_quantiles", alpha=alpha), axis=1)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks, whose series are too short for two regimes."""
        return [{"regimes": 1}, {"regimes": 1, "options": {"uncertainty": False}}]


class TassDetector(BaseDetector):
    """Past change-points of a series that moves through a cycle of regimes.

    ``predict`` gives the first row of each new regime, in any series, under the fitted parameters.
    ``predict_scores`` gives the chance that each of those changes happened near there at all.

    Parameters
    ----------
    regimes : int or "auto", default="auto"
        The number of regimes, as in ``tass_jax.fit``.
    options : dict, optional
        Any other options of ``tass_jax.fit``, such as ``{"noise": "t"}``.

    Attributes
    ----------
    model_ : tass_jax.Model
        The model of the training series.

    Examples
    --------
    >>> from sktime.datasets import load_lynx
    >>> from tass_jax.sktime import TassDetector
    >>> list(TassDetector(regimes=2).fit_predict(load_lynx()).columns)
    ['ilocs']
    """

    _tags: ClassVar[dict[str, Any]] = _SHARED_TAGS | {"task": "change_point_detection", "learning_type": "unsupervised"}

    def __init__(self, regimes: Any = "auto", options: Mapping[str, Any] | None = None) -> None:
        self.regimes, self.options = regimes, options
        super().__init__()

    def _fit(self, X: pd.DataFrame, y: Any = None) -> TassDetector:
        self.model_ = _fitted(self, _only_column(X), None)
        return self

    def _predict(self, X: pd.DataFrame) -> pd.Series:
        return self._changes(X)["ilocs"]

    def _predict_points(self, X: Any) -> pd.DataFrame:
        return self.predict(X)  # sktime has not converted X

    def _predict_scores(self, X: pd.DataFrame) -> pd.Series:
        return self._changes(X)["confidence"]

    def _changes(self, X: pd.DataFrame) -> pd.DataFrame:
        model = _read(self.model_, _only_column(X), None)
        changes = model.change_points()
        rows = changes["position"].to_numpy()
        if len(model.series) != len(X):  # the model has a position for each date that the rows skip
            times = X.index.to_timestamp() if isinstance(X.index, pd.PeriodIndex) else X.index
            rows = times.searchsorted(pd.Index(changes["time"]))
        return changes.assign(ilocs=rows.astype("int64")).drop_duplicates("ilocs").reset_index(drop=True)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Settings for sktime's checks."""
        return [{"regimes": 1}, {"regimes": 2, "options": {"method": "ctl2"}}]


def _fitted(estimator: Any, y: pd.Series, X: pd.DataFrame | None) -> Model:
    return fit(_dated(y), estimator.regimes, exog=_plain(X), **(estimator.options or {}))


def _read(model: Model, y: pd.Series, X: pd.DataFrame | None) -> Model:
    """The fitted model, reading another series."""
    return condition(model, _dated(y), exog=_plain(X))


def _dated(y: pd.Series) -> pd.Series | np.ndarray:
    """The series with its dates. An index of whole numbers is sktime's to keep."""
    return y if isinstance(y.index, pd.DatetimeIndex | pd.PeriodIndex) else y.to_numpy()


def _every_step(y: pd.Series, first: Any) -> pd.Series:
    """To sktime, a step is one period or one whole number, so those that an index skips are missing values."""
    if isinstance(y.index, pd.PeriodIndex):
        return y.reindex(pd.period_range(first, y.index[-1], freq=y.index.freq))
    return y.reindex(range(first, y.index[-1] + 1)) if pd.api.types.is_integer_dtype(y.index) else y


def _rows(X: pd.DataFrame | None, index: pd.Index) -> Any:
    if X is not None and len(lacking := index.difference(X.index)):
        raise TassError(f"X needs a row for every step, and has none for {lacking[0]}.")
    return None if X is None else X.loc[index]


def _plain(X: pd.DataFrame | None) -> np.ndarray | None:
    return None if X is None else X.to_numpy()


def _only_column(X: pd.DataFrame) -> pd.Series:
    if X.shape[1] != 1:
        raise TassError(f"The detector takes one column, not {X.shape[1]}. Choose one.")
    return X.iloc[:, 0]

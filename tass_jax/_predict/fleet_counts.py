"""A fleet in numbers: how its records stand today, and how many were and will be in each regime."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._predict.horizons import horizon_steps
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.future import Future
from tass_jax._predictor.shock import shocked_uniforms, shocks
from tass_jax._time.calendars import NumberGrid

_USUAL_GAP = 0.9  # the quantile of the gaps between rows past which a silent record is called quiet
_MOST_ASKED = 300  # records whose futures are simulated for a picture. Each stands for those like it.
_PATHS = 200  # of each, which put a chance within about 0.02. A path of a busy log has hundreds of changes.
_DRAWS = 400  # simulated fleets, which put the ends of a band within a few percent of its width
_CLOCK_HORIZONS = ("1s", "10s", "1min", "10min", "1h", "6h", "1D", "7D", "30D", "90D", "1Y", "3Y", "10Y", "30Y")
_MONTH_HORIZONS = ("1M", "3M", "1Y", "3Y", "10Y", "30Y")


class Census(NamedTuple):
    """How many records are in each case. The quiet ones are among the open: silent for over `silence` steps."""

    open: int
    quiet: int
    ended: int
    withdrawn: int
    silence: float


def census(posterior: Posterior) -> Census:
    history, rows, is_open = posterior.history, posterior.history.rows, posterior.is_open
    gaps = np.diff(rows.time)[~rows.first[1:]]
    usual = float(np.quantile(gaps[gaps > 0], _USUAL_GAP)) if gaps.any() else np.inf
    # A table of lives says itself until when each ran, while a log's last state is only taken to hold.
    is_stated = history.labelling is not None and history.labelling.lives
    silent = rows.now - (np.fmax(rows.watched, rows.last_time) if is_stated else rows.last_time)
    quiet, withdrawn = is_open & (silent > usual), rows.withdrawn & ~history.has_ended
    return Census(int(is_open.sum()), int(quiet.sum()), int(history.has_ended.sum()), int(withdrawn.sum()), usual)


def usual_horizons(history: History) -> list[Any]:
    """Two round horizons, of which the longer is near half of a record's life."""
    followed = np.fmax(history.rows.watched, history.rows.last_time)
    life = min(followed.sum() / max(history.has_ended.sum(), 1), followed.max())
    if isinstance(grid := history.grid, NumberGrid):
        power = int(np.floor(np.log10(max(life, 1e-9) * grid.step)))
        ladder: Any = [
            digit * 10**k if k >= 0 else digit / 10**-k for k in range(power - 2, power + 2) for digit in (1, 3)
        ]
    else:
        in_months = any(word in history.timeline.unit for word in ("month", "quarter", "year"))
        ladder = _MONTH_HORIZONS if in_months else _CLOCK_HORIZONS
    steps = horizon_steps(history, np.zeros(1, int), history.rows.now[:1], list(ladder))[0]
    has_whole_steps = not (history.rows.time % 1).any()
    usable = np.flatnonzero(steps > (0.99 if has_whole_steps else 0))
    if not len(usable):  # one step is longer than them all
        return horizons_of(history, np.ones(1))
    nearest = int(np.abs(np.log(steps[usable] / max(life / 2, 1e-9))).argmin())
    return [ladder[k] for k in usable[max(nearest - 1, 0) :][:2]]


def horizons_of(history: History, steps: np.ndarray) -> list[Real]:
    """So many steps as `within` takes them: in the units of an axis of numbers, and on dates as they are."""
    is_numeric = pd.api.types.is_numeric_dtype(history.timeline.times(0))
    return (steps * history.grid.step if is_numeric else steps).tolist()


def past_counts(history: History, positions: np.ndarray) -> np.ndarray:
    """(positions, regimes) how many records each regime held, at rising positions on the shared axis.

    A label holds until the next one that is known. A withdrawn record stops counting when it was last seen.
    """
    assert history.labelling is not None
    rows, regimes = history.rows, len(history.labelling.names)
    known = np.flatnonzero(rows.labels >= 0)
    record, label = rows.record[known], rows.labels[known]
    begins = rows.origin[record] + rows.time[known]
    leaves = np.where(rows.withdrawn, np.nextafter(rows.origin + np.fmax(rows.watched, rows.last_time), np.inf), np.inf)
    ends = np.where(np.diff(record, append=-1) == 0, np.roll(begins, -1), leaves[record])
    came, went = (
        np.bincount(np.searchsorted(positions, edge) * regimes + label, minlength=(len(positions) + 1) * regimes)
        for edge in (begins, ends)
    )
    return (came - went).reshape(-1, regimes).cumsum(0)[:-1]


def _stand_ins(posterior: Posterior, records: np.ndarray) -> np.ndarray:
    """For each record, the one that is asked in its place: of its own regime, and of much its age."""
    stride, found = -(-len(records) // _MOST_ASKED), records.copy()
    regime, age = posterior.present_chances[records].argmax(1), posterior.history.rows.now[records]
    for j in np.unique(regime):
        own = np.flatnonzero(regime == j)[np.argsort(age[regime == j], stable=True)]
        middles = np.minimum(np.arange(len(own)) // stride * stride + stride // 2, len(own) - 1)
        found[own] = records[own[middles]]
    return found


def coming_counts(posterior: Posterior, steps: np.ndarray, regimes: list[int]) -> np.ndarray:
    """(3, steps, regimes) how many of the open records each of these regimes will hold: the mean, and an 80% band.

    It is `totals` for several regimes in one pass, and from a sample of a large fleet.
    """
    asked, stand_in = np.unique(_stand_ins(posterior, np.flatnonzero(posterior.is_open)), return_inverse=True)
    chances = np.zeros((len(asked), len(steps), len(regimes)))
    for places, prediction in posterior.predictions(posterior.origins_now(asked), int(np.ceil(steps[-1])) + 1):
        if isinstance(prediction, Future):
            prediction = replace(prediction, paths=min(prediction.paths, _PATHS))
        chances[places] = prediction.regime_chances(steps)[..., regimes]
    rng = np.random.default_rng(posterior.view.seed)
    u = shocked_uniforms(shocks(_DRAWS)[:, None], (_DRAWS, len(stand_in)), posterior.shock, rng)
    every = chances[stand_in].reshape(len(stand_in), -1)
    band = np.quantile([(u < own).sum(1) for own in every.T], [0.1, 0.9], axis=1, method="inverted_cdf")
    return np.vstack([every.sum(0), band]).reshape(3, len(steps), len(regimes))

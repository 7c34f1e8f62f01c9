"""The log odds that a regime ends at the next step, as a smooth curve in its age plus one for each period.

Each row is one trial, so the likelihood is honest, and its evidence picks how tall and how fine each curve is.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.laws import from_log_survival, hats
from tass_jax._fit.sharpening.newton import logistic, minimise
from tass_jax._fit.sharpening.spells import Spells

HARMONICS = 20
AGE_KNOTS = 10
MOST_TRIALS = 2000
FLAT = (0.01, 1.0)
CURVES = list(product((1.0, 3.0), (1.0, 3.0, 9.0)))  # height, and the harmonic at which it fades


class Timetable(NamedTuple):
    level: np.ndarray  # (1,)
    by_age: np.ndarray  # (AGE_KNOTS,)
    waves: np.ndarray  # cosines then sines, for each period
    oldest: float


class Trials(NamedTuple):
    row: np.ndarray
    design: np.ndarray
    ended: np.ndarray
    weight: np.ndarray
    oldest: float


def _harmonics(period: float) -> np.ndarray:
    return np.arange(1, min(HARMONICS, int(period / 2)) + 1)


def _frequencies(periods: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros(0), *(2 * np.pi * _harmonics(period) / period for period in periods)])


def _next_angles(phase: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(rows, harmonics) one step after these phases."""
    turns = [np.outer(phase[:, k] + 1 / period, _harmonics(period)) for k, period in enumerate(periods)]
    return 2 * np.pi * np.hstack([phase[:, :0], *turns])


def _age_basis(age: np.ndarray, oldest: float) -> np.ndarray:
    return hats(np.sqrt(age), 0, np.sqrt(oldest), AGE_KNOTS)


def trials(spells: Spells, phase: np.ndarray, regime: int, periods: np.ndarray) -> Trials:
    """The regime's rows whose next label is known. On a long series they are thinned, and weighted to match."""
    rows = np.flatnonzero(spells.regime[spells.of_row] == regime)
    spell = spells.of_row[rows]
    last = rows == spells.start[spell] + spells.length[spell] - 1
    rows = rows[~last | spells.ended[spell]]
    ended, rng = spells.wait(rows) == 1, np.random.default_rng(0)
    chance = np.minimum(1, MOST_TRIALS / np.maximum(np.where(ended, ended.sum(), (~ended).sum()), 1))
    kept = rng.random(len(rows)) < chance
    rows, age = rows[kept], spells.age(rows[kept])
    oldest = float(max(age.max(), 1))
    angle = _next_angles(phase[rows], periods)
    by_age = _age_basis(np.maximum(age, 0), oldest) * (age >= 0)[:, None]
    design = np.column_stack([np.ones(len(rows)), by_age, np.cos(angle), np.sin(angle)])
    return Trials(rows, design, ended[kept], 1 / chance[kept], oldest)


def _prior_root(curves: list[tuple[float, float]], periods: np.ndarray) -> np.ndarray:
    """Maps standard normal numbers to coefficients. The first curve is the age's."""
    (height, fade), knots = curves[0], np.linspace(0, 1, AGE_KNOTS)
    kernel = np.exp(-0.5 * (fade * 1.5 * np.subtract.outer(knots, knots)) ** 2) + 1e-6 * np.eye(AGE_KNOTS)
    sizes = []
    for (tall, fine), period in zip(curves[1:], periods, strict=True):
        size = 1 / (1 + (_harmonics(period) / fine) ** 2)
        sizes += list(tall * size / np.linalg.norm(size))
    root = np.diag([10.0, *np.zeros(AGE_KNOTS), *sizes, *sizes])
    root[1 : AGE_KNOTS + 1, 1 : AGE_KNOTS + 1] = height * np.linalg.cholesky(kernel)
    return root


def fit_timetables(data: Trials, periods: np.ndarray, subsets: list[np.ndarray], aged: bool) -> list[Timetable]:
    """A timetable for each subset of the rows. The curves' heights and fineness are chosen on all of them."""

    def fit(
        curves: list[tuple[float, float]], weight: np.ndarray, near: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        root = _prior_root(curves, periods)
        used = np.linalg.norm(root, axis=0) > 0.02
        root = root[:, used]
        start = np.zeros(used.sum())
        start[0] = np.log((weight @ data.ended + 0.5) / (weight.sum() + 1)) / root[0, 0]
        if near is not None:
            start = np.linalg.lstsq(root, near)[0]
        x, evidence = minimise(logistic(data.design @ root, data.ended, weight), start, np.ones(len(start)))
        return root @ x, evidence

    curves = [CURVES[3] if aged else FLAT] + [FLAT] * len(periods)
    best, evidence = fit(curves, data.weight)
    for term in [*range(1, len(curves)), *([0] if aged else [])]:
        for curve in CURVES if term else [FLAT, *CURVES]:
            tried = [*curves[:term], curve, *curves[term + 1 :]]
            found, score = fit(tried, data.weight)
            if score > evidence + (1.0 if curves[term] == FLAT else 0.0):
                curves, best, evidence = tried, found, score
    fits = [fit(curves, data.weight * subset[data.row], best)[0] for subset in subsets]
    return [Timetable(x[:1], x[1 : AGE_KNOTS + 1], x[AGE_KNOTS + 1 :], data.oldest) for x in fits]


def timetable_law(
    table: Timetable, periods: np.ndarray, phase: np.ndarray, age: np.ndarray, horizon: int
) -> np.ndarray:
    frequency, ahead = _frequencies(periods), np.arange(horizon)
    cosine, sine = np.split(table.waves, 2)
    now = np.exp(1j * _next_angles(phase, periods)) * (cosine - 1j * sine)
    seasonal = (now @ np.exp(1j * np.outer(frequency, ahead))).real
    by_age = _age_basis(np.arange(age.max(initial=0) + horizon), table.oldest) @ table.by_age
    odds = table.level + seasonal + by_age[age[:, None] + ahead]
    return from_log_survival(-np.logaddexp(0, odds).cumsum(1))

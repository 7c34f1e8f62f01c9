"""Labelled changes that come at random, so that the time spent in a regime says nothing of the time left."""

import numpy as np

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._checks.decoded import slope_t

_LEAST_SPELLS = 12
_USEFUL_SKILL = 0.15  # with this much, something other than the time spent foretells the changes
_UNIT_ROOT_T = -4.0  # beyond Dickey and Fuller's 1% point, since only walks that often cross the level are fitted


def _spreads(fit: Subject) -> tuple[np.ndarray, np.ndarray]:
    """For each regime, the mean difference between two spells over that of a geometric law, and their number."""
    spells, ratios, counts = fit.spells, [], []
    for j in range(fit.regimes):
        lengths = np.sort(fit.lengths[spells.whole & (spells.regime == j)])
        if (n := len(lengths)) > 2 and (mean := lengths.mean()) > 1.5:
            difference = 2 * (2 * np.arange(n) - n + 1) @ lengths / (n * (n - 1))
            ratios.append(difference * (2 * mean - 1) / (2 * mean * (mean - 1)))
            counts.append(n)
    return np.array(ratios), np.array(counts)


def _is_foretold(fit: Subject) -> bool:
    return fit.skill is not None and fit.skill.value > _USEFUL_SKILL


def _random_walk(fit: Subject) -> Facts:
    if fit.labelling is None or fit.labelling.threshold is None or fit.settings.final:
        return
    x, (ratios, counts) = fit.rows.values[:, 0], _spreads(fit)
    pairs = np.isfinite(x[1:] + x[:-1]) & ~fit.rows.first[1:]
    ragged = counts.sum() and ratios @ counts / counts.sum() > 0.9
    if ragged and pairs.sum() > 30 and slope_t(x[:-1][pairs], np.diff(x)[pairs]) > _UNIT_ROOT_T:
        yield {"level": fit.labelling.threshold}


def _random_spells(fit: Subject) -> Facts:
    ratios, counts = _spreads(fit)
    if counts.sum() < _LEAST_SPELLS or any(_random_walk(fit)):
        return
    # Under the geometric law a ratio is 1, with a standard error of 1 / √(3 n).
    pooled, slack = ratios @ counts / counts.sum(), np.clip(3.2 / np.sqrt(3 * counts.sum()), 0.15, 0.27)
    if 1 - slack < pooled < 1.1 + slack and (ratios > 1 - np.maximum(4 / np.sqrt(3 * counts), 0.25)).all():
        yield {"weight": "minor" if _is_foretold(fit) else "warning"}


RANDOM_WALK = Check(
    "random walk",
    _random_walk,
    "The series wanders like a random walk, and crosses {level:.6g} by chance, with no rhythm.",
    "Forecast its values instead, or set the threshold on its differences.",
)
RANDOM_SPELLS = Check(
    "random spells",
    _random_spells,
    "Spells end almost at random: the time spent in one says little of the time left.",
    "Plan by the chance of a change within a period, and not by one date.",
    "warning",
)

"""Whether the extended model would do clearly better than a plain fit, judged along its decoded regimes alone."""

from collections.abc import Iterator, Sequence

import numpy as np

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._checks.decoded import Decoded
from tass_jax._fit.select.extensions import season_words
from tass_jax._fit.settings import Season
from tass_jax._model.arrays import harmonics, special
from tass_jax._model.emissions.base import SEASON_TERMS, SHAPE_TERMS
from tass_jax._model.spells import Spells
from tass_jax._predict.training import seasons_of

_CLEAR = 15.0  # a fall in BIC
_LEAST_SPELLS, _LEAST_SEASONS = 6, 2
_TAILS = 5.0  # degrees of freedom


def _explained(design: np.ndarray, scores: np.ndarray) -> float:
    """The fall in BIC from a regression of the scores."""
    n, centred = len(scores), scores - scores.mean()
    rest = centred - design @ np.linalg.lstsq(design.T @ design, design.T @ centred)[0]
    return float(n * np.log((centred @ centred + 1e-9) / (rest @ rest + 1e-9)) - design.shape[1] * np.log(n))


def _regularity_gain(spells: Spells, regimes: int) -> float:
    """Bartlett's statistic. Under one clock the roots of the durations vary alike, but for a blur of about a step."""
    groups = [spells.length[spells.whole & (spells.regime == j)] for j in range(regimes)]
    sizes = np.array([len(group) - 1 for group in groups])
    if sizes.min() < _LEAST_SPELLS - 1:
        return -np.inf
    blur = 0.25 / min(group.mean() for group in groups)
    variances = np.array([np.sqrt(group).var(ddof=1) + blur for group in groups])
    return float(sizes @ np.log(sizes @ variances / sizes.sum() / variances) - (regimes - 1) * np.log(sizes.sum()))


def _tails_gain(scores: np.ndarray) -> float:
    squares, nu, gammaln = scores**2 + 1e-12, _TAILS, special().gammaln
    variance = squares.mean()
    for _ in range(8):
        variance = ((nu + 1) * squares / (nu + squares / variance)).mean()
    constant = gammaln((nu + 1) / 2) - gammaln(nu / 2) - np.log(nu * np.pi * variance) / 2
    student = constant - (nu + 1) / 2 * np.log1p(squares / variance / nu).mean()
    return float(len(scores) * (2 * student + np.log(2 * np.pi * squares.mean()) + 1) - np.log(len(scores)))


def _gains(channel: Decoded, calendar: Sequence[Season]) -> Iterator[tuple[str, float]]:
    seen, m = channel.seen, channel.regimes
    scores = channel.scores(np.random.default_rng(0).random(len(seen)))[seen]
    yield "the regimes differ in regularity", _regularity_gain(channel.spells, m)
    waves = np.cos(np.pi * channel.place[seen, None] * np.arange(1, SHAPE_TERMS + 1))
    design = np.hstack([waves * (channel.path[seen, None] == j) for j in range(m)])
    yield "the values follow the place within a regime", _explained(design, scores) + _explained(design, np.abs(scores))
    for season in (one for one in calendar if len(seen) >= _LEAST_SEASONS * one.period):
        terms = min(SEASON_TERMS, 2 * int((season.period - 1) / 2))
        yield f"the values follow {season_words(season.name)}", _explained(harmonics(season.phase[seen], terms), scores)
    if channel.p.nu is None and channel.may_have_tails:
        yield "the noise has heavy tails", _tails_gain(scores)


def reasons(channel: Decoded, calendar: Sequence[Season]) -> str:
    """Why the extended model would do clearly better. `calendar` holds the seasons that the series spans."""
    return ", and ".join(words for words, gain in _gains(channel, calendar) if gain > _CLEAR)


def _should_extend(fit: Subject) -> Facts:
    params, settings = fit.params, fit.settings
    is_papers = params.regimes > 1 and len(params.families) == 1 and params.clock == "wrapped" and not params.period
    if not is_papers or settings.method != "mle" or settings.is_extended:
        return
    if found := reasons(fit.channels[0], seasons_of(fit.training.history, "auto", search=False)):
        yield {"reasons": found}


SHOULD_EXTEND = Check(
    "should extend",
    _should_extend,
    "The extended model should do clearly better, since {reasons}.",
    "Refit with extend=True.",
    "warning",
)

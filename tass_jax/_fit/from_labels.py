"""Fitting with labels. They give the start, so no search is needed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.confirming import confirmed, open_options, without_options
from tass_jax._fit.doubts import search_doubts
from tass_jax._fit.held_out import HeldOut, held_out
from tass_jax._fit.problem import ROUGH
from tass_jax._fit.search.stages import Found
from tass_jax._fit.search.starts import Starts
from tass_jax._fit.select.candidates import AUTO_ORDER
from tass_jax._fit.select.stepwise import Trial, as_estimate, extended, optimised
from tass_jax._fit.settings import Choice, Doubt, Fit, Season, Settings
from tass_jax._fit.sharpen_clock import judged
from tass_jax._fit.tracking import Tracker
from tass_jax._model.labels import RARE
from tass_jax._model.params import Params
from tass_jax._model.series import Data

_MANY_WRONG, _TOO_MANY_WRONG = 0.01, 0.1  # shares of the labels
_LEAST_CYCLES = 3
_SPELLS_FOR_A_PACE = 16


def spells(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """The regime and the length of each spell between two labelled changes. A gap in the labels is split evenly."""
    known = np.flatnonzero(data.label >= 0)
    label, record = data.label[known], np.cumsum(data.time == 0)[known]
    at = np.flatnonzero((label[1:] != label[:-1]) & (record[1:] == record[:-1])) + 1
    whole = record[at[1:]] == record[at[:-1]]
    return label[at[:-1]][whole], np.diff((known[at] + known[at - 1]) / 2)[whole]


def _without_flickers(data: Data) -> Data:
    """The labels, less each single one that breaks a steady run."""
    padded, label = np.pad(data.label, 3, constant_values=-1), data.label
    around = np.stack([padded[k : k + len(label)] for k in (0, 1, 2, 4, 5, 6)])
    return data._replace(
        label=np.where((around != label).all(0) & (around[1:5] == around[2]).all(0) & (around[2] >= 0), -1, label)
    )


def start_from_labels(data: Data, settings: Settings) -> Params:
    """Each regime's values, and the mean and spread of its spells."""
    m, steady = settings.regimes or 2, _without_flickers(data)
    if len(np.unique(spells(steady)[0])) < m:
        steady = data  # a regime whose spells all last one step
    regime, length = spells(steady)
    groups = [length[regime == j] for j in range(m)]
    means = np.array(
        [
            g.mean() if len(g) else max(np.median(length) if len(length) else 0, (data.label == j).sum() / 2, 1)
            for j, g in enumerate(groups)
        ]
    )
    alphas = np.array(
        [mean / max(g.var() - 1 / 6, 0.1) if len(g) > 1 else 8 / mean for g, mean in zip(groups, means, strict=True)]
    )
    alphas = np.clip(alphas, np.maximum(1.2 / means, 0.03), 200)
    alpha, cycle = float(np.exp(np.log(alphas).mean())), max(means.sum(), 2.1)
    start = Starts(data, settings, 1 if settings.ar_order is None else settings.ar_order).in_order(
        steady.label, m, cycle, alpha
    )
    wrong = np.clip((steady.label != data.label).sum() / (data.label >= 0).sum(), RARE, 0.2)
    start = start.replace(r=np.cumsum(means)[:-1] / means.sum(), clock="renewing", mislabel=wrong)
    return start if settings.regularity != "own" else start.replace(regularity=alphas / alpha)


def label_doubts(trial: Trial, cycle_given: bool) -> Iterator[Doubt]:
    """What speaks against a labelled fit."""
    data, params = trial.problem.data, trial.peak.params
    path, known = Tracker(params).hindsight(data).path, data.label >= 0
    yield from search_doubts(trial.problem, Found(params, trial.loglik, trial.peak.converged, path), cycle_given)
    wrong = np.flatnonzero(known & (path != data.label))
    if len(wrong) > max(2, _MANY_WRONG * known.sum()):
        yield Doubt(
            f"{len(wrong):,} of the {known.sum():,} labels break the cycle or flicker, the first at position "
            f"{data.time[wrong[0]]:.0f}, and were taken to be wrong. Correct them, or merge the regimes that do not "
            "come in a fixed order.",
            serious=bool(len(wrong) > _TOO_MANY_WRONG * known.sum()),
        )
    if (count := len(spells(data._replace(label=path))[0])) < params.regimes * (_LEAST_CYCLES - 1):
        yield Doubt(
            f"The series holds only {count} complete spell(s), and about {_LEAST_CYCLES} cycles are needed to learn "
            "how regular they are. The dates are not to be trusted. Use a longer series."
        )


def lengths_hint_at_a_pace(data: Data, sharpened: bool) -> bool:
    """Whether the spells' lengths follow each other, or have an odd law that no sharpening will mend.

    A pace is slow to fit, so it is not tried without cause.
    """
    regime, length = spells(_without_flickers(data))
    if len(length) < _SPELLS_FOR_A_PACE:
        return False
    z, misfit = np.zeros(len(length)), 0.0
    for j in np.unique(regime):
        if (own := length[regime == j]).std() > 0:
            z[regime == j] = scores = (own - own.mean()) / own.std()
            misfit = max(misfit, len(own) * (np.mean(scores**3) ** 2 / 6 + (np.mean(scores**4) - 3) ** 2 / 24))
    lag = len(np.unique(regime))
    follow = max(z[k:] @ z[:-k] for k in (1, lag)) > 2 * np.sqrt(len(z))
    return bool(follow or (misfit > 6 and not sharpened))  # Jarque and Bera's test


def _start(data: Data, settings: Settings) -> Params:
    """If the order of the autoregression is open, it rises for as long as that lowers the BIC."""
    best = settings.init or start_from_labels(data, settings)
    if settings.init is not None or settings.ar_order is not None or best.phi is None:
        return best
    least = np.inf
    for order in range(AUTO_ORDER + 1):
        trial = optimised(data, settings, start_from_labels(data, replace(settings, ar_order=order)), None)
        if (bic := trial.problem.bic(trial.loglik)) < least:
            best, least = trial.peak.params, bic
        elif order > 1:
            break
    return best


def _tested(
    trial: Trial, choices: tuple[Choice, ...], settings: Settings
) -> tuple[Trial, tuple[Choice, ...], HeldOut | None]:
    """The model without the options that fail on spells left out, and its record there."""
    options = open_options(settings, trial.peak.params) if settings.init is None else []
    past = held_out(trial.problem, trial.peak.params, refit=bool(settings.sharpen or options))
    if past is None or not options:
        return trial, choices, past
    fewer, verdicts = confirmed(past, settings, options)
    if dropped := [verdict.option for verdict in verdicts if not verdict.kept]:
        start, season = without_options(trial.peak.params, dropped), None if "season" in dropped else trial.season
        trial = optimised(trial.problem.data, fewer, start, season, settings.max_steps, ROUGH / 20)
        past = held_out(trial.problem, trial.peak.params, refit=bool(settings.sharpen))
    return trial, (*(choice for choice in choices if choice.option not in dropped), *verdicts), past


def fit_labelled(data: Data, settings: Settings, seasons: Sequence[Season]) -> Fit:
    """The model of regimes that the user has named."""
    start, asked = _start(data, settings), settings
    if settings.pace == "auto" and data.time[1:].all() and not lengths_hint_at_a_pace(data, bool(settings.sharpen)):
        settings = replace(settings, pace=False)
    if start.clock != "renewing" and settings.sharpen is True:
        raise TassError("sharpen=True needs the renewing clock, and `init` has the paper's. Leave one of them out.")
    trial, choices, past = _tested(*extended(data, settings, start, seasons), settings)
    estimate = replace(as_estimate(trial, choices), doubts=tuple(label_doubts(trial, settings.cycle is not None)))
    return Fit(asked, (judged(estimate, past, estimate.params.clock == "renewing" and settings.sharpen, seasons),))

"""Sharpening a fitted clock: the passes of the filter that it learns from, and what a fit says of it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from tass_jax._core.params import Params, suffix
from tass_jax._core.series import Data
from tass_jax._fitting.settings import Choice, Correction, Doubt, Estimate, Season
from tass_jax._fitting.sharpening import LEAST_SPELLS, History, Reading, Sharpener, fit_sharpener
from tass_jax._fitting.tracking import PhaseAt, Tracker, first_waits

POWERS = (0.3,)  # to which the values' evidence is raised in the tempered clocks
MOST_ROWS = 60_000  # the latest ones are learnt from


def tempered(params: Params) -> list[Tracker]:
    """Real residuals are correlated, so the likelihood counts their evidence many times. These clocks count it less."""
    names = [f"weight{suffix(c)}" for c in range(len(params.families))]
    return [Tracker(params.replace(**dict.fromkeys(names, power))) for power in POWERS] if names else []


def with_tail(waits: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Joint laws of the regime and the wait, with a last cell for all longer waits."""
    return np.concatenate([waits, np.maximum(present - waits.sum(-1), 0)[..., None]], -1)


def regime_chances(tracker: Tracker, laws: Iterator[tuple[float, np.ndarray]]) -> np.ndarray:
    """(rows, m) from a tracker's laws."""
    inside = tracker.clock.member(tracker.passes.counts, tracker.grid, 1)
    return np.vstack([law.sum(1) @ inside.T for _, law in laws])


def reading(trackers: Sequence[Tracker], data: Data, phases: np.ndarray, phase_at: PhaseAt) -> Reading:
    """What each tracker makes of the data. The first one's belief stands for the regime where there is no label."""
    chances = [regime_chances(tracker, tracker.laws(data)) for tracker in trackers]

    def laws(rows: np.ndarray, horizon: int) -> np.ndarray:
        waits = [first_waits([tracker], data, rows, horizon, phase_at) for tracker in trackers]
        return with_tail(np.array(waits), np.array([chance[rows] for chance in chances]))

    labels = np.full(len(data.x), -1) if data.label is None else data.label
    return Reading(History(data.x, labels, chances[0], phases, data.time), laws)


def phase_ahead(data: Data, params: Params, rows: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return (data.phase[rows, None] + steps / (params.period or np.inf)) % 1


def _words(sharpener: Sharpener) -> str:
    known, hidden = sharpener.known_trial, sharpener.hidden_trial
    rule = "" if known.renewal is None else f" The renewal rule's is {known.renewal.crps:.3g}."
    if not sharpener.used:
        return f"Sharpening was tried, and did not beat the clock's CRPS of {known.plain.crps:.3g} steps.{rule}"
    blind = (
        ""
        if hidden is None
        else f", and from {hidden.plain.crps:.3g} to {hidden.sharpened.crps:.3g} with labels hidden"
    )
    return (
        f"Predictions are sharpened by how they fared on the labelled past. On spells left out, the CRPS goes from "
        f"{known.plain.crps:.3g} to {known.sharpened.crps:.3g} steps{blind}.{rule} "
        f"The 80% intervals held {known.sharpened.cover:.0%} of the waits."
    )


def corrected(estimate: Estimate, data: Data, seasons: Sequence[Season], always: bool) -> Estimate:
    """The estimate, with what its record on the labelled past says of it. `data` has the estimate's own season."""
    params, end = estimate.params, int(np.flatnonzero(data.label >= 0)[-1]) + 1
    begin = max(end - MOST_ROWS, 0)
    data, trackers = data.rows(begin, end), [Tracker(params), *tempered(params)]
    phases = np.array([season.phase[begin:end] for season in seasons]).reshape(-1, end - begin).T
    read = partial(reading, trackers, phases=phases, phase_at=partial(phase_ahead, data, params))
    hidden = read(data._replace(label=np.full_like(data.label, -1))) if params.families else None
    sharpener = fit_sharpener(read(data), hidden, [season.period for season in seasons], always)
    if sharpener is None:
        text = f"Predictions are not sharpened, which needs {LEAST_SPELLS} complete spells of each regime."
        doubts = (Doubt(f"{text} Use a longer series.", serious=False),) * always
        return replace(
            estimate, choices=(*estimate.choices, Choice("sharpen", False, text)), doubts=estimate.doubts + doubts
        )
    trial, doubts = sharpener.known_trial, ()
    if trial.loses_to_renewal and trial.renewal is not None:
        text = (
            f"On the labelled past, the model dated changes worse than the renewal rule, which reads only how long the "
            f"regime has lasted: its CRPS is {trial.sharpened.crps:.3g} steps against {trial.renewal.crps:.3g}. "
            "The dates are not to be trusted. Fit the labels alone, or look for wrong labels."
        )
        doubts = (Doubt(text),)
    return replace(
        estimate,
        correction=Correction(sharpener, tuple(season.name for season in seasons), begin),
        choices=(*estimate.choices, Choice("sharpen", sharpener.used, _words(sharpener))),
        doubts=estimate.doubts + doubts,
    )

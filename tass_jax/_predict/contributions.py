"""What each channel contributes."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tass_jax._model.arrays import Values
from tass_jax._model.emissions.base import log_densities
from tass_jax._model.params import arcs_of, channels_of, suffix
from tass_jax._predict.posterior import Posterior

_SAMPLE_ROWS, _SAMPLE_RECORDS = 10_000, 100  # the filter runs once for each record, and more would change no word
_LEAST_RECORDS = 10


def sample_of(posterior: Posterior) -> Posterior:
    """What the filter reads to describe the values: all, or of a large panel some records spread evenly through it."""
    history = posterior.history
    every = max(len(history.rows.time) // _SAMPLE_ROWS, len(history) // _SAMPLE_RECORDS)
    if (every := min(every, len(history) // _LEAST_RECORDS)) < 2 or history.timing != "steps":
        return posterior
    return replace(posterior, history=history.select(range(0, len(history), every)))


def _information_by_labels(posterior: Posterior) -> np.ndarray:
    """Half the log of a channel's variance over its variance within the regimes, which is exact for normal values."""
    rows = posterior.history.rows
    values = pd.DataFrame(rows.values[rows.labels >= 0])
    within = (values - values.groupby(rows.labels[rows.labels >= 0]).transform("mean")).var()
    return np.log((values.var() / within).fillna(1).clip(1, 1e12).to_numpy()) / 2


def information(posterior: Posterior) -> np.ndarray:
    """For each channel, the log units a row by which knowing the clock improves the prediction of its values.

    A season and a shape may cancel, so the prediction without the clock is the better of that with and without both.
    """
    if posterior.history.timing != "steps":
        return _information_by_labels(posterior)
    params, totals, arcs = posterior.params, np.zeros((4, len(posterior.params.families))), arcs_of(posterior.params)
    shares = np.log(np.repeat(params.durations / params.cycle, arcs)[:, None] / arcs)
    for record in posterior.records:
        chances = record.smoothed.arcs.reshape(-1, len(record.record))
        for c, ((emission, p), x) in enumerate(zip(channels_of(params), record.data.x.T, strict=True)):
            p.pop("weight", None)
            flat = Values({name: value for name, value in p.items() if not name.startswith(("shape_", "season_"))})
            tables = [
                np.maximum(np.asarray(log_densities(emission, one, x, record.data.inputs, arcs)), -1e6)
                for one in (p, flat)
            ]
            blind = (np.logaddexp.reduce(table + shares, axis=0).sum() for table in tables)
            totals[:, c] += (chances * tables[0]).sum(), *blind, (~np.isnan(x)).sum()
    return (totals[0] - totals[1:3].max(0)) / np.maximum(totals[3], 1)


def by_chance(posterior: Posterior) -> float:
    """The information that BIC charges for a channel's own parameters in each regime."""
    rows, params = len(posterior.history.rows.time), posterior.params
    return (params.regimes * (3 + 8 * (arcs_of(params) > 1)) - 3) * np.log(rows) / 2 / rows


def channel_notes(posterior: Posterior) -> list[str]:
    """Which channels tell the regimes apart, and which parameters are whose."""
    names, params = posterior.history.channels, posterior.params
    if not names or params.regimes == 1 or (len(names) == 1 and not posterior.history.labelling):
        return []
    chance, notes = by_chance(sample := sample_of(posterior)), []
    for c, gain in enumerate(information(sample)):
        verdict = (
            f"tells the regimes apart, by {gain:.2f} log units a row"
            if gain > chance
            else "does not tell the regimes apart"
        )
        copy = " It repeats another channel, so they share one weight." * (f"weight{suffix(c)}" in params.more)
        notes.append(f"{names[c] or 'The series'} {verdict}.{copy}" + f" Its parameters end in {suffix(c)}." * (c > 0))
    return notes

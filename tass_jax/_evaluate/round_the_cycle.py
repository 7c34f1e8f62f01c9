"""The values at each place on the clock: as seen, and as the model would give them."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tass_jax._model.clocks.base import place_of
from tass_jax._model.emissions.base import ARCS, by_case, memory_of, shift, situation
from tass_jax._model.params import channels_of
from tass_jax._model.series import Data
from tass_jax._predict.posterior import Posterior

_ROWS, _COPIES = 3000, 40


class Stretch(NamedTuple):
    """The last rows of a record, on one draw of its clock."""

    data: Data
    regime: np.ndarray
    place: np.ndarray


def _stretches(posterior: Posterior, rng: np.random.Generator) -> list[Stretch]:
    found, room = [], _ROWS
    for record in posterior.records:
        if room > 0:
            data = record.data.rows(max(len(record.record) - room, 0), len(record.record))
            readings = record.smoother.readings[record.smoother.drawn_cells(record.data, rng)][-len(data.x) :]
            found.append(Stretch(data, *place_of(posterior.params, readings)))
            room -= len(data.x)
    return found


def _copies(posterior: Posterior, channel: int, stretch: Stretch, rng: np.random.Generator) -> np.ndarray:
    """(rows, copies) values that the model gives along the same clock."""
    emission, p = channels_of(posterior.params)[channel]
    size, memory = (len(stretch.regime), 1, _COPIES), memory_of(p)
    noise = rng.normal(size=size) if p.nu is None else rng.standard_t(p.nu, size)
    lags, rows = [np.zeros(size[1:])] * memory, []
    for t, shifted in enumerate(shift(p, stretch.data.inputs)):
        cases = by_case(emission, p, stretch.regime[t : t + 1])
        at = situation(cases, stretch.place[t : t + 1], shifted, lags, [np.bool_(t > k) for k in range(memory)])
        rows.append(np.asarray(emission.sample(cases, at, noise[t]), float))
        lags = [emission.remembered(cases, rows[-1], shifted), *lags[:-1]]
    return np.vstack(rows)


def profile(posterior: Posterior, channel: int) -> pd.DataFrame:
    """By `regime` and `place`: the mean `seen`, and the model's `mean` and 80% band, from `low` to `high`."""
    rng = np.random.default_rng(posterior.view.seed)
    stretches = _stretches(posterior, rng)
    arc = np.concatenate([s.regime * ARCS + np.minimum(s.place * ARCS, ARCS - 1).astype(int) for s in stretches])
    seen = pd.Series(np.concatenate([s.data.x[:, channel] for s in stretches])).groupby(arc)
    copies = np.vstack([_copies(posterior, channel, s, rng) for s in stretches])
    model = pd.Series(copies.ravel()).groupby(arc.repeat(_COPIES))
    table = pd.DataFrame(
        {"seen": seen.mean(), "mean": model.mean(), "low": model.quantile(0.1), "high": model.quantile(0.9)}
    )
    return table.assign(regime=table.index // ARCS, place=(table.index % ARCS + 0.5) / ARCS)

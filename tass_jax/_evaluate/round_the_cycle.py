"""The values on the way through a spell of each regime: as seen, and as the model would give them."""

import numpy as np
import pandas as pd

from tass_jax._model.emissions.base import by_case, memory_of, shift, situation
from tass_jax._model.params import channels_of
from tass_jax._model.series import Data
from tass_jax._model.spells import Spells, find_spells
from tass_jax._predict.posterior import Posterior

_ROWS, _COPIES = 3000, 40
PLACES = (np.arange(16) + 0.5) / 16


def _copies(posterior: Posterior, channel: int, data: Data, spells: Spells) -> np.ndarray:
    """(rows, copies) values that the model gives along the same spells."""
    (emission, p), rng = channels_of(posterior.params)[channel], np.random.default_rng(posterior.view.seed)
    regime, start, length = (part[spells.of_row] for part in (spells.regime, spells.start, spells.length))
    place, record = (np.arange(len(regime)) - start + 0.5) / length, spells.record[spells.of_row]
    age = np.arange(len(record)) - np.searchsorted(record, record)
    size, memory = (len(regime), 1, _COPIES), memory_of(p)
    noise = rng.normal(size=size) if p.nu is None else rng.standard_t(p.nu, size)
    lags, rows = [np.zeros(size[1:])] * memory, []
    for t, shifted in enumerate(shift(p, data.inputs)):
        cases = by_case(emission, p, regime[t : t + 1])
        at = situation(cases, place[t : t + 1], shifted, lags, [age[t] > k for k in range(memory)])
        rows.append(np.asarray(emission.sample(cases, at, noise[t]), float))
        lags = [emission.remembered(cases, rows[-1], shifted), *lags[:-1]]
    return np.vstack(rows)


def profile(posterior: Posterior, path: np.ndarray, channel: int) -> pd.DataFrame:
    """By `regime` and `place`: the model's `mean` and 80% band, and the mean seen in `short` and in `long` spells.

    `path` is the regime of each row. Every whole spell is stretched to one width and counts once, so that no place
    is left to the long ones.
    """
    parts = [record.data for record in posterior.records]
    joined = Data(*(None if column[0] is None else np.concatenate(column) for column in zip(*parts, strict=True)))
    first = np.concatenate([np.arange(len(part.x)) == 0 for part in parts])
    begin = max(len(path) - _ROWS, 0)
    data, spells = joined.rows(begin, len(path)), find_spells(path[begin:], first[begin:], posterior.history.from_start)
    copies, tables = _copies(posterior, channel, data, spells), []
    for regime in np.unique(spells.regime[spells.whole]):
        mine = spells.whole & (spells.regime == regime)
        lengths = spells.length[mine]
        rows = spells.start[mine][:, None] + (lengths[:, None] * PLACES).astype(int)
        seen, model = pd.DataFrame(data.x[rows, channel]), copies[rows]
        is_long = lengths > max(min(np.median(lengths), lengths.max() - 1), lengths.min())
        low, high = np.quantile(model, [0.1, 0.9], axis=(0, 2))
        columns = {"mean": model.mean((0, 2)), "low": low, "high": high}
        columns |= {"short": seen[~is_long].mean(), "long": seen[is_long].mean()}
        tables.append(pd.DataFrame({"regime": regime, "place": PLACES, **columns}))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=["regime"])

"""A backtest's schedule: what each fit may know, and from which rows it then predicts."""

from typing import NamedTuple

import numpy as np

from tass_jax._data.history import History
from tass_jax._model.validation import check_count

_ORIGINS, _REFITS = 100, 6  # about this many by default
_LABELLED_ORIGINS, _LABELLED_REFITS = 10_000, 2


class Fold(NamedTuple):
    """One fit, on so many steps, or so many records of a panel."""

    known: int
    origins: dict[int, np.ndarray]  # rising positions, by the number of the record


def schedule(history: History, start: int | None, every: int | None, refit_every: int | None) -> tuple[list[Fold], int]:
    """The folds, and the steps between origins. A panel is cut between records, and `start` counts those."""
    lengths = [len(record) for record in history.records]
    panel = len(lengths) > 1
    n = len(lengths) if panel else lengths[0]
    origins, refits = (_LABELLED_ORIGINS, _LABELLED_REFITS) if history.labelling else (_ORIGINS, _REFITS)
    start = max(n // 2, 1) if start is None else check_count("start", start, most=n - 1)
    rows = sum(lengths[start:]) if panel else n - start
    every = -(-rows // origins) or 1 if every is None else check_count("every", every)
    refit_every = -(-(n - start) // refits) if refit_every is None else check_count("refit_every", refit_every)
    if panel:
        return [
            Fold(cut, {r: np.arange(every - 1, lengths[r] - 1, every) for r in range(n)[cut : cut + refit_every]})
            for cut in range(start, n, refit_every)
        ], every
    stride = max(-(-refit_every // every), 1) * every
    cuts = range(start, max(n, start + 1), stride)
    return [Fold(cut, {0: np.arange(cut, min(cut + stride, n), every) - 1}) for cut in cuts], every


def first_part(history: History, known: int) -> History:
    """The first steps, or the first records of a panel."""
    return history.select(range(known)) if len(history.records) > 1 else history.head(known)


def as_understood(history: History, known: int) -> History:
    """The whole history, as its first part alone would have it."""
    return history.understood_from(first_part(history, known))

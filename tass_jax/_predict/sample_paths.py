"""Simulated futures of every open record, as a table of their changes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._predict.coming_changes import moments_after
from tass_jax._predict.horizons import horizon_steps
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.prediction import Prediction
from tass_jax._predictor.future import Future
from tass_jax._predictor.shock import shocked_uniforms, shocks
from tass_jax._predictor.wait_laws import whole

_MOST_ROWS = 30_000_000  # about 2 GB
_MOST_BELIEFS = 64  # the paper's clock shares its paths equally among its draws of the parameters

Changes = tuple[
    np.ndarray, np.ndarray, np.ndarray, np.ndarray
]  # of each: the draw, the origin, the wait and the regime


def _of_future(future: Future, u: np.ndarray, horizon: np.ndarray) -> Iterator[Changes]:
    """Each draw takes the path whose rank by lateness is that of its (origins, draws) u."""
    rank = np.minimum((u * future.paths).astype(int), future.paths - 1)
    path = np.take_along_axis(np.argsort(future.lateness(), axis=1), rank, 1)
    for wait, regime in future.changes(horizon=horizon.max()):
        wait, regime = (
            np.take_along_axis(part, path, 1) for part in (whole(wait) if future.whole_steps else wait, regime)
        )
        origin, draw = np.nonzero(wait <= horizon[:, None])
        yield draw, origin, wait[origin, draw], regime[origin, draw]


def _of_steps(prediction: Prediction, draws: int, horizon: int, rng: np.random.Generator) -> Iterator[Changes]:
    paths = prediction.steps(horizon, -(-draws // _MOST_BELIEFS) * _MOST_BELIEFS, rng)
    before = next(paths)[0]
    chosen = rng.permutation(len(before))[:draws]
    for step, (regime, _) in enumerate(paths, 1):
        draw, before = np.flatnonzero((regime != before)[chosen]), regime
        yield draw, 0 * draw, np.full(len(draw), float(step)), regime[chosen][draw]


def sample_paths(posterior: Posterior, names: list[Any], draws: int, within: Any, seed: int) -> pd.DataFrame:
    """A row for each change, by draw, record and time. The records of one draw share the fleet's shock."""
    history, rng, size = posterior.history, np.random.default_rng(seed), 0
    shock, parts = rng.permutation(shocks(draws)), [(np.zeros(0, int), np.zeros(0, int), np.zeros(0), np.zeros(0, int))]
    for prediction in posterior.each_now() if posterior.params.regimes > 1 else ():
        horizon = horizon_steps(history, prediction.record, prediction.time, [within])[:, 0]
        if isinstance(prediction, Future):
            found = _of_future(
                prediction, shocked_uniforms(shock, (len(horizon), draws), posterior.shock, rng), horizon
            )
        else:
            found = _of_steps(prediction, draws, int(horizon[0]), rng)
        for draw, origin, wait, regime in found:
            parts.append((draw, prediction.record[origin], wait, regime))
            if (size := size + len(draw)) > _MOST_ROWS:
                raise TassError(f"That makes over {_MOST_ROWS:,} changes. Ask for fewer paths, or a shorter time.")
    draw, record, wait, regime = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((record, draw))  # it is stable, so each path's changes stay in their order
    draw, record, wait, regime = draw[order], record[order], wait[order], regime[order]
    columns = {
        "draw": draw,
        "id": pd.Index(history.ids or [None])[record],
        "time": moments_after(posterior, record, wait),
    }
    return pd.DataFrame(columns | {"steps_ahead": wait, "to_regime": regime, "to_name": pd.Index(names)[regime]})

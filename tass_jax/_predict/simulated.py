"""New records from a fitted model, as a table that can be fitted as the first was."""

from functools import partial
from typing import Any

import jax
import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._data.reading import plan_rows
from tass_jax._errors import TassError
from tass_jax._limits import check_limit
from tass_jax._model.routes import is_final
from tass_jax._model.simulation import Path, simulate
from tass_jax._predict.pandas_output import label_column
from tass_jax._predict.posterior import Posterior
from tass_jax._tables.rows import ENDED
from tass_jax._time.timeline import Timeline


def simulated(posterior: Posterior, n: int, seed: int, exog: Any, drivers: Any) -> pd.DataFrame:
    """`n` steps that begin when the first fitted record did, or for a fleet a new life for each fitted record."""
    history = posterior.training.history
    if posterior.is_panel and history.ids is not None and is_final(posterior.params).any():
        return _fleet(posterior, n, seed, exog, drivers)
    inputs = _drivers(history.select([0]), n, drivers)
    inputs = None if inputs is None else inputs[0]
    with jax.enable_x64(True):
        path = jax.device_get(simulate(jax.random.key(seed), posterior.params, n, exog=exog, drivers=inputs))
    return _table(posterior, path, inputs, Timeline(n, history.timeline_of(0).grid).index)


def _fleet(posterior: Posterior, n: int, seed: int, exog: Any, drivers: Any) -> pd.DataFrame:
    """Each record until it ends, or for `n` steps."""
    history, params, labelling = posterior.training.history, posterior.params, posterior.history.labelling
    check_limit("simulation", n * len(history))
    # Where a flag says that a record ends, its ending is one step after its last row, and has no row itself.
    flag, names = (labelling.ended, labelling.names) if labelling else (False, ())
    flagged = [j for j, name in enumerate(names) if flag and labelling and (labelling.lives or name == ENDED)]
    inputs = _drivers(history, n, drivers)

    def one(key: Any, inputs: Any) -> Path:
        steps = np.minimum(np.arange(n + 1), n - 1)
        own = partial(jax.tree.map, lambda column: column[steps])
        covariates = None if exog is None else _covering(np.asarray(exog), n, "exog")
        return simulate(key, params, n + 1, exog=own(covariates), drivers=own(inputs))

    with jax.enable_x64(True):
        paths = jax.device_get(jax.vmap(one)(jax.random.split(jax.random.key(seed), len(history)), inputs))
    over = is_final(params)[paths.regime]
    unseen = over & np.isin(paths.regime, flagged)
    record, step = np.nonzero((~unseen & (over.cumsum(1) <= 1))[:, :n])
    rows = Path(*(column[record, step] for column in paths))
    table = _table(posterior, rows, None if inputs is None else inputs[record, step], history.times(record, step))
    if exog is not None:
        table[list(history.exog_names)] = np.asarray(exog, float).reshape(len(exog), -1)[step]
    if labelling and labelling.lives:
        table = table.drop(columns=label_column(posterior, step[:0], table.index[:0]).name)
    has_outcomes = bool(flagged) and ENDED not in names
    if has_outcomes or isinstance(flag, str) or (flag and not over[:, -1].all()):
        outcome = np.where(unseen[:, -1], np.array(names, object)[paths.regime[:, -1]], None)
        table[flag if isinstance(flag, str) else ENDED] = (outcome if has_outcomes else unseen[:, -1])[record]
    table.insert(0, history.id_column or "id", pd.Index(history.ids)[record])
    return table


def _covering(columns: np.ndarray, n: int, name: str) -> np.ndarray:
    if len(columns) < n:
        raise TassError(f"{name} must have a row for each of the {n:,} steps.")
    return columns[:n]


def _drivers(history: History, n: int, given: Any) -> np.ndarray | None:
    """(records, n, drivers) those that are given, or else each record's own, again and again."""
    if not history.drivers:
        if given is not None:
            raise TassError("The model has no drivers. Leave drivers out, or fit it with drivers=.")
        return None
    if given is None:
        rows = history.on_steps().rows
        return rows.drivers[rows.starts[:-1, None] + np.arange(n) % rows.lengths[:, None]]
    cells = plan_rows(given, history.driver_columns, None).drivers
    if lacking := [column for column in history.driver_columns if column not in cells]:
        raise TassError(f"drivers has no column {lacking[0]!r}. The model's are {list(history.driver_columns)}.")
    numbers = _covering(np.hstack([driver.numbers(cells[driver.column]) for driver in history.drivers]), n, "drivers")
    return np.repeat(numbers[None], len(history), axis=0)


def _table(posterior: Posterior, path: Path, drivers: np.ndarray | None, index: pd.Index) -> pd.DataFrame:
    """The channels, the drivers as the user wrote them, and the labels."""
    history, first = posterior.history, 0
    names = [name or "x" for name in history.channels]
    table = pd.DataFrame(path.x.reshape(len(index), len(names)), index, names)
    for driver in history.drivers:
        assert drivers is not None
        own, first = drivers[:, first : first + len(driver.names)], first + len(driver.names)
        kind = np.rint(own @ np.arange(1, own.shape[1] + 1)).astype(int)
        table[driver.column] = pd.Categorical.from_codes(kind, driver.kinds) if driver.kinds else own[:, 0]
    labels = label_column(posterior, path.regime, index)
    table.insert(table.shape[1], labels.name, labels.array, allow_duplicates=True)
    return table

"""A posterior's series as pandas objects, and the tables of a panel's records as one."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._predict.posterior import Posterior


def by_time(posterior: Posterior, table: Callable[[Posterior], Any]) -> Any:
    """Something indexed by time. A panel's has the id as a first level."""
    if not posterior.is_panel:
        return table(posterior)
    return pd.concat([table(record) for record in posterior.records], keys=posterior.history.ids, names=["id", "time"])


def by_record(posterior: Posterior, table: Callable[[Posterior], pd.DataFrame]) -> pd.DataFrame:
    """A table. A panel's holds that of every record, after a column `id`."""
    if not posterior.is_panel:
        return table(posterior)
    tables = [table(record) for record in posterior.records]
    joined = pd.concat(tables, ignore_index=tables[0].index.name is None)
    joined.insert(0, "id", pd.Index(posterior.history.ids).repeat(list(map(len, tables))))
    return joined


def label_column(posterior: Posterior, codes: np.ndarray, index: pd.Index) -> pd.Series:
    labelling = posterior.history.labelling
    names = np.array([*(labelling.names if labelling else range(posterior.params.regimes)), None], object)
    return pd.Series(names[codes], index, name=(labelling and labelling.column) or "regime").infer_objects()


def labels(posterior: Posterior) -> pd.Series:
    return label_column(posterior, np.asarray(posterior.record.labels), posterior.timeline.index)


def values(posterior: Posterior) -> Any:
    names, table, index = posterior.history.channels, posterior.record.values, posterior.timeline.index
    if len(names) == 1:
        return pd.Series(table[:, 0], index, name=names[0], copy=True)
    return pd.DataFrame(table, index, list(names), copy=True) if names else labels(posterior)


def regime_probabilities(posterior: Posterior) -> pd.DataFrame:
    columns = [f"p_regime_{j}" for j in range(posterior.params.regimes)]
    return pd.DataFrame(np.clip(posterior.hindsight.regimes.T, 0, 1), posterior.timeline.index, columns)

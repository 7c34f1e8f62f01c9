"""A series as the model sees it, and the evidence that it gives of the clock."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._model.arrays import Array
from tass_jax._model.emissions.base import Inputs, log_densities
from tass_jax._model.labels import Labels, with_labels
from tass_jax._model.params import Params, arcs_of, channels_of, values_of


class Data(NamedTuple):
    """One record, or several end to end."""

    x: Array  # (n, channels), NaN where missing
    time: Array  # (n,) the position in its record. The clock starts afresh at 0.
    phase: Array  # (n,) the share of the season that has passed
    exog: Array = None  # (n, k)
    label: Array = None  # (n,) the regime, and -1 where it is unknown
    drivers: Array = None  # (n, d) inputs that set the pace. Row t's act on the step that leads into row t.
    offset: Array = None  # (n,) the steps from the trend's zero to the record's first row

    @property
    def inputs(self) -> Inputs:
        return Inputs(self.time, self.phase, self.exog, self.offset)

    @property
    def observed(self) -> np.ndarray:
        """(n,) whether a row has a value or a label."""
        return ~np.isnan(self.x).all(1) | (False if self.label is None else self.label >= 0)

    def rows(self, begin: int, end: int) -> Data:
        """A stretch of the rows. Those before the first or after the last are missing."""
        before, after = max(-begin, 0), max(end - max(len(self.x), begin), 0)

        def cut(column: Array, blank: float) -> Array:
            if column is None or not before + after:
                return None if column is None else column[begin:end]
            padded = np.full((end - begin, *column.shape[1:]), blank, column.dtype)
            padded[before : len(padded) - after] = column[begin + before : end]
            return padded

        return Data(*map(cut, self, (np.nan, -1.0, 0.0, 0.0, -1, 0.0, 0.0), strict=False))


def evidence(params: Params, data: Data) -> Array:
    """(arcs of all regimes, n) the log density of each row, given its past and the clock's arc."""
    arcs = arcs_of(params)
    table = jnp.zeros((params.regimes * arcs, len(data.x)))
    for (emission, p), x in zip(channels_of(params), data.x.T, strict=True):
        table += log_densities(emission, p, x, data.inputs, arcs)
    return table if data.label is None else with_labels(values_of(params, Labels()), table, data.label, params.regimes)


def rescale(table: Array) -> tuple[Array, Array]:
    """Densities relative to each time's likeliest arc, and the log of that reference."""
    top = jax.lax.stop_gradient(table.max(0))
    return jnp.exp(table - top), top

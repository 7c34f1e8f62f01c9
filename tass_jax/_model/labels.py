"""Labels, as one more row of evidence."""

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace
from tass_jax._model.fields import Between, Component, Field

RARE = 1e-6  # the chance of a wrong label, unless the labels show more


class Labels(Component):
    fields = (
        Field("mislabel", (), Between(1e-9, 0.3, (0, 1), RARE), False, lambda r: r.counts.sum() * r.p.mislabel, 4.0),
    )


def with_labels(p: Values, table: Array, label: Array, regimes: int) -> Array:
    """A (arcs of all regimes, n) table of log densities, once the labels are seen. -1 is an unknown label.

    With the chance `mislabel`, a whole row comes from another regime than the clock's. So only the clock can
    doubt a label: values that fit their regime badly cannot outvote it.
    """
    xp, arcs = namespace(table), len(table) // regimes
    wrong = RARE if p.mislabel is None else p.mislabel
    own = np.repeat(np.arange(regimes), arcs)[:, None] == label
    stray = xp.where(own, table, 0.0).sum(0) / arcs + xp.log(wrong / max(regimes - 1, 1))
    return xp.where(label < 0, table, xp.where(own, table + xp.log1p(-wrong), stray))

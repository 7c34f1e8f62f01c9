"""Later values that the family chosen for the earlier ones cannot give."""

import numpy as np

from tass_jax._checks.check import Check, Facts
from tass_jax._fit.support import unsuited
from tass_jax._predict.posterior import Posterior


def _unsuited(posterior: Posterior, values: np.ndarray | None = None) -> Facts:
    history, params = posterior.history, posterior.params
    if values is None and history is posterior.training.history and not getattr(posterior.fit.settings, "init", None):
        return
    x = history.rows.values if values is None else values
    columns = zip(unsuited(params, posterior.fit.settings, x).T, x.T, params.families, history.channels, strict=True)
    for odd, column, family, name in columns:
        if odd.any():
            yield {"count": odd.sum(), "of": f" of {name}" if name else "", "example": column[odd][0], "family": family}


UNSUITED = Check(
    "unsuited values",
    _unsuited,
    "{count:,} value(s){of}, such as {example:g}, cannot come from family={family!r} as it was chosen for the earlier "
    "ones, and count as missing.",
    "If they are right, fit the whole series afresh.",
    "warning",
)


def later_warnings(posterior: Posterior, values: np.ndarray) -> list[str]:
    """The same check, of new values. A family that was asked for refuses them instead."""
    return [UNSUITED.finding(facts).text for facts in _unsuited(posterior, values)]

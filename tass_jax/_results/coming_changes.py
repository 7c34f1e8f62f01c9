"""The distribution of the wait until a coming change, and its table of summaries."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._core.params import regime_of
from tass_jax._core.waits import distance_ahead
from tass_jax._errors import TassError
from tass_jax._fitting.passes import survival_block
from tass_jax._results.posterior import Belief, Posterior
from tass_jax._runtime.kernels import Task, gather
from tass_jax._time.timeline import Timeline

_GROUPS, _READINGS, _STEPS = 32, 16, 32  # the shape of one kernel call
_NEGLIGIBLE = 1e-11
_LONGEST_WAIT = 2_000_000


def present_probabilities(beliefs: Sequence[Belief]) -> np.ndarray:
    """The chance of each regime at the last position."""
    chances = [np.bincount(regime_of(b.params, b.clock), b.weights, b.params.regimes) for b in beliefs]
    return np.clip(np.mean(chances, axis=0), 0, 1)


def _thinned(belief: Belief, most: int) -> Belief:
    """At most this many readings. Neighbours in one regime merge, and keep their mean."""
    kept = belief.weights > _NEGLIGIBLE
    clock, weights = belief.clock[kept], belief.weights[kept] / belief.weights[kept].sum()
    if len(clock) > most:
        # Shares of the root weight keep more of the tails than shares of the weight would.
        share = np.cumsum(np.sqrt(weights)) / np.sqrt(weights).sum()
        group = (share * (most - belief.params.regimes + 0.999)).astype(int) + regime_of(belief.params, clock)
        mass, moment = np.bincount(group, weights), np.bincount(group, weights * clock)
        clock, weights = moment[mass > 0] / mass[mass > 0], mass[mass > 0]
    return Belief(belief.params, clock, weights)


def wait_law(beliefs: Sequence[Belief], count: Callable[[np.ndarray], Any]) -> Task[np.ndarray]:
    """P(T = t) from t = 0, for the wait until `count(present regime)` thresholds have been crossed."""
    room = _GROUPS // len(beliefs) * _READINGS
    alpha, beta, distances, weights, first, last = [], [], [], [], np.inf, 0.0
    for params, clock, weight in (_thinned(belief, room) for belief in beliefs):
        distance = distance_ahead(params, clock, count(regime_of(params, clock)))
        # Outside these steps the gamma distribution function is within 1e-10 of 1 or of 0.
        near, far = params.beta * distance.min(), params.beta * distance.max()
        first = min(first, max(np.sqrt(max(near - 12, 0)) - 3.5, 0) ** 2 / params.alpha)
        last = max(last, (np.sqrt(far + 8) + 3.3) ** 2 / params.alpha)
        alpha.append(params.alpha)
        beta.append(params.beta)
        distances.append(np.pad(distance, (0, room - len(clock)), constant_values=1.0))
        weights.append(np.pad(weight / len(beliefs), (0, room - len(clock))))
    if last > _LONGEST_WAIT:
        raise TassError(f"This change may lie more than {_LONGEST_WAIT:,} steps ahead. Ask for fewer, or resample.")
    clocks = [np.repeat(values, room // _READINGS) for values in (alpha, beta)]
    readings = [np.reshape(values, (_GROUPS, _READINGS)) for values in (distances, weights)]
    starts = range(int(first), int(last) + 2, _STEPS)
    blocks = yield [survival_block(*clocks, *readings, np.arange(start, start + _STEPS)) for start in starts]
    survival = np.minimum.accumulate(np.clip(np.concatenate([np.ones(int(first) + 1), *blocks]), 0, 1))
    law = -np.diff(survival[: int((survival > 1e-10).sum()) + 1])
    law[0] = 0.0
    return law / law.sum()


def kth_wait(beliefs: Sequence[Belief], k: int) -> Task[np.ndarray]:
    """The law of the wait until the k-th next change-point."""
    return wait_law(beliefs, lambda _: k)


def wait_for_regime(beliefs: Sequence[Belief], regime: int) -> Task[np.ndarray]:
    """The law of the wait until a regime next begins. From inside it, that is a lap away."""
    return wait_law(beliefs, lambda present: (regime - present - 1) % beliefs[0].params.regimes + 1)


def quantile(law: np.ndarray, chance: float) -> int:
    """The first whole t with P(T ≤ t) ≥ chance."""
    return min(int(np.searchsorted(np.cumsum(law), chance - 1e-12)), len(law) - 1)


def interval_chances(levels: Sequence[float]) -> dict[str, float]:
    """The columns of central intervals, such as `lo_80`, each with its quantile."""
    return {f"{end}_{level:g}": 0.5 + sign * level / 200 for level in levels for end, sign in (("lo", -1), ("hi", 1))}


def wait_table(
    laws: Sequence[np.ndarray], regimes: Sequence[int], timeline: Timeline, levels: Sequence[float]
) -> pd.DataFrame:
    """A row for each wait. Steps count from the last observation, and dated series get dates too."""
    last = timeline.length - 1
    means = np.array([law @ np.arange(len(law)) for law in laws])
    chances = {"median": 0.5} | interval_chances(levels)
    steps = {name: np.array([quantile(law, chance) for law in laws], int) for name, chance in chances.items()}
    columns = {"steps_ahead": means, "time": timeline.times(last + np.round(means).astype(int))}
    columns |= {"to_regime": np.array(regimes, int), **steps}
    if timeline.dated:
        columns |= {f"{name}_time": timeline.times(last + values) for name, values in steps.items()}
    return pd.DataFrame(columns)


def coming_changes(posterior: Posterior, count: int, levels: Sequence[float]) -> Task[pd.DataFrame]:
    """The table of the next change-points. It is empty for one regime."""
    m, timeline = posterior.params.regimes, posterior.observations.timeline
    if m == 1:
        return wait_table([], [], timeline, levels)
    beliefs = yield from posterior.beliefs()
    laws = yield from gather(kth_wait(beliefs, k) for k in range(1, count + 1))
    present = int(present_probabilities(beliefs).argmax())
    return wait_table(laws, [(present + k) % m for k in range(1, count + 1)], timeline, levels)

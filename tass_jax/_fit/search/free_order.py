"""Finding regimes that come in any order, without labels: a hidden semi-Markov model.

Clusters of like values, and splits of a simpler fit's regimes, propose paths. Each path gives parameters by counting,
and is decoded again under them. Those starts then race on the full likelihood.
"""

from collections.abc import Iterator

import numpy as np

from tass_jax._fit.fixed import imposed, tell_regimes_apart
from tass_jax._fit.search.optima import admitted, race, ranked
from tass_jax._fit.search.spectrum import smooth
from tass_jax._fit.search.stages import Found, Search, search_full
from tass_jax._fit.search.starts import Starts
from tass_jax._model.params import Params, renumbered
from tass_jax._model.spells import find_spells
from tass_jax._runtime.threads import in_parallel

_DECODINGS = 2
_CLUSTERINGS = 4
_RAGGED, _STEADY = 2.0, 30.0  # the range of a start's squared ratio of a spell's mean length to its spread


class FreeStarts(Starts):
    """Starts on the renewing clock, with routes."""

    def in_order(self, labels: np.ndarray, regimes: int, cycle: float, alpha: float) -> Params:
        """Parameters for a path that keeps to no order. Its own spells stand in for `cycle` and `alpha`."""
        start = super().in_order(labels, regimes, cycle, alpha)
        if regimes == 1:
            return start
        spells = find_spells(labels, self.data.time == 0)
        regime, length = spells.regime[spells.regime >= 0], spells.length[spells.regime >= 0]
        means = (np.bincount(regime, length, regimes) + length.mean()) / (np.bincount(regime, minlength=regimes) + 1)
        means = np.maximum(means, 1.5)
        alpha = np.clip(1 / (np.var(length / means[regime]) + 1e-9), _RAGGED, _STEADY) / means.mean()
        counts = (spells.route_counts(regimes) + 1.0) * ~np.eye(regimes, dtype=bool)
        return start.replace(
            r=np.cumsum(means)[:-1] / means.sum(),
            alpha=alpha,
            beta=alpha * means.sum(),
            routes=counts / counts.sum(1, keepdims=True),
            initial=np.full(regimes, 1 / regimes) if self.settings.from_start else None,
        )

    def of_path(self, path: np.ndarray, regimes: int) -> Params:
        return self.in_order(path, regimes, float(regimes), 1.0)

    def _views(self) -> Iterator[np.ndarray]:
        """(n, features) ways to see each row: by the levels near it, by the noise, and by both."""
        levels, noises = self._features[::3], self._features[1::3]
        for features, width in ((levels, 1), (levels, 3), (noises, 7), (levels + noises, 7)):
            yield np.column_stack([smooth(feature / (feature.std() or 1.0), width) for feature in features])

    def paths(self, regimes: int, simpler: np.ndarray | None) -> Iterator[np.ndarray]:
        """Guesses at the regimes. `simpler` is the path of a fit with one regime fewer."""
        views, seen = list(self._views()), self.data.observed
        for view in views:
            yield np.where(seen, _clusters(view, seen, regimes), -1)
        if simpler is None:
            return
        spells = find_spells(simpler, self.data.time == 0)
        late = 2 * spells.rest(np.arange(len(simpler))) < spells.length[spells.of_row] - 1
        for j in range(regimes - 1):
            if (inside := (simpler == j) & seen).sum() > 3:
                for half in (*(_clusters(view, inside, 2) == 1 for view in views[1:3]), late):
                    yield np.where(inside & half, regimes - 1, simpler)


def _clusters(points: np.ndarray, used: np.ndarray, count: int) -> np.ndarray:
    """Each point's cluster, by k-means on those that are used."""
    from scipy.cluster.vq import kmeans, vq  # slow to import

    own = points[used][:: 1 + used.sum() // 5000]
    return vq(points, kmeans(own, count, _CLUSTERINGS, seed=0)[0])[0].astype(int)


def search_free_order(search: Search) -> Found:
    """The maximum of the full likelihood, with the regimes numbered by their level."""
    problem, starts, m = search.problem, search.starts, search.problem.regimes
    assert isinstance(starts, FreeStarts)
    if m == 1:
        return search_full(search)

    def decoded_again(params: Params) -> Params:
        for _ in range(_DECODINGS):
            params = starts.of_path(search.decoded(imposed(problem.space, params)), m)
        return params

    finalists = admitted(problem, search.given)
    if not search.only_given:
        simpler = next((found.path for found in search.simpler if found.params.regimes == m - 1 > 1), None)
        pool = in_parallel(decoded_again, [starts.of_path(path, m) for path in starts.paths(m, simpler)])
        finalists.append(race(problem, pool, [(m + 2, 8), (2, 30)])[0].params)
    best = ranked(problem, in_parallel(lambda start: problem.polish(start, search.max_steps), finalists))[0]
    params = best.params
    if "routes" in params.more and not tell_regimes_apart(problem.space.held):
        params = renumbered(params, np.argsort(params.a, kind="stable"))
    return Found(params, best.value, best.converged, search.decoded(params, problem.grid(params)))

"""Finding the best peak of CTL2. Where that is flat in alpha, alpha comes from the decoded durations."""

import numpy as np

from tass_jax._fit.fixed import tell_regimes_apart
from tass_jax._fit.problem import EXACT, ROUGH, Optimum
from tass_jax._fit.search.optima import COARSEST, admitted, ranked
from tass_jax._fit.search.stages import Found, Search, single_regime
from tass_jax._fit.search.starts import alpha_of_path
from tass_jax._model.params import Params, with_alpha
from tass_jax._runtime.threads import in_parallel

_SEES_ALPHA_BELOW = 5.0  # steps in the shortest regime


def _best_start(search: Search) -> Params:
    problem, starts, m, pool = search.problem, search.starts, search.problem.regimes, list(search.given)
    if not search.only_given:
        pool += [*starts.clustered(m), *starts.spectral(m, m - 1, (1,) if m == 2 else (1, 2))]
        pool += [start for found in search.simpler for start in search.refolds(found.params, found.path)]

    def climbs(starts: list[Params], steps: int) -> list[Optimum]:
        def one(start: Params) -> Optimum:
            return (problem.holding(alpha=start.alpha) if problem.alpha_is_free else problem).optimise(
                start, None, steps, ROUGH
            )

        return ranked(problem, in_parallel(one, starts))

    return climbs([peak.params for peak in climbs(admitted(problem, pool), 4)[: 2 * m - 2]], 60)[0].params


def search_ctl2(search: Search) -> Found:
    """The maximum of CTL2."""
    problem = held = search.problem
    if problem.regimes == 1:
        return single_regime(search, None)
    params = _best_start(search)
    path = search.decoded(with_alpha(params, min(float(params.alpha), 30 / float(params.cycle))), COARSEST)
    if problem.alpha_is_free:
        alpha = min(alpha_of_path(path, problem.regimes) or float(params.alpha), problem.steadiest(params) / 2)
        held, params = problem.holding(alpha=alpha), with_alpha(params, alpha)
    peak = held.optimise(params, None, search.max_steps, EXACT)
    if held is not problem and params.durations.min() < _SEES_ALPHA_BELOW:
        free = problem.optimise(peak.params, None, search.max_steps, EXACT)
        # Each value is in three triples, so this is a likelihood ratio test at about 5%.
        if free.value > peak.value + 3 * 1.92:
            held, peak = problem, free._replace(params=problem.resolved(free.params, problem.most_cells, 1.0))
    turn = 0 if tell_regimes_apart(problem.space.held) else int(np.argmin(peak.params.a))
    return Found(
        peak.params.rotated(turn), peak.value, peak.converged, (path - turn) % problem.regimes, (), held is not problem
    )

"""Finding the global optimum of CTL2. Where that is flat in alpha, alpha comes from the decoded durations."""

from functools import partial

import numpy as np

from tass_jax._fit.problem import EXACT, GUESS_MARGIN, ROUGH, Optimum
from tass_jax._fit.search.optima import COARSEST, admitted, first_regime, ranked
from tass_jax._fit.search.stages import Found, Search, single_regime
from tass_jax._fit.search.starts import alpha_of_path
from tass_jax._model.parametrisation import slots
from tass_jax._model.params import Params, with_alpha
from tass_jax._runtime.threads import in_parallel

_SEES_ALPHA_BELOW = 5.0  # steps in the shortest regime


def _best_start(search: Search, free: np.ndarray) -> Params:
    problem, starts, m, pool = search.problem, search.starts, search.problem.regimes, list(search.given)
    if not search.only_given:
        pool += [*starts.clustered(m), *starts.spectral(m, m - 1, (1,) if m == 2 else (1, 2))]
        pool += [start for found in search.simpler for start in search.refolds(found.params, found.path)]

    def race(starts: list[Params], steps: int) -> list[Optimum]:
        run = partial(problem.optimise, grid=None, steps=steps, tolerance=ROUGH, margin=GUESS_MARGIN, free=free)
        return ranked(problem, in_parallel(run, starts))

    return race([optimum.params for optimum in race(admitted(problem, pool), 4)[: 2 * m - 2]], 60)[0].params


def search_ctl2(search: Search) -> Found:
    """The maximum of CTL2."""
    problem = search.problem
    if problem.regimes == 1:
        return single_regime(search, None)
    free, alpha_held = problem.free.copy(), problem.alpha_is_free
    free[slots(problem.space.held)["alpha"]] = False
    params = _best_start(search, free)
    path = search.decoded(with_alpha(params, min(float(params.alpha), 30 / float(params.cycle))), COARSEST)
    if alpha_held:
        alpha = alpha_of_path(path, problem.regimes) or float(params.alpha)
        params = with_alpha(params, min(alpha, problem.steadiest(params) / 2))
    best = problem.optimise(params, None, search.max_steps, EXACT, free=free)
    if alpha_held and params.durations.min() < _SEES_ALPHA_BELOW:
        freed = problem.optimise(best.params, None, search.max_steps, EXACT)
        # Each value is in three triples, so this is a likelihood ratio test at about 5%.
        if freed.value > best.value + 3 * 1.92:
            alpha_held, best = False, freed._replace(params=problem.resolved(freed.params, problem.most_cells, 1.0))
    turn = first_regime(problem, best.params)
    return Found(best.params.rotated(turn), best.value, best.converged, (path - turn) % problem.regimes, (), alpha_held)

"""Without labels: whether the fitted clock describes regimes at all."""

import numpy as np

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._fit.select.slow_cycle import RAGGED_SPREAD
from tass_jax._model.params import Params

_LEAST_CYCLES = 3.0


def _changes(fit: Subject) -> int:
    return int(np.count_nonzero(np.diff(fit.path[fit.training.problem.data.observed])))


def _no_cycle(fit: Subject) -> Facts:
    if (changes := _changes(fit)) < fit.regimes:
        yield {"seen": "a single break" if changes == 1 else "no repeated change"}


def _few_cycles(fit: Subject) -> Facts:
    cycles = min(fit.training.problem.span / fit.params.cycle, (_changes(fit) + 1) / fit.regimes)
    if cycles < _LEAST_CYCLES and _changes(fit) >= fit.regimes:
        yield {"cycles": cycles}


def _too_ragged(fit: Subject) -> Facts:
    if (spread := fit.params.beta**-0.5) > RAGGED_SPREAD:
        yield {"spread": spread}


def _mirroring(fit: Subject) -> Facts:
    if fit.params.ar_order == 1 and ((fit.params.durations < 1.5) & (fit.params.phi < -0.7)).any():
        yield {}


def is_too_fast(params: Params) -> bool:
    return bool(params.cycle < 2 * params.regimes + 2)


def _too_fast(fit: Subject) -> Facts:
    if is_too_fast(fit.params):
        yield {"cycle": fit.params.cycle}


NO_CYCLE = Check(
    "no cycle",
    _no_cycle,
    "The series shows {seen}, not a cycle of regimes.",
    "Use a tool for past change-points, or a longer series.",
)
FEW_CYCLES = Check(
    "few cycles",
    _few_cycles,
    "The series holds only about {cycles:.1f} cycles, and three or more are needed to learn how regular they are.",
    "Use a longer series.",
)
TOO_RAGGED = Check(
    "too ragged",
    _too_ragged,
    "The fitted clock is too ragged: a cycle's length varies by about {spread:.0%}, so changes come almost at "
    "random, and the fitted durations mean little.",
    "A Markov-switching model suits such a series.",
)
MIRRORING = Check(
    "mirroring regime",
    _mirroring,
    "A regime lasts about one step and mirrors the value before it, so it stands for the jumps between two levels, "
    "which the other regimes have merged.",
    "Refit with ar_order=0.",
)
TOO_FAST = Check(
    "too fast",
    _too_fast,
    "The fitted clock is too fast: a cycle of {cycle:.1f} steps describes a mixture of noises, not regimes.",
    "Try noise='t', a cycle range, or finer data.",
)

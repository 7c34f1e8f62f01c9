"""Where the optimiser stopped: short of an optimum, or at a limit."""

from tass_jax._checks.check import Check, Facts, Subject

_RESOLVED_SPREAD = 1.0  # steps of spread in a cycle, below which a clock counts as exact


def _not_converged(fit: Subject) -> Facts:
    if not fit.estimate.converged:
        yield {"more": "" if fit.labelling else ", give a cycle range, or use fewer regimes"}


def _cycle_at_edge(fit: Subject) -> Facts:
    if fit.settings.cycle is not None and fit.regimes > 1:
        cycle, (low, high) = fit.params.cycle, fit.settings.cycle
        if low < high and min(cycle - low, high - cycle) < 0.01 * (high - low):
            yield {"cycle": cycle}


def _alpha_held(fit: Subject) -> Facts:
    if fit.estimate.alpha_from_durations:
        yield {"alpha": fit.params.alpha}


def _limit(fit: Subject) -> float:
    """The upper limit of alpha if the estimate is there, or else 0."""
    steadiest = fit.training.problem.steadiest(fit.params)
    return steadiest if fit.params.alpha > 0.9 * steadiest and not fit.estimate.alpha_from_durations else 0.0


def _grid_limit(fit: Subject) -> Facts:
    if 0 < (limit := _limit(fit)) < fit.params.cycle / _RESOLVED_SPREAD**2:
        yield {"limit": limit}


def _exact_calendar(fit: Subject) -> Facts:
    if _limit(fit) >= fit.params.cycle / _RESOLVED_SPREAD**2 and fit.training.problem.alpha_is_free:
        yield {"alpha": fit.params.alpha}


NOT_CONVERGED = Check(
    "not converged",
    _not_converged,
    "The optimiser did not converge: it reached its step limit or stalled.",
    "Raise max_steps{more}.",
)
CYCLE_AT_EDGE = Check(
    "cycle at the edge",
    _cycle_at_edge,
    "The fitted cycle, {cycle:.4g} steps, is at the edge of the range given.",
    "Widen `cycle`.",
)
ALPHA_HELD = Check(
    "alpha held",
    _alpha_held,
    "CTL2 is flat in alpha, so alpha is held at {alpha:.3g}, from the spread of the decoded durations, and has no "
    "standard error.",
    "The intervals' widths rest on it: prefer method='mle'.",
    "minor",
)
GRID_LIMIT = Check(
    "steadier than the grid",
    _grid_limit,
    "The clock may be steadier than the grid can follow at this length and cycle (alpha is at its limit, "
    "{limit:.3g}), so the intervals may be too wide.",
    "Resample to fewer steps a cycle.",
    "minor",
)
EXACT_CALENDAR = Check(
    "exact calendar",
    _exact_calendar,
    "The clock runs like an exact calendar: alpha is at its upper limit, {alpha:.4g}, and has no standard error.",
    "The intervals assume that it stays as regular.",
    "minor",
)

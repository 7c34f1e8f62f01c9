"""From settings to estimates: the candidates that are fitted, and the choice among them by BIC."""

import logging
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tass_jax._core.emissions import Data
from tass_jax._core.parametrisation import scaled_to
from tass_jax._core.params import Params
from tass_jax._errors import TassError
from tass_jax._fitting.doubts import Doubt, comparison_doubts, fit_doubts
from tass_jax._fitting.passes import FilterState, filtered
from tass_jax._fitting.problem import Problem
from tass_jax._fitting.search import MAX_STEPS, Found, Hints, search_ctl2, search_full
from tass_jax._fitting.starts import Starts, with_order
from tass_jax._runtime.kernels import Task

AUTO_REGIMES = 4
AUTO_ORDER = 5
_CLEAR_GAIN = 25.0  # over one regime, beyond BIC's penalty, at which fitting one regime is not worth the time
_log = logging.getLogger("tass_jax")


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit. `None` for `regimes` or `ar_order` leaves the choice to BIC."""

    regimes: int | None = None
    method: str = "mle"
    ar_order: int | None = 1
    noise: str = "normal"
    trend: bool = False
    fixed: dict[str, Any] = field(default_factory=dict)  # by field: numbers, with NaN where free
    cycle: tuple[float, float] | None = None
    init: Params | None = None
    max_steps: int = MAX_STEPS


@dataclass(frozen=True)
class Estimate:
    """One fitted candidate."""

    params: Params
    value: float  # of the method's own likelihood
    bic: float
    free: int  # the number of estimated parameters
    converged: bool
    alpha_from_durations: bool = False
    doubts: tuple[Doubt, ...] = ()
    state: FilterState | None = None  # the forward filter over the fitted series, if it was run


def least_observations(regimes: int, ar_order: int) -> int:
    """The shortest series that a model is fitted to."""
    return 10 * regimes + 3 * regimes * max(ar_order - 1, 0)


def pose(data: Data, settings: Settings, regimes: int, order: int) -> Problem:
    """The problem of fitting one candidate."""
    shapes: dict[str, tuple[int, ...]] = {"a": (regimes,), "sigma": (regimes,)}
    shapes["phi"] = (regimes,) if order == 1 else (regimes, order)
    shapes |= {"r": (regimes - 1,), "alpha": (), "beta": ()}
    shapes |= {"nu": ()} if settings.noise == "t" else {}
    shapes |= {"trend": ()} if settings.trend else {}
    shapes |= {} if data.exog is None else {"exog": (data.exog.shape[1],)}
    held = {name: np.full(shape, np.nan) for name, shape in shapes.items()}
    for name, value in settings.fixed.items():
        if np.shape(value) in ((), shapes[name]):
            held[name] = np.broadcast_to(value, shapes[name])
    if regimes == 1:
        held |= {"alpha": np.array(1.0), "beta": np.array(1.0)}
    space = scaled_to(Params(**held), data.x, data.exog)
    if settings.cycle is not None:
        space = space._replace(cycle_range=np.array(settings.cycle))
    return Problem(data, space)


def _bic(problem: Problem, value: float, method: str) -> float:
    n = problem.observed
    uses = 3 * (n - 2) / n if method == "ctl2" else 1  # how often each value counts
    return float(problem.free.sum() * np.log(n) - 2 * value / uses)


class _Ladder:
    """The candidates fitted so far, by regimes and order. Each starts from the simpler ones."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self.found: dict[tuple[int, int], Found] = {}
        self.estimates: dict[tuple[int, int], Estimate] = {}
        self.is_spike: dict[tuple[int, int], bool] = {}
        self.starts: dict[int, Starts] = {}

    def fit(self, regimes: int, order: int, near: Params | None = None) -> Task[None]:
        """Fit a candidate by a full search, or only from `near`."""
        settings = self.settings
        _log.info("Fitting %d regime%s", regimes, "s" * (regimes > 1))
        problem = pose(self.data, settings, regimes, order)
        if order not in self.starts:
            self.starts[order] = Starts(problem)
        given = [with_order(near, order)] if near else []
        if (regimes, order) in self.found:
            given.append(self.found[regimes, order].params)
        simpler = [found for (m, p), found in sorted(self.found.items()) if m < regimes and p == order]
        hints = Hints(self.starts[order], given, simpler, near is not None, settings.max_steps)
        if settings.regimes is None and self.estimates:
            to_beat = (_bic(problem, 0.0, "mle") - self.estimates[self.best()].bic) / 2
            hints = replace(hints, to_beat=to_beat, against_one_regime=self.best()[0] == 1)
        found = yield from (search_full if settings.method == "mle" else search_ctl2)(problem, hints)
        state = (yield from filtered(found.params, self.data)) if settings.method == "mle" else None
        value = found.value if state is None else state.loglik
        self.found[regimes, order] = found
        self.is_spike[regimes, order] = problem.is_spike(found.params)
        self.estimates[regimes, order] = Estimate(
            found.params,
            value,
            _bic(problem, value, settings.method),
            int(problem.free.sum()),
            found.converged,
            found.alpha_from_durations,
            fit_doubts(problem, found, settings.cycle is not None),
            state,
        )

    def climb_to(self, regimes: int, order: int) -> Task[None]:
        """Fit every number of regimes up to this one."""
        for count in range(1 if self.settings.regimes in (None, 1) else 2, regimes + 1):
            yield from self.fit(count, order)

    def best(self) -> tuple[int, int]:
        """The lowest BIC. A spike's means nothing, so it comes last."""
        allowed = [key for key in self.estimates if self.settings.regimes in (None, key[0])]
        return min(allowed, key=lambda key: (self.is_spike[key], self.estimates[key].bic))

    def single_bic(self, order: int) -> Task[float]:
        """The BIC of one regime. A closed form stands in where that model is clearly far behind."""
        if (1, order) not in self.estimates:
            problem = pose(self.data, self.settings, 1, order)
            plain = order == 1 and self.settings.noise == "normal" and not self.settings.trend
            if plain and self.data.exog is None:
                rough = _bic(problem, _ar1_value(self.data.x, self.settings.method), self.settings.method)
                if rough > self.estimates[self.best()].bic + 2 * _CLEAR_GAIN:
                    return rough
            yield from self.fit(1, order)
        return self.estimates[1, order].bic


def _ar1_value(x: np.ndarray, method: str) -> float:
    """About the highest likelihood of a single AR(1). With gaps there is no closed form: infinity."""
    pairs = np.stack([x[1:], x[:-1]])[:, ~np.isnan(x[1:] + x[:-1])]
    if pairs.shape[1] < len(x) - 1:
        return np.inf
    (variance, shared), (_, lagged) = np.cov(pairs, bias=True)
    noise = max(variance - shared**2 / max(lagged, 1e-300), 1e-300)
    log_variance = np.log(noise) if method == "mle" else 2 * np.log(noise) + np.log(max(variance, noise))
    count, factors = (len(x), 1) if method == "mle" else (len(x) - 2, 3)
    return -0.5 * count * (log_variance + factors * (np.log(2 * np.pi) + 1))


def estimate(data: Data, settings: Settings) -> Task[tuple[tuple[Estimate, ...], int]]:
    """Every candidate, in order of regimes and AR order, and the index of the chosen one."""
    observed, order = int((~np.isnan(data.x)).sum()), 1 if settings.ar_order is None else settings.ar_order
    needed = least_observations(settings.regimes or 2, order)
    if observed < needed:
        raise TassError(
            f"The series is too short: it has {observed} observed value(s), and this model needs {needed}. "
            "Several whole cycles are needed for dates worth trusting."
        )
    most = settings.regimes or min(AUTO_REGIMES, observed // least_observations(1, order))
    ladder = _Ladder(data, settings)
    if settings.init is None:
        yield from ladder.climb_to(most, order)
    else:
        yield from ladder.fit(most, order, settings.init)
    if settings.ar_order is None:
        regimes = ladder.best()[0]
        yield from _choose_order(ladder, regimes, observed)
        order = ladder.best()[1]
        if order != 1 and settings.init is None:
            yield from ladder.climb_to(most, order)
    chosen = ladder.best()
    single_bic = yield from ladder.single_bic(chosen[1])
    keys = sorted(ladder.estimates)
    estimates = []
    for key in keys:
        compared = [other for other in keys if other[1] == key[1] and (other == key or not ladder.is_spike[other])]
        others = {m: (ladder.estimates[m, p].bic, ladder.found[m, p]) for m, p in compared}
        own = ladder.estimates[key]
        estimates.append(replace(own, doubts=own.doubts + comparison_doubts(key[0], others, single_bic)))
    return tuple(estimates), keys.index(chosen)


def _choose_order(ladder: _Ladder, regimes: int, observed: int) -> Task[None]:
    """Try order 0, then higher orders until two in a row have not lowered the BIC."""
    yield from ladder.fit(regimes, 0, ladder.found[regimes, 1].params)
    for order in range(2, AUTO_ORDER + 1 if ladder.settings.method == "mle" else 0):
        if order > max(ladder.best()[1], 1) + 2 or observed < least_observations(regimes, order):
            break
        yield from ladder.fit(regimes, order, ladder.found[regimes, order - 1].params)

"""Without labels: the candidates that are fitted, and the choice among them by BIC."""

import logging
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tass_jax._errors import TassError
from tass_jax._fit.problem import bic, pose
from tass_jax._fit.search.composite import search_ctl2
from tass_jax._fit.search.free_order import FreeStarts, search_free_order
from tass_jax._fit.search.stages import Found, Search, search_full
from tass_jax._fit.search.starts import Starts, with_order
from tass_jax._fit.select.jumps import agree, unpatched_path
from tass_jax._fit.settings import Choice, Comparison, Estimate, Fit, Settings
from tass_jax._fit.tracking import Tracker
from tass_jax._model.params import Params
from tass_jax._model.series import Data

AUTO_REGIMES = 4
AUTO_ORDER = 5
_CLEAR_GAIN = 25.0  # over one regime, beyond BIC's penalty, at which fitting one regime is not worth the time
_log = logging.getLogger("tass_jax")


def least_observations(regimes: int, ar_order: int) -> int:
    """The shortest series that a model is fitted to."""
    return 10 * regimes + 3 * regimes * max(ar_order - 1, 0)


class Selected(NamedTuple):
    """A fit, with the likeliest regimes of each of its candidates."""

    fit: Fit
    paths: list[np.ndarray]


class _Ladder:
    """The candidates fitted so far, by regimes and order. Each starts from the simpler ones."""

    def __init__(self, data: Data, settings: Settings) -> None:
        self.data, self.settings = data, settings
        self.found: dict[tuple[int, int], Found] = {}
        self.estimates: dict[tuple[int, int], Estimate] = {}
        self.is_spike: dict[tuple[int, int], bool] = {}
        self.starts: dict[int, Starts] = {}

    def fit(self, regimes: int, order: int, near: Params | None = None) -> None:
        """Fit a candidate by a full search, or only from `near`."""
        settings, key = self.settings, (regimes, order)
        free = settings.order == "free"
        _log.info("Fitting %d regime%s", regimes, "s" * (regimes > 1))
        if order not in self.starts:
            self.starts[order] = (FreeStarts if free else Starts)(self.data, settings, order)
        given = [with_order(near, order)] if near else [self.found[key].params] if key in self.found else []
        problem = pose(
            self.data,
            settings,
            given[0] if given else self.starts[order].blank(regimes),
            self.starts[order].packed_units,
        )
        simpler = [found for (m, p), found in sorted(self.found.items()) if m < regimes and p == order]
        search = Search(problem, self.starts[order], given, simpler, near is not None, settings.max_steps)
        if settings.regimes is None and self.estimates:
            to_beat = (problem.bic(0.0) - self.estimates[self.best()].bic) / 2
            search = replace(search, to_beat=to_beat, against_one_regime=self.best()[0] == 1)
        method = search_free_order if free else search_full if settings.method == "mle" else search_ctl2
        found = self.found[key] = method(search)
        value = Tracker(found.params).loglik(self.data) if settings.method == "mle" else found.value
        self.is_spike[key] = problem.is_spike(found.params)
        self.estimates[key] = Estimate(
            found.params,
            value,
            problem.bic(value, settings.method),
            int(problem.free.sum()),
            found.converged,
            found.alpha_from_durations,
            path=found.path,
        )

    def fit_up_to(self, regimes: int, order: int) -> None:
        """Fit every number of regimes up to this one."""
        for count in range(1 if self.settings.regimes in (None, 1) else 2, regimes + 1):
            self.fit(count, order)

    def best(self) -> tuple[int, int]:
        """The lowest BIC. A spike's means nothing, so it comes last."""
        allowed = [key for key in self.estimates if self.settings.regimes in (None, key[0])]
        return min(allowed, key=lambda key: (self.is_spike[key], self.estimates[key].bic))

    def unpatched(self) -> tuple[int, int]:
        """The best candidate, or a simpler one if its extra regimes only patch jumps in the level."""
        regimes, order = best = self.best()
        if regimes < 3 or order == 0 or self.settings.regimes or self.settings.method != "mle":
            return best
        if self.settings.order == "free":
            return best
        found = self.found[best]
        if (path := unpatched_path(self.data, found.params, found.path)) is None or not 0 < path.max() < regimes - 1:
            return best
        key = (int(path.max()) + 1, order)
        if key not in self.found or not agree(self.found[key].path, path):
            clock = float(found.params.cycle), float(found.params.alpha)
            self.fit(*key, self.starts[order].in_order(path, key[0], *clock))
        return key if agree(self.found[key].path, path) else best

    def single_bic(self, order: int) -> float:
        """The BIC of one regime. A closed form stands in where that model is clearly far behind."""
        settings, best = self.settings, self.estimates[self.best()]
        if (1, order) not in self.estimates:
            plain = not settings.trend and settings.noise != "t" and self.data.exog is None
            if order == 1 and settings.family == ("normal",) and plain:
                x = self.data.x[:, 0]
                rough = bic(_ar1_value(x, settings.method), 3, len(x), settings.method)
                if rough > best.bic + 2 * _CLEAR_GAIN:
                    return rough
            self.fit(1, order)
        return self.estimates[1, order].bic

    def choose_order(self, observed: int) -> None:
        """Try order 0, then higher orders until two in a row have not lowered the BIC."""
        regimes = self.best()[0]
        self.fit(regimes, 0, self.found[regimes, 1].params)
        for order in range(2, AUTO_ORDER + 1 if self.settings.method == "mle" else 0):
            if order > max(self.best()[1], 1) + 2 or observed < least_observations(regimes, order):
                break
            self.fit(regimes, order, self.found[regimes, order - 1].params)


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


def select(data: Data, settings: Settings) -> Selected:
    """Fit every candidate with the paper's clock, and choose."""
    observed, order = int(data.observed.sum()), 1 if settings.ar_order is None else settings.ar_order
    needed = least_observations(settings.regimes or 2, order)
    if observed < needed:
        raise TassError(
            f"The series is too short: it has {observed} observed value(s), and this model needs {needed}. "
            "Several whole cycles are needed for dates worth trusting."
        )
    most, ladder = (
        settings.regimes or min(AUTO_REGIMES, observed // least_observations(1, order)),
        _Ladder(data, settings),
    )
    if settings.init is None:
        ladder.fit_up_to(most, order)
    else:
        ladder.fit(most, order, settings.init)
    if settings.ar_order is None:
        ladder.choose_order(observed)
        if (order := ladder.best()[1]) != 1 and settings.init is None:
            ladder.fit_up_to(most, order)
    chosen = ladder.unpatched()
    if chosen != (lowest := ladder.best()):
        text = (
            f"The model has {chosen[0]} regimes although {lowest[0]} have a lower BIC. The levels jump at once at a "
            "change, and the extra regimes only patch the first steps after it."
        )
        ladder.estimates[chosen] = replace(ladder.estimates[chosen], choices=(Choice("regimes", True, text),))
    single_bic, keys, estimates = ladder.single_bic(chosen[1]), sorted(ladder.estimates), []
    for key in keys:
        simpler = [ladder.estimates[m, p] for m, p in keys if p == key[1] and m < key[0] and not ladder.is_spike[m, p]]
        comparison = Comparison(own := ladder.estimates[key], ladder.found[key].rivals, tuple(simpler), single_bic)
        estimates.append(replace(own, comparison=comparison))
    return Selected(Fit(settings, tuple(estimates), keys.index(chosen)), [ladder.found[key].path for key in keys])

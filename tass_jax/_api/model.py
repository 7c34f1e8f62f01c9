"""The result of `fit` and `condition`."""

from collections.abc import Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tass_jax._api.estimating import announce, check_view, fitted, refit_settings
from tass_jax._api.options import check_levels
from tass_jax._core.params import Params
from tass_jax._core.particles import ParticleMap
from tass_jax._core.validation import check_count
from tass_jax._errors import TassError
from tass_jax._evaluation.present import present_doubts
from tass_jax._fitting.covariance import as_params
from tass_jax._results import coming_changes as waiting
from tass_jax._results import outlets, summaries
from tass_jax._results.forecasts import forecast_table
from tass_jax._results.past_changes import change_point_table
from tass_jax._results.posterior import Belief, Posterior
from tass_jax._runtime.kernels import run

if TYPE_CHECKING:
    from tass_jax._evaluation.diagnostics import Diagnostics

MOST_CHANGES = 1000
MOST_STEPS_AHEAD = 100_000


class Model:
    """A TASS model together with its series. It never changes: `update` and `using` return a new one.

    Regimes and positions count from 0. Waits count steps from the last position of the series.
    """

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior

    @property
    def params(self) -> Params:
        """The parameters. With one regime there is no clock, and alpha and beta are both 1."""
        return self._posterior.params

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return self.params.regimes

    @property
    def series(self) -> pd.Series:
        """The series on its regular time axis, with NaN where a value is missing."""
        return self._posterior.observations.series

    @property
    def method(self) -> str | None:
        """How the parameters were estimated: "mle", "ctl2", or None if they were given."""
        return self._posterior.method

    @property
    def loglik(self) -> float:
        """The full log-likelihood of the whole series, under either method."""
        return run(self._posterior.state()).loglik

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a peak. True for given parameters."""
        return self._posterior.estimate.converged

    @property
    def trusted(self) -> bool:
        """False when a warning says that the dates should not be believed."""
        return not any(doubt.serious for doubt in self._posterior.estimate.doubts)

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the fit or about the present regime, each with what to do."""
        texts = [doubt.text for doubt in self._posterior.estimate.doubts]
        return texts + run(present_doubts(self._posterior))

    @property
    def std_errors(self) -> Params:
        """Standard errors, with the fields of `params`. NaN for what is fixed, flat or at a limit."""
        return as_params(self.params, run(summaries.std_errors(self._posterior)))

    @property
    def bic_table(self) -> pd.DataFrame:
        """The likelihood and BIC of every candidate that was fitted."""
        return summaries.bic_table(self._posterior.fit)

    @property
    def candidates(self) -> dict[int, "Model"]:
        """The best fitted candidate for each number of regimes, ready to use without refitting."""
        here, fit = self._posterior, self._posterior.fit
        worst_first = sorted(range(len(fit.estimates)), key=lambda index: -fit.estimates[index].bic)
        best = {fit.estimates[index].params.regimes: index for index in worst_first} | {self.regimes: fit.chosen}
        return {
            m: self if index == fit.chosen else Model(replace(here, fit=replace(fit, chosen=index), known={}))
            for m, index in sorted(best.items())
        }

    def summary(self, level: float = 95) -> summaries.Summary:
        """The estimates with standard errors and intervals, the cycle and durations included."""
        return run(summaries.summary(self._posterior, check_levels([level])[0], self.warnings))

    def sandwich(self) -> summaries.Sandwich:
        """Σ₁, Σ₂, the paper's printed product, and the covariance, for a CTL2 fit."""
        return run(summaries.sandwich(self._posterior))

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The profile of the method's likelihood in a parameter such as "alpha", "a[1]" or "cycle"."""
        return run(summaries.profile_table(self._posterior, name, values))

    def diagnose(self, lags: int = 12) -> "Diagnostics":
        """Test the residuals and the regime durations. `lags` is for the Ljung-Box tests."""
        from tass_jax._evaluation.diagnostics import diagnose  # statsmodels is slow to import

        return run(diagnose(self._posterior, check_count("lags", lags)))

    def particle_run(self) -> ParticleMap:
        """The particle filter's own results, such as its effective sample size, with this model's seed."""
        return run(self._posterior.particles())

    def regime_probabilities(self) -> pd.DataFrame:
        """The chance of each regime at each time, given the whole series."""
        chances = np.clip(run(self._posterior.smoothed()).regimes.T, 0, 1)
        return pd.DataFrame(chances, self.series.index, [f"p_regime_{j}" for j in range(self.regimes)])

    def change_points(self) -> pd.DataFrame:
        """Past change-points: the first observation of each new regime.

        `probability` is the chance of the change at exactly this position, `confidence` that it
        happened near here at all, and `lo_90` and `hi_90` the positions between which it lies if so.
        """
        here = self._posterior
        return change_point_table(run(here.path()), run(here.smoothed()).entries, here.observations.timeline)

    @property
    def present_probabilities(self) -> np.ndarray:
        """The chance of each regime at the last position."""
        return waiting.present_probabilities(run(self._posterior.beliefs())) if self.regimes > 1 else np.ones(1)

    @property
    def present_regime(self) -> int:
        """The likeliest regime at the last position."""
        return int(self.present_probabilities.argmax())

    def predict_change_points(self, k: int = 1, levels: Sequence[float] = (80, 90, 95)) -> pd.DataFrame:
        """The next `k` change-points: the mean wait (`steps_ahead`), its `median`, and intervals.

        With one regime there is none to predict, and the table is empty.
        """
        count = check_count("k", k, most=MOST_CHANGES)
        return run(waiting.coming_changes(self._posterior, count, check_levels(levels)))

    def predict_regime_start(self, regime: int, levels: Sequence[float] = (80, 90, 95)) -> pd.DataFrame:
        """When a regime next begins, as one row like those of `predict_change_points`."""
        law, timeline = self._wait(1, regime), self._posterior.observations.timeline
        return waiting.wait_table([law], [regime], timeline, check_levels(levels))

    def wait_distribution(self, k: int = 1, *, regime: int | None = None) -> pd.DataFrame:
        """The chance of each wait until the k-th next change, or until `regime` next begins."""
        law, timeline = self._wait(k, regime)[1:], self._posterior.observations.timeline
        steps = np.arange(1, len(law) + 1)
        columns = {"time": timeline.times(timeline.length - 1 + steps), "probability": law}
        return pd.DataFrame({"steps_ahead": steps, **columns, "cumulative": np.minimum(np.cumsum(law), 1)})

    def change_probability(self, within: int) -> float:
        """The chance of at least one change in the next `within` steps."""
        steps = check_count("within", within, least=0)
        return min(float(self._wait(1, None)[: steps + 1].sum()), 1.0) if self.regimes > 1 else 0.0

    def _wait(self, k: int, regime: int | None) -> np.ndarray:
        if self.regimes == 1:
            raise TassError("The model has one regime, so there is no change-point to predict.")
        beliefs: list[Belief] = run(self._posterior.beliefs())
        if regime is None:
            return run(waiting.kth_wait(beliefs, check_count("k", k, most=MOST_CHANGES)))
        if k != 1:
            raise TassError("Give either k or regime, not both.")
        return run(waiting.wait_for_regime(beliefs, check_count("regime", regime, 0, self.regimes - 1)))

    def forecast(self, h: int, levels: Sequence[float] = (80, 95), *, exog: Any = None) -> pd.DataFrame:
        """The next `h` values: mean, intervals and regime probabilities. `exog` holds future covariates."""
        steps = check_count("h", h, most=MOST_STEPS_AHEAD)
        return run(forecast_table(self._posterior, steps, check_levels(levels), exog))

    def using(
        self,
        filter: str | None = None,
        *,
        particles: int | None = None,
        uncertainty: bool | None = None,
        seed: int | None = None,
    ) -> "Model":
        """The same fit, read another way. What is not given stays as it is.

        Args:
            filter: "grid", or "particles" to take change-points, waits, forecasts and residuals from
                the particle MAP filter at the estimates, as the paper does.
            particles: how many particles.
            uncertainty: whether the grid's predictions average over the parameters' uncertainty.
            seed: for the particles, the parameter draws, the forecasts and the residuals.
        """
        given = {"filter": filter, "particles": particles, "uncertainty": uncertainty, "seed": seed}
        view = replace(self._posterior.view, **{name: v for name, v in given.items() if v is not None})  # type: ignore[arg-type]
        if uncertainty and (self.method is None or view.filter == "particles"):
            raise TassError("uncertainty=True needs parameters from tass.fit, and the grid filter.")
        return Model(self._posterior.viewed(check_view(view)))

    def update(self, new: Any, *, exog: Any = None, refit: bool = False) -> "Model":
        """Take in new observations. With `refit`, the parameters are fitted again from the present ones."""
        here = self._posterior
        observations = here.observations.extend(new, exog)
        if not refit:
            return Model(run(here.extended(observations)))
        return Model(announce(run(fitted(observations, refit_settings(here), here.view))))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model and its series as JSON, atomically. `tass.load` reads it back."""
        outlets.send("save", self, path)

    def plot(self, ax: Any = None, *, changes: int | None = None, history: int | None = None, exog: Any = None) -> Any:
        """Draw the series by regime, and the forecast with the coming changes. Returns the figure."""
        return outlets.send("plot", self, ax, changes=changes, history=history, exog=exog)

    def report(
        self, path: str | PathLike[str], *, changes: int | None = None, backtest: Any = None, exog: Any = None
    ) -> Path:
        """Write one HTML file that needs no network, and return its path."""
        return outlets.send("report", self, path, changes=changes, backtest=backtest, exog=exog)

    def _repr_html_(self) -> str:
        return outlets.send("notebook", self)

    def __repr__(self) -> str:
        cycle = f", cycle={self.params.cycle:.4g}" if self.regimes > 1 else ""
        length = self._posterior.observations.timeline.length
        return f"<tass.Model regimes={self.regimes}{cycle}, length={length}, trusted={self.trusted}>"

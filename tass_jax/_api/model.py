"""The result of `fit` and `condition`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tass_jax._api.options import check_fittable, check_levels
from tass_jax._checks import findings, fit_findings
from tass_jax._checks.unsuited import later_warnings
from tass_jax._data.history import History
from tass_jax._data.record import counting
from tass_jax._errors import TassError, TassWarning
from tass_jax._evaluate.since_fit import SinceFit, since_fit
from tass_jax._evaluate.skill import skill_of
from tass_jax._fit.settings import Settings
from tass_jax._inference.particles import ParticleMap, check_particles
from tass_jax._io import saved_files
from tass_jax._limits import check_limit
from tass_jax._model.params import Params, as_params
from tass_jax._model.routes import is_final, usual_routes
from tass_jax._model.validation import check_choice, check_count
from tass_jax._predict import coming_changes, pandas_output, summaries
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD, forecast_table
from tass_jax._predict.horizons import as_list, horizon_index, horizon_steps
from tass_jax._predict.outlook import outlook
from tass_jax._predict.past_changes import change_point_table, labelled_changes, labels_date_the_changes
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.sample_paths import sample_paths
from tass_jax._predict.simulated import simulated
from tass_jax._predict.totals import totals
from tass_jax._predict.training import Training
from tass_jax._predictor.origins import Origins
from tass_jax._views.subject import Asked, HoldsPosterior

if TYPE_CHECKING:
    from tass_jax._api.diagnose_result import Diagnostics


class Model(HoldsPosterior):
    """A TASS model together with its series. It never changes: `update` and `using` return a new one.

    Regimes and positions count from 0. Waits count steps from the last position of the series. For a panel,
    tables cover every record and have an `id`; what is a single number needs `record(id)` first.
    """

    @property
    def params(self) -> Params:
        """The parameters. With one regime there is no clock, and alpha and beta are both 1."""
        return self._posterior.params

    @property
    def regimes(self) -> int:
        """The number of regimes."""
        return self.params.regimes

    @property
    def regime_names(self) -> list[Any]:
        """The user's own labels: in the order of the cycle, or else sorted with the final ones last.

        Without labels, the regimes' numbers.
        """
        labelling = self._posterior.history.labelling
        return list(labelling.names if labelling else range(self.regimes))

    @property
    def groups(self) -> dict[str, list[int]] | None:
        """Without labels, the neighbouring regimes that a person would call one, as in {"low": [0], "high": [1, 2]}.

        Each list runs in the order of the cycle. None with labels, and where the regimes are plainly apart already.
        The plain answer and the pictures speak of the groups, and `predict_regime_start` takes their names.
        """
        groups = self._posterior.training.groups
        return None if groups is None else dict(zip(groups.names, map(list, groups.members), strict=True))

    @property
    def order(self) -> str:
        """Whether the regimes keep to a "cycle", or their order is "free"."""
        labelling = self._posterior.history.labelling
        return labelling.order if labelling else "cycle" if getattr(self.params, "routes", None) is None else "free"

    @property
    def routes(self) -> pd.DataFrame:
        """Where a spell leads when it ends: the chances, from × to by name. A final regime's row is 0."""
        names, table = self.regime_names, usual_routes(self.params)
        return pd.DataFrame(table, pd.Index(names, name="from"), pd.Index(names, name="to"))

    @property
    def final_regimes(self) -> list[Any]:
        """The regimes that are never left."""
        return [name for name, final in zip(self.regime_names, is_final(self.params), strict=True) if final]

    @property
    def skill(self) -> float | None:
        """1 − CRPS / the renewal rule's, on later spells that nothing was learnt from. None without labels.

        With few spells it is pulled toward 0.
        """
        return None if (skill := skill_of(self._posterior.training)) is None else skill.value

    @property
    def series(self) -> Any:
        """The values by time, NaN where missing. Several channels give a frame, and none give the states."""
        return pandas_output.by_time(self._posterior, pandas_output.values)

    @property
    def labels(self) -> pd.Series | None:
        """The label of each step, and None where it is unknown."""
        return (
            pandas_output.by_time(self._posterior, pandas_output.labels) if self._posterior.history.labelling else None
        )

    @property
    def ids(self) -> list[Any]:
        """The ids of a panel's records."""
        return list(self._posterior.history.ids or ())

    @property
    def roles(self) -> dict[str, str]:
        """Each column of the table that was fitted, and its role. `update` reads new rows by them."""
        return self._posterior.history.shown_roles

    def record(self, id: Any) -> Model:
        """The model of one record of a panel."""
        if id not in self.ids:
            raise TassError(
                f"There is no record {id!r}. The ids are {self.ids[:10]}. To read a new one, use tass.condition."
            )
        return Model(self._posterior.of_record(self.ids.index(id)))

    @property
    def method(self) -> str | None:
        """How the parameters were estimated: "mle", "ctl2", or None if they were given."""
        return self._posterior.method

    @property
    def loglik(self) -> float:
        """The full log-likelihood of the whole series, under either method."""
        return summaries.loglik(self._posterior)

    @property
    def aic(self) -> float:
        """2 × the estimated parameters − 2 × the full log-likelihood of the fitted rows. NaN for given parameters."""
        return summaries.aic(self._posterior.training)

    @property
    def covariance(self) -> pd.DataFrame:
        """The estimates' covariance, over the names in `summary()`. NaN for what has no standard error."""
        return summaries.covariance_table(self._posterior)

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged. True for given parameters."""
        return self._posterior.estimate.converged

    @property
    def trusted(self) -> bool:
        """False when a warning says that the dates should not be believed."""
        return not any(finding.serious for finding in findings(self._posterior))

    @property
    def warnings(self) -> list[str]:
        """Every doubt about the data, the fit or the present regime, each with what to do."""
        return [finding.text for finding in findings(self._posterior)]

    @property
    def choices(self) -> list[str]:
        """What each option that was left to "auto" became, and what it gained, in plain words."""
        return [choice.text for choice in self._posterior.estimate.choices]

    @property
    def std_errors(self) -> Params:
        """Standard errors, with the fields of `params`. NaN for what is fixed, flat or at a limit."""
        return as_params(self.params, summaries.std_errors(self._posterior))

    @property
    def bic_table(self) -> pd.DataFrame:
        """The likelihood and BIC of every candidate that was fitted."""
        return summaries.bic_table(self._posterior.training)

    @property
    def candidates(self) -> dict[int, Model]:
        """The best fitted candidate for each number of regimes, ready to use without refitting."""
        here, fit = self._posterior, self._posterior.fit
        worst_first = sorted(range(len(fit.estimates)), key=lambda index: -fit.estimates[index].bic)
        best = {fit.estimates[index].params.regimes: index for index in worst_first} | {self.regimes: fit.chosen}
        return {
            m: self if index == fit.chosen else Model(replace(here, training=here.training.choosing(index)))
            for m, index in sorted(best.items())
        }

    def summary(self, level: float = 95) -> summaries.Summary:
        """The estimates with standard errors and intervals, the cycle and durations included."""
        return summaries.summary(self._posterior, check_levels([level])[0], self.warnings)

    def sandwich(self) -> summaries.Sandwich:
        """Σ₁, Σ₂, the paper's printed product, and the covariance, for a CTL2 fit."""
        return summaries.sandwich(self._posterior)

    def profile(self, name: str, values: Any = None) -> pd.DataFrame:
        """The profile of the method's likelihood in a parameter such as "alpha", "a[1]" or "cycle"."""
        return summaries.profile_table(self._posterior, name, values)

    def diagnose(self, lags: int = 12) -> "Diagnostics":  # noqa: UP037, since inspect.signature evaluates it
        """Test the residuals and the regime durations. `lags` is for the Ljung-Box tests."""
        from tass_jax._api.diagnose_result import Diagnostics  # statsmodels is slow to import
        from tass_jax._evaluate.diagnostics import diagnose

        return Diagnostics(**vars(diagnose(self._posterior, check_count("lags", lags))))

    def particle_run(self) -> ParticleMap:
        """The particle filter's own results, such as its effective sample size, with this model's seed."""
        return self._posterior.particles

    def regime_probabilities(self) -> pd.DataFrame:
        """The chance of each regime at each time, given the whole series."""
        return pandas_output.by_time(self._posterior, pandas_output.regime_probabilities)

    def _by_record(self, table: Callable[[Posterior], pd.DataFrame]) -> pd.DataFrame:
        return pandas_output.by_record(self._posterior, table)

    def change_points(self) -> pd.DataFrame:
        """Past change-points: the first observation of each new regime.

        `probability` is the chance of the change at exactly this position, `confidence` that it
        happened near here at all, and `lo_90` and `hi_90` the positions between which it lies if so.
        """
        here = self._posterior
        return labelled_changes(here) if labels_date_the_changes(here) else self._by_record(change_point_table)

    @property
    def present_probabilities(self) -> np.ndarray:
        """The chance of each regime at the last position."""
        return self._posterior.alone.present_chances[0].copy()

    @property
    def present_regime(self) -> int:
        """The likeliest regime at the last position."""
        return int(self.present_probabilities.argmax())

    def predict_change_points(self, k: int = 1, levels: Sequence[float] = (80, 90, 95)) -> pd.DataFrame:
        """The next `k` change-points: the mean wait (`steps_ahead`), its `median`, and intervals.

        With one regime there is none to predict, and a record that has ended has no row. Off the circle,
        `to_probability` is the chance of `to_regime`, and `probability` that of the change ever coming.
        """
        ks = range(1, check_changes(k) + 1)
        return coming_changes.wait_table(self._posterior, lambda now: now.coming(ks), check_levels(levels), False)

    def predict_regime_start(self, regime: Any, levels: Sequence[float] = (80, 90, 95)) -> pd.DataFrame:
        """When a regime, given by its label or else its number, next begins: a row as in `predict_change_points`.

        It may come by any route. Of a list of regimes, it is whichever comes first. `probability` is the chance that
        it ever does, and the wait is given that. The name of one of the `groups` stands for its first regime.
        """
        targets = self._targets(regime)
        return coming_changes.wait_table(self._posterior, lambda now: [now.start(targets)], check_levels(levels), True)

    def next_regime_probabilities(self) -> Any:
        """The chance that each regime comes next, by name. A panel has a row for each record that has not ended."""
        return coming_changes.next_regime_chances(self._posterior, self.regime_names)

    def wait_distribution(self, k: int = 1, *, regime: Any = None) -> pd.DataFrame:
        """The chance of each wait until the k-th next change, or until `regime` next begins, given that it comes."""
        ks, targets = [check_changes(k)], None if regime is None else self._targets(regime)
        if targets is not None and k != 1:
            raise TassError("Give either k or regime, not both.")
        return coming_changes.wait_distribution(
            self._posterior, lambda now: now.coming(ks)[0] if targets is None else now.start(targets)
        )

    def change_probability(self, within: Any, regime: Any = None) -> Any:
        """The chance of at least one change within a horizon, or that `regime` or one of a list of them begins.

        A whole number counts steps. A duration such as "7D" is a length of time, and so is any number in a list or with
        a fraction, on an axis of numbers. One record gives a number, or for a list a Series by horizon. A panel gives a
        row for each open record, by id.
        """
        here, targets = self._posterior, None if regime is None else self._targets(regime)
        records = np.flatnonzero(here.is_open) if here.is_panel else np.zeros(1, int)
        origins, horizons = here.origins_now(records), as_list(within)
        if isinstance(within, Integral):
            steps = np.array([float(check_count("within", within, least=0))])
        else:
            steps = horizon_steps(here.history, records, origins.time(here.history.rows), horizons)
        chances = coming_changes.chances_within(here, origins, steps, targets) * here.is_open[records, None]
        ids = pd.Index([here.history.name_of(int(k)) for k in records], name="id")
        table = pd.DataFrame(chances, ids, horizon_index(horizons))
        if pd.api.types.is_list_like(within):
            return table if here.is_panel else table.iloc[0].rename("probability")
        return table.iloc[:, 0].rename("probability") if here.is_panel else float(chances[0, 0])

    def outlook(self, within: Any = (), *, deadline: Any = None) -> pd.DataFrame:
        """A row for each open record, with those most at risk first.

        It has the record's `state`, `since` when, and its `age` in steps; the `next_state`, with `next_probability` and
        `next_time`; its median `end_time`, with an 80% interval; and `p_end_7D` and so on for each horizon of `within`.
        Records that have a deadline get `p_miss`, the chance of ending after it. `deadline` gives all of them one: a
        duration from each record's beginning. Where records do not end, the chances are of a change, as `p_change_7D`.
        """
        horizons = [] if isinstance(within, tuple) and not within else as_list(within)
        return outlook(self._posterior, self.regime_names, horizons, deadline)

    def totals(
        self,
        within: Any,
        regime: Any = None,
        *,
        arrivals: bool = False,
        renew: bool = False,
        levels: Sequence[float] = (80,),
    ) -> pd.DataFrame:
        """For each horizon, how many records have `entered` a regime by then, and how many it holds then, as `held`.

        Args:
            within: horizons such as ["7D", "30D"], or numbers on an axis of numbers.
            regime: one or a list. By default, the final regimes.
            arrivals: whether new records go on arriving, at the recent rate. `held` of the open states is the backlog.
            renew: whether each record that ends is replaced by a new one. `entered` is then the demand for spares.
            levels: of the intervals, such as `entered_lo_80`. They allow for records erring together.
        """
        if regime is None and not self.final_regimes:
            raise TassError(f"These records have no final regime. Name one to count with regime=: {self.regime_names}.")
        if self.groups and (named := [one for one in as_list(regime) if isinstance(one, str)]):
            raise TassError(f"totals counts regimes, not groups such as {named[0]!r}. Give numbers: {self.groups}.")
        targets = self._targets(self.final_regimes if regime is None else regime)
        switches = (
            bool(check_choice(name, on, (True, False))) for name, on in (("arrivals", arrivals), ("renew", renew))
        )
        return totals(self._posterior, as_list(within), targets, next(switches), next(switches), check_levels(levels))

    def sample_paths(self, n: int, within: Any, *, seed: int = 0) -> pd.DataFrame:
        """`n` simulated futures of the open records: a row for each change within the horizon.

        The columns are `draw`, `id`, `time`, `steps_ahead`, `to_regime` and `to_name`. The paths agree with the waits
        and with `totals`.
        """
        draws, seed = check_count("n", n, most=1_000_000), check_count("seed", seed, 0, 2**32 - 1)
        return sample_paths(self._posterior, self.regime_names, draws, within, seed)

    @property
    def since_fit(self) -> SinceFit | None:
        """How the predictions fared on the rows that `update` has brought since the fit. None if there are none."""
        return since_fit(self._posterior)

    def given(self, plan: Any) -> Model:
        """The same model, told the drivers of the rows to come. A panel takes one plan for all, or plans by id."""
        return Model(replace(self._posterior, history=self._posterior.history.given(plan)))

    def _targets(self, regime: Any) -> np.ndarray:
        """Whether each regime is the one named, or among those listed."""
        listed = list(regime) if pd.api.types.is_list_like(regime) else [regime]
        if not listed:
            raise TassError(f"regime is an empty list. Name one or more of {self.regime_names}.")
        return np.isin(np.arange(self.regimes), [self._number(one) for one in listed])

    def _number(self, regime: Any) -> int:
        names = self.regime_names
        if self.regimes == 1:
            raise TassError("The model has one regime, so there is no change-point to predict.")
        if self._posterior.history.labelling:
            if regime in names:
                return names.index(regime)
            if isinstance(regime, str) or not all(isinstance(name, str) for name in names):
                raise TassError(f"regime must be one of the labels {names}, not {regime!r}.")
        elif isinstance(regime, str) and (groups := self.groups):
            if regime not in groups:
                raise TassError(f"regime must be one of the groups {list(groups)} or a number, not {regime!r}.")
            return groups[regime][0]
        return check_count("regime", regime, 0, self.regimes - 1)

    def forecast(self, h: int, levels: Sequence[float] = (80, 95), *, exog: Any = None) -> pd.DataFrame:
        """The next `h` values: mean, intervals and regime probabilities. `exog` holds future covariates.

        Several channels follow each other, with a column `channel`.
        """
        steps, checked = check_count("h", h, most=MOST_STEPS_AHEAD), check_levels(levels)
        return self._by_record(lambda one: forecast_table(one, steps, checked, exog))

    def replay(
        self, later: Any, horizon: int = 60, *, exog: Any = None, regime: Any = None, within: Any = None
    ) -> pd.DataFrame:
        """For each row of `later`, the chance that the next change comes within 1 to `horizon` steps of it.

        `within` gives other horizons: durations, or numbers in the units of an axis of numbers. With `regime`, it is
        the chance that this regime, or one of a list, next begins. Each row sees itself and earlier ones only, and of
        later ones the drivers, and is answered for a record that is still open after it. Nothing is fitted again. It is
        what `update` and `change_probability` would give row by row, in one pass.
        """
        here, targets = self._posterior, None if regime is None else self._targets(regime)
        history, record, position = here.history.continued(later, exog=exog)
        origins = Origins.at(history.rows.starts[record] + position)
        columns = (
            range(1, check_count("horizon", horizon, most=MOST_STEPS_AHEAD) + 1) if within is None else as_list(within)
        )
        check_limit("replay", len(columns) * len(record))
        if within is None:
            steps = np.array(columns, float)
        else:
            steps = horizon_steps(history, record, origins.time(history.rows), list(columns))
        chances = coming_changes.chances_within(
            replace(here, history=self._checked(history)), origins, steps, targets, here
        )
        index = later.index if isinstance(later, pd.Series | pd.DataFrame) else None
        return pd.DataFrame(chances, index, columns if within is None else horizon_index(list(columns)))

    def simulate(self, n: int, *, seed: int = 0, exog: Any = None, drivers: Any = None) -> pd.DataFrame:
        """A new series from the model, on the same time axis: its channels, drivers and labels.

        A fleet gives a new life for each of its records, with their ids, each until it ends or for `n` steps.
        `drivers` has a row for each step. By default they are the fitted record's own, repeated as needed.
        """
        check_limit("simulation", steps := check_count("n", n))
        return simulated(self._posterior, steps, check_count("seed", seed, 0, 2**32 - 1), exog, drivers)

    def using(
        self,
        filter: str | None = None,
        *,
        particles: int | None = None,
        uncertainty: bool | None = None,
        seed: int | None = None,
    ) -> Model:
        """The same fit, read another way. What is not given stays as it is.

        Args:
            filter: "grid", or "particles" to take change-points, waits, forecasts and residuals from
                the particle MAP filter at the estimates, as the paper does.
            particles: how many particles.
            uncertainty: whether the grid's predictions average over the parameters' uncertainty.
            seed: for the particles, the parameter draws, the forecasts and the residuals.
        """
        given = {"filter": filter, "particles": particles, "uncertainty": uncertainty, "seed": seed}
        view = replace(self._posterior.view, **{name: v for name, v in given.items() if v is not None}).checked()  # type: ignore[arg-type]
        if uncertainty and (self.method is None or view.filter == "particles"):
            raise TassError("uncertainty=True needs parameters from tass.fit, and the grid filter.")
        if view.filter == "particles":
            check_particles(self.params)
        return Model(replace(self._posterior, view=view))

    def update(
        self,
        new: Any = None,
        *,
        labels: Any = None,
        until: Any = None,
        exog: Any = None,
        refit: bool = False,
        revise: bool = False,
    ) -> Model:
        """Take in new rows, whose labels may be in `new`, in `labels` or absent.

        With `refit`, fit the model again. With `revise`, rows that the model has seen replace what it holds.
        """
        here = self._posterior
        history = self._checked(here.history.extend(new, labels=labels, exog=exog, until=until, revise=revise))
        return (
            announce(trained(history, here.training.refit_settings(), here.view))
            if refit
            else Model(here.extended(history))
        )

    def _checked(self, history: History) -> History:
        """The history, once its new values have been refused or warned of if they do not suit the model."""
        rows, known = history.rows, self._posterior.history.rows.lengths
        new = rows.values[counting(rows.lengths) >= np.pad(known, (0, len(history) - len(known)))[rows.record]]
        for text in later_warnings(self._posterior, new):
            warnings.warn(text, TassWarning, stacklevel=3)
        return history

    def _reading(self, history: History) -> Model:
        for text in later_warnings(self._posterior, history.rows.values):
            warnings.warn(text, TassWarning, stacklevel=3)
        return Model(replace(self._posterior, history=history))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model and its series as JSON, atomically. `tass.load` reads it back."""
        saved_files.save(self._posterior, path)

    def plot(self, ax: Any = None, *, changes: int | None = None, history: int | None = None, exog: Any = None) -> Any:
        """Draw the series by regime, and the forecast with the coming changes. Returns the figure."""
        from tass_jax._views import series_plot  # Matplotlib is slow to import

        return series_plot.series(self, ax, changes=changes, history=history, exog=exog)

    def report(
        self,
        path: str | PathLike[str],
        *,
        changes: int | None = None,
        backtest: Any = None,
        exog: Any = None,
        within: Any = None,
        deadline: Any = None,
        arrivals: bool = False,
        renew: bool = False,
    ) -> Path:
        """Write one HTML file that needs no network, and return its path.

        `within`, `deadline`, `arrivals` and `renew` are those of `outlook` and `totals`.
        """
        from tass_jax._views.report import write_report

        asked = Asked(() if within is None else tuple(as_list(within)), deadline, arrivals, renew)
        return write_report(self, path, changes=changes, backtest=backtest, exog=exog, asked=asked)

    def _repr_html_(self) -> str:
        from tass_jax._views.notebook import model_html

        return model_html(self)

    def __str__(self) -> str:
        from tass_jax._views.plain import model_text

        return model_text(self)

    def __repr__(self) -> str:
        cycle = f", cycle={self.params.cycle:.4g}" if self.regimes > 1 else ""
        size = (
            f"records={len(self.ids)}"
            if self._posterior.is_panel
            else f"length={self._posterior.history.timeline_of(0).length}"
        )
        return f"<tass.Model regimes={self.regimes}{cycle}, {size}, trusted={self.trusted}>"


def check_changes(k: Any) -> int:
    check_limit("k", count := check_count("k", k))
    return count


def trained(history: History, settings: Settings, view: View) -> Model:
    """Fit a history: the step that a single fit, a batch, a refit and a backtest share."""
    check_fittable(history, settings.trend)
    return Model(Posterior(history, Training.of(history, settings), view))


def announce(model: Model) -> Model:
    """Raise a Python warning for each serious finding and each caution, at the line that called the public function."""
    here = model._posterior
    for text in (*here.history.cautions, *(found.text for found in fit_findings(here.training) if found.serious)):
        warnings.warn(text, TassWarning, stacklevel=3)
    return model

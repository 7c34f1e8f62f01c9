"""Tables of estimates: the summary, the sandwich, the BIC table and profile likelihoods."""

import html
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._fit.profiles import profile
from tass_jax._fit.sandwich import Sandwich
from tass_jax._fit.settings import Estimate
from tass_jax._model.params import Params, declared, quantities, quantity_names
from tass_jax._predict.contributions import channel_notes
from tass_jax._predict.generative import generative_loglik, is_beyond_the_filter
from tass_jax._predict.intervals import confidence_intervals
from tass_jax._predict.posterior import Posterior
from tass_jax._predict.training import Training, joined

_CLOCK = ("alpha", "beta", "cycle", "duration[0]")
_PROFILE_POINTS = 11


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A fit at a glance. `table` holds the estimates, standard errors and intervals."""

    facts: dict[str, str]
    table: pd.DataFrame
    notes: tuple[str, ...]

    def _shown(self) -> pd.DataFrame:
        digits = max(
            5,
            int(np.nan_to_num(np.log10((self.table["estimate"].abs() / self.table["std_error"]).max() + 1))) + 3,
        )
        shown = self.table.map(lambda value: "-" if np.isnan(value) else f"{value:.{min(digits, 15)}g}")
        level = float(self.table.columns[-1][3:])
        return shown.set_axis(["coef", "std err", f"[{0.5 - level / 200:g}", f"{0.5 + level / 200:g}]"], axis=1)

    def __repr__(self) -> str:
        table = self._shown().rename_axis(None).to_string(col_space=15).splitlines()
        width = len(table[0])
        facts = [f"{name + ':':<24}{value:>{width - 24}}" for name, value in self.facts.items()]
        lines = [
            "TASS model".center(width),
            "=" * width,
            *facts,
            "=" * width,
            table[0],
            "-" * width,
            *table[1:],
        ]
        return "\n".join([*lines, "=" * width, *(f"[{i}] {note}" for i, note in enumerate(self.notes, 1))])

    def _repr_html_(self) -> str:
        notes = "".join(f"<li>{html.escape(note)}</li>" for note in self.notes)
        facts = pd.Series(self.facts).to_frame().to_html(header=False, border=0)
        return f"{facts}{self._shown().rename_axis(None).to_html(border=0)}<ul>{notes}</ul>"


def loglik(posterior: Posterior) -> float:
    """The full log-likelihood of the whole history. It is the filter's, and so `tass.loglik`, where that applies."""
    if posterior.estimate.by_spells and is_beyond_the_filter(posterior.history) and not posterior.carried:
        return generative_loglik(posterior.history, posterior.params, posterior.fit.settings)
    training, params = posterior.training, posterior.params
    if posterior.is_panel and posterior.estimate.by_spells and params.period is None and params.trend is None:
        # No record's place in time matters, so one pass serves them all.
        return training.tracker.loglik(joined([training.data(record) for record in posterior.steps.records]))
    return sum(record.state.loglik for record in posterior.records)


def _fitted_loglik(training: Training) -> float:
    """The same, of the rows that were fitted."""

    def work_out() -> float:
        if training.fit.estimate.by_spells and is_beyond_the_filter(training.history):
            return generative_loglik(training.history, training.params, training.fit.settings)
        return training.tracker.loglik(training.problem.data)

    return training.once("loglik", work_out)


def _as_reported(training: Training, estimate: Estimate) -> Estimate:
    """A fit by spells maximises a likelihood that is only near the full one, so the full one takes its place."""
    if not estimate.by_spells:
        return estimate
    value = _fitted_loglik(training)
    return replace(estimate, value=value, bic=estimate.bic + 2 * (estimate.value - value))


def aic(training: Training) -> float:
    return np.nan if training.method is None else 2 * training.fit.estimate.free - 2 * _fitted_loglik(training)


def _shown_quantities(params: Params) -> np.ndarray:
    """Which quantities a summary has. It leaves out settings, and the clock of a single regime."""
    hidden = [name for name, field in declared(params).items() if not field.estimated]
    return ~np.isin(quantity_names(params), [*hidden, *(_CLOCK if params.regimes == 1 else ())])


def covariance_table(posterior: Posterior) -> pd.DataFrame:
    """The covariance of a summary's rows."""
    shown, unknown = _shown_quantities(posterior.params), np.isnan(std_errors(posterior))
    matrix = np.zeros((len(shown),) * 2) if posterior.method is None else posterior.training.covariance.matrix
    matrix = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    names = pd.Index(quantity_names(posterior.params), name="parameter")
    return pd.DataFrame(np.where(unknown | unknown[:, None], np.nan, matrix), names, names).loc[shown, shown]


def std_errors(posterior: Posterior) -> np.ndarray:
    """The standard errors of all quantities. NaN for what was not estimated."""
    if posterior.fit.settings is None:
        return np.full(len(quantities(posterior.params)), np.nan)
    return posterior.training.covariance.std_errors


def _steps_fitted(posterior: Posterior) -> int:
    if posterior.estimate.by_spells:
        return int((posterior.training.history.rows.watched + 1).sum())
    return posterior.training.problem.span if posterior.method else 0


def estimate_table(posterior: Posterior, level: float) -> pd.DataFrame:
    """A row for each parameter, the cycle and each duration."""
    params, errors = posterior.params, std_errors(posterior)
    low, high = confidence_intervals(params, errors, _steps_fitted(posterior), level)
    columns = {"estimate": quantities(params), "std_error": errors, f"lo_{level:g}": low, f"hi_{level:g}": high}
    table = pd.DataFrame(columns, pd.Index(quantity_names(params), name="parameter"))
    return table[_shown_quantities(params)]


def summary(posterior: Posterior, level: float, warnings: list[str]) -> Summary:
    """The facts of the fit, its table, and its notes."""
    table, settings, estimate, history = (
        estimate_table(posterior, level),
        posterior.fit.settings,
        _as_reported(posterior.training, posterior.estimate),
        posterior.history,
    )
    rows = history.rows
    observed = ~np.isnan(rows.values).all(1) | (rows.labels is not None and rows.labels >= 0)
    facts = {
        "Series": ", ".join(str(name or "x") for name in history.channels) or "states alone",
        "Sample": f"{len(history):,} records" if posterior.is_panel else history.timeline_of(0).extent,
        "No. observations": f"{observed.sum()}",
        "Regimes": f"{posterior.params.regimes}",
        "Log-likelihood": f"{loglik(posterior):.3f}",
    }
    notes = [*history.notes, *(choice.text for choice in estimate.choices), *channel_notes(posterior)]
    if history.labelling:
        notes.insert(0, f"The regimes, from 0, are {', '.join(map(str, history.labelling.names))}.")
    if settings is None:
        return Summary(facts, table, ("The parameters were given, so they have no standard errors.", *notes, *warnings))
    composite = settings.method == "ctl2"
    facts |= {"Method": "CTL2", "CTL2": f"{estimate.value:.3f}"} if composite else {"Method": "maximum likelihood"}
    facts |= {"BIC": f"{estimate.bic:.3f}", "Converged": str(estimate.converged)}
    facts["Covariance type"] = "sandwich, long-run" if composite else "observed information"
    notes += posterior.training.covariance.notes
    notes += [f"Fixed by the caller: {', '.join(settings.fixed)}."] * bool(settings.fixed)
    notes += [f"exog[{i}] is the effect of {name}." for i, name in enumerate(history.exog_names)]
    if (fitted := len(posterior.training.history.rows.time)) != len(rows.time):
        unit = "steps" if history.timing == "steps" else "rows"
        notes.append(f"The estimates and the BIC are from the {fitted} {unit} that were fitted.")
    return Summary(facts, table, (*notes, *warnings))


def sandwich(posterior: Posterior) -> Sandwich:
    """The sandwich, in the natural parameters."""
    if posterior.method != "ctl2":
        raise TassError("The sandwich belongs to CTL2. Fit with method='ctl2'.")
    parts = posterior.training.covariance
    assert parts.sandwich is not None
    names = list(parts.identified)
    return Sandwich(*(pd.DataFrame(matrix, names, names) for matrix in parts.sandwich))


def bic_table(training: Training) -> pd.DataFrame:
    """A row for each fitted candidate."""
    fit = training.fit
    estimates = [_as_reported(training, estimate) for estimate in fit.estimates] if fit.settings else []
    likelihood = "ctl2" if fit.settings and fit.settings.method == "ctl2" else "loglik"
    rows = [
        (e.params.regimes, e.params.ar_order, e.free, e.value, e.bic, e.converged, index == fit.chosen)
        for index, e in enumerate(estimates)
    ]
    return pd.DataFrame(rows, columns=["regimes", "ar_order", "parameters", likelihood, "bic", "converged", "chosen"])


def _default_values(name: str, estimate: float, low: float, high: float) -> np.ndarray:
    """Values across the 99% interval. A shape or a rate without one is tried over a wide range."""
    if name in ("alpha", "beta", "nu"):
        least, most = {"alpha": (0.02, max(1000, estimate)), "nu": (2.05, 200)}.get(name, (0, np.inf))
        ends = np.fmax(low, max(estimate / 30, least)), np.fmin(high, min(estimate * 30, most))
        return np.geomspace(*ends, _PROFILE_POINTS)
    if np.isnan(low):
        raise TassError(f"{name} has no standard error to set a range by. Pass the values to try.")
    return np.linspace(low, high, _PROFILE_POINTS)


def profile_table(posterior: Posterior, name: str, values: Any) -> pd.DataFrame:
    """The highest likelihood at each value of one parameter."""
    problem, table = posterior.training.problem, estimate_table(posterior, 99.0)
    allowed = [row for row in table.index if not row.startswith("duration")]
    name = f"{name}[0]" if f"{name}[0]" in allowed and f"{name}[1]" not in allowed else name
    if name not in allowed:
        raise TassError(f"Cannot profile {name!r}. Choose from {', '.join(allowed)}.")
    if values is None:
        values = _default_values(name, *table.loc[name, ["estimate", "lo_99", "hi_99"]])
    try:
        values = np.array(values, float).reshape(-1)
    except TypeError, ValueError:
        raise TassError(f"The values to profile must be numbers, not {values!r}.") from None
    method = str(posterior.method)
    peaks = profile(problem, posterior.params, method, name, values)
    heights = {"ctl2" if method == "ctl2" else "loglik": [float(peak.value) for peak in peaks]}
    return pd.DataFrame({"value": values, **heights, "converged": [bool(peak.converged) for peak in peaks]})

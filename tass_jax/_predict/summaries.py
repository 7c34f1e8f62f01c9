"""Tables of estimates: the summary, the sandwich, the BIC table and profile likelihoods."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._fit.profiles import profile
from tass_jax._fit.sandwich import Sandwich
from tass_jax._fit.settings import Fit
from tass_jax._model.params import declared, quantities, quantity_names
from tass_jax._predict.contributions import channel_notes
from tass_jax._predict.intervals import confidence_intervals
from tass_jax._predict.posterior import Posterior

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


def std_errors(posterior: Posterior) -> np.ndarray:
    """The standard errors of all quantities. NaN for what was not estimated."""
    if posterior.fit.settings is None:
        return np.full(len(quantities(posterior.params)), np.nan)
    return posterior.training.covariance.std_errors


def estimate_table(posterior: Posterior, level: float) -> pd.DataFrame:
    """A row for each parameter, the cycle and each duration."""
    params, errors = posterior.params, std_errors(posterior)
    low, high = confidence_intervals(params, errors, posterior.training.problem.span if posterior.method else 0, level)
    columns = {"estimate": quantities(params), "std_error": errors, f"lo_{level:g}": low, f"hi_{level:g}": high}
    table = pd.DataFrame(columns, pd.Index(quantity_names(params), name="parameter"))
    settings = [name for name, field in declared(params).items() if not field.estimated]
    return table.drop([*settings, *_CLOCK * (params.regimes == 1)], errors="ignore")


def summary(posterior: Posterior, level: float, warnings: list[str]) -> Summary:
    """The facts of the fit, its table, and its notes."""
    table, settings, estimate, history = (
        estimate_table(posterior, level),
        posterior.fit.settings,
        posterior.estimate,
        posterior.history,
    )
    facts = {
        "Series": ", ".join(str(name or "x") for name in history.channels) or "states alone",
        "Sample": f"{len(history.records):,} records" if posterior.is_panel else posterior.timeline.extent,
        "No. observations": f"{sum(int(record.data.observed.sum()) for record in posterior.records)}",
        "Regimes": f"{posterior.params.regimes}",
        "Log-likelihood": f"{sum(record.state.loglik for record in posterior.records):.3f}",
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
    if (fitted := len(posterior.training.problem.data.x)) != sum(map(len, history.records)):
        notes.append(f"The estimates and the BIC are from the {fitted} steps that were fitted.")
    return Summary(facts, table, (*notes, *warnings))


def sandwich(posterior: Posterior) -> Sandwich:
    """The sandwich, in the natural parameters."""
    if posterior.method != "ctl2":
        raise TassError("The sandwich belongs to CTL2. Fit with method='ctl2'.")
    parts = posterior.training.covariance
    assert parts.sandwich is not None
    return Sandwich(
        *(pd.DataFrame(matrix, list(parts.identified), list(parts.identified)) for matrix in parts.sandwich)
    )


def bic_table(fit: Fit) -> pd.DataFrame:
    """A row for each fitted candidate."""
    likelihood = "ctl2" if fit.settings and fit.settings.method == "ctl2" else "loglik"
    rows = [
        (e.params.regimes, e.params.ar_order, e.free, e.value, e.bic, e.converged, index == fit.chosen)
        for index, e in enumerate(fit.estimates if fit.settings else ())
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

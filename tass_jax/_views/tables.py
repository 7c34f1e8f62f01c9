"""The tables that a person reads, as text cells. The terminal and the report only lay them out."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._evaluation.scoring import Scores
from tass_jax._views.subject import Shown
from tass_jax._views.text import number, percent
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluation.diagnostics import Checks

METHOD_NAMES = {
    "tass": "This model",
    "mean_duration": "Mean duration rule",
    "markov": "Markov switch",
    "mean": "Mean",
    "seasonal_naive": "Seasonal naive",
    "harmonic_regression": "Harmonic regression",
}
_TEST_NAMES = {
    "noise_ljung_box": "Noise is uncorrelated (Ljung-Box)",
    "noise_anderson_darling": "Noise follows its law (Anderson-Darling)",
    "clock_ljung_box": "Clock steps are uncorrelated (Ljung-Box)",
    "clock_anderson_darling": "Clock steps are gamma (Anderson-Darling)",
    "durations_law": "Durations follow their law",
    "durations_spread": "Each regime is as regular as the clock",
    "durations_drift": "Durations do not drift",
}


class Table(NamedTuple):
    """A titled table."""

    title: str
    header: list[str]
    rows: list[list[str]]


def coming_changes(story: Story) -> Table:
    rows = [
        [
            story.labels[row["to_regime"]],
            story.ahead(row["median"]),
            f"{row['steps_ahead']:.1f}",
            *(story.between(row, v) for v in (80, 95)),
        ]
        for row in story.coming.to_dict("records")
    ]
    return Table("Coming changes", ["To regime", "Median", "Mean wait", "80% interval", "95% interval"], rows)


def past_changes(story: Story, count: int = 4) -> Table:
    past = story.model.change_points()
    rows = [
        [
            story.labels[row["to_regime"]],
            story.at(row["position"]),
            percent(row["probability"]),
            story.stretch(row["lo_90"], row["hi_90"]),
        ]
        for row in past.tail(count).to_dict("records")
    ]
    header = ["To regime", "Began", "Chance exactly then", "90% interval"]
    return Table(f"The last {len(rows)} of {len(past)} past changes", header, rows)


def regimes(story: Story) -> Table:
    params, seen = story.model.params, story.regimes
    rows = []
    for j, label in enumerate(story.labels):
        duration = story.timeline.span(params.durations[j]) if params.regimes > 1 else "-"
        memory = ", ".join(f"{phi:.2f}" for phi in np.atleast_1d(params.phi[j])) or "-"
        typical, level = (number(value, params.sigma[j]) for value in (seen["mean"][j], params.a[j]))
        rows.append([label, duration, typical, level, number(params.sigma[j]), memory])
    return Table(
        "Regimes",
        ["Regime", "Lasts about", "Mean value", "Tends to (a)", "Noise (sigma)", "Memory (phi)"],
        rows,
    )


def candidates(model: Shown) -> Table:
    table = model.bic_table
    likelihood = "CTL2" if "ctl2" in table else "Log-likelihood"
    rows = [
        [
            str(m),
            str(order),
            f"{value:,.1f}",
            f"{bic:,.1f}",
            ", ".join(["chosen"] * chosen + ["not converged"] * (not converged)),
        ]
        for m, order, _, value, bic, converged, chosen in table.itertuples(index=False)
    ]
    return Table("Candidates (the lowest BIC is best)", ["Regimes", "AR order", likelihood, "BIC", "Note"], rows)


def estimates(model: Shown) -> Table:
    rows = [
        [
            name,
            number(value, error),
            number(error),
            "-" if np.isnan(low) else f"{number(low, error)} to {number(high, error)}",
        ]
        for name, value, error, low, high in model.summary().table.itertuples()
    ]
    return Table("Estimates", ["Parameter", "Estimate", "Std. error", "95% interval"], rows)


def checks(tests: pd.DataFrame) -> Table:
    rows = [
        [_TEST_NAMES[name], f"{statistic:.2f}", "under 0.001" if p < 0.001 else f"{p:.3f}"]
        for name, statistic, p in tests.itertuples()
    ]
    return Table("Checks of the fit", ["Check", "Statistic", "p-value"], rows)


def forecast(story: Story, values: pd.DataFrame) -> Table:
    spread = float(story.model.params.sigma.min())
    rows = [
        [
            story.timeline.label(time),
            number(row["mean"], spread),
            *(" to ".join(number(row[f"{end}_{v}"], spread) for end in ("lo", "hi")) for v in (80, 95)),
        ]
        for time, row in values.iterrows()
    ]
    return Table("Value forecast", ["Time", "Mean", "80% interval", "95% interval"], rows)


def backtest_scores(result: Scores) -> list[Table]:
    def heading(column: str) -> str:
        kind, _, level = column.partition("_")
        return f"{level}% {kind}" if level else {"mae": "Mean error"}.get(kind, kind.upper())

    def cell(column: str, value: float) -> str:
        return (
            f"{value:.0%}"
            if column.startswith("cover")
            else number(value)
            if not 0.1 <= value < 100
            else f"{value:.2f}"
        )

    titled = {
        f"The next change, in {result._timeline.unit}s": result.change_scores,
        "Values": result.value_scores,
    }
    return [
        Table(
            title,
            ["Method", *map(heading, scores.columns)],
            [[METHOD_NAMES[method], *(cell(*pair) for pair in row.items())] for method, row in scores.iterrows()],
        )
        for title, scores in titled.items()
    ]


def overview(story: Story, values: pd.DataFrame | None, diagnostics: "Checks | None") -> list[Table]:
    """The tables that follow the answer in a terminal. Those without rows are left out."""
    found = [coming_changes(story), regimes(story), past_changes(story)]
    found += [candidates(story.model)] * (len(story.model.bic_table) > 1)
    found += [] if values is None else [forecast(story, values)]
    found += [] if diagnostics is None else [estimates(story.model), checks(diagnostics.tests)]
    return [table for table in found if table.rows]

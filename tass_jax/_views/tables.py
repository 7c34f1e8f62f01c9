"""The tables that a person reads, as text cells. The terminal and the report only lay them out."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._evaluate.scoring import Scores
from tass_jax._views.description import Description
from tass_jax._views.subject import Shown
from tass_jax._views.text import number, percent, printable, rounded
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluate.diagnostics import Checks

MOST_RECORDS = 20  # of a panel, in a table
METHOD_NAMES = {
    "tass": "This model",
    "mean_duration": "Mean duration rule",
    "markov": "Markov switch",
    "renewal": "Renewal rule",
    "calendar": "Calendar rule",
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


class TextTable(NamedTuple):
    """A titled table."""

    title: str
    header: list[str]
    rows: list[list[str]]

    def lines(self) -> list[str]:
        """The header and the rows, lined up."""
        widths = [max(map(len, column)) for column in zip(self.header, *self.rows, strict=True)]
        return [
            "  " + "   ".join(map(str.ljust, row, widths, strict=True)).rstrip() for row in (self.header, *self.rows)
        ]


def _table(title: str, columns: dict[str, list[str]]) -> TextTable:
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _with_chance(label: str, chance: float) -> str:
    return label if chance > 0.99 else f"{label} ({percent(chance)})"


def _destinations(story: Story, changes: pd.DataFrame) -> dict[str, list[str]]:
    """Where each change leads, and how surely it comes at all if that is in question."""
    pairs = zip(changes["to_regime"], changes["to_probability"], strict=True)
    columns = {"To": [_with_chance(story.about.labels[j], chance) for j, chance in pairs]}
    if (changes["probability"] <= 0.99).any():
        columns["Comes at all"] = list(map(percent, changes["probability"]))
    return columns


def coming_changes(story: Story, full: bool = True) -> TextTable:
    """Of one record. Unless `full`, only the median and the 80% interval."""
    rows = story.coming.to_dict("records")
    columns = _destinations(story, story.coming) | {"Expected": [story.ahead(row["median"]) for row in rows]}
    columns |= {"Mean wait": [f"{row['steps_ahead']:.1f}" for row in rows]} if full else {}
    columns |= {f"{level}% interval": [story.between(row, level) for row in rows] for level in (80, 95)[: 1 + full]}
    return _table("Coming changes", columns)


def fleet(story: Story, most: int | None = None, full: bool = True) -> TextTable:
    """A panel's records, soonest first, each with as many changes as were asked for."""
    about, changes = story.about, story.soonest[:most]
    some = f" (the first {len(changes):,} of {len(story.soonest):,})" * (len(changes) < len(story.soonest))
    if story.count > 1 and story.target is None:
        changes = changes[["id"]].merge(story.coming, on="id")
    rows, columns = changes.to_dict("records"), {"Record": list(map(printable, changes["id"]))}
    if not about.is_life:
        now = dict(zip(story.model.ids, story.chances, strict=True))
        columns["Now"] = [_with_chance(about.labels[now[name].argmax()], now[name].max()) for name in changes["id"]]
        columns |= _destinations(story, changes)
    steps = f"{about.unit.capitalize()}s"
    columns[f"{steps} left" if about.is_life else f"{steps} to wait"] = [f"{row['median']:,}" for row in rows]
    columns |= {"Mean wait": [f"{row['steps_ahead']:,.1f}" for row in rows]} if full else {}
    for level in (80, 95)[: 1 + full]:
        columns[f"{level}% interval"] = [f"{row[f'lo_{level}']:,} to {row[f'hi_{level}']:,}" for row in rows]
    if "median_time" in changes:
        columns["Expected"] = [story.timelines[row["id"]].label(row["median_time"]) for row in rows]
    return _table(f"Coming changes, soonest first{some}", columns)


def routes(about: Description) -> TextTable:
    """Where a spell leads when it ends. A cycle needs no table."""
    chances, free = about.model.routes.to_numpy(), not about.is_cycle and not about.is_life
    rows = [
        [about.labels[i], *("-" if i == j else percent(chance) for j, chance in enumerate(chances[i]))]
        for i in np.flatnonzero(~about.is_final & free)
    ]
    return TextTable("Where a spell leads", ["From", *(f"To {label}" for label in about.labels)], rows)


def past_changes(story: Story, count: int = 4) -> TextTable:
    past = story.about.past(story.model)
    rows = [
        [
            story.about.labels[row["to_regime"]],
            story.at(row["position"]),
            percent(row["probability"]),
            story.stretch(row["lo_90"], row["hi_90"]),
        ]
        for row in past.tail(count).to_dict("records")
    ]
    header = ["To regime" if story.by_regime is story else "To", "Began", "Chance exactly then", "90% interval"]
    if story.about.labelling and all(row[2] == percent(1) for row in rows):  # the labels date them all
        header, rows = header[:2], [row[:2] for row in rows]
    return TextTable(f"The last {len(rows)} of {len(past)} past changes", header, rows)


def _usual(seen: pd.Series, spread: float) -> str:
    return "-" if np.isnan(seen["low"]) else " to ".join(rounded(seen[end], spread) for end in ("low", "high"))


def regimes(about: Description) -> TextTable:
    params, every = about.model.params, range(about.model.regimes)
    columns = {"Regime": about.labels}
    columns["Lasts about"] = [about.lasts(j) if params.regimes > 1 else "-" for j in every]
    if not about.is_papers and params.regimes > 1:
        columns["Whole spells"] = [f"{len(seen):,}" for seen in about.spells]
        columns["Shortest to longest"] = [f"{s.min():,} to {s.max():,}" if len(s) else "-" for s in about.spells]
    if about.is_papers:
        columns["Mean value"] = [number(about.values[0]["mean"][j], params.sigma[j]) for j in every]
        columns["Tends to (a)"] = [number(params.a[j], params.sigma[j]) for j in every]
        columns["Noise (sigma)"] = [number(sigma) for sigma in params.sigma]
        columns["Memory (phi)"] = [", ".join(f"{v:.2f}" for v in np.atleast_1d(phi)) or "-" for phi in params.phi]
    elif len(about.channels) == 1:
        seen = about.values[0]
        columns["Mean value"] = [rounded(mean, seen["spread"].max()) for mean in seen["mean"]]
        columns["80% of values"] = [_usual(seen.loc[j], seen["spread"].max()) for j in every]
    return _table("Regimes", columns)


def channels(about: Description) -> TextTable:
    """For several channels: each one's mean in each regime, and whether it tells them apart."""
    if len(about.channels) < 2 or about.is_life:
        return TextTable("Channels", [], [])
    header = ["Channel", "Kind", *(f"Mean in {title}" for title in about.titles), "Tells regimes apart"]
    rows = [
        [
            name,
            about.kinds[c],
            *(rounded(mean, about.values[c]["spread"].max()) for mean in about.values[c]["mean"]),
            "no" if not about.telling[c] else "yes" + ", best" * (c == int(about.information.argmax())),
        ]
        for c, name in enumerate(about.channels)
    ]
    return TextTable("Channels", header, rows)


def candidates(model: Shown) -> TextTable:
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
    return TextTable("Candidates (the lowest BIC is best)", ["Regimes", "AR order", likelihood, "BIC", "Note"], rows)


def estimates(model: Shown) -> TextTable:
    rows = [
        [
            name,
            number(value, error),
            number(error),
            "-" if np.isnan(low) else f"{number(low, error)} to {number(high, error)}",
        ]
        for name, value, error, low, high in model.summary().table.itertuples()
    ]
    return TextTable("Estimates", ["Parameter", "Estimate", "Std. error", "95% interval"], rows)


def checks(tests: pd.DataFrame, names: list[str]) -> TextTable:
    """`names` are the channels'."""

    def statement(test: str) -> str:
        channel = re.match(r"noise(?:_(\d+))?", test)
        whose = f"{names[int(channel[1] or 0)]}: " if channel and len(names) > 1 else ""
        return whose + _TEST_NAMES.get(re.sub(r"_\d+", "", test), test)

    rows = [
        [statement(name), f"{statistic:.2f}", "under 0.001" if p < 0.001 else f"{p:.3f}"]
        for name, statistic, p in tests.itertuples()
    ]
    return TextTable("Checks of the fit", ["Check", "Statistic", "p-value"], rows)


def forecast(story: Story, values: pd.DataFrame) -> TextTable:
    """The values, or for states alone the chance of each regime."""
    about, history = story.about.of_regimes, story.model._posterior.history
    keys = {name: title for name, title in (("id", "Record"), ("channel", "Channel")) if name in values}
    spreads = dict(zip(history.channels, (seen["spread"].min() for seen in about.values), strict=True))

    def cells(row: dict[str, Any]) -> list[str]:
        if not spreads:
            return [percent(row[f"p_regime_{j}"]) for j in range(story.model.regimes)]
        spread = spreads[row.get("channel", history.channels[0])]
        ends = (" to ".join(rounded(row[f"{end}_{v}"], spread) for end in ("lo", "hi")) for v in (80, 95))
        return [rounded(row["mean"], spread), *ends]

    label = history.records[0].timeline.label
    rows = [
        [*(printable(row[key]) for key in keys), label(time), *cells(row)]
        for time, row in zip(values.index, values.to_dict("records"), strict=True)
    ]
    header = [*keys.values(), "Time", *(["Mean", "80% interval", "95% interval"] if spreads else about.titles)]
    return TextTable("Value forecast" if spreads else "Chance of each regime", header, rows)


def backtest_scores(result: Scores) -> list[TextTable]:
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

    def table(title: str, scores: pd.DataFrame) -> TextTable:
        keys = scores.index.to_frame().to_numpy()
        rows = [
            [*map(printable, key[:-1]), METHOD_NAMES[key[-1]], *(cell(*pair) for pair in row.items())]
            for key, (_, row) in zip(keys, scores.iterrows(), strict=True)
        ]
        return TextTable(title, [*map(str.capitalize, scores.index.names), *map(heading, scores.columns)], rows)

    titled = {f"The next change, in {result._timeline.unit}s": result.change_scores, "Values": result.value_scores}
    return [table(title, scores) for title, scores in titled.items() if len(scores)]


def overview(story: Story, values: pd.DataFrame | None, diagnostics: Checks | None) -> list[TextTable]:
    """The tables of a verbose answer. Those without rows are left out."""
    about = story.about.of_regimes
    found = [fleet(story, MOST_RECORDS) if story.is_panel else coming_changes(story), regimes(about)]
    found += [routes(about), channels(about)] if story.model.regimes > 1 else [channels(about)]
    found += [] if story.is_panel else [past_changes(story)]
    found += [candidates(story.model)] * (len(story.model.bic_table) > 1)
    found += [] if values is None else [forecast(story, values)]
    found += [] if diagnostics is None else [estimates(story.model), checks(diagnostics.tests, about.channels)]
    return [table for table in found if table.rows]

"""The tables that a person reads, as text cells. The terminal and the report only lay them out."""

import re
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._evaluate.scoring import Scores
from tass_jax._views.description import Description
from tass_jax._views.fleet import Fleet, with_band
from tass_jax._views.subject import Shown
from tass_jax._views.text import number, percent, printable, rounded, shortened, time_range
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluate.diagnostics import Checks

MOST_RECORDS = 20  # of a panel, in a table
_MOST_COLUMNS, _MOST_ROUTES = 7, 4  # with more regimes than that, each one's likeliest routes are listed
_WORTH_A_ROW = 0.01  # the chance of a later change, or of a route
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
    columns |= {"Mean wait": [story.about.span(row["steps_ahead"]) for row in rows]} if full else {}
    columns |= {f"{level}% interval": [story.between(row, level) for row in rows] for level in (80, 95)[: 1 + full]}
    return _table("Coming changes", columns)


def soonest(story: Story, most: int | None = None, full: bool = True) -> TextTable:
    """A panel's records, soonest first, each with as many changes as were asked for."""
    about, changes = story.about, story.soonest[:most]
    some = f" (the first {len(changes):,} of {len(story.soonest):,})" * (len(changes) < len(story.soonest))
    if story.count > 1 and story.target is None:
        changes = changes[["id"]].merge(story.coming[story.coming["probability"] >= _WORTH_A_ROW], on="id")
    rows, columns = changes.to_dict("records"), {"Record": list(map(printable, changes["id"]))}
    if not about.is_life:
        now = story.chances[about.numbers(changes["id"])]
        columns["Now"] = [_with_chance(about.labels[own.argmax()], own.max()) for own in now]
        columns |= _destinations(story, changes)
    unit = about.ruler.unit(changes["median"].median() if rows else 0)
    heading = f"{unit.name.capitalize()}s {'left' if about.is_life else 'to wait'}"
    columns[heading] = [unit.number(row["median"]) for row in rows]
    columns |= {"Mean wait": [unit.number(row["steps_ahead"]) for row in rows]} if full else {}
    for level in (80, 95)[: 1 + full]:
        ends = (map(unit.number, changes[f"{end}_{level}"]) for end in ("lo", "hi"))
        columns[f"{level}% interval"] = list(map(" to ".join, zip(*ends, strict=True)))
    if "median_time" in changes:
        columns["Expected"] = list(map(about.label, changes["median_time"]))
    if (within := list(story.asked.within)) and rows:
        chances = story.model.change_probability(within, None if story.target is None else about.names[story.target])
        for horizon, (_, own) in zip(within, chances.loc[changes["id"]].items(), strict=True):
            columns[f"Within {about.horizon(horizon)}"] = list(map(percent, own))
    return _table(f"Coming changes, soonest first{some}", columns)


def at_risk(fleet: Fleet, most: int | None = None, full: bool = True) -> TextTable:
    """A fleet's open records, those most at risk first. Unless `full`, only what fits a terminal."""
    about, table = fleet.about, fleet.at_risk[:most]
    if table.empty:
        return TextTable("", [], [])
    labels = dict(zip(about.names, (shortened(label, 60 if full else 22) for label in about.labels), strict=True))
    columns, waits = {"Record": list(map(printable, table["id"]))}, fleet.waits(table, "end_time")
    unit = about.ruler.unit(np.nan_to_num(fleet.at_risk["age"].median()))
    columns |= {} if about.is_life else {"State": [labels[name] for name in table["state"]]}
    columns[f"Age ({unit.name}s)"] = list(map(unit.number, table["age"]))
    has_deadline = "p_miss" in table
    if has_deadline:
        misses = zip(table["p_miss"], table["overdue"], strict=True)
        columns["Misses deadline"] = ["past it" if late else "-" if np.isnan(p) else percent(p) for p, late in misses]
    for horizon in fleet.within if full else fleet.within[: 1 if has_deadline else 2]:
        columns[f"In {about.horizon(horizon)}"] = list(map(percent, table[fleet.chance_column(horizon)]))
    if fleet.history.today is None:
        low, high = (map(unit.number, fleet.waits(table, f"end_{end}_80_time")) for end in ("lo", "hi"))
        columns[f"{unit.name.capitalize()}s left"] = list(map(unit.number, waits))
    else:
        day = fleet.history.timeline.steps_in("day") if fleet.history.timeline.dated else None
        is_far = day and not fleet.waits(fleet.at_risk, "end_hi_80_time").min() < day  # so the hour says nothing
        shown = (lambda time: about.label(time).split()[0]) if is_far else about.label
        low, high = (map(shown, table[f"end_{end}_80_time"]) for end in ("lo", "hi"))
        columns["Expected end"] = list(map(shown, table["end_time"]))
    columns["80% interval"] = list(map(time_range, low, high, strict=True))
    if full and not about.is_life:
        pairs = zip(table["next_state"], table["next_probability"], strict=True)
        columns["Next"] = [_with_chance(labels[name], chance) for name, chance in pairs]
    some = f" (the first {len(table):,} of {len(fleet.at_risk):,})" if len(table) < len(fleet.at_risk) else ""
    return _table(f"{'Most at risk of missing the deadline' if has_deadline else 'Soonest to end'}{some}", columns)


def records(story: Story, most: int | None = None, full: bool = True) -> TextTable:
    """A panel's open records: a fleet's by risk, unless a regime or several changes were asked about."""
    if story.fleet and story.target is None and story.count == 1:
        return at_risk(story.fleet, most, full)
    return soonest(story, most, full)


def totals(fleet: Fleet) -> TextTable:
    """A row for each horizon."""
    if not fleet.has_a_future:
        return TextTable("", [], [])
    table, columns = fleet.totals, {"Within": list(map(fleet.about.horizon, fleet.within))}
    columns |= {"By": list(map(fleet.about.label, table["time"]))} if "time" in table else {}
    columns[f"Records that {fleet.verb}"] = [with_band(row, "entered") for row in table.to_dict("records")]
    if fleet.backlog is not None:
        columns["Open then"] = [with_band(row, "held") for row in fleet.backlog.to_dict("records")]
    return _table("Totals, with 80% intervals", columns)


def routes(about: Description) -> TextTable:
    """Where a spell leads when it ends. A cycle needs no table."""
    chances, leaving = about.model.routes.to_numpy(), np.flatnonzero(~about.is_final)
    if about.is_cycle or (about.is_life and about.count == 2):
        return TextTable("", [], [])
    if about.count > _MOST_COLUMNS:
        likeliest = np.argsort(-chances, stable=True)[:, :_MOST_ROUTES]
        rows = [
            [
                about.labels[i],
                ", ".join(
                    f"{about.labels[j]} ({percent(chances[i, j])})"
                    for j in likeliest[i]
                    if chances[i, j] >= _WORTH_A_ROW
                ),
            ]
            for i in leaving
        ]
        return TextTable("Where a spell leads", ["From", "Most often to"], rows)
    rows = [
        [about.labels[i], *("-" if i == j else percent(chance) for j, chance in enumerate(chances[i]))] for i in leaving
    ]
    return TextTable("Where a spell leads", ["From", *(f"To {label}" for label in about.labels)], rows)


def past_changes(story: Story, count: int = 4) -> TextTable:
    past, label = story.about.past(story.model), story.about.label
    rows = [
        [
            story.about.labels[row["to_regime"]],
            label(row["time"]),
            percent(row["probability"]),
            time_range(label(row["lo_90_time"]), label(row["hi_90_time"]))
            if "lo_90_time" in row
            else story.stretch(row["lo_90"], row["hi_90"]),
        ]
        for row in past.tail(count).to_dict("records")
    ]
    header = ["To regime" if story.by_regime is story else "To", "Began", "Chance exactly then", "90% interval"]
    if story.about.labelling and all(row[2] == percent(1) for row in rows):  # the labels date them all
        header, rows = header[:2], [row[:2] for row in rows]
    return TextTable(f"The last {len(rows)} of {len(past)} past changes", header, rows)


def _usual(seen: pd.Series, spread: float) -> str:
    return "-" if np.isnan(seen["low"]) else " to ".join(rounded(seen[end], spread) for end in ("low", "high"))


def _extremes(about: Description, lengths: np.ndarray) -> str:
    if not len(lengths):
        return "-"
    least, most = lengths.min(), lengths.max()
    unit = about.ruler.unit(most)
    shortest = unit.number(least) if not least or about.ruler.unit(least) == unit else about.span(least)
    return f"{shortest} to {unit.say(most)}"


def regimes(about: Description) -> TextTable:
    params, every = about.model.params, range(about.model.regimes)
    columns = {"Regime": about.labels}
    columns["Lasts about"] = [about.lasts(j) if params.regimes > 1 else "-" for j in every]
    if not about.is_papers and params.regimes > 1:
        columns["Whole spells"] = [f"{len(seen):,}" for seen in about.spells]
        columns["Shortest to longest"] = [_extremes(about, lengths) for lengths in about.spells]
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
    about, history = story.about.of_regimes, story.posterior.history
    keys = {name: title for name, title in (("id", "Record"), ("channel", "Channel")) if name in values}
    spreads = dict(zip(history.channels, (seen["spread"].min() for seen in about.values), strict=True))

    def cells(row: dict[str, Any]) -> list[str]:
        if not spreads:
            return [percent(row[f"p_regime_{j}"]) for j in range(story.model.regimes)]
        spread = spreads[row.get("channel", history.channels[0])]
        ends = (" to ".join(rounded(row[f"{end}_{v}"], spread) for end in ("lo", "hi")) for v in (80, 95))
        return [rounded(row["mean"], spread), *ends]

    rows = [
        [*(printable(row[key]) for key in keys), about.label(time), *cells(row)]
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

    changes, unit = result.change_scores, result.unit
    changes = changes / np.where(changes.columns.str.startswith("cover"), 1, unit.steps)
    titled = {f"The next change, in {unit.name}s": changes, "Values": result.value_scores}
    found = [table(title, scores) for title, scores in titled.items() if len(scores)]
    if len(counts := result.total_scores):
        named = {"actual": "Ended", "rule_mae": "The rule's error"}
        header = ["Within", *(named.get(column) or heading(column) for column in counts)]
        rows = [[str(within), *(cell(*pair) for pair in row.items())] for within, row in counts.iterrows()]
        found.append(TextTable("How many open records ended, on average", header, rows))
    return found


def overview(story: Story, values: pd.DataFrame | None, diagnostics: Checks | None, summary: bool) -> list[TextTable]:
    """The tables of a verbose answer. Those without rows are left out."""
    about = story.about.of_regimes
    found = [totals(story.fleet)] if story.fleet else []
    found += [
        records(story, MOST_RECORDS, full=not story.fleet) if story.is_panel else coming_changes(story),
        regimes(about),
    ]
    found += [routes(about), channels(about)] if story.model.regimes > 1 else [channels(about)]
    found += [] if story.is_panel else [past_changes(story)]
    found += [candidates(story.model)] * (len(story.model.bic_table) > 1)
    found += [] if values is None else [forecast(story, values)]
    found += [estimates(story.model)] if summary else []
    found += [] if diagnostics is None else [checks(diagnostics.tests, about.channels)]
    return [table for table in found if table.rows]

"""The report: one HTML file with its pictures inside, which needs no network and runs no script."""

from functools import partial
from html import escape
from importlib import metadata, resources
from os import PathLike
from pathlib import Path
from typing import Any

from tass_jax._errors import TassError
from tass_jax._evaluate.diagnostics import Checks
from tass_jax._evaluate.scoring import Scores
from tass_jax._io.saved_format import options_json
from tass_jax._model.params import suffix
from tass_jax._views import backtest_plots, check_plots, clock_plots, cycle_plots, series_plot, tables
from tass_jax._views.markup import bullets, table, tag
from tass_jax._views.pictures import picture
from tass_jax._views.subject import Shown
from tass_jax._views.text import number, printable
from tass_jax._views.track_records import own_record
from tass_jax._views.words import Story
from tass_jax._writing import check_output, write_atomically

_MOST_RESIDUALS, _FOLDED_ROWS = 3, 24
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    model: Shown,
    path: str | PathLike[str],
    *,
    changes: int | None = None,
    backtest: Scores | None = None,
    exog: Any = None,
    source: tuple[str, ...] = (),
    command: str | None = None,
) -> Path:
    """Write the report. `source` says what was read, and `command` how to repeat it."""
    if backtest is not None and not isinstance(backtest, Scores):
        raise TassError(f"backtest must be the result of tass.backtest, not {backtest!r}.")
    check_output(path)
    story = Story(model, changes, trusted=backtest is None or backtest.trusted)
    observed = sum(int(record.data.observed.sum()) for record in model._posterior.records)
    checks = model.diagnose(min(12, observed // 2)) if observed >= 8 else None
    sections = [
        _opening(story, exog, checks, backtest),
        _coming(story) if model.regimes > 1 else "",
        _regimes(story),
        _chosen(story),
        _checks(story, checks) if checks and len(checks.tests) else "",
        _backtest(backtest) if backtest else _own_record(story),
        _method(story, source, command),
    ]
    style = resources.files("tass_jax._views").joinpath("report.css").read_text()
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>Regime changes in {escape(story.about.name)}</title><style>{style}</style>"
    )
    body = "\n".join(sections)
    write_atomically(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body><main>\n{body}\n</main></body></html>\n',
    )
    return Path(path)


def _extent(story: Story) -> str:
    return f"{len(story.records):,} records" if story.is_panel else story.timeline.extent


def _opening(story: Story, exog: Any, checks: Checks | None, backtest: Scores | None) -> str:
    model, record = story.model, own_record(story.model)
    evidence = [*model.warnings, *([checks.verdict] if checks and len(checks.tests) else [])]
    if backtest:
        evidence.append(backtest.verdict)
    elif model.regimes > 1:
        evidence += [record.sentence] if record else []
        evidence.append("No backtest was run. One would show how such predictions did before.")
    draw, rows = partial(series_plot.series, story, exog=exog), series_plot.row_count(story)
    description = "The series shaded by regime, with the forecast and the coming changes"
    return (
        tag("h1", f"Regime changes in {story.about.name}, {_extent(story)}")
        + tag("p", story.answer, "answer")
        + tag("p", " ".join(story.context))
        + picture(draw, description, 10.5, series_plot.inches_high(story), rows)
        + f'<section class="trust{" doubtful" * (not story.trusted)}">'
        + f"{tag('h2', 'How far to trust this')}{tag('p', story.trust)}{bullets(evidence)}</section>"
    )


def _coming(story: Story) -> str:
    explanation = (
        "A change is as likely to come before its median date as after it. Four times in five it falls in its 80% "
        f"interval. The mean wait counts {story.about.unit}s from the last observation."
    )
    height = 1.9 + 0.28 * min(len(story.records), tables.MOST_RECORDS) if story.is_panel else 3.6
    return (
        tag("h2", "What comes next")
        + table(tables.coming_changes(story))
        + tag("p", explanation, "note")
        + picture(partial(clock_plots.waits, story), "The distribution of each coming change", 10, height)
    )


def _regimes(story: Story) -> str:
    model, about = story.model, story.about
    lines = [
        f"In {about.titles[j]}, values are around {number(row.mean, row.spread)}, give or take {number(row.spread)}."
        + (f" It lasts about {about.span(about.lengths[j])}." if model.regimes > 1 else "")
        for j, row in enumerate(about.values[0].itertuples() if about.is_papers else ())
        if row.spread >= 0
    ]
    parts = [
        tag("h2", "The regimes"),
        bullets(lines),
        table(tables.regimes(about)),
        table(tables.channels(about)),
    ]
    if model.regimes > 1 and not story.is_panel:
        parts.append(picture(partial(clock_plots.clock, story), "The clock as a dial", 4.4, 4.4))
        parts.append(table(tables.past_changes(story, 6)))
    return "".join(parts)


def _chosen(story: Story) -> str:
    about, parts = story.about, [bullets(story.about.chosen)]
    if about.channels and story.model.regimes > 1 and not about.is_papers:
        rows = len(about.drawn(series_plot.MOST_ROWS))
        draw = partial(cycle_plots.shape, story)
        parts.append(picture(draw, "The values round the cycle", 9, cycle_plots.inches_high(rows), rows))
    if rows := len(cycle_plots.seasonal_parts(story)):
        parts.append(picture(partial(cycle_plots.season, story), "The season", 9, 1 + 2.4 * rows, rows))
    return tag("h2", "What was chosen") + "".join(parts) if any(parts) else ""


def _checks(story: Story, checks: Checks) -> str:
    wanted = ["clock", *(f"noise{suffix(c)}" for c in story.about.drawn(_MOST_RESIDUALS))]
    shown = [name for name in checks.qq if name in wanted]
    reading = "A small p-value is evidence against the statement."
    reading += " Points should stay near the grey bands." * bool(shown)
    draw = partial(check_plots.draw_residuals, story.model, checks, shown)
    return (
        tag("h2", "Does the model fit?")
        + tag("p", checks.verdict)
        + table(tables.checks(checks.tests, story.about.channels))
        + tag("p", reading, "note")
        + (picture(draw, "QQ and ACF plots of the residuals", 9, 3 * len(shown), len(shown), 2) if shown else "")
    )


def _record_pictures(source: Shown | Scores) -> str:
    past = picture(partial(backtest_plots.track_record, source), "Past predictions against what happened", 10, 4)
    return past + picture(
        partial(backtest_plots.calibration, source), "Stated chances against what came true", 4.4, 4.8
    )


def _own_record(story: Story) -> str:
    if (record := own_record(story.model)) is None:
        return ""
    caveat = "The clock and the choice of model saw these spells, so this flatters it a little. A backtest does not."
    return (
        tag("h2", "How its past predictions fared")
        + tag("p", record.sentence)
        + _record_pictures(story.model)
        + tag("p", caveat, "note")
    )


def _backtest(result: Scores) -> str:
    return (
        tag("h2", "How it would have done before")
        + tag("p", result.verdict)
        + _record_pictures(result)
        + picture(partial(backtest_plots.backtest, result), "Backtest errors beside the baselines", 10, 4.2)
        + "".join(map(table, tables.backtest_scores(result)))
        + tag("p", " ".join(result.notes), "note")
    )


def _method(story: Story, source: tuple[str, ...], command: str | None) -> str:
    model, posterior = story.model, story.model._posterior
    summary = model.summary()
    estimates = table(tables.estimates(model))
    if len(summary.table) > _FOLDED_ROWS:
        estimates = f"<details>{tag('summary', f'All {len(summary.table)} estimates')}{estimates}</details>"
    parts = [tag("h2", "Estimates and settings"), estimates, bullets(story.about.further(summary.notes))]
    if len(model.bic_table) > 1:
        height = 1.3 + 0.4 * len(model.bic_table)
        parts += [
            table(tables.candidates(model)),
            picture(partial(check_plots.bic, model), "BIC by candidate", 6.5, height),
        ]
    settings = {} if posterior.fit.settings is None else options_json(posterior.fit.settings)
    given: dict[str, Any] = {"id": posterior.history.id_column}
    if told := posterior.history.labelling:
        given |= (
            {"labels": told.column}
            if told.above is None
            else {"above": told.above, "shortest_spell": told.shortest_spell}
        )
    settings = {name: value for name, value in given.items() if value is not None} | settings | vars(posterior.view)
    facts = [[name, value] for name, value in summary.facts.items()]
    facts.append(["Options", ", ".join(f"{name}={value!r}" for name, value in settings.items())])
    facts.append(["Versions", ", ".join(f"{name} {_version(name)}" for name in ("tass-jax", "jax"))])
    parts += [table(tables.TextTable("To repeat this", ["Setting", "Value"], facts)), bullets(source)]
    return "".join(parts) + (f"<pre>{escape(printable(command))}</pre>" if command else "")


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "(not installed)"

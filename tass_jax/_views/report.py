"""The report: one HTML file with its pictures inside, which needs no network. Only a fleet's table has a script."""

import base64
import hashlib
from functools import partial
from html import escape
from importlib import metadata, resources
from os import PathLike
from pathlib import Path
from typing import Any

from tass_jax._errors import TassError
from tass_jax._evaluate.diagnostics import diagnose
from tass_jax._evaluate.scoring import Scores
from tass_jax._io.saved_format import options_json
from tass_jax._model.params import suffix
from tass_jax._views import (
    backtest_plots,
    chances_plot,
    check_plots,
    clock_plots,
    cycle_plots,
    driver_plot,
    fleet_plot,
    routes_plot,
    series_plot,
    tables,
    totals_plot,
    trust,
)
from tass_jax._views.markup import bullets, sortable, table, tag
from tass_jax._views.pictures import picture
from tass_jax._views.progress import progress
from tass_jax._views.subject import Asked, Shown
from tass_jax._views.text import number, printable
from tass_jax._views.track_records import own_record
from tass_jax._views.words import Story
from tass_jax._writing import check_output, write_atomically

_MOST_RESIDUALS, _FOLDED_ROWS = 3, 24
_FIRST_RECORDS = 5  # that a fleet's report opens with
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(
    model: Shown,
    path: str | PathLike[str],
    *,
    changes: int | None = None,
    backtest: Scores | None = None,
    exog: Any = None,
    target: int | str | None = None,
    asked: Asked | None = None,
    source: tuple[str, ...] = (),
    command: str | None = None,
) -> Path:
    """Write the report. `target` is what to ask about, `source` says what was read, and `command` how."""
    if backtest is not None and not isinstance(backtest, Scores):
        raise TassError(f"backtest must be the result of tass.backtest, not {backtest!r}.")
    check_output(path)
    story = Story(model, changes, trusted=backtest is None or backtest.trusted, target=target, asked=asked)
    with progress("Writing the report"):
        sections = [
            _opening(story, backtest),
            _coming(story, exog),
            _regimes(story),
            _drivers(story),
            _attributes(story),
            _backtest(backtest) if backtest else _own_record(story),
            f"<details>{tag('summary', 'Technical details: choices, checks and estimates')}",
            _chosen(story),
            _checks(story),
            _method(story, source, command),
            "</details>",
        ]
    write_atomically(path, _page(_title(story), "\n".join(sections), story.is_panel))
    return Path(path)


def _title(story: Story) -> str:
    return "The outlook" if story.fleet else f"Regime changes in {story.about.name}"


def _page(title: str, body: str, sorts: bool) -> str:
    """The policy lets no script run but the one that sorts."""
    style, script = (
        resources.files("tass_jax._views").joinpath(f"report.{kind}").read_text() for kind in ("css", "js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = _POLICY + f"; script-src 'sha256-{digest}'" * sorts
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}"><link rel="icon" href="data:,">'
        f"<title>{escape(title)}</title><style>{style}</style>"
    )
    end = f"<script>{script}</script>" * sorts
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body><main>\n{body}\n</main>{end}</body></html>\n'


def _fleet_picture(story: Story, records: int) -> str:
    draw = partial(fleet_plot.fleet, story, records=records)
    return picture(draw, "Each record's wait, soonest first", 10, fleet_plot.inches_high(records))


def _first_picture(story: Story) -> str:
    if story.fleet and story.fleet.has_a_future:
        draw, description = partial(totals_plot.totals, story), "The records in each state, so far and to come"
        first = table(tables.records(story, _FIRST_RECORDS, full=False))
        return picture(draw, description, *totals_plot.SIZE, 1, 2) + table(tables.totals(story.fleet)) + first
    if story.model.regimes == 1 or story.soonest.empty:
        return ""
    if story.is_panel:
        return _fleet_picture(story, min(len(story.soonest), fleet_plot.MOST_NAMED))
    return picture(partial(chances_plot.chances, story), "The chance of each regime to come", *chances_plot.SIZE)


def _opening(story: Story, backtest: Scores | None) -> str:
    extent = f"{len(story.model.ids):,} records" if story.is_panel else story.about.extent
    evidence = [*trust.to_heed(story), *([backtest.verdict] if backtest else [])]
    grounds = " ".join([*trust.grounds(story), *trust.assumptions(story)])
    return (
        tag("h1", f"{_title(story)}, {extent}")
        + tag("p", story.answer, "answer")
        + tag("p", " ".join(story.context))
        + _first_picture(story)
        + f'<section class="trust{" doubtful" * (not story.trusted)}">'
        + f"{tag('h2', 'How far to trust this')}{tag('p', grounds)}{bullets(evidence)}</section>"
    )


def _coming(story: Story, exog: Any) -> str:
    draw, rows = partial(series_plot.series, story, exog=exog), series_plot.row_count(story)
    description = "The series shaded by regime, with the forecast and the coming changes"
    series = picture(draw, description, 10.5, series_plot.inches_high(story), rows)
    if story.model.regimes == 1 or story.soonest.empty:
        return series
    explanation = (
        "A change is as likely to come before its expected time as after it. Four times in five it falls in its 80% "
        "interval."
    )
    if story.is_panel:
        changes, count = sortable(tables.records(story)), len(story.soonest)
        if story.fleet:  # where there are several states, the next change says little of the end
            waits = _fleet_picture(story, min(count, fleet_plot.MOST_NAMED)) if story.about.is_life else ""
        else:
            waits = _fleet_picture(story, count) if count > fleet_plot.MOST_NAMED else ""
    else:
        changes = table(tables.coming_changes(story))
        waits = picture(partial(clock_plots.waits, story), "The distribution of each coming change", 10, 3.6)
    return tag("h2", "What comes next") + changes + tag("p", explanation, "note") + waits + series


def _drivers(story: Story) -> str:
    if not (rows := len(driver_plot.drawn(story))):
        return ""
    return (
        tag("h2", "What the drivers do")
        + bullets(effect.sentence for effect in story.about.effects)
        + picture(partial(driver_plot.drivers, story), "What each driver does to the wait", 10, 0.4 + 3 * rows, rows, 2)
    )


def _attributes(story: Story) -> str:
    if not (lines := trust.attributes(story)):
        return ""
    caveat = "Each column is taken alone, so these need not be causes. The predictions weigh all of them together."
    return tag("h2", "What the attributes go with") + bullets(lines) + tag("p", caveat, "note")


def _regimes(story: Story) -> str:
    model, about = story.model, story.about.of_regimes
    lines = [
        f"In {about.titles[j]}, values are around {number(row.mean, row.spread)}, give or take {number(row.spread)}."
        + (f" It lasts about {about.lasts(j)}." if model.regimes > 1 else "")
        for j, row in enumerate(about.values[0].itertuples() if about.is_papers else ())
        if row.spread >= 0
    ]
    parts = [
        tag("h2", "The regimes"),
        *(tag("p", line) for line in story.about.contrast),
        bullets(lines),
        table(tables.regimes(about)),
        table(tables.channels(about)),
    ]
    if model.regimes == 1:
        return "".join(parts)
    if not about.is_life and (model.regimes > 2 or not about.is_cycle):
        parts.append(picture(partial(routes_plot.routes, story), "The routes between the regimes", *routes_plot.SIZE))
        parts.append(table(tables.routes(about)))
    if about.channels and not (about.is_papers or about.is_log):
        rows, draw = len(about.drawn(series_plot.MOST_ROWS)), partial(cycle_plots.shape, story)
        parts.append(picture(draw, "The values through a spell", 9, cycle_plots.inches_high(rows), rows))
    return "".join(parts) + ("" if story.is_panel else table(tables.past_changes(story, 6)))


def _chosen(story: Story) -> str:
    parts = [bullets(story.about.chosen)]
    if story.model.regimes > 1 and story.about.is_cycle and not story.is_panel and story.about.can_filter:
        parts.append(picture(partial(clock_plots.clock, story), "The clock as a dial", 4.4, 4.4))
    if rows := len(cycle_plots.seasonal_parts(story)):
        parts.append(picture(partial(cycle_plots.season, story), "The season", 9, 1 + 2.4 * rows, rows))
    return tag("h2", "What was chosen") + "".join(parts) if any(parts) else ""


def _checks(story: Story) -> str:
    if not story.about.can_filter:
        return ""
    observed = sum(int(record.data.observed.sum()) for record in story.about.sample.records)
    if observed < 8 or (checks := diagnose(story.about.sample, min(12, observed // 2))).tests.empty:
        return ""
    wanted = ["clock", *(f"noise{suffix(c)}" for c in story.about.drawn(_MOST_RESIDUALS))]
    shown = [name for name in checks.qq if name in wanted]
    reading = "A small p-value is evidence against the statement."
    reading += " Points should stay near the grey bands." * bool(shown)
    if story.model.skill is not None:
        reading += " The dates are best judged by how past predictions fared, whatever these checks say."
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
    if own_record(story.model) is None:
        return ""
    caveat = "" if story.about.labelling else tag("p", trust.OWN_READING, "note")
    return tag("h2", "How its past predictions fared") + _record_pictures(story.model) + caveat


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
    model, posterior = story.model, story.posterior
    summary, heeded = model.summary(), trust.to_heed(story)
    minor = [text for text in model.warnings if printable(text) not in heeded]
    estimates = table(tables.estimates(model))
    if len(summary.table) > _FOLDED_ROWS:
        estimates = f"<details>{tag('summary', f'All {len(summary.table)} estimates')}{estimates}</details>"
    parts = [tag("h2", "Estimates and settings"), estimates, bullets([*story.about.further(summary.notes), *minor])]
    if len(model.bic_table) > 1:
        height = 1.3 + 0.4 * len(model.bic_table)
        parts += [
            table(tables.candidates(model)),
            picture(partial(check_plots.bic, model), "BIC by candidate", 6.5, height),
        ]
    settings = {} if posterior.fit.settings is None else options_json(posterior.fit.settings)
    given: dict[str, Any] = {"id": posterior.history.id_column, "drivers": posterior.history.driver_columns or None}
    if told := posterior.history.labelling:
        by_level = {"above": told.above, "below": told.below, "shortest_spell": told.shortest_spell}
        given |= {"labels": told.column, "ended": told.ended or None} if story.about.threshold is None else by_level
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

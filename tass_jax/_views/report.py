"""The report: one HTML file with its pictures inside, which needs no network and runs no script."""

import base64
import io
from collections.abc import Callable
from functools import partial
from html import escape
from importlib import metadata, resources
from os import PathLike
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tass_jax._errors import TassError
from tass_jax._evaluation.diagnostics import Checks
from tass_jax._evaluation.scoring import Scores
from tass_jax._results.saved_format import options_json
from tass_jax._views import check_plots, clock_plots, series_plot, tables
from tass_jax._views.markup import bullets, table, tag
from tass_jax._views.subject import Shown
from tass_jax._views.text import number, printable
from tass_jax._views.words import Story
from tass_jax._writing import check_output, write_atomically

_PHONE_INCHES, _DPI, _CSS_DPI = 4.3, 150, 96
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
    story = Story(model, changes)
    observed = int(model.series.count())
    checks = model.diagnose(min(12, observed // 2)) if observed >= 8 else None
    sections = [
        _opening(story, changes, exog, checks, backtest),
        _coming(story, changes) if model.regimes > 1 else "",
        _regimes(story),
        _checks(checks) if checks else "",
        _backtest(backtest) if backtest else "",
        _method(story, source, command),
    ]
    style = resources.files("tass_jax._views").joinpath("report.css").read_text()
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"<title>Regime changes in {escape(story.name)}</title><style>{style}</style>"
    )
    body = "\n".join(sections)
    write_atomically(
        path,
        f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body><main>\n{body}\n</main></body></html>\n',
    )
    return Path(path)


def _png(draw: Callable[[Any], Any], size: tuple[float, float], grid: tuple[int, int]) -> str:
    figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(figure.subplots(*grid))
    figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _picture(draw: Callable[[Any], Any], description: str, width: float, height: float, rows: int = 0) -> str:
    """A picture, drawn again for a phone. With `rows`, it has two panels in each, which a phone stacks."""
    image = _png(draw, (width, height), (rows, 2) if rows else (1, 1))
    source = ""
    if width > 5:
        narrow = _png(draw, (_PHONE_INCHES, 1.7 * height if rows else height), (2 * rows or 1, 1))
        source = f'<source media="(max-width: 640px)" srcset="{narrow}">'
    return f'<picture>{source}<img alt="{escape(description)}" width="{width * _CSS_DPI:.0f}" src="{image}"></picture>'


def _opening(story: Story, changes: int | None, exog: Any, checks: Checks | None, backtest: Scores | None) -> str:
    model = story.model
    draw = partial(series_plot.series, model, changes=changes, exog=exog)
    evidence = [*model.warnings, *([checks.verdict] if checks else [])]
    if model.regimes > 1:
        evidence.append(
            backtest.verdict if backtest else "No backtest was run. One would show how such predictions did before."
        )
    return (
        tag("h1", f"Regime changes in {story.name}, {story.timeline.extent}")
        + tag("p", story.answer, "answer")
        + tag("p", " ".join(story.context))
        + _picture(draw, "The series shaded by regime, with the forecast and the coming changes", 10.5, 4.5)
        + f'<section class="trust{" doubtful" * (not model.trusted)}">'
        + f"{tag('h2', 'How far to trust this')}{tag('p', story.trust)}{bullets(evidence)}</section>"
    )


def _coming(story: Story, changes: int | None) -> str:
    explanation = (
        "A change is as likely to come before its median date as after it. Four times in five it falls in its "
        f"80% interval. The mean wait counts {story.timeline.unit}s from the last observation."
    )
    return (
        tag("h2", "What comes next")
        + table(tables.coming_changes(story))
        + tag("p", explanation, "note")
        + _picture(
            partial(clock_plots.waits, story.model, changes=changes),
            "The distribution of each coming change",
            10,
            3.6,
        )
    )


def _regimes(story: Story) -> str:
    model, seen = story.model, story.regimes.dropna()
    lines = [
        f"In regime {story.labels[j]}, values are around {number(mean, spread)}, give or take {number(spread)}."
        + (f" It lasts about {story.timeline.span(model.params.durations[j])}." if model.regimes > 1 else "")
        for j, mean, spread, _ in seen.itertuples()
    ]
    parts = [tag("h2", "The regimes"), bullets(lines), table(tables.regimes(story))]
    if model.regimes > 1:
        parts.append(_picture(partial(clock_plots.clock, model), "The clock as a dial", 4.4, 4.4))
        parts.append(table(tables.past_changes(story, 6)))
    return "".join(parts)


def _checks(checks: Checks) -> str:
    rows, reading = (
        len(checks.qq),
        "A small p-value is evidence against the statement. Points should stay near the grey bands.",
    )
    picture = _picture(partial(check_plots.diagnostics, checks), "QQ and ACF plots of the residuals", 9, 3 * rows, rows)
    return (
        tag("h2", "Does the model fit?")
        + tag("p", checks.verdict)
        + table(tables.checks(checks.tests))
        + tag("p", reading, "note")
        + picture
    )


def _backtest(result: Scores) -> str:
    picture = _picture(partial(check_plots.backtest, result), "Backtest errors beside the baselines", 10, 4.2)
    scores = "".join(map(table, tables.backtest_scores(result)))
    return (
        tag("h2", "How it would have done before")
        + tag("p", result.verdict)
        + picture
        + scores
        + tag("p", " ".join(result.notes), "note")
    )


def _method(story: Story, source: tuple[str, ...], command: str | None) -> str:
    model, posterior = story.model, story.model._posterior
    summary = model.summary()
    parts = [tag("h2", "Estimates and settings"), table(tables.estimates(model))]
    parts.append(bullets(note for note in summary.notes if note not in model.warnings))
    if len(model.bic_table) > 1:
        height = 1.3 + 0.4 * len(model.bic_table)
        parts += [
            table(tables.candidates(model)),
            _picture(partial(check_plots.bic, model), "BIC by candidate", 6.5, height),
        ]
    settings = {} if posterior.fit.settings is None else options_json(posterior.fit.settings)
    settings |= vars(posterior.view)
    facts = [[name, value] for name, value in summary.facts.items()]
    facts.append(["Options", ", ".join(f"{name}={value!r}" for name, value in settings.items())])
    facts.append(["Versions", ", ".join(f"{name} {_version(name)}" for name in ("tass-jax", "jax"))])
    parts += [table(tables.Table("To repeat this", ["Setting", "Value"], facts)), bullets(source)]
    return "".join(parts) + (f"<pre>{escape(printable(command))}</pre>" if command else "")


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return "(not installed)"

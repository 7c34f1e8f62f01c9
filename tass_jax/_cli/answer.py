"""Presenting one model: as words and tables, or as JSON, and in the files asked for."""

import shlex
import sys
from typing import Any

from tass_jax._api.model import Model
from tass_jax._cli import terminal
from tass_jax._cli.groups import Predicting, Showing
from tass_jax._cli.inputs import read_columns
from tass_jax._errors import TassError
from tass_jax._evaluate.scoring import Scores
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.saved_files import save
from tass_jax._views import documents, tables
from tass_jax._views.words import Story


def check_showing(showing: Showing, options: ReadOptions) -> None:
    """Refuse flags that do not go together, before any long work."""
    if showing.future and not options.exog:
        raise TassError("--future gives the coming values of covariates, but there is no --exog column.")
    if showing.forecast and options.exog and not showing.future:
        raise TassError("A value forecast needs the coming values of the --exog columns. Give them with --future FILE.")


def write_report(
    model: Model, path: str, source: tuple[str, ...], backtest: Scores | None = None, **options: Any
) -> None:
    """Write the report, with the command that made it, and say where."""
    from tass_jax._views import report  # Matplotlib is slow to import

    with terminal.working("Writing the report"):
        command = shlex.join(["tass", *sys.argv[1:]])
        written = report.write_report(model, path, backtest=backtest, source=source, command=command, **options)
    terminal.note(f"Wrote the report to {written.resolve()}")


def present(
    model: Model, predicting: Predicting, showing: Showing, options: ReadOptions, source: tuple[str, ...]
) -> None:
    """Print the answer, and write the report and the saved model."""
    model = model.using(**predicting.view())
    future = read_columns(showing.future, options) if showing.future else None
    with terminal.working("Predicting"):
        story = Story(model, predicting.next)
        values = model.forecast(showing.forecast, exog=future) if showing.forecast else None
        checks = model.diagnose() if showing.summary else None
        document = documents.model_document(story, values, checks) if showing.json else None
        shown = [] if showing.json else tables.overview(story, values, checks)
    if showing.save:
        save(model._posterior, showing.save, options)
        terminal.note(f"Saved the model to {showing.save}")
    if document is not None:
        terminal.show_json(document)
    else:
        terminal.say()
        terminal.say(story.answer, "bold")
        for line in (*story.context, story.trust):
            terminal.say(line)
        for table in shown:
            terminal.show(table)
        chosen = story.about.choices  # the notes on the data were printed when it was read
        for line in ("", *chosen) if chosen else ():
            terminal.say(terminal.with_flags(line))
        for line in (*story.about.further(model.summary().notes), checks.verdict) if checks else ():
            terminal.say(terminal.with_flags(line))
    for warning in model.warnings:
        terminal.complain("Warning", warning)
    if showing.report:
        write_report(model, showing.report, source, changes=predicting.next, exog=future)

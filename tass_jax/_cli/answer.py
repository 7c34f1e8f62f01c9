"""Presenting one model: as words and tables, or as JSON, and in the files asked for."""

import shlex
import sys
from collections.abc import Mapping
from typing import Any

from tass_jax._api.model import Model
from tass_jax._cli import terminal
from tass_jax._cli.groups import Predicting, Showing
from tass_jax._cli.inputs import read_columns
from tass_jax._errors import TassError
from tass_jax._evaluate.scoring import Scores
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.saved_files import save
from tass_jax._views import documents, plain, tables, trust
from tass_jax._views.text import listed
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

    command = shlex.join(["tass", *sys.argv[1:]])
    written = report.write_report(model, path, backtest=backtest, source=source, command=command, **options)
    terminal.note(f"Wrote the report to {written.resolve()}")


def _regime(model: Model, text: str | None) -> int | str | None:
    """The number of the regime that --start-of names, or the name of the group."""
    if text is None:
        return None
    names = [*map(str, model.regime_names), *(model.groups or ())]
    alike = [j for j, name in enumerate(names) if name.casefold() == text.strip().casefold()]
    if text not in names and len(alike) != 1:
        raise TassError(f"--start-of must be {listed(list(map(repr, names)), 'or')}, not {text!r}.")
    found = names.index(text) if text in names else alike[0]
    return found if found < model.regimes else names[found]


def _say_plainly(answer: plain.Answer) -> None:
    terminal.say(answer.headline, bold=True)
    for line in answer.body():
        terminal.say(terminal.with_flags(line))


def _say_all(story: Story, shown: list[tables.TextTable], checks: Any) -> None:
    about = story.about
    terminal.say(story.answer, bold=True)
    for line in (
        *story.context,
        *trust.grounds(story),
        *trust.assumptions(story),
        *(e.sentence for e in about.effects),
    ):
        terminal.say(terminal.with_flags(line))
    for table in shown:
        terminal.show(table)
    remarks = [*about.choices, *((*about.further(story.model.summary().notes), checks.verdict) if checks else ())]
    for line in ("", *remarks) if remarks else ():  # the notes on the data were printed when it was read
        terminal.say(terminal.with_flags(line))


def present(
    model: Model,
    predicting: Predicting,
    showing: Showing,
    options: ReadOptions,
    source: tuple[str, ...],
    file_roles: Mapping[str, str] | None = None,
) -> None:
    """Print the answer, and write the report and the saved model. `source` holds the lines already printed."""
    model = model.using(**predicting.view())
    target = _regime(model, showing.start_of)
    future = read_columns(showing.future, options) if showing.future else None
    roles = {**(file_roles or {}), **model.roles}
    brief = not (showing.json or showing.verbose or showing.summary)
    with terminal.working("Predicting"):
        story = Story(model, predicting.next, target=target)
        values = model.forecast(showing.forecast, exog=future) if showing.forecast else None
        checks = model.diagnose() if showing.summary else None
        if brief:
            written = ["file"] * (bool(showing.report) + bool(showing.save))
            answer = plain.answer(model, predicting.next, target, [*source, *model._posterior.history.notes, *written])
        elif showing.json:
            document = documents.model_document(story, values, checks) | {"roles": roles}
        else:
            shown = tables.overview(story, values, checks)
            shown += (
                [tables.TextTable("How the columns were read", ["Column", "Role"], [*map(list, roles.items())])]
                if roles
                else []
            )
    if showing.save:
        save(model._posterior, showing.save, options)
        terminal.note(f"Saved the model to {showing.save}")
    if brief:
        _say_plainly(answer)
        if values is not None:
            terminal.show(tables.forecast(story, values))
    elif showing.json:
        terminal.show_json(document)
    else:
        _say_all(story, shown, checks)
    for warning in answer.warnings if brief else model.warnings:
        terminal.complain("Warning", warning)
    if showing.report:
        write_report(model, showing.report, source, changes=predicting.next, exog=future, target=target)

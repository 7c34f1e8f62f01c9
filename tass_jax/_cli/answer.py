"""Presenting one model: as words and tables, or as JSON, and in the files asked for."""

import re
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
from tass_jax._io.files.output import check_table_output, write_table
from tass_jax._io.files.read_options import ReadOptions
from tass_jax._io.saved_files import save
from tass_jax._time.units import months_and_ticks
from tass_jax._views import documents, plain, tables, trust
from tass_jax._views.subject import Asked, posterior_of
from tass_jax._views.text import counted, listed
from tass_jax._views.words import Story

_NO_CHECKS = "The checks of the fit need a row for each step, so they are left out. A backtest tests this log."
_NUMBER = re.compile(r"\d+\.?\d*|\.\d+")


def is_length(text: str) -> bool:
    """Whether a flag's value is a number or a duration."""
    try:
        return bool(_NUMBER.fullmatch(text) or months_and_ticks(text, least=0))
    except TassError:
        return False


def horizons(within: list[str] | None) -> list[str]:
    """Those of --within, each once. They stay text, so that on dates a bare number is refused and not read as steps."""
    for text in within or ():
        if not is_length(text):
            raise TassError(f"--within takes a length of time such as 12h, 7D or 3M, or a number, not {text!r}.")
    return list(dict.fromkeys(within or ()))


def check_showing(showing: Showing, options: ReadOptions) -> None:
    """Refuse flags that do not go together, before any long work."""
    horizons(showing.within)
    if showing.table:
        check_table_output(showing.table)
    has_covariates = options.exog or any(role.endswith("=exog") for role in options.role)
    if showing.future and not has_covariates:
        raise TassError("--future gives the coming values of covariates, but there is no --exog column.")
    if showing.forecast and has_covariates and not showing.future:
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


def _say_all(story: Story, shown: list[tables.TextTable], checks: Any, summary: bool) -> None:
    about = story.about
    terminal.say(story.answer, bold=True)
    for line in (
        *story.context,
        *trust.grounds(story),
        *trust.assumptions(story),
        *(e.sentence for e in about.effects),
        *trust.attributes(story),
    ):
        terminal.say(terminal.with_flags(line))
    for table in shown:
        terminal.show(table)
    remarks = list(about.choices)
    if summary:
        remarks += [*about.further(story.model.summary().notes), checks.verdict if checks else _NO_CHECKS]
    for line in ("", *remarks) if remarks else ():  # the notes on the data were printed when it was read
        terminal.say(terminal.with_flags(line))


def present(
    model: Model,
    predicting: Predicting,
    showing: Showing,
    options: ReadOptions,
    source: tuple[str, ...],
    file_roles: Mapping[str, str] | None = None,
    deadline: str | None = None,
) -> None:
    """Print the answer, and write the files. `source` holds the lines already printed, and `deadline` is a length."""
    asked = Asked(tuple(horizons(showing.within)), deadline, showing.arrivals, showing.renew)
    model = model.using(**predicting.view())
    target = _regime(model, showing.start_of)
    future = read_columns(showing.future, options) if showing.future else None
    roles = {**(file_roles or {}), **model.roles}
    brief = not (showing.json or showing.verbose or showing.summary)
    with terminal.working("Predicting"):
        story = Story(model, predicting.next, target=target, asked=asked)
        outlook = documents.outlook_table(story) if showing.table else None
        values = model.forecast(showing.forecast, exog=future) if showing.forecast else None
        checks = model.diagnose() if showing.summary and story.about.can_filter else None
        if brief:
            beside = [*source, *story.about.history.notes, *filter(None, showing.outputs)]
            answer = plain.answer(model, predicting.next, target, beside, asked)
        elif showing.json:
            document = documents.model_document(story, values, checks, showing.summary) | {"roles": roles}
        else:
            shown = tables.overview(story, values, checks, showing.summary)
            shown += (
                [tables.TextTable("How the columns were read", ["Column", "Role"], [*map(list, roles.items())])]
                if roles
                else []
            )
    if showing.save:
        save(posterior_of(model), showing.save, options)
        terminal.note(f"Saved the model to {showing.save}")
    if showing.table and outlook is not None:
        write_table(outlook, showing.table)
        terminal.note(f"Wrote {counted(len(outlook), 'open record')} to {showing.table}")
    if brief:
        _say_plainly(answer)
        if values is not None:
            terminal.show(tables.forecast(story, values))
    elif showing.json:
        terminal.show_json(document)
    else:
        _say_all(story, shown, checks, showing.summary)
    for warning in answer.warnings if brief else model.warnings:
        terminal.complain("Warning", warning)
    if showing.report:
        write_report(model, showing.report, source, changes=predicting.next, exog=future, target=target, asked=asked)

"""`tass backtest`."""

from typing import Annotated, Any

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Json, Report, Within, flag
from tass_jax._cli.model_flags import Fitting
from tass_jax._cli.read_flags import ReadFlags


def backtest(
    file: File,
    fitting: Fitting,
    reading: ReadFlags,
    start: Annotated[int | None, flag("N", "Steps known at the first origin. [default: half the series]")] = None,
    every: Annotated[
        int | None, flag("N", "Steps between origins. [default: 1 with labels, else 100 origins in all]")
    ] = None,
    refit_every: Annotated[
        int | None, flag("N", "Steps between refits. [default: two fits with labels, else six]")
    ] = None,
    horizon: Annotated[int | None, flag("H", "Values to forecast from each origin. [default: one cycle]")] = None,
    change_points: Annotated[str | None, flag("FILE", "A column of the true change dates or positions.")] = None,
    within: Within = None,
    json: Json = False,
    report: Report = None,
) -> None:
    """Show how the predictions would have done in the past, beside simple rules.

    With --labels or --above it scores against the labels, beside the renewal and calendar rules.
    A panel is cut between records, and --start and --refit-every then count records. A --season
    in steps is the baselines' period, and the model's too only if it is extended anyway.
    For a fleet on one calendar, it also scores how many records were said to end --within each horizon.

    \b
    Example:
      tass backtest load.csv --resample W --regimes 2
    """
    from tass_jax._cli import answer, inputs
    from tass_jax._io.files.reading import read_times
    from tass_jax._views import documents, tables

    options = fitting.options()
    inputs.check_outputs([report], [file, change_points])
    read = inputs.read(file, reading.options())
    truth = None if change_points is None else read_times(change_points, read.options)
    schedule: dict[str, Any] = {
        "start": start,
        "every": every,
        "refit_every": refit_every,
        "horizon": horizon,
        "within": answer.horizons(within) or None,
    }
    with terminal.working("Backtesting"):
        result = tass_jax.backtest(change_points=truth, **read.fit_arguments | schedule | options)
    if json:
        terminal.show_json(documents.backtest_document(result))
    else:
        for table in tables.backtest_scores(result):
            terminal.show(table)
        for line in ("", *result.notes, ""):
            terminal.say(terminal.with_flags(line))
        terminal.say(result.verdict, bold=True)
    if report:
        with terminal.working("Fitting the whole series"):
            options.pop("season", None)  # a number may have been meant for the baselines alone
            options |= result._fit_options | ({} if result._labelled else {"regimes": result.regimes})
            model = tass_jax.fit(**read.fit_arguments | options)
        answer.write_report(model, report, (read.description, *read.notes), result)

"""`tass batch`."""

from dataclasses import replace
from typing import Annotated, Any

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Json, Output, Predicting, flag
from tass_jax._cli.model_flags import Fitting
from tass_jax._cli.read_flags import ReadFlags
from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions

_NAMED_FAILURES = 10


def batch(
    file: File,
    predicting: Predicting,
    fitting: Fitting,
    reading: ReadFlags,
    output: Output = "-",
    checkpoint: Annotated[str | None, flag("FOLDER", "Keep finished fits here, so that a stopped run resumes.")] = None,
    scheduler: Annotated[str | None, flag("ADDRESS", "Run on this Dask scheduler's workers.")] = None,
    chunk_size: Annotated[int, flag("N", "How many series are fitted together.")] = 64,
    json: Json = False,
) -> None:
    """Fit many series, and write one table of predictions.

    FILE is wide, with a column for each series, or long, with a column that names the series.
    Each series gets its next change, unless --next asks for more. One that fails gets a row with
    the reason.

    \b
    Example:
      tass batch meters.csv --regimes 2 --next 2 --output changes.csv
    """
    from tass_jax._io.files.output import check_table_output, write_table
    from tass_jax._io.files.reading import read_many
    from tass_jax._views import documents

    options, read_options, view = fitting.options(), reading.options(), predicting.view()
    check_table_output(output, file)
    many = read_many(file, read_options)
    for line in (f"Read {len(many):,} series.", *many.notes):
        terminal.note(line)
    options = many.fit_arguments | options
    exog = _covariates(file, read_options, many) if read_options.exog else None
    models = tass_jax.fit_batch(
        many, exog=exog, chunk_size=chunk_size, client=scheduler, checkpoint=checkpoint, **options
    )
    table = models.using(**view).predict_change_points(predicting.next or 1, client=scheduler)
    table["note"] = table["note"].map(terminal.with_flags)
    failed = dict(table.loc[table["status"] == "failed", ["series", "note"]].to_numpy())
    for name, reason in list(failed.items())[:_NAMED_FAILURES]:
        terminal.complain("Warning", f"{name}: {reason}")
    if len(failed) == len(many):
        raise TassError("No series could be fitted, so nothing was written.")
    if json:
        terminal.show_json({"predictions": documents.rows(table), "failures": failed})
    if output != "-" or not json:
        write_table(table, output)
    counts = table.drop_duplicates("series")["status"].value_counts()
    written = "" if output == "-" else f" Wrote {output}."
    terminal.note(f"{len(many):,} series: {', '.join(f'{n:,} {status}' for status, n in counts.items())}.{written}")


def _covariates(file: str, options: ReadOptions, many: dict[str, Any]) -> dict[str, Any]:
    """Each series' covariates: its own rows of a long table, or the shared columns of a wide one."""
    import pandas as pd

    from tass_jax._io.files.reading import read_many

    if file == "-":
        raise TassError("With --exog, tass batch reads FILE more than once. Give a file, not standard input.")
    columns = {
        name: read_many(file, replace(options.for_covariate(name), where=options.where)) for name in options.exog
    }
    tables: dict[str, Any] = {}
    for series in many:
        own = {name: found.get(series, next(iter(found.values()))) for name, found in columns.items()}
        errors = [values for values in own.values() if isinstance(values, TassError)]
        many[series], tables[series] = (errors[0], None) if errors else (many[series], pd.DataFrame(own))
    return tables

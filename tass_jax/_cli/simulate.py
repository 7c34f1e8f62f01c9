"""`tass simulate`."""

from typing import Annotated

from typer import Argument, Option

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import Output, flag
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._errors import TassError


def simulate(
    config: Annotated[
        str,
        Argument(
            metavar="CONFIG",
            help="A TOML file with n, a [model] table, and optionally seed, start and spacing.",
        ),
    ],
    output: Output = "-",
    length: Annotated[int | None, flag("N", "How many steps, in place of the config's n.")] = None,
    seed: Annotated[int | None, flag("N", "The seed, in place of the config's.")] = None,
    hidden: Annotated[bool, Option("--hidden", help="Also write the clock and the regime.")] = False,
    covariates: Annotated[
        str | None, flag("FILE", "A column for each effect in the model's exog, a row a step.")
    ] = None,
) -> None:
    """Write a series drawn from the model in a config file.

    \b
    Example:
      tass simulate configs/simulate.toml --output series.csv
    """
    import jax
    import pandas as pd

    from tass_jax._cli.inputs import read_columns
    from tass_jax._core.validation import check_count
    from tass_jax._data.files.config import as_given, checked, model_table, read_config
    from tass_jax._data.files.output import check_table_output, write_table
    from tass_jax._time.spacing import MAX_STEPS

    check_table_output(output, config, covariates)
    checks = {
        "n": lambda key, value: check_count(key, value, most=MAX_STEPS),
        "seed": lambda key, value: check_count(key, value, 0, 2**32 - 1),
        "start": as_given,
        "spacing": as_given,
        "model": model_table,
    }
    flags = {key: value for key, value in (("n", length), ("seed", seed)) if value is not None}
    settings = checked(read_config(config) | flags, checks, {"seed": 0, "start": None, "spacing": "D"})
    n, start, spacing = settings["n"], settings["start"], settings["spacing"]
    try:
        times = pd.RangeIndex(n) if start is None else pd.date_range(str(start), periods=n, freq=spacing)
    except (ValueError, TypeError, OverflowError):
        raise TassError(
            f"The config's start={start!r} and spacing={spacing!r} do not give {n} dates. Try 2020-01-05 and W."
        ) from None
    exog = read_columns(covariates, ReadOptions()).reset_index(drop=True).head(n) if covariates else None
    if exog is None and settings["model"].exog is not None:
        raise TassError("The config's model has exog effects. Give the covariates' values with --covariates FILE.")
    with jax.enable_x64(True):
        path = jax.device_get(tass_jax.simulate(jax.random.key(settings["seed"]), settings["model"], n, exog=exog))
    table = pd.DataFrame({"time": times, "x": path.x} | ({"clock": path.y, "regime": path.regime} if hidden else {}))
    write_table(table if exog is None else pd.concat([table, exog], axis=1), output)
    if output != "-":
        terminal.note(f"Wrote {n:,} steps to {output}.")

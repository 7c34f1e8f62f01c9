"""`tass simulate`."""

from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import Output, flag
from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions

if TYPE_CHECKING:
    import pandas as pd


def simulate(
    config: Annotated[
        str,
        Argument(
            metavar="CONFIG",
            help="A TOML file with n, a [model] table, and optionally seed, start, spacing, channels and labels. "
            "Or a saved model, ending in .json.",
        ),
    ],
    output: Output = "-",
    length: Annotated[int | None, flag("N", "How many steps, in place of the config's n.")] = None,
    seed: Annotated[int | None, flag("N", "The seed, in place of the config's.")] = None,
    hidden: Annotated[bool, Option("--hidden", help="Also write the regime, and for a config the clock.")] = False,
    covariates: Annotated[
        str | None, flag("FILE", "A column for each effect in the model's exog, a row a step.")
    ] = None,
) -> None:
    """Write a series drawn from the model in a config file, or from a saved model.

    It has a column for each channel, and one of labels if the model has them.

    \b
    Example:
      tass simulate configs/simulate.toml --output series.csv
    """
    import pandas as pd

    from tass_jax._cli.inputs import read_columns
    from tass_jax._io.files.output import check_table_output, write_table

    check_table_output(output, config, covariates)
    flags = {key: value for key, value in (("n", length), ("seed", seed)) if value is not None}
    exog = read_columns(covariates, ReadOptions()).reset_index(drop=True) if covariates else None
    table = (_from_saved if config.lower().endswith(".json") else _from_config)(config, flags, exog, hidden)
    if exog is not None and not set(exog.columns) & set(table.columns):  # a fleet's table has them already
        table = pd.concat([table, exog.head(len(table))], axis=1)
    write_table(table, output)
    if output != "-":
        terminal.note(f"Wrote {len(table):,} steps to {output}.")


def _covariates(params: Any, exog: pd.DataFrame | None, n: int) -> pd.DataFrame | None:
    if exog is None and any(name.startswith("exog") for name in params.to_dict()):
        raise TassError("The model has exog effects. Give the covariates' values with --covariates FILE.")
    return None if exog is None else exog.head(n)


def _from_saved(path: str, flags: dict[str, int], exog: pd.DataFrame | None, hidden: bool) -> pd.DataFrame:
    from tass_jax._model.validation import check_count
    from tass_jax._time.spacing import MAX_STEPS
    from tass_jax._views.subject import posterior_of

    model = tass_jax.load(path)
    history = posterior_of(model).history
    n = check_count("--length", flags.get("n", max(map(len, history.records))), most=MAX_STEPS)
    if exog is not None and set(history.exog_names) <= set(exog.columns):
        exog = exog[list(history.exog_names) or exog.columns]
    table = model.simulate(n, seed=flags.get("seed", 0), exog=_covariates(model.params, exog, n))
    has_labels = history.labelling is not None and history.labelling.above is None
    return (table if hidden or has_labels else table.iloc[:, :-1]).reset_index(names="time", allow_duplicates=True)


def _names(key: str, names: Any, count: int, what: str) -> list[Any]:
    if not isinstance(names, list) or len(set(map(str, names))) != len(names) or len(names) != count:
        raise TassError(f"The config's {key} must be a list of {count} different name(s), one for each {what}.")
    return names


def _from_config(path: str, flags: dict[str, int], exog: pd.DataFrame | None, hidden: bool) -> pd.DataFrame:
    import jax
    import pandas as pd

    from tass_jax._io.files.config import as_given, checked, model_table, read_config
    from tass_jax._model.params import suffix
    from tass_jax._model.validation import check_count
    from tass_jax._time.spacing import MAX_STEPS

    defaults = {"seed": 0, "start": None, "spacing": "D", "channels": None, "labels": None}
    checks = dict.fromkeys(defaults, as_given) | {
        "n": lambda key, value: check_count(key, value, most=MAX_STEPS),
        "seed": lambda key, value: check_count(key, value, 0, 2**32 - 1),
        "model": model_table,
    }
    settings = checked(read_config(path) | flags, checks, defaults)
    n, start, spacing, params = (settings[key] for key in ("n", "start", "spacing", "model"))
    count, labels = len(params.families), settings["labels"]
    channels = _names("channels", settings["channels"] or [f"x{suffix(c)}" for c in range(count)], count, "channel")
    if taken := {"time", "clock", "regime"} & set(map(str, channels)):
        raise TassError(f"A channel cannot be called {taken.pop()!r}, which names another column. Rename it.")
    names = _names("labels", labels or list(range(params.regimes)), params.regimes, "regime")
    try:
        times = pd.RangeIndex(n) if start is None else pd.date_range(str(start), periods=n, freq=spacing)
    except ValueError, TypeError, OverflowError:
        raise TassError(
            f"The config's start={start!r} and spacing={spacing!r} do not give {n} dates. Try 2020-01-05 and W."
        ) from None
    with jax.enable_x64(True):
        key = jax.random.key(settings["seed"])
        drawn = jax.device_get(tass_jax.simulate(key, params, n, exog=_covariates(params, exog, n)))
    columns = {"time": times, **dict(zip(map(str, channels), drawn.x.reshape(n, count).T, strict=True))}
    columns |= {"clock": drawn.y} if hidden else {}
    columns |= {"regime": pd.Index(names)[drawn.regime]} if hidden or labels or not count else {}
    return pd.DataFrame(columns)

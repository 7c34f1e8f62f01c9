"""The `tass` command: its subcommands, and how it fails."""

import sys
import warnings
from typing import Annotated

import typer

import tass_jax
from tass_jax._cli import backtest, batch, demo, predict, simulate, update
from tass_jax._cli.groups import with_groups
from tass_jax._cli.short_help import ShortHelp
from tass_jax._cli.terminal import complain
from tass_jax._errors import TassError, TassWarning

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    predict.predict,
    update.update,
    backtest.backtest,
    batch.batch,
    simulate.simulate,
):
    app.command(cls=ShortHelp)(with_groups(command))


@app.callback(invoke_without_command=True)
def tass(version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False) -> None:
    """Predict what state a time series enters next, and when.

    \b
    Example:
      tass demo
      tass predict lake.csv --labels ice
    """
    if version:
        print(tass_jax.__version__)
        raise typer.Exit


def main() -> None:
    """Run the command. Bad input exits with status 2."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", TassWarning)  # the commands print a model's warnings themselves
            app(prog_name="tass")
    except TassError as error:
        complain("Error", str(error))
        sys.exit(2)
    except MemoryError:
        complain("Error", "Out of memory. Use --resample for fewer steps, or a shorter series.")
        sys.exit(2)

"""Options that several commands share. A parameter whose type is one of these groups becomes its flags."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

from tass_jax._errors import TassError


def _show_all(ctx: Context, wanted: bool) -> None:
    if wanted:
        ctx.meta["help_all"] = True
        print(ctx.get_help())
        raise Exit


_HelpAll = Annotated[bool, Option("--help-all", is_eager=True, callback=_show_all, help="Show every flag and exit.")]


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each group in its signature spread into the group's fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def spread(help_all: bool = False, **flags: Any) -> None:
        filled = {name: group(**{field: flags.pop(field) for field in members[name]}) for name, group in groups.items()}
        command(**flags, **filled)

    flat = [p.replace(kind=p.KEYWORD_ONLY) for name in own for p in members.get(name, {name: own[name]}).values()]
    if groups:
        flat.append(inspect.Parameter("help_all", inspect.Parameter.KEYWORD_ONLY, default=False, annotation=_HelpAll))
    spread.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
    vars(spread)["group_of"] = {field: groups[name].__name__ for name in members for field in members[name]}
    return spread


def flag(metavar: str, text: str, *names: str) -> Any:
    """An option with its placeholder and its help."""
    return Option(*names, metavar=metavar, help=text)


File = Annotated[str, Argument(metavar="FILE", help="A CSV, TSV, Excel or Parquet file, or - for standard input.")]
Output = Annotated[
    str, flag("FILE", "The table to write: .csv, .tsv, .xlsx, .parquet, or - for standard output.", "--output", "-o")
]
Json = Annotated[bool, Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
Report = Annotated[str | None, flag("OUT.html", "Also write a report: one HTML file with pictures.")]
Within = Annotated[
    list[str] | None, flag("LENGTH", "A horizon for chances and totals, such as 7D, or a number. Repeatable.")
]


@dataclass
class Predicting:
    """What is predicted, and by which filter."""

    next: Annotated[
        int | None,
        Option(metavar="K", min=1, max=1000, help="How many changes to predict."),
    ] = None
    filter: Annotated[
        str | None,
        flag("grid|particles", "Predict from the grid filter (the default), or the paper's particles."),
    ] = None
    particles: Annotated[
        int | None,
        Option(metavar="N", min=1, help="How many particles. Implies --filter particles. [default: 500]"),
    ] = None

    def view(self) -> dict[str, Any]:
        """The keyword arguments of `Model.using`."""
        if self.filter not in (None, "grid", "particles"):
            raise TassError(f"--filter must be 'grid' or 'particles', not {self.filter!r}.")
        return {
            "filter": self.filter or ("particles" if self.particles else None),
            "particles": self.particles,
        }


@dataclass
class Showing:
    """What is shown and written for one series."""

    start_of: Annotated[str | None, flag("REGIME", "Say when this regime or group next begins, by any route.")] = None
    within: Within = None
    arrivals: Annotated[bool, Option("--arrivals", help="In a fleet's totals, new records go on arriving.")] = False
    renew: Annotated[bool, Option("--renew", help="In a fleet's totals, each record that ends is replaced.")] = False
    verbose: Annotated[bool, Option("--verbose", help="Also show the tables, what was chosen, and every remark.")] = (
        False
    )
    forecast: Annotated[int | None, Option(metavar="H", min=1, help="Also forecast this many values.")] = None
    future: Annotated[str | None, flag("FILE", "The coming values of the --exog columns, for a value forecast.")] = None
    summary: Annotated[bool, Option("--summary", help="Also show standard errors, and the checks of the fit.")] = False
    json: Json = False
    report: Report = None
    table: Annotated[
        str | None, flag("OUT.csv", "Also write a row for each open record: .csv, .tsv, .xlsx or .parquet.")
    ] = None
    save: Annotated[str | None, flag("MODEL.json", "Save the model, for `tass update`.")] = None

    @property
    def outputs(self) -> list[str | None]:
        """The files to write."""
        return [self.report, self.table, self.save]

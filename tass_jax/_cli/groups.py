"""Options that several commands share. A parameter whose type is one of these groups becomes its flags."""

import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass, replace
from functools import wraps
from typing import Annotated, Any

from typer import Argument, Option

from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """The command, with each group in its signature spread into the group's fields."""
    own = inspect.signature(command).parameters
    groups: dict[str, Any] = {name: p.annotation for name, p in own.items() if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    @wraps(command)
    def spread(**flags: Any) -> None:
        filled = {name: group(**{field: flags.pop(field) for field in members[name]}) for name, group in groups.items()}
        command(**flags, **filled)

    flat = [p.replace(kind=p.KEYWORD_ONLY) for name in own for p in members.get(name, {name: own[name]}).values()]
    spread.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in flat}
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


@dataclass
class Reading:
    """How the file is read."""

    column: Annotated[
        list[str] | None, flag("NAME", "The column of values, if there are several. Repeat it for several channels.")
    ] = None
    labels: Annotated[
        str | None, flag("NAME", "The column that names each row's regime. Every other numeric column is a channel.")
    ] = None
    id_column: Annotated[
        str | None, flag("NAME", "In a long table, the column that names the series, or 'none' if it holds one.")
    ] = None
    time_column: Annotated[str | None, flag("NAME", "The column of times, or 'none' to take the rows in order.")] = None
    resample: Annotated[
        str | None, flag("RULE", "Gather the rows into periods: h, D, W, M, Q, Y, 15min and so on.")
    ] = None
    aggregate: Annotated[str | None, flag("mean|sum", "How --resample combines a period's rows. [default: mean]")] = (
        None
    )
    date_order: Annotated[str | None, flag("dmy|mdy", "Day first or month first, where the dates do not tell.")] = None
    decimal: Annotated[str | None, flag(".|,", "The decimal mark, where the numbers do not tell.")] = None
    encoding: Annotated[str | None, flag("NAME", "The text encoding, such as cp1252, where it is not detected.")] = None
    sheet: Annotated[str | None, flag("NAME", "The sheet of an Excel file.")] = None
    exog: Annotated[
        list[str] | None, flag("NAME", "A column that shifts the level, such as temperature. Repeatable.")
    ] = None
    missing: Annotated[
        list[str] | None, flag("CODE", "A number or word that stands for a missing value, such as -999. Repeatable.")
    ] = None
    difference: Annotated[
        bool, Option("--difference", help="The values are a running total: use each step's increase.")
    ] = False
    angle: Annotated[bool, Option("--angle", help="The values are degrees that wrap: use sine and cosine.")] = False
    before_present: Annotated[
        bool, Option("--before-present", help="The times are ages, so larger ones are earlier.")
    ] = False
    step: Annotated[
        str | None,
        flag("STEP", "The time step of a log of states, such as 1h. With values, closed hours then count as missing."),
    ] = None
    until: Annotated[str | None, flag("TIME|now", "The last state of a log holds until then.")] = None
    layout: Annotated[
        str | None, flag("NAME", "The table's layout, such as years-by-months, or 'plain' to rearrange nothing.")
    ] = None

    def options(self, base: ReadOptions | None = None) -> ReadOptions:
        """The flags that were given, over `base`."""
        return replace(
            base or ReadOptions(), **{name: v for name, v in asdict(self).items() if v not in (None, [], False)}
        )


@dataclass
class Predicting:
    """What is predicted, and by which filter."""

    next: Annotated[
        int | None,
        Option(metavar="K", min=1, max=1000, help="How many changes to predict. [default: two cycles' worth]"),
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

    forecast: Annotated[int | None, Option(metavar="H", min=1, help="Also forecast this many values.")] = None
    future: Annotated[str | None, flag("FILE", "The coming values of the --exog columns, for a value forecast.")] = None
    summary: Annotated[bool, Option("--summary", help="Also show standard errors, and the checks of the fit.")] = False
    json: Json = False
    report: Report = None
    save: Annotated[str | None, flag("MODEL.json", "Save the model, for `tass update`.")] = None

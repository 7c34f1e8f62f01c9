"""The flags that say how a file is read."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated

from typer import Option

from tass_jax._cli.groups import flag
from tass_jax._io.files.read_options import ReadOptions


@dataclass
class ReadFlags:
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
    log: Annotated[
        str | None,
        flag(
            "LAYOUT",
            "How a log is laid out: starts, ends, intervals, episodes, durations, events, milestones, steps, "
            "or visits if each change lies between two rows.",
        ),
    ] = None
    driver: Annotated[
        list[str] | None,
        flag("NAME", "A column that sets the pace and is known ahead. Last rows with only these are the plan."),
    ] = None
    ended: Annotated[
        str | None, flag("[NAME]", "Each record ends after its last row; or name the column that says which did.")
    ] = None
    role: Annotated[
        list[str] | None,
        flag("COLUMN=ROLE", "What a column is: id, time, start, stop, duration, ended, ignore and so on. Repeatable."),
    ] = None
    where: Annotated[list[str] | None, flag("COLUMN=VALUE", "Read only the rows that have this value. Repeatable.")] = (
        None
    )
    deadline: Annotated[
        str | None, flag("NAME|LENGTH", "The column of each record's deadline, or one allowance for all, such as 5D.")
    ] = None
    layout: Annotated[
        str | None, flag("NAME", "The table's layout, such as years-by-months, or 'plain' to rearrange nothing.")
    ] = None

    def options(self, base: ReadOptions | None = None) -> ReadOptions:
        """The flags that were given, over `base`."""
        return replace(
            base or ReadOptions(), **{name: v for name, v in asdict(self).items() if v not in (None, [], False)}
        )

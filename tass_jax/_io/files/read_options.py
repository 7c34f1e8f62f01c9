"""What a user can say about how a file is read, and what reading it settled."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from tass_jax._errors import TassError

RECORDS = "records"


@dataclass(frozen=True)
class ReadOptions:
    """Down to `layout`, each field is the command-line flag of the same name. None lets the file decide."""

    column: tuple[str, ...] = ()
    time_column: str | None = None  # "none" reads the rows in their order, without times
    resample: str | None = None
    aggregate: str = "mean"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    exog: tuple[str, ...] = ()
    labels: str | None = None
    id_column: str | None = None  # "none" takes all rows as one series
    missing: tuple[str, ...] = ()
    difference: bool = False
    angle: bool = False
    before_present: bool = False
    step: str | None = None
    until: str | None = None
    log: str | None = None
    driver: tuple[str, ...] = ()
    ended: str | bool | None = None  # a column, or True if every record ended
    role: tuple[str, ...] = ()  # each is COLUMN=ROLE
    where: tuple[str, ...] = ()  # each is COLUMN=VALUE
    deadline: str | None = None
    layout: str | None = None  # "plain" rearranges nothing

    settled: bool = False  # these come from an earlier file, so this one may be short or lack its labels
    states: str | None = None  # "rows" for a lone log, and RECORDS for a table that the model reads by its roles
    units: dict[str, str] = field(default_factory=dict)  # by column
    limits: dict[str, Any] = field(default_factory=dict)  # (low, high) by column
    totals: dict[str, Any] = field(default_factory=dict)  # for `difference`: each record's last row

    def __post_init__(self) -> None:
        decimal = {"point": ".", "dot": ".", "comma": ","}.get(str(self.decimal), self.decimal)
        object.__setattr__(self, "decimal", decimal)
        if isinstance(self.ended, str) and self.ended.lower() in ("", "yes", "true"):
            object.__setattr__(self, "ended", True)
        for name in ("column", "exog", "missing", "driver", "role", "where"):
            given = getattr(self, name)
            several = () if given is None else given if isinstance(given, list | tuple) else (given,)
            object.__setattr__(self, name, tuple(str(item) for item in several))
        _check_choice("--aggregate", self.aggregate, ("mean", "sum"))
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", None))
        _check_choice("--decimal", self.decimal, (".", ",", None))
        try:
            "".encode(self.encoding or "utf-8")
        except LookupError, ValueError:
            raise TassError(
                f"--encoding {self.encoding!r} is not a known encoding. Try utf-8, cp1252 or utf-16."
            ) from None

    def for_covariate(self, name: str | None) -> Self:
        """The options for reading one covariate as a series of its own."""
        as_it_is: dict[str, Any] = {"aggregate": "mean", "labels": None, "difference": False, "angle": False}
        return replace(
            self, column=() if name is None else (name,), exog=(), driver=(), ended=None, role=(), where=(), **as_it_is
        )


def _check_choice(flag: str, given: str | None, choices: tuple[str | None, ...]) -> None:
    if given not in choices:
        raise TassError(f"{flag} must be {choices[0]!r} or {choices[1]!r}, not {given!r}.")

"""What a user can say about how a file is read."""

from dataclasses import dataclass

from tass_jax._errors import TassError


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command-line flag of the same name. None lets the file decide."""

    column: str | None = None
    time_column: str | None = None  # "none" reads the rows in their order, without times
    resample: str | None = None
    aggregate: str = "mean"
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    exog: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        decimal = {"point": ".", "dot": ".", "comma": ","}.get(str(self.decimal), self.decimal)
        object.__setattr__(self, "decimal", decimal)
        object.__setattr__(self, "exog", (self.exog,) if isinstance(self.exog, str) else tuple(self.exog))
        _check_choice("--aggregate", self.aggregate, ("mean", "sum"))
        _check_choice("--date-order", self.date_order, ("dmy", "mdy", None))
        _check_choice("--decimal", self.decimal, (".", ",", None))
        try:
            "".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise TassError(
                f"--encoding {self.encoding!r} is not a known encoding. Try utf-8, cp1252 or utf-16."
            ) from None


def _check_choice(flag: str, given: str | None, choices: tuple[str | None, ...]) -> None:
    if given not in choices:
        raise TassError(f"{flag} must be {choices[0]!r} or {choices[1]!r}, not {given!r}.")

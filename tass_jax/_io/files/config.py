"""TOML configs. A wrong key or value gets an error that names it."""

import difflib
import tomllib
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from tass_jax._errors import TassError
from tass_jax._model.params import Params, declared
from tass_jax._model.validation import check_params

Check = Callable[[str, Any], Any]


def read_config(path: str | PathLike[str]) -> dict[str, Any]:
    """The content of a TOML file."""
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise TassError(f"Cannot read the config {path}: {error.strerror}.") from None
    except ValueError as error:
        raise TassError(f"The config {path} is not valid TOML: {error}.") from None


def checked(table: Any, checks: Mapping[str, Check], defaults: Mapping[str, Any], section: str = "") -> dict[str, Any]:
    """A table's values, each passed through its key's check. A key without a default is required."""
    if not isinstance(table, dict):
        raise TassError(f"{section} must be a table, such as [{section}], not {table!r}.")
    prefix = f"{section}." * bool(section)
    for key in table:
        if key not in checks:
            close = "".join(f" Did you mean {prefix}{name}?" for name in difflib.get_close_matches(key, checks, 1))
            raise TassError(f"The config has the unknown key {prefix}{key}.{close} The keys here: {', '.join(checks)}.")
    if missing := [key for key in checks if key not in table and key not in defaults]:
        raise TassError(f"The config lacks the key {prefix}{missing[0]}.")
    return {**defaults, **{key: checks[key](prefix + key, value) for key, value in table.items()}}


def as_given(_: str, value: Any) -> Any:
    """The check of a value that is checked where it is used."""
    return value


def model_table(section: str, table: Any) -> Params:
    """The parameters in a table such as [model]."""
    kinds: dict[str, Any] = {
        key: table[key] for key in ("families", "clock") if isinstance(table, dict) and key in table
    }
    fields = declared(Params(families=kinds.get("families", "normal"), clock=kinds.get("clock", "renewing")))
    optional = dict.fromkeys([*kinds, *(name for name, field in fields.items() if not field.required)])
    values = checked(table, dict.fromkeys([*fields, *kinds], as_given), optional, section)
    try:
        params = Params(**values)
        check_params(params)
    except TassError as error:
        raise TassError(f"In [{section}] of the config: {error}") from None
    return params

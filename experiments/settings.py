"""Checks for the keys that the studies' configs share."""

from collections.abc import Callable
from numbers import Real
from typing import Any

from tass_jax import Params, TassError, choose_grid


def checked(
    table: dict[str, Any], checks: dict[str, Any], defaults: dict[str, Any], prefix: str = ""
) -> dict[str, Any]:
    """A table's values, each passed through its key's check, over the defaults."""
    for key in table.keys() - checks.keys():
        raise TassError(f"The config has the unknown key {prefix}{key}. The keys here: {', '.join(checks)}.")
    for key in checks.keys() - table.keys() - defaults.keys():
        raise TassError(f"The config lacks the key {key}.")
    return defaults | {key: checks[key](prefix + key, value) for key, value in table.items()}


def count(key: str, value: Any, least: int = 1) -> int:
    if type(value) is not int or not least <= value < 2**32:
        raise TassError(f"{key} must be a whole number from {least}, not {value!r}.")
    return value


def seed(key: str, value: Any) -> int:
    return count(key, value, 0)


def positive(key: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < float("inf"):
        raise TassError(f"{key} must be a number above 0, not {value!r}.")
    return float(value)


def text(key: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TassError(f"{key} must be text in quotes, not {value!r}.")
    return value


def list_of(check: Callable[[str, Any], Any], length: int | None = None) -> Callable[[str, Any], list[Any]]:
    """The check of a list whose items each pass `check`."""

    def check_list(key: str, values: Any) -> list[Any]:
        if not isinstance(values, list) or not values or length not in (None, len(values)):
            raise TassError(f"{key} must be a list of {length or 'one or more'} values, not {values!r}.")
        return [check(key, value) for value in values]

    return check_list


def one_of(*allowed: str) -> Callable[[str, Any], str]:
    """The check of a choice."""

    def check_choice(key: str, value: Any) -> str:
        if value not in allowed:
            raise TassError(f"{key} must be one of {', '.join(allowed)}, not {value!r}.")
        return value

    return check_choice


def model(key: str, table: Any) -> Params:
    """A model, with its labels rotated as the fits' will be."""
    try:
        choose_grid(params := Params(**table))  # it refuses invalid parameters
    except (TassError, TypeError) as error:
        raise TassError(f"In [{key}] of the config: {error}") from None
    return params.rotated()


def plain_model(key: str, table: Any) -> Params:
    """A model of the paper's kind, which every method in the comparison can fit."""
    params = model(key, table)
    if params.ar_order != 1 or any(value is not None for value in (params.nu, params.trend, params.exog)):
        raise TassError(f"[{key}] must be the paper's kind of model: AR(1), without nu, trend or exog.")
    return params


def cyclic_model(key: str, table: Any) -> Params:
    """A model of the paper's kind that has change-points."""
    if (params := plain_model(key, table)).regimes == 1:
        raise TassError(f"[{key}] needs two regimes or more.")
    return params


def named(check: Callable[[str, Any], Any]) -> Callable[[str, Any], dict[str, Any]]:
    """The check of a table of named entries, such as [models.steady]."""

    def check_table(key: str, table: Any) -> dict[str, Any]:
        if not isinstance(table, dict) or not table:
            raise TassError(f"{key} must hold named tables, such as [{key}.first].")
        return {name: check(f"{key}.{name}", entry) for name, entry in table.items()}

    return check_table


SIMULATION = {"seed": seed, "replications": count, "sizes": list_of(count), "model": cyclic_model}

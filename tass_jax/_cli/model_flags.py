"""The flags that say which model is fitted, and how."""

import os
from dataclasses import asdict, dataclass
from typing import Annotated, Any

from typer import Option
from typer.core import TyperCommand

from tass_jax._cli.groups import flag
from tass_jax._errors import TassError

_SWITCHES = ("pace", "shape", "sharpen")
_SWITCH_WORDS: dict[str, bool | str] = {
    "auto": "auto",
    **dict.fromkeys(("yes", "true", "on", "1"), True),
    **dict.fromkeys(("no", "false", "off", "0"), False),
}
_ALONE = {"--regularity": "own", "--season": "auto", "--ended": "", **{f"--{name}": "yes" for name in _SWITCHES}}
_NEGATED = {f"--no-{name}": f"--{name}=no" for name in (*_SWITCHES, "season")}


class Forgiving(TyperCommand):
    """A command in which `--shape` and `--no-shape` stand for `--shape yes` and `--shape no`, and so on."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        def spelt_out(word: str, following: str) -> str:
            is_value = not following.startswith("-") and not os.path.splitext(following)[1][1:2].isalpha()
            return f"{word}={_ALONE[word]}" if word in _ALONE and not is_value else _NEGATED.get(word, word)

        return super().parse_args(ctx, list(map(spelt_out, args, [*args[1:], "-"], strict=False)))


def _switch(text: str) -> Any:
    return flag("[yes|no|auto]", text)


@dataclass
class Fitting:
    """Which model is fitted, and how."""

    regimes: Annotated[str, flag("N|auto", "How many regimes, or auto to choose among 1 to 4 by BIC.")] = "auto"
    above: Annotated[float | None, flag("X", "The regimes are 'above X' and 'not above X'.")] = None
    below: Annotated[float | None, flag("X", "The regimes are 'below X' and 'not below'.")] = None
    shortest_spell: Annotated[
        int | None, flag("N", "Steps that the series must stay across the threshold to count as a change. [default: 1]")
    ] = None
    order: Annotated[
        str | None, flag("cycle|free|auto", "Whether the regimes come in one fixed turn. [default: as the labels do]")
    ] = None
    final: Annotated[
        list[str] | None,
        flag("LABEL", "A regime that is never left, or 'none'. Repeatable. [default: as the labels show]"),
    ] = None
    from_start: Annotated[
        bool | None,
        Option(help="A record's first spell begins at its first row. [default: on if there are final regimes]"),
    ] = None
    keep: Annotated[
        list[str] | None, flag("NAME", "Take this label or column as it is, though it looks like a slip. Repeatable.")
    ] = None
    extend: Annotated[
        bool | None,
        Option(
            help="Set the next five flags and --noise to auto, where not given. "
            "[default: on with --labels, --above, --id-column or several columns]"
        ),
    ] = None
    regularity: Annotated[str | None, flag("[shared|own|auto]", "Whether each regime has its own steadiness.")] = None
    pace: Annotated[str | None, _switch("Let spells and records run at a hidden pace, which may persist.")] = None
    shape: Annotated[str | None, _switch("Let level and spread follow the place within a regime.")] = None
    season: Annotated[
        str | None, flag("[year|week|day|STEPS|auto|none]", "The period that the clock's speed and the level follow.")
    ] = None
    sharpen: Annotated[str | None, _switch("Correct predictions by how they fared on the labelled past.")] = None
    family: Annotated[
        list[str] | None,
        flag("[NAME=]KIND", "The kind of value, such as normal, lognormal, count or binary. Repeatable by column."),
    ] = None
    limits: Annotated[
        str | None, flag("LOW,HIGH", "For censored values, the range that can be read. Leave an open end empty.")
    ] = None
    method: Annotated[str, flag("mle|ctl2", "The full likelihood, or the paper's composite one.")] = "mle"
    cycle: Annotated[str | None, flag("LOW,HIGH", "The range of the cycle's length in steps, or one rough length.")] = (
        None
    )
    fix: Annotated[
        list[str] | None, flag("NAME=VALUE", "Hold a parameter, as in alpha=0.2 or phi[1]=0. Repeatable.")
    ] = None
    ar_order: Annotated[str, flag("P|auto", "How many past values each regime remembers.")] = "1"
    noise: Annotated[str | None, flag("normal|t|auto", "The law of the noise. Use t for data with outliers.")] = None
    trend: Annotated[bool, Option("--trend", help="Add a linear trend to every regime's level.")] = False
    uncertainty: Annotated[
        bool | None,
        Option(help="Widen intervals for the uncertainty of the estimates. [default: on for mle]"),
    ] = None
    max_steps: Annotated[int | None, flag("N", "The optimiser's step limit. [default: 400]")] = None
    seed: Annotated[int, flag("N", "The seed of everything random.")] = 0

    def options(self) -> dict[str, Any]:
        """The keyword arguments of `fit`."""
        options = {name: value for name, value in asdict(self).items() if value not in (None, []) and name != "fix"}
        options |= {name: int(text) for name in ("regimes", "ar_order") if (text := options[name]).isdecimal()}
        options |= {name: _switched(name, options[name]) for name in _SWITCHES if name in options}
        parsers = {"cycle": _cycle, "season": _season, "family": _family, "limits": _limits, "final": _final}
        options |= {name: parse(options[name]) for name, parse in parsers.items() if name in options}  # type: ignore[operator]
        pairs = [item.partition("=") for item in self.fix or []]
        fixed = {name.strip(): _numbers(f"--fix {name}", text) for name, _, text in pairs}
        return options | {"fixed": {name: values[0] if len(values) == 1 else values for name, values in fixed.items()}}


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise TassError(f"{name} needs a number, or numbers with commas between, not {text!r}. See --help.") from None


def _switched(name: str, word: str) -> bool | str:
    if word.lower() not in _SWITCH_WORDS:
        raise TassError(f"--{name} must be yes, no or auto, not {word!r}.")
    return _SWITCH_WORDS[word.lower()]


def _cycle(text: str) -> float | tuple[float, ...]:
    ends = _numbers("--cycle", text.strip("() ").replace("..", ",").replace(":", ","))
    return ends[0] if len(ends) == 1 else tuple(ends)


def _season(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return False if text.lower() in ("none", "no", "false", "off") else text.lower()


def _family(items: list[str]) -> str | dict[str, str]:
    """One kind for every column, or kinds by column. A column's name may itself hold an equals sign."""
    pairs = [item.rpartition("=") for item in items]
    if all(sign for _, sign, _ in pairs):
        return {name: kind.strip().lower() for name, _, kind in pairs}
    if len(items) > 1:
        raise TassError("Give --family once, as one KIND for every column, or repeat it as NAME=KIND.")
    return items[0].lower()


def _final(labels: list[str]) -> list[str]:
    return [] if labels == ["none"] else labels


def _limits(text: str) -> tuple[float | None, ...]:
    ends = [end.strip() for end in text.strip("() ").split(",")]
    if len(ends) != 2:
        raise TassError(f"--limits needs LOW,HIGH, such as 0,100 or '0.5,' for no upper limit, not {text!r}.")
    return tuple(None if end.lower() in ("", "none") else _numbers("--limits", end)[0] for end in ends)

"""Backtests on the two real series, with two regimes."""

from typing import Any

import tass_jax as tass
from experiments import settings, tables
from experiments.real_data import dated, pjm_weeks, sunspots
from experiments.runner import Runner

_RUN = {
    "series": settings.one_of("sunspots", "pjm"),
    "model": settings.one_of("paper's", "extended"),
    "start": settings.count,
    "every": settings.count,
}


def _plan(name: str, table: Any) -> dict[str, Any]:
    if not isinstance(table, dict) or table.keys() != _RUN.keys():
        raise tass.TassError(f"[{name}] must have exactly the keys {', '.join(_RUN)}.")
    return {key: check(f"{name}.{key}", table[key]) for key, check in _RUN.items()}


KEYS = {"data": settings.text, "runs": settings.named(_plan)}


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    sections = []
    for name, plan in config["runs"].items():
        series = dated(pjm_weeks(runner.data or config["data"])) if plan["series"] == "pjm" else sunspots()
        result = tass.backtest(series, 2, start=plan["start"], every=plan["every"], extend=plan["model"] == "extended")
        for title, scores in (("The next change, in steps", result.change_scores), ("Values", result.value_scores)):
            rows = [
                {"method": method} | {key: f"{v:.0%}" if "cover" in key else f"{v:.2f}" for key, v in row.items()}
                for method, row in scores.iterrows()
            ]
            sections.append(tables.markdown(f"{name}. {title}:", rows))
        sections.append(" ".join([*result.notes, result.verdict]))
    return sections

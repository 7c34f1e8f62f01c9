"""Backtests on the two real series, with two regimes."""

from typing import Any

import tass_jax as tass
from experiments import settings, tables
from experiments.real_data import pjm_weeks, sunspots
from experiments.runner import Runner
from tass_jax._data.files.config import checked
from tass_jax._views.tables import backtest_scores

_RUN = {"series": settings.one_of("sunspots", "pjm"), "start": settings.count, "every": settings.count}
KEYS = {"data": settings.text, "runs": settings.named(lambda name, table: checked(table, _RUN, {}, name))}


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    sections = []
    for name, plan in config["runs"].items():
        is_pjm = plan["series"] == "pjm"
        series, season = (pjm_weeks(runner.data or config["data"]), 365.2425 / 7) if is_pjm else (sunspots(), None)
        result = tass.backtest(series, 2, start=plan["start"], every=plan["every"], season=season)
        for title, header, rows in backtest_scores(result):
            sections.append(tables.markdown(f"{name}. {title}:", (dict(zip(header, row, strict=True)) for row in rows)))
        sections.append(" ".join([*result.notes, result.verdict]))
    return sections

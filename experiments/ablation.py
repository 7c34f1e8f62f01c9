"""What each part of the predictor is worth: the CRPS without it, over the CRPS with everything.

It reaches into the package, since no public option leaves a part out.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import tass_jax as tass
from experiments import settings, tables
from experiments.arena import scorer
from experiments.runner import Record, Runner
from tass_jax._predict.pooled import learn_predictor

KEYS = {"folder": settings.text, "series": settings.list_of(settings.text), "parts": settings.list_of(settings.text)}
OF_STARTS = ("arrivals", "route forest")  # the others are scored on the next change


class Question(NamedTuple):
    model: tass.Model
    later: pd.DataFrame
    origins: np.ndarray
    wait: np.ndarray  # from each origin, and infinite if the change is not seen
    seen: np.ndarray
    regime: Any = None


def _in_turn(rng: np.random.Generator, ends: Callable[[int, int, float], bool], load: np.ndarray) -> np.ndarray:
    """Two states. `ends` is given the state, the step, and the load summed over the spell so far."""
    states, state, worn = np.zeros(len(load), int), 0, 0.0
    for t, own in enumerate(load):
        state, worn = (1 - state, 0.0) if ends(state, t, worn := worn + own) else (state, worn)
        states[t] = state
    return states


def _steady(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    state = np.repeat(np.arange(200) % 2, np.ceil(rng.gamma(8, np.resize([2.5, 1.5], 200))).astype(int))
    return pd.DataFrame({"state": state, "v": state + rng.normal(size=len(state))}), {}


def _two_lengths(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    lengths = np.ceil(rng.gamma(40, rng.choice([6, 40], 200) / 40)).astype(int)
    return pd.DataFrame({"state": np.repeat(np.arange(200) % 2, lengths)}), {}


def _age_and_hour(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    def ends(state: int, t: int, age: float) -> bool:
        return bool(rng.exponential() < (age / (14, 8)[state]) ** 3 / 4 * np.exp(1.5 * np.sin(2 * np.pi * t / 24)))

    return pd.DataFrame(
        {"state": _in_turn(rng, ends, np.ones(4000))}, pd.date_range("2024", periods=4000, freq="h")
    ), {}


def _driven(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    load = rng.choice([1.0, 4.0], 200).repeat(25)
    state = _in_turn(
        rng, lambda state, t, worn: bool(rng.exponential() < load[t] * (worn / (70, 25)[state]) ** 7 / 8), load
    )
    return pd.DataFrame({"state": state, "load": load}), {"drivers": ["load"]}


def _two_faults(rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A fleet in which two kinds of wear move the same readings in opposite directions."""
    parts = []
    for unit, life in enumerate(np.ceil(rng.gamma(10, 6, 300)).astype(int)):
        wear = np.exp(-np.arange(life)[::-1, None] / 15) * [rng.choice([-3, 3]), rng.choice([-2, 2]), 0]
        readings = pd.DataFrame(wear + rng.normal(size=wear.shape)).add_prefix("v")
        parts.append(readings.assign(id=unit, state=np.arange(life) == life - 1))
    return pd.concat(parts, ignore_index=True), {"id": "id"}


SIMULATED = {
    "steady": _steady,
    "two lengths": _two_lengths,
    "age and hour": _age_and_hour,
    "driven": _driven,
    "two faults": _two_faults,
}


def _simulated(name: str) -> Iterator[Question]:
    table, options = SIMULATED[name](np.random.default_rng(0))
    record, rows = table.get("id", pd.Series(0, table.index)).to_numpy(), np.arange(len(table))
    cut = int(np.searchsorted(record, 200)) if "id" in table else 2 * len(table) // 3
    changes = np.flatnonzero((np.diff(table["state"].to_numpy(int)) != 0) & (np.diff(record) == 0)) + 1
    coming = changes[np.minimum(np.searchsorted(changes, rows, "right"), len(changes) - 1)]
    origins = rows[(rows >= cut) & (coming > rows) & (record[coming] == record)]
    model = tass.fit(table[:cut], labels="state", **options)
    yield Question(model, table[cut:], origins - cut, (coming - rows)[origins], np.full(len(origins), np.inf))


def _real(folder: Path, name: str) -> Iterator[Question]:
    score = scorer(folder)
    case = score.load(name, folder)
    for (end, origins), stop in zip(score.folds(case), case.cuts[1:], strict=True):
        asked = score.fitted(case, end), score.frame(case).iloc[end:stop], origins - end
        yield Question(*asked, case.wait[origins], case.seen[origins])
        if case.target and asked[0].order == "free":
            yield Question(*asked, case.until[origins], case.seen[origins], case.target)


def _loss(question: Question, part: str) -> float:
    here = question.model._posterior
    training, seasons = here.training, here.training.results["seasons"]
    predictor = learn_predictor(
        training.history, training.params, here.estimate.season, seasons, True, frozenset([part])
    )
    model = tass.Model(replace(here, training=replace(training, results={"predictor": predictor})))
    steps = np.arange(1, 2 * int(question.wait[np.isfinite(question.wait)].max()) + 11)
    cdf = model.replay(question.later, len(steps), regime=question.regime).to_numpy()[question.origins]
    return float((((cdf - (steps >= question.wait[:, None])) ** 2) * (steps <= question.seen[:, None])).sum())


def replicate(numbers: range, fits: str, *, folder: str, name: str, parts: list[str]) -> list[list[Record]]:
    with warnings.catch_warnings(action="ignore", category=tass.TassWarning):
        questions, found = list(_simulated(name) if name in SIMULATED else _real(Path(folder), name)), {}
        for starts in (False, True):
            if own := [question for question in questions if (question.regime is not None) == starts]:
                whole = sum(_loss(question, "nothing") for question in own)
                tried = [part for part in parts if (part in OF_STARTS) == starts]
                found |= {part: sum(_loss(question, part) for question in own) / whole for part in tried}
    return [[found]]


def run(config: dict[str, Any], runner: Runner) -> list[str]:
    folder = (runner.data if runner.data and runner.data.is_dir() else Path(config["folder"])).resolve()
    names = [name for name in config["series"] if name not in ("all", *SIMULATED)]
    names = [case.name for case in scorer(folder).chosen(names, folder)] if names or "all" in config["series"] else []
    simulated, lines = [name for name in SIMULATED if {name, "all"} & set(config["series"])], []
    ratios = pd.DataFrame(
        {
            name: runner.replicate(replicate, 1, folder=str(folder), name=name, parts=config["parts"]).iloc[0]
            for name in names + simulated
        }
    )
    for part, row in ratios.drop(index="replication").iterrows():
        means = {
            kind: np.exp(np.log(row[own]).mean()) for kind, own in (("real", names), ("simulated", simulated)) if own
        }
        cells = {kind: "" if np.isnan(mean) else f"{mean:.3f}" for kind, mean in means.items()}
        lines.append({"without": part} | cells | {"missed most": f"{row.max():.2f}, {row.idxmax()}"})
    return [tables.markdown("The CRPS without each part, over that with all, as geometric means:", lines)]

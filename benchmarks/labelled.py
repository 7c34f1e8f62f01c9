"""The default labelled fit and `replay`, beside the arena's forest, on the second fold of each of its series, warm."""

from collections.abc import Iterator
from importlib import import_module
from statistics import geometric_mean
from typing import Any

from benchmarks.timing import Inputs, row, side_by_side
from experiments.arena import scorer


def _times(score: Any, rivals: Any, case: Any) -> dict[str, float]:
    (end, origins), table = score.folds(case)[1], score.frame(case)

    def forest(_: None) -> None:
        rivals.forest(case, case.wait, end, origins, rivals.features(case, end, known=True, memory=False))

    def ours(_: None) -> None:
        score.fitted(case, end).replay(table.iloc[end:], score.horizon(case.wait))

    return side_by_side({"ours": ours, "forest": forest}, [None])


def run(inputs: Inputs) -> Iterator[dict[str, str]]:
    if inputs.arena is None:
        yield {"work": "skipped: it needs --arena"}
        return
    score, times = scorer(inputs.arena), []
    for case in score.chosen([], inputs.arena):
        times.append(_times(score, import_module("rivals"), case))
        yield row(case.name, times[-1]["ours"], times[-1]["forest"], as_time=True)
    means = (geometric_mean(one[name] for one in times) for name in ("ours", "forest"))
    yield row("the geometric mean", *means, as_time=True)

"""What a check is, and what it may look at."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from tass_jax._checks.decoded import Decoded
from tass_jax._data.record import EndToEnd
from tass_jax._evaluate.skill import skill_of
from tass_jax._evaluate.track_record import Skill
from tass_jax._fit.settings import Finding, Settings
from tass_jax._model.spells import Spells, bridged, find_spells
from tass_jax._predict.training import Training

Facts = Iterator[dict[str, Any]]


class Check(NamedTuple):
    """The test yields the facts of each fault that it finds. They fill in the words, and may override the `weight`.

    A serious finding withdraws trust. A minor one need not change what the user does.
    """

    name: str
    test: Callable[[Any], Iterable[dict[str, Any]]]
    sentence: str
    advice: str
    weight: Literal["serious", "warning", "minor"] = "serious"

    def finding(self, facts: dict[str, Any], prefix: str = "", may_spoil: bool = True) -> Finding:
        weight = facts.get("weight", self.weight)
        serious = weight == "serious" and may_spoil
        parts = prefix + self.sentence.format(**facts), "The dates are not to be trusted." * serious
        return Finding(
            " ".join(filter(None, (*parts, self.advice.format(**facts)))), serious, weight == "minor", self.name
        )


class Subject:
    """A finished fit. Each piece is worked out when a check first asks for it."""

    def __init__(self, training: Training) -> None:
        self.training, self.estimate, self.params = training, training.fit.estimate, training.params
        self.settings, self.labelling = training.fit.settings or Settings(), training.history.labelling
        self.regimes = self.params.regimes

    @cached_property
    def skill(self) -> Skill | None:
        return skill_of(self.training)

    @cached_property
    def rows(self) -> EndToEnd:
        return self.training.history.end_to_end()

    @cached_property
    def path(self) -> np.ndarray:
        """The likeliest regimes. With labels, those that the fit took to be right, and -1 where there is none."""
        if self.estimate.path is not None and self.training.history.timing == "steps":
            return self.estimate.path
        return self.rows.labels if self.labelling else self.training.tracker.hindsight(self.training.problem.data).path

    @cached_property
    def spells(self) -> Spells:
        regular = self.training.history.timing == "steps"
        path = bridged(self.path, self.rows.first) if regular and (self.path < 0).any() else self.path
        return find_spells(path, self.rows.first, self.settings.from_start)

    @cached_property
    def lengths(self) -> np.ndarray:
        """Of the `spells` that ended, in steps."""
        after = np.minimum(self.spells.start + self.spells.length, len(self.rows.time) - 1)
        return np.ceil(self.rows.time[after] - self.rows.time[self.spells.start])

    @cached_property
    def channels(self) -> list[Decoded]:
        return [Decoded(self.training.problem, self.params, self.path, c) for c in range(len(self.params.families))]

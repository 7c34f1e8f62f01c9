"""What an expert learns from, what it is asked, and what it must answer."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.episodes import Episodes
from tass_jax._predictor.features import Features
from tass_jax._predictor.lifetimes import LifetimeLaws
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins, Outcomes


class Moments(NamedTuple):
    """Times within episodes, past or to come."""

    record: np.ndarray
    time: np.ndarray
    age: np.ndarray  # since the episode began, or else since it was first seen
    began: np.ndarray
    episode: np.ndarray  # -1 for one that is still to come

    @classmethod
    def of(cls, seen: Observed, episodes: Episodes, origins: Origins) -> Self:
        episode, time = episodes.of_row[origins.rows], origins.time(seen)
        return cls(seen.record[origins.rows], time, time - episodes.start[episode], episodes.began[episode], episode)

    @classmethod
    def fresh(cls, record: np.ndarray, time: np.ndarray) -> Self:
        """The beginnings of episodes that are still to come."""
        return cls(record, time, np.zeros(len(time)), np.ones(len(time), bool), np.full(len(time), -1))

    def take(self, chosen: np.ndarray) -> Moments:
        return Moments(*(column[chosen] for column in self))


@dataclass(frozen=True, eq=False)
class Query:
    """Moments from which the wait is asked. The experts of the first stage read only the first four fields."""

    features: Features
    episodes: Episodes
    moments: Moments
    knots: np.ndarray
    rows: Any = None  # the last row that each moment may read
    z: Any = None  # (moments, features) as ranks
    earlier: dict[str, np.ndarray] = field(
        default_factory=dict
    )  # the laws that were given, or came from earlier stages
    base: Any = None  # the pool of those

    @property
    def seen(self) -> Observed:
        return self.features.seen

    def with_cues(self) -> np.ndarray:
        """The features, and what each earlier expert expects: its mean chance over the knots, scaled like a rank."""
        cues = [np.sqrt(12) * (cdf.mean(1) - 0.5) for cdf in self.earlier.values()]
        return np.column_stack([self.z, *cues * tuning.CUE_COPIES])


@dataclass(frozen=True, eq=False)
class Task:
    """One kind of episode to learn from. `query` asks at the origins, and its earlier laws are held out."""

    query: Query
    outcomes: Outcomes
    own: np.ndarray  # which of the episodes are of this kind
    fold: np.ndarray  # of each episode, and -1 for those of other kinds
    lifetimes: LifetimeLaws
    has_cues: bool  # whether the learners read more than one record's labels and the calendar
    come: Any = None  # the outcomes, completed by the query's base
    weights: Any = None  # of the earlier laws in that base

    @property
    def is_foretold(self) -> bool:
        """Whether there are cues, or a calendar that was found to matter."""
        return self.has_cues or not {"calendar", "timetable"}.isdisjoint(self.query.earlier)

    @cached_property
    def knot_weights(self) -> np.ndarray:
        """How much an error at each knot counts: a blend of the time and of the share of waits that lie round it."""
        knots, wait, regular = self.query.knots, self.outcomes.wait, self.query.seen.regular
        by_time = np.gradient(np.minimum(knots, 1.2 * np.quantile(wait, 0.99) + 1e-9))
        by_share = np.gradient(np.searchsorted(np.sort(wait), knots, "right")) + 1e-9
        by_time[0] *= not regular  # no change comes at the very step of a row
        blend = tuning.BY_TIME_REGULAR if regular else tuning.BY_TIME_UNEVEN
        return blend * by_time / by_time.sum() + (1 - blend) * by_share / by_share.sum()


class Expert(Protocol):
    """A law of the wait. It is a named tuple of arrays, so that it can be saved."""

    @classmethod
    def learn(cls, task: Task) -> tuple[Self, np.ndarray] | None:
        """The expert, and its law at each origin when that origin's fold is left out. None if it has nothing to add."""

    def cdf(self, query: Query) -> np.ndarray:
        """(moments, knots) the chance that the episode ends within each wait."""


def held_out(task: Task, versions: Sequence[Expert]) -> np.ndarray:
    """The law at each origin, from the version of a first-stage expert that has not seen its fold."""
    query, found = task.query, np.empty((len(task.outcomes.fold), len(task.query.knots)))
    for fold in np.unique(task.outcomes.fold):
        own = task.outcomes.fold == fold
        found[own] = versions[fold].cdf(Query(query.features, query.episodes, query.moments.take(own), query.knots))
    return found

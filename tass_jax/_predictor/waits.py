"""The wait until one kind of episode ends: its knots, the features that it reads, and its pool."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.categories import Encoder
from tass_jax._predictor.curves import Curves
from tass_jax._predictor.episodes import Episodes, folds_of
from tass_jax._predictor.experts import STAGES
from tass_jax._predictor.experts.calendar import Calendar
from tass_jax._predictor.experts.clock import Clock
from tass_jax._predictor.experts.renewal import Renewal
from tass_jax._predictor.features import Features, Reach
from tass_jax._predictor.laws import choose_knots
from tass_jax._predictor.lifetimes import LifetimeLaws, lifetimes_of
from tass_jax._predictor.origins import Origins, Outcomes
from tass_jax._predictor.pool import Pool, Stage
from tass_jax._predictor.ranks import Ranks
from tass_jax._predictor.task import Expert, Moments, Query, Task

# Laws from outside the pool, by name, at any knots.
Given = Callable[[np.ndarray], dict[str, np.ndarray]]


class Sample(NamedTuple):
    """The past of one kind of episode."""

    features: Features
    episodes: Episodes
    own: np.ndarray  # which episodes are of this kind
    fold: np.ndarray  # of each, and -1 for the others
    lifetimes: LifetimeLaws

    @classmethod
    def of(cls, features: Features, episodes: Episodes, own: np.ndarray) -> Self:
        fold = folds_of(features.seen, episodes, own)
        return cls(features, episodes, own, fold, lifetimes_of(features.seen, episodes, own, fold))

    @property
    def longest(self) -> float:
        """The longest follow-up of an episode."""
        return float((self.episodes.length - self.episodes.entry)[self.own].max(initial=0))

    def knots(self, waits: np.ndarray) -> np.ndarray:
        """They also reach past the bulk of the parametric law, where few episodes have been seen to end."""
        law = self.lifetimes.parametric[-1]
        bulk = np.interp(-np.log(tuning.BULK_LEFT), law.hazard[1], law.ages)
        return choose_knots(waits, max(self.longest, bulk), self.features.seen.whole_steps)


class WaitModel(NamedTuple):
    knots: np.ndarray
    reach: Reach
    encoder: Encoder
    ranks: Ranks
    pool: Pool
    follows_novelty: bool = False

    @classmethod
    def learn(
        cls,
        sample: Sample,
        origins: Origins,
        reach: Reach,
        without: frozenset[str],
        given: Given | None = None,
        ready: Mapping[str, Expert] | None = None,
    ) -> tuple[Self, Task]:
        """The model, and its task with the model's own held-out law as the query's base.

        `without` names experts to leave out, `given` has further laws at the origins, and `ready` further experts.
        """
        features, episodes, seen = sample.features, sample.episodes, sample.features.seen
        outcomes = Outcomes.of(seen, episodes, sample.fold, origins)
        knots = sample.knots(outcomes.wait)
        encoder, levels = Encoder.learn(features.categories[origins.rows], outcomes, seen.path[origins.rows])
        ranks = Ranks.of(x := np.hstack([features.at(*origins, reach), levels]))
        moments, laws = Moments.of(seen, episodes, origins), given(knots) if given else {}
        query = Query(features, episodes, moments, knots, origins.rows, ranks(x), laws)
        has_cues = features.has_cues or reach == "none" or episodes is not features.spells
        task = Task(query, outcomes, sample.own, sample.fold, sample.lifetimes, has_cues)
        stages = [
            {
                name: entry.kind
                for name, entry in stage.items()
                if name not in without
                and not (entry.needs_labels and reach == "none")
                and not (entry.of_spells_only and episodes is not features.spells)
            }
            for stage in STAGES
        ]
        pool, held_out = Pool.learn(task, stages, ready or {}, sample.longest, "steepening" not in without)
        model = cls(knots, reach, encoder, ranks, pool, "novelty" not in without)
        return model, replace(task, query=replace(query, base=held_out))

    @classmethod
    def of_one(cls, knots: np.ndarray, name: str, expert: Expert) -> Self:
        """One expert of the first stage, which reads no features."""
        return cls(knots, "spell", Encoder([], []), Ranks(np.zeros((0, 2))), Pool.of_one(name, expert))

    def query(self, features: Features, episodes: Episodes, origins: Origins, given: Given | None = None) -> Query:
        moments, z = Moments.of(features.seen, episodes, origins), np.zeros((len(origins.rows), 0), np.float32)
        if len(self.ranks.quantiles):
            z = self.ranks(
                np.hstack([features.at(*origins, self.reach), self.encoder(features.categories[origins.rows])])
            )
        return Query(features, episodes, moments, self.knots, origins.rows, z, given(self.knots) if given else {})

    @property
    def renewal(self) -> Renewal | None:
        expert = self.pool.stages[0].experts.get("renewal")
        return expert if isinstance(expert, Renewal) else None

    def cdf(self, query: Query) -> np.ndarray:
        """(moments, knots) the pool's law, unless the record's lengths are unlike any that the pool was learnt on.

        Then only the renewal expert can follow it. It takes over less readily, the worse it did in the past.
        """
        pooled = self.pool.cdf(query)
        if self.renewal is not None and self.follows_novelty:
            novelty = self.renewal.level(query.episodes, query.moments.episode).novelty[:, None]
            chance = np.maximum(novelty - tuning.LEAST_NOVELTY, 0) / (1 - tuning.LEAST_NOVELTY)
            if chance.any():
                odds = chance / self.pool.losses["renewal"] ** 2
                pooled[:, :-1] += odds / (odds + 1 - chance) * (self.renewal.cdf(query) - pooled)[:, :-1]
        return pooled

    @property
    def time_curves(self) -> list[Curves]:
        """The curves of the first stage's experts, if those that read the time have some weight."""
        experts, weights = self.pool.stages[0]
        pairs = zip(experts.values(), weights, strict=True)
        timed = [(expert.curves, weight) for expert, weight in pairs if isinstance(expert, Calendar | Clock)]
        timed = [(curves, weight) for curves, weight in timed if curves.follows_calendar or curves.follows_drivers]
        return [curves for curves, _ in timed] if sum(weight for _, weight in timed) > tuning.FOLLOWS_TIME else []

    def fresh(self, features: Features, record: np.ndarray, time: np.ndarray) -> np.ndarray:
        """(moments, knots) the law of the length of an episode that will begin at each moment, by the first stage.

        Only an expert that reads the calendar brings a spell that began at an odd date back into season. So where those
        plainly did better, they alone serve.
        """
        (experts, weights), losses = self.pool.stages[0], self.pool.losses
        dated = np.array([isinstance(one, Calendar) and one.curves.follows_calendar for one in experts.values()])
        best = min((losses[name] for name in np.array(list(experts))[dated]), default=np.inf)
        if losses.get("life table", 0) > tuning.KEEPS_TO_CALENDAR * best:
            weights = (weights + 1e-9) * dated / ((weights + 1e-9) @ dated)
        pool = self.pool._replace(stages=[Stage(experts, weights)], slope=1.0)
        return pool.cdf(Query(features, features.spells, Moments.fresh(record, time), self.knots))

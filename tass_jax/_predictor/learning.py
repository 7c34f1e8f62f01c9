"""Learning a predictor from labelled records, one part at a time."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from tass_jax._predictor import tuning
from tass_jax._predictor.arrivals import Arrival, passage_times, through_chain
from tass_jax._predictor.chain import Closings
from tass_jax._predictor.episodes import between_starts
from tass_jax._predictor.experts.clock import Clock
from tass_jax._predictor.experts.life_table import LifeTable
from tass_jax._predictor.features import Design, Features, Reach
from tass_jax._predictor.future import Branch
from tass_jax._predictor.hidden.reader import Reader
from tass_jax._predictor.laws import given_no_end
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins, followed_rows, spread_over, thinned
from tass_jax._predictor.predictor import Outline, Predictor, route_chances
from tass_jax._predictor.routes import RouteForest, Routes
from tass_jax._predictor.shock import shared_shock
from tass_jax._predictor.task import Moments, Task
from tass_jax._predictor.waits import Sample, WaitModel

_LEAST_FOR_HISTORY = 20  # endings. A feature that is fixed through a spell has only one value for each.


@dataclass(frozen=True, eq=False)
class Lessons(Mapping[str, Any]):
    """A predictor's parts by name. Each is learnt when it is first asked for, since most answers need only a few."""

    seen: Observed
    seasons: list[str | float]
    allowed: np.ndarray
    clocks: Mapping[int, Clock]  # the generative model's law for some regimes
    only_clock: np.ndarray | None = None  # if given, nothing else is learnt, and these are the (from, to) routes
    without: frozenset[str] = frozenset()  # experts and other parts to leave out, for a study of what each is worth
    _learnt: dict[str, Any] = field(default_factory=dict, init=False)

    @cached_property
    def predictor(self) -> Predictor:
        seen, runs = self.seen, self.features.spells
        known, whole = runs.regime >= 0, runs.whole & (runs.length > 0)
        logs, regime = np.log(runs.length[whole]), runs.regime[whole]
        spread = logs - (np.bincount(regime, logs) / np.maximum(np.bincount(regime), 1))[regime]
        error = float(np.sqrt((spread**2).sum()) / max(len(logs), 1))
        shares = np.bincount(runs.regime[known], runs.length[known], seen.regimes) + 1e-9 * ~seen.final
        paths = int(np.clip(tuning.ALL_PATHS // len(seen.watched), tuning.LEAST_PATHS, tuning.MOST_PATHS))
        settled = self.features.design, self.seasons, seen.short_gap, self.allowed, self._closings()
        return Predictor(Outline(*settled, shares, error, paths, self._from_first_row), self)

    @cached_property
    def features(self) -> Features:
        return Features(self.seen, Design.learn(self.seen))

    @cached_property
    def _makers(self) -> dict[str, Callable[[], Any]]:
        makers: dict[str, Callable[[], Any]] = {"ending": lambda: self._first_of(self._ending), "shock": self._shock}
        makers["reader"] = lambda: self._reader() if self.seen.regular else None
        free = (
            (self.allowed.sum(1) > 1).any() and not self.seen.final.any() and self.seen.regimes <= tuning.MOST_RETURNING
        )
        for j in map(int, np.flatnonzero(~self.seen.final)):
            makers[f"wait {j}"] = partial(lambda j: self._wait(j)[0], j)
            makers[f"routes {j}"] = partial(self._routes, j)
            makers[f"route forest {j}"] = partial(lambda j: self._first_of(self._route_forest(j)), j)
            if free:
                makers[f"return {j}"] = partial(
                    lambda j: self._first_of(self._arrival(np.arange(self.seen.regimes) == j)), j
                )
        return makers

    def __getitem__(self, name: str) -> Any:
        return self._once(name, self._makers[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def _once(self, name: str, make: Callable[[], Any]) -> Any:
        if name not in self._learnt:
            self._learnt[name] = make()
        return self._learnt[name]

    @staticmethod
    def _first_of(pair: tuple[Any, Any] | None) -> Any:
        return None if pair is None else pair[0]

    @cached_property
    def _from_first_row(self) -> np.ndarray:
        seen, runs = self.seen, self.features.spells
        rows = followed_rows(seen, runs, runs.regime >= 0)
        regime, repeats = seen.path[rows], rows != runs.first[runs.of_row[rows]]
        count, repeated = (np.bincount(regime, weight, seen.regimes) for weight in (None, repeats))
        return (repeated < tuning.FEW_REPEATS * count) & (not seen.regular)

    @cached_property
    def _closes(self) -> np.ndarray:
        """(spells,) whether the record ended at the very time at which the spell began."""
        runs = self.features.spells
        return (runs.length == 0) & self.seen.closes[np.r_[runs.first[1:], len(self.seen.time)] - 1]

    def _closings(self) -> Closings:
        runs, regimes = self.features.spells, self.seen.regimes
        own = self._closes & (runs.regime >= 0)
        counts = np.bincount(runs.regime[own] * regimes + runs.following[own], minlength=regimes**2).reshape(
            regimes, -1
        )
        return Closings(
            counts.sum(1) / (np.bincount(runs.regime[runs.regime >= 0], minlength=regimes) + 0.5), counts.argmax(1)
        )

    def sample(self, j: int) -> Sample:
        """A regime's spells. One that was never seen to last borrows those of all the others."""

        def make() -> Sample:
            runs = self.features.spells
            own, lasted = (runs.regime == j) & ~self._closes, runs.length > runs.entry
            return Sample.of(self.features, runs, own if (own & lasted).any() else (runs.regime >= 0) & lasted)

        return self._once(f"sample {j}", make)

    def _wait(self, j: int) -> tuple[WaitModel, Task | None]:
        return self._once(f"task {j}", partial(self._learn_wait, j))

    def _learn_wait(self, j: int) -> tuple[WaitModel, Task | None]:
        seen, sample, runs = self.seen, self.sample(j), self.features.spells
        rows = followed_rows(seen, runs, sample.own & (runs.regime == j))
        if self.only_clock is not None or not runs.ended[runs.of_row[rows]].any():
            knots = sample.knots(runs.length[sample.own])
            if self.only_clock is None:
                return WaitModel.of_one(knots, "life table", LifeTable(sample.lifetimes.smoothed[-1])), None
            return WaitModel.of_one(knots, "clock", self.clocks[j]), None
        if seen.regular:
            many = tuning.ORIGINS_A_RECORD * len(seen.watched)
            quota = int(np.clip(many, tuning.ORIGINS, tuning.FLEET_ORIGINS)) // int((~seen.final).sum())
        else:
            quota = tuning.UNEVEN_ORIGINS * len(rows) // int((~seen.has_ended & ~seen.closes).sum())
        origins = Origins.at(thinned(rows, max(quota, tuning.LEAST_ORIGINS)))
        reach: Reach = "spells" if (sample.own & runs.ended).sum() >= _LEAST_FOR_HISTORY else "spell"
        clock = {"clock": self.clocks[j]} if j in self.clocks and "clock" not in self.without else {}
        return WaitModel.learn(sample, origins, reach if seen.regular else "path", self.without, ready=clock)

    def _routes(self, j: int) -> Routes:
        if self.only_clock is not None:
            return Routes(self.only_clock[j], [])
        runs = self.features.spells
        return Routes.learn(self.sample(j)._replace(own=(runs.regime == j) & ~self._closes), self.allowed[j])

    def _route_forest(self, j: int) -> tuple[RouteForest, np.ndarray] | None:
        if (task := self._wait(j)[1]) is None or "route forest" in self.without:
            return None
        return self._once(f"route task {j}", lambda: RouteForest.learn(task, self[f"routes {j}"]))

    def _reader(self) -> Reader:
        samples = {j: self.sample(j) for j in self.predictor.leaving}
        return Reader.learn(self.predictor.chain(self.features), samples, self.without)

    @cached_property
    def _ending(self) -> tuple[Arrival, Task] | None:
        """Only where a record may change more than once. Otherwise its next change is its ending."""
        runs, final = self.features.spells, self.seen.final
        return self._arrival(final) if final.any() and (runs.ended & ~final[runs.following]).any() else None

    def _held_out(self, j: int, task: Task, usable: np.ndarray, share: float) -> tuple[Origins, Branch]:
        """Some of a regime's origins, with their held-out law of the next change. A log gets quiet moments too."""
        seen, query, runs = self.seen, task.query, self.features.spells
        at = np.flatnonzero(usable[query.rows])
        at = thinned(at, int(np.ceil(share * len(at))))
        idle = np.zeros(len(at))
        if share == 1 and self._silences is not None:
            silence = self._silences[query.rows[at]]
            total = sum(self._silences[other.query.rows].sum() for other in self._tasks.values())
            origins = sum(len(other.query.rows) for other in self._tasks.values())
            which, quiet = spread_over(silence, round(tuning.QUIET_SHARE * origins * silence.sum() / max(total, 1e-9)))
            at, idle = np.r_[at, at[which]], np.r_[idle, np.floor(quiet) if seen.whole_steps else quiet]
        chosen = Origins(query.rows[at], idle)
        moments, (forest, factors) = Moments.of(seen, runs, chosen), self._route_forest(j) or (None, None)
        before, factors = runs.before[moments.episode], None if factors is None else factors[at]
        routes = partial(route_chances, seen, self[f"routes {j}"], moments, before, query.knots, forest, factors)
        cdf, chain = given_no_end(query.knots, query.base[at], idle), partial(self.predictor.chain, self.features)
        return chosen, Branch(j, np.ones(len(at)), query.knots, cdf, routes, np.empty(0), chain)

    @cached_property
    def _tasks(self) -> dict[int, Task]:
        return {j: task for j in self.predictor.leaving if (task := self._wait(j)[1]) is not None}

    @cached_property
    def _silences(self) -> np.ndarray | None:
        """(rows,) the time until the next row or the end of the watch, where a wait may be asked between rows."""
        seen = self.seen
        if seen.regular or (seen.date is None and len(seen.watched) > 1 and not self._from_first_row.any()):
            return None
        return np.where(np.roll(seen.is_first, -1), seen.watched[seen.record], np.roll(seen.time, -1)) - seen.time

    def _arrival(self, targets: np.ndarray) -> tuple[Arrival, Task] | None:
        seen, episodes = self.seen, between_starts(self.seen, targets)
        own = episodes.regime >= 0
        if (own & episodes.ended).sum() < tuning.LEAST_RETURNS or "arrivals" in self.without:
            return None
        usable = np.zeros(len(seen.time), bool)
        usable[followed_rows(seen, episodes, own)] = True
        rare = seen.regular and not seen.final.any()
        share = (
            min(tuning.RETURN_ORIGINS / max(sum(len(t.query.rows) for t in self._tasks.values()), 1), 1) if rare else 1
        )
        passage = passage_times(self.predictor.chain(self.features), targets)
        parts = [self._held_out(j, task, usable, share) for j, task in self._tasks.items()]
        if not (parts := [(some, branch) for some, branch in parts if len(some.rows)]):
            return None
        origins = Origins(*map(np.concatenate, zip(*(some for some, _ in parts), strict=True)))

        def by_chain(knots: np.ndarray) -> dict[str, np.ndarray]:
            return {"chain": np.vstack([through_chain([b], passage, seen.whole_steps, knots) for _, b in parts])}

        model, task = WaitModel.learn(Sample.of(self.features, episodes, own), origins, "path", self.without, by_chain)
        return Arrival(model, passage), task

    def _shock(self) -> float:
        return shared_shock([self._ending[1]] if self._ending else list(self._tasks.values()))


def learn(seen: Observed, seasons: list[str | float], allowed: np.ndarray, **more: Any) -> Predictor:
    """A predictor that knows its waits. `more` are the other fields of `Lessons`."""
    lessons = Lessons(seen, seasons, allowed, **more)
    for j in lessons.predictor.leaving:
        lessons[f"wait {j}"]
    return lessons.predictor

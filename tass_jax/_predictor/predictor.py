"""The predictor: all that was learnt from labelled records, and the future that it gives at any origin."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from tass_jax._predictor.arrivals import Arrival, through_chain
from tass_jax._predictor.chain import Closings, SpellChain
from tass_jax._predictor.episodes import between_starts
from tass_jax._predictor.features import Design, Features
from tass_jax._predictor.future import Branch, Future
from tass_jax._predictor.hidden.reader import guessed
from tass_jax._predictor.laws import given_no_end, interpolated
from tass_jax._predictor.observed import Observed
from tass_jax._predictor.origins import Origins
from tass_jax._predictor.routes import RouteForest, Routes
from tass_jax._predictor.task import Moments, Query

_MOST_PATHS_AT_ONCE, _MOST_ORIGINS_AT_ONCE = 1_500_000, 4000  # so that memory stays near 300 MB
_BEYOND_PLAN = 0.02  # the chance that a wait outlasts the known drivers, above which their other futures are asked


class Outline(NamedTuple):
    """What is settled before any expert is learnt."""

    design: Design
    seasons: list[str | float]
    short_gap: int
    allowed: np.ndarray  # (from, to), with no route out of a final regime
    closings: Closings
    time_shares: np.ndarray  # (regimes,) the time that was spent in each
    level_error: float  # the standard error of the typical log length
    paths: int
    # (regimes,) whether hardly any past row repeated the state and was then followed. A row that does so only says that
    # the spell has lasted, and the learners, who have seen no such row, are asked from the spell's first one.
    from_first_row: np.ndarray


@dataclass(frozen=True, eq=False)
class Predictor:
    """`parts` holds by name the waits, the routes, the arrivals, the reader of values and the fleet's shared shock.

    After a fit it learns each part when that is first asked for. From a file it is a plain dictionary.
    """

    outline: Outline
    parts: Mapping[str, Any]

    @property
    def leaving(self) -> list[int]:
        """The regimes that are not final."""
        return np.flatnonzero(self.outline.allowed.any(1)).tolist()

    def chain(self, features: Features) -> SpellChain:
        waits = {j: self.parts[f"wait {j}"] for j in self.leaving}
        return SpellChain(features, waits, lambda j: self.parts[f"routes {j}"], self.outline.closings)

    def arrival(self, targets: np.ndarray) -> Arrival | None:
        if np.array_equal(targets, ~self.outline.allowed.any(1)):
            return self.parts["ending"]
        return self.parts.get(f"return {targets.argmax()}") if targets.sum() == 1 else None


def band_middles(knots: np.ndarray, whole_steps: bool) -> np.ndarray:
    """A typical wait among those that end just before each knot."""
    middles = (knots + np.r_[0, knots[:-1]]) / 2
    return np.floor(middles + 1) if whole_steps else middles


def route_chances(
    seen: Observed,
    routes: Routes,
    moments: Moments,
    before: np.ndarray,
    knots: np.ndarray,
    forest: RouteForest | None,
    factors: Any,
) -> np.ndarray:
    """(moments, knots, regimes) where a spell leads, if it ends just before each knot."""
    leads = band_middles(knots, seen.whole_steps)
    chances = routes.chances(seen, moments, before, leads)
    return chances if forest is None else forest.applied(chances, factors, leads)


@dataclass(frozen=True, eq=False)
class Reading:
    """A predictor reading some records. There is one `Observed` for each equally likely future of the drivers."""

    predictor: Predictor
    scenarios: Sequence[Observed]
    doubt: bool = True  # whether later spells share the doubt about their typical length
    seed: int = 0

    @cached_property
    def _features(self) -> list[Features]:
        return [Features(seen, self.predictor.outline.design) for seen in self.scenarios]

    @cached_property
    def _chains(self) -> list[SpellChain]:
        return [self.predictor.chain(features) for features in self._features]

    def futures(self, origins: Origins, simulated: bool = True) -> Iterator[tuple[np.ndarray, Future]]:
        """Some of the origins at a time: their places among those given, and their future.

        More are taken at once if no path will be `simulated`.
        """
        label = self.scenarios[0].labels[origins.rows]
        size = max(_MOST_PATHS_AT_ONCE // self.predictor.outline.paths, 1) if simulated else _MOST_ORIGINS_AT_ONCE
        for j in np.unique(label):
            places = np.flatnonzero(label == j)
            for some in np.split(places, range(size, len(places), size)):
                yield some, self._labelled(origins.take(some), int(j)) if j >= 0 else self._hidden(origins.take(some))

    def _future(self, origins: Origins, present: np.ndarray, age: np.ndarray, branches: list[Branch]) -> Future:
        seen, outline = self.scenarios[0], self.predictor.outline
        moments = seen.record[origins.rows], origins.time(seen)
        future = Future(*moments, present, age, branches, seen.final, seen.whole_steps, outline.paths, self.seed)
        return replace(
            future, level_error=outline.level_error if self.doubt and not self._chains[0].follows_time else 0.0
        )

    def _branch(
        self, scenario: int, j: int, chance: np.ndarray, knots: np.ndarray, cdf: np.ndarray, routes: Any
    ) -> Branch:
        regimes = len(self.predictor.outline.allowed)
        return Branch(
            j, chance, knots, cdf, cache(routes), j * regimes + np.arange(regimes), lambda: self._chains[scenario]
        )

    def _labelled(self, origins: Origins, j: int) -> Future:
        """A label is a fact. The wait is the pool's from the row, given that no change has come since."""
        first, parts = self._features[0], self.predictor.parts
        if self.predictor.outline.from_first_row[j]:
            rows = first.spells.first[first.spells.of_row[origins.rows]]
            origins = Origins(rows, origins.time(first.seen) - first.seen.time[rows])
        seen, moments = first.seen, Moments.of(first.seen, first.spells, origins)
        present, age = np.eye(seen.regimes)[np.full(len(origins.rows), j)], moments.age[:, None].repeat(seen.regimes, 1)
        if seen.final[j]:
            return self._future(origins, present, age, [])
        model, before = parts[f"wait {j}"], first.spells.before[moments.episode]
        query = model.query(first, first.spells, Origins.at(origins.rows))
        laws = [model.cdf(query)]
        known = (seen.drivers.known[moments.record] - seen.time[origins.rows])[:, None]
        beyond = (interpolated(model.knots, laws[0], known) < 1 - _BEYOND_PLAN) | (known <= first.design.cycle / 2)
        for features in self._features[1:] if beyond.any() else ():
            laws.append(laws[0].copy())
            rows = origins.rows[beyond[:, 0]]
            laws[-1][beyond[:, 0]] = model.cdf(model.query(features, features.spells, Origins.at(rows)))
        laws = [given_no_end(model.knots, law, origins.idle) for law in laws]
        chance, branches = np.full(len(before), 1 / len(self.scenarios)), []
        for k, own in enumerate(self.scenarios):
            routes = partial(self._routes, own, j, query, moments, before)
            branches.append(self._branch(k, j, chance, model.knots, laws[min(k, len(laws) - 1)], routes))
        future = self._future(origins, present, age, branches)
        future = replace(future, learnt=partial(self._arrival, origins, branches))
        return (
            future if self._chains[0].follows_time else replace(future, levels=partial(self._levels, moments.episode))
        )

    def _levels(self, spell: np.ndarray) -> np.ndarray:
        """The `levels` of a future: what each record's last spells say of its later ones."""
        found = np.zeros((3, len(spell), len(self.predictor.outline.allowed)))
        found[2] = 1
        for j, model in self._chains[0].waits.items():
            if model.renewal is not None:
                found[:, :, j] = model.renewal.level(self._features[0].spells, spell, j)[:3]
        return found

    def _routes(self, seen: Observed, j: int, query: Query, moments: Moments, before: np.ndarray) -> np.ndarray:
        routes, forest = self.predictor.parts[f"routes {j}"], self.predictor.parts[f"route forest {j}"]
        factors = None if forest is None else forest.factors(query.z, seen.regimes)
        return route_chances(seen, routes, moments, before, query.knots, forest, factors)

    def _arrival(
        self, origins: Origins, branches: list[Branch], targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray] | None:
        if (arrival := self.predictor.arrival(targets)) is None:
            return None
        features, model = self._features[0], arrival.model
        chain = through_chain(branches, arrival.passage, features.seen.whole_steps, model.knots)
        episodes = between_starts(features.seen, targets)
        return model.knots, model.cdf(model.query(features, episodes, origins, lambda _: {"chain": chain}))

    def _hidden(self, origins: Origins) -> Future:
        """With no label, the regime is read from the values. The wait then rests on the first future of the drivers."""
        seen, chain, parts = self.scenarios[0], self._chains[0], self.predictor.parts
        if seen.regular:
            present, waits = parts["reader"].read(chain, origins.rows)
            waits = {j: (knots, given_no_end(knots, cdf, origins.idle)) for j, (knots, cdf) in waits.items()}
        else:
            present, waits = guessed(chain, origins, self.predictor.outline.time_shares)
        present = present / present.sum(1, keepdims=True)
        age, unknown, branches = np.zeros(present.shape), np.full(len(present), -1), []
        for j, (knots, cdf) in waits.items():
            usual = chain.waits[j].fresh(chain.features, seen.record[origins.rows[:1]], np.zeros(1))
            age[:, j] = np.maximum(np.trapezoid(1 - usual, chain.waits[j].knots) - np.trapezoid(1 - cdf, knots), 0)
            moments = Moments.fresh(seen.record[origins.rows], origins.time(seen))._replace(age=age[:, j])
            routes = partial(route_chances, seen, parts[f"routes {j}"], moments, unknown, knots, None, None)
            branches.append(self._branch(0, j, present[:, j], knots, cdf, routes))
        return self._future(origins, present, age, branches)

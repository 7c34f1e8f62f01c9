"""What a history and a fit say of the clock. Each piece is computed once, when first needed."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.problem import most_cells
from tass_jax._fit.settings import Estimate, Fit
from tass_jax._fit.tracking import FilterState, Hindsight, Tracker, particle_run
from tass_jax._inference.likelihoods import DEFAULT_CELLS
from tass_jax._inference.particles import ParticleMap
from tass_jax._model.clocks.base import Belief, Conditions
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._model.validation import check_choice, check_count
from tass_jax._predict.conditions import driver_scenarios, offsets
from tass_jax._predict.from_clock import clock_predictions, of_clock
from tass_jax._predict.pooled import observed
from tass_jax._predict.prediction import Prediction
from tass_jax._predict.training import Training
from tass_jax._predictor.observed import Drivers
from tass_jax._predictor.origins import Origins
from tass_jax._predictor.predictor import Reading
from tass_jax._runtime.threads import in_parallel
from tass_jax._time.timeline import Timeline

_MOST_PARTICLE_STEPS = 5e8  # about 2 GB of ancestry


@dataclass(frozen=True)
class View:
    """How predictions are made from an estimate."""

    filter: str = "grid"
    particles: int = 500
    uncertainty: bool = False
    seed: int = 0

    def checked(self) -> View:
        return View(
            check_choice("filter", self.filter, ("grid", "particles")),
            check_count("particles", self.particles, most=10_000_000),
            bool(check_choice("uncertainty", self.uncertainty, (True, False))),
            check_count("seed", self.seed, least=0, most=2**32 - 1),
        )


class Filtered(NamedTuple):
    """The clock's filter through one record, carried over from an earlier posterior or from a file."""

    history: History
    state: FilterState  # at the estimate
    drawn: dict[int, list[FilterState]]  # at each draw of the parameters, by seed


@dataclass(frozen=True, eq=False)
class Posterior:
    """A history, a fit and a view.

    Predictions are made in the history's own time. The generative model's filter goes by steps, so its pieces read
    `steps`, and in a panel `records` holds a posterior for each record.
    """

    history: History
    training: Training
    view: View
    filtered: Filtered | None = None  # it counts only for the history that it names

    @cached_property
    def _results(self) -> dict[str, Any]:
        return {}

    def once[T](self, name: str, work_out: Callable[[], T]) -> T:
        """Something that a higher layer works out from this posterior, such as its warnings."""
        if name not in self._results:
            self._results[name] = work_out()
        return self._results[name]

    @property
    def fit(self) -> Fit:
        return self.training.fit

    @property
    def estimate(self) -> Estimate:
        return self.fit.estimate

    @property
    def params(self) -> Params:
        return self.training.params

    @property
    def method(self) -> str | None:
        return self.training.method

    @property
    def steps(self) -> History:
        """The history with a row for each step."""
        return self.history.on_steps()

    @property
    def is_panel(self) -> bool:
        return len(self.history) > 1

    def of_record(self, number: int) -> Posterior:
        return replace(self, history=self.history.select([number])) if self.is_panel else self

    @cached_property
    def records(self) -> list[Posterior]:
        return [self.of_record(k) for k in range(len(self.history))]

    @property
    def alone(self) -> Posterior:
        """Itself, for what a panel cannot answer."""
        if self.is_panel:
            example = f"model.record({self.history.name_of(0)!r})"
            raise TassError(f"This model holds {len(self.history):,} records. Pick one first, as in {example}.")
        return self

    @property
    def record(self) -> Record:
        return self.alone.steps.records[0]

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    @cached_property
    def offset(self) -> int:
        """The steps to the record's first row from that of the fitted record."""
        return int(offsets(self.history, self.training.history)[0])

    @cached_property
    def data(self) -> Data:
        return self.data_from(0)

    def data_from(self, position: int) -> Data:
        """The rows from a position on, after those that it remembers."""
        return self.training.data(self.record, max(position - max(self.params.ar_order, 1), 0), self.offset)

    @cached_property
    def driver_scenarios(self) -> list[Drivers]:
        """Of the record's steps."""
        return driver_scenarios(self.steps)

    def conditions(self, positions: np.ndarray, scenario: int = 0) -> Conditions:
        """The season's phase and the drivers at past or future positions of the one record."""
        drivers = self.driver_scenarios[scenario % len(self.driver_scenarios)]
        ahead = drivers.at(np.zeros(1, int), positions) if self.history.drivers else None
        return Conditions(self.training.phase(self.record, positions, self.offset), ahead)

    @cached_property
    def reading(self) -> Reading | None:
        """The predictor reading this history, if there is one."""
        if (predictor := self.training.predictor) is None:
            return None
        scenarios = observed(
            self.history, self.training.history, predictor.outline.seasons, predictor.outline.short_gap
        )
        return Reading(predictor, scenarios, self.view.uncertainty, self.view.seed)

    @cached_property
    def whole_steps(self) -> bool:
        """Whether changes come only at whole steps."""
        return self.reading is None or self.reading.scenarios[0].whole_steps

    def predictions(
        self, origins: Origins, horizon: int | None = None, simulated: bool = True, earlier: Posterior | None = None
    ) -> Iterator[tuple[np.ndarray, Prediction]]:
        """From some of the rising origins at a time: their places among those given, and what is believed there.

        Each reads its own row and earlier ones. `horizon` is the longest wait that will be asked about, `simulated`
        whether anything past the next change will be, and `earlier` a posterior that has seen none of the origins.
        """
        if self.reading is not None:
            yield from self.reading.futures(origins, simulated)
            return
        rows = self.history.rows
        record = rows.record[origins.rows]
        position = self.history.step_of(record, origins.rows - rows.starts[record])
        if self.history.timing != "steps":  # a log's steps go on to the end of its watch
            position, origins = np.maximum(position, np.floor(origins.time(rows)).astype(int)), Origins.at(origins.rows)
        for places in np.split(np.arange(len(record)), np.flatnonzero(np.diff(record)) + 1) if len(record) else ():
            k = int(record[places[0]])
            known = earlier.of_record(k) if earlier and k < len(earlier.history) else None
            own, steps = self.records[k], np.minimum(position[places], len(self.records[k].record) - 1)
            for some, prediction in clock_predictions(own, k, steps, origins.idle[places], horizon, known):
                yield places[some], prediction

    @property
    def shock(self) -> float:
        """How far the records err together, as a correlation."""
        predictor = self.training.predictor
        return predictor.parts["shock"] if predictor and self.is_panel and self.view.uncertainty else 0.0

    @cached_property
    def is_open(self) -> np.ndarray:
        """For each record, whether it has neither ended nor been withdrawn."""
        return ~self.history.has_ended & ~self.history.rows.withdrawn

    def origins_now(self, records: np.ndarray) -> Origins:
        """The moment from which each of these records' waits count."""
        rows = self.history.rows
        return Origins(
            rows.starts[records + 1] - 1, np.maximum(rows.now - rows.last_time, 0)[records] * self.is_open[records]
        )

    def each_now(self, simulated: bool = True) -> Iterator[Prediction]:
        """For the open records, some at a time. A large fleet's paths are too many to keep."""
        if not self.is_panel:
            return iter([self.now] if self.is_open[0] else [])
        return (one for _, one in self.predictions(self.origins_now(np.flatnonzero(self.is_open)), None, simulated))

    @cached_property
    def now(self) -> Prediction:
        """For the one record."""
        return next(self.alone.predictions(self.origins_now(np.zeros(1, int))))[1]

    @property
    def at_last_seen(self) -> Prediction:
        """Where futures of the one record begin. The clock's run through any empty rows at its end."""
        if self.reading is not None or (seen := max(self.states[0].seen, 1)) == len(self.record):
            return self.now
        return of_clock(self, 0, np.array([seen - 1]), np.zeros(1), self.beliefs(seen), None)

    @cached_property
    def present_chances(self) -> np.ndarray:
        """(records, regimes) at their last rows. A label is a fact."""
        rows = self.history.rows
        last = np.full(len(self.history), -1) if rows.labels is None else rows.labels[rows.starts[1:] - 1]
        found, unsure = np.eye(self.params.regimes)[last], np.flatnonzero((last < 0) & (self.params.regimes > 1))
        if len(unsure) and not self.is_panel:
            return self.now.present
        for places, prediction in self.predictions(self.origins_now(unsure), None, False):
            found[unsure[places]] = prediction.present
        return found

    def regime_chances(self, steps: int) -> np.ndarray:
        """(steps from 1, regimes) after the last step of the one record."""
        if self.params.regimes == 1:
            return np.ones((steps, 1))
        return self.now.regime_chances(np.maximum(len(self.record) - self.now.time[0] + np.arange(steps), 0))[0]

    @cached_property
    def beyond_plan(self) -> float | None:
        """The greatest chance, among the records that have a plan, that the next change comes after it."""
        if not self.history.plans:
            return None
        planned, chances = np.zeros(len(self.history)), [0.0]
        planned[list(self.history.plans)] = list(map(len, self.history.plans.values()))
        for prediction in self.each_now(simulated=False):
            wait, own = prediction.change(), planned[prediction.record]
            chances.append(((wait.ever - wait.at(own[:, None])[:, 0]) * (own > 0)).max())
        return float(max(chances))

    @property
    def notes(self) -> list[str]:
        """What the predictions assume."""
        rows = self.history.rows
        if rows.drivers is None or not np.diff(rows.drivers, axis=0)[~rows.first[1:]].any():
            return []
        if self.beyond_plan is None:
            return ["There is no plan, so the drivers to come are drawn from the record's own past."]
        return ["Past the plan, the drivers are drawn from the record's own past."] if self.beyond_plan > 0.02 else []

    @property
    def averages(self) -> bool:
        """Whether predictions average over the parameters."""
        return self.view.uncertainty and self.view.filter == "grid" and self.fit.settings is not None

    @property
    def trackers(self) -> list[Tracker]:
        """The filters that predictions average over."""
        return self.training.plausible(self.view.seed) if self.averages else [self.training.tracker]

    @property
    def carried(self) -> Filtered | None:
        return self.filtered if self.filtered and self.filtered.history is self.history else None

    @cached_property
    def state(self) -> FilterState:
        """The filter at the estimate."""
        return self.carried.state if self.carried else self.training.tracker.advance(self.data)

    @cached_property
    def drawn_states(self) -> list[FilterState]:
        if self.carried and self.view.seed in self.carried.drawn:
            return self.carried.drawn[self.view.seed]
        data = self.data
        return in_parallel(lambda tracker: tracker.advance(data), self.training.plausible(self.view.seed))

    @property
    def states(self) -> list[FilterState]:
        """That of each of the `trackers`."""
        return self.drawn_states if self.averages else [self.state]

    @cached_property
    def smoother(self) -> Tracker:
        """The estimate's filter, on a coarser grid if the series is too long for its own."""
        tracker, most = self.training.tracker, most_cells(len(self.record))
        return (
            tracker
            if tracker.grid.cells <= most
            else Tracker(self.params, tracker.clock.grid(tracker.p, min(DEFAULT_CELLS, most), most))
        )

    @cached_property
    def smoothed(self) -> Hindsight:
        """What the clock makes of the whole record, at the estimate."""
        return self.smoother.hindsight(self.data, entries=True)

    @cached_property
    def hindsight(self) -> Hindsight:
        """The same, ending at the prediction's chances of the present regime."""
        last = self.present_chances[0]
        if np.abs(self.smoothed.regimes[:, -1] - last).max() < 1e-4:
            return self.smoothed
        return self.smoother.hindsight(self.data, entries=True, last=last)

    @cached_property
    def particles(self) -> ParticleMap:
        return self._particles_to(len(self.record))

    def _particles_to(self, end: int) -> ParticleMap:
        if end * self.view.particles > _MOST_PARTICLE_STEPS:
            raise TassError(f"{self.view.particles:,} particles over {end:,} steps need too much memory. Use fewer.")
        return particle_run(self.params, self.data.rows(0, end), self.view.particles, self.view.seed)

    @property
    def path(self) -> np.ndarray:
        """The regime at each time: the likeliest one, or that of the particles' MAP sequence."""
        return self.particles.regime if self.view.filter == "particles" else self.hindsight.path

    def beliefs(self, end: int | None = None) -> list[Belief]:
        """The clock at the last position, or at the last observed one if `end` is one past that."""
        at_last = end in (None, len(self.record))
        if self.view.filter == "particles":
            readings = np.sort((self.particles if at_last or end is None else self._particles_to(end)).particles)
            return [Belief(self.training.tracker.p, readings, np.full((1, 1, len(readings)), 1 / len(readings)))]
        pairs = zip(self.trackers, self.states, strict=True)
        return [tracker.belief((state.law if at_last else state.law_seen)[None]) for tracker, state in pairs]

    @property
    def rests_on_filter(self) -> bool:
        """Whether predictions come from one run of the clock's filter, which is then worth keeping."""
        return not self.is_panel and self.history.timing == "steps" and self.training.predictor is None

    def extended(self, history: History) -> Posterior:
        """The posterior for a longer history. Only new rows are filtered, unless earlier ones have changed."""
        longer = replace(self, history=history)
        if longer.is_panel or not self.rests_on_filter:
            return longer
        old, new, seen = self.record, longer.record, self.state.seen
        pairs = ((getattr(old, name), getattr(new, name)) for name in ("values", "labels", "exog", "drivers"))
        if any(a is not None and b is not None and a[:seen].tobytes() != b[:seen].tobytes() for a, b in pairs):
            return longer
        data, drawn = longer.data_from(seen), {}
        if self.averages:
            drawn[self.view.seed] = [t.advance(data, s) for t, s in zip(self.trackers, self.states, strict=True)]
        return replace(longer, filtered=Filtered(history, self.training.tracker.advance(data, self.state), drawn))

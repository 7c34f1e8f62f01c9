"""What a history and a fit say of the clock. Each piece is computed once, when first needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._errors import TassError
from tass_jax._fit.problem import most_cells
from tass_jax._fit.settings import Estimate, Fit
from tass_jax._fit.tracking import FilterState, Hindsight, Tracker, particle_run
from tass_jax._inference.likelihoods import DEFAULT_CELLS
from tass_jax._inference.particles import ParticleMap
from tass_jax._lazy import cached_property
from tass_jax._model.clocks.base import Belief, Conditions
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._model.validation import check_choice, check_count
from tass_jax._predict.conditions import driver_scenarios, offsets
from tass_jax._predict.from_clock import clock_predictions, of_clock
from tass_jax._predict.from_stack import StackedRecords
from tass_jax._predict.prediction import Prediction
from tass_jax._predict.training import OnSteps, Training
from tass_jax._runtime.threads import in_parallel
from tass_jax._stacking.observed import Drivers
from tass_jax._time.timeline import Timeline

_MOST_PARTICLE_STEPS = 5e8  # about 2 GB of ancestry
_FILTERED = ("data", "state", "smoothed", "smoother", "offset")  # pieces that neither the view nor a plan changes


@dataclass(frozen=True)
class View:
    """How predictions are made from an estimate."""

    filter: str = "grid"
    particles: int = 500
    uncertainty: bool = False
    seed: int = 0

    def checked(self) -> "View":
        return View(
            check_choice("filter", self.filter, ("grid", "particles")),
            check_count("particles", self.particles, most=10_000_000),
            bool(check_choice("uncertainty", self.uncertainty, (True, False))),
            check_count("seed", self.seed, least=0, most=2**32 - 1),
        )


@dataclass(frozen=True, eq=False)
class Posterior(OnSteps):
    """A history, a fit and a view. In a panel, `records` holds a posterior for each record."""

    training: Training
    view: View

    def knowing(self, **pieces: object) -> "Posterior":
        """Supply pieces that would otherwise be computed."""
        vars(self).update(pieces)
        return self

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
    def is_panel(self) -> bool:
        return len(self.history.records) > 1

    @property
    def records(self) -> list["Posterior"]:
        return self._records if self.is_panel else [self]

    @cached_property
    def _records(self) -> list["Posterior"]:
        each = enumerate(offsets(self.history, self.training.history))
        return [replace(self, history=self.history.select([k])).knowing(offset=int(offset)) for k, offset in each]

    @property
    def alone(self) -> "Posterior":
        """Itself, for what a panel cannot answer."""
        if self.is_panel:
            example = f"model.record({(self.history.ids or ())[0]!r})"
            raise TassError(f"This model holds {len(self.history.records):,} records. Pick one first, as in {example}.")
        return self

    @property
    def record(self) -> Record:
        return self.alone.history.records[0]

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
        return driver_scenarios(self.history.records)

    def conditions(self, positions: np.ndarray, scenario: int = 0) -> Conditions:
        """The season's phase and the drivers at past or future positions of the one record."""
        drivers = self.driver_scenarios[scenario % len(self.driver_scenarios)]
        ahead = drivers.values[drivers.rows(np.zeros(1, int), positions)] if self.history.drivers else None
        return Conditions(self.training.phase(self.record, positions, self.offset), ahead)

    def predictions(
        self, record: np.ndarray, position: np.ndarray, horizon: int | None = None, earlier: "Posterior | None" = None
    ) -> Iterator[Prediction]:
        """From origins in the order of their rows, some at a time. Each reads its own row and earlier ones.

        `horizon` is the longest wait that will be asked about, and `earlier` a posterior that has seen none of them.
        """
        if self.training.sharpening:
            yield from self._stacked.predictions(record, position, self.view.uncertainty, horizon)
            return
        bounds = np.flatnonzero(np.diff(record, prepend=-1))
        for k, own in zip(record[bounds], np.split(position, bounds[1:]), strict=False):
            known = earlier.records[k] if earlier and k < len(earlier.history.records) else None
            yield from clock_predictions(self.records[k], k, own, horizon, known)

    @cached_property
    def _stacked(self) -> StackedRecords:
        assert self.training.sharpening is not None
        return StackedRecords(self.training.sharpening, self.history)

    @cached_property
    def now(self) -> list[Prediction]:
        """From the last row of every record."""
        last = np.array([len(record) - 1 for record in self.history.records])
        return list(self.predictions(np.arange(len(last)), last))

    @property
    def at_last_seen(self) -> Prediction:
        """Where futures of the one record begin. The clock's run through any empty rows at its end."""
        if self.training.sharpening or (seen := max(self.states[0].seen, 1)) == len(self.record):
            return self.now[0]
        return of_clock(self, 0, np.array([seen - 1]), self.beliefs(seen))

    @cached_property
    def present_chances(self) -> np.ndarray:
        """(records, regimes) at their last rows. A label is a fact."""
        last = np.array([-1 if record.labels is None else record.labels[-1] for record in self.history.records])
        if self.params.regimes == 1 or (last >= 0).all():
            return np.eye(self.params.regimes)[last]
        return np.vstack([prediction.present for prediction in self.now])

    def regime_chances(self, steps: int) -> np.ndarray:
        """(steps from 1, regimes) after the last row of the one record."""
        return np.ones((steps, 1)) if self.params.regimes == 1 else self.now[0].regime_chances(steps)

    @cached_property
    def beyond_plan(self) -> float | None:
        """The greatest chance, among the records that have a plan, that the next change comes after it."""
        planned = np.array([0 if record.plan is None else len(record.plan) for record in self.history.records])
        if not planned.any():
            return None
        chances = [0.0]
        for prediction in self.now:
            law, own = prediction.change(prediction.reach).sum(1), planned[prediction.record, None]
            chances.append((law * ((np.arange(prediction.reach) >= own) & (own > 0))).sum(1).max())
        return float(max(chances))

    @property
    def notes(self) -> list[str]:
        """What the predictions assume."""
        records = self.history.records
        if not self.history.drivers or not any(np.ptp(np.asarray(one.drivers), axis=0).any() for one in records):
            return []
        if self.beyond_plan is None:
            return ["There is no plan, so the drivers to come are drawn from the record's own past."]
        return ["Past the plan, the drivers are drawn from the record's own past."] * (self.beyond_plan > 0.02)

    @property
    def averages(self) -> bool:
        """Whether predictions average over the parameters."""
        return self.view.uncertainty and self.view.filter == "grid" and self.fit.settings is not None

    @property
    def trackers(self) -> list[Tracker]:
        """The filters that predictions average over."""
        return self.training.plausible(self.view.seed) if self.averages else [self.training.tracker]

    @cached_property
    def state(self) -> FilterState:
        """The filter at the estimate."""
        return self.training.tracker.advance(self.data)

    @cached_property
    def drawn_states(self) -> list[FilterState]:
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

    def _keeping(self, names: tuple[str, ...], **changes: Any) -> "Posterior":
        return replace(self, **changes).knowing(**{name: v for name, v in vars(self).items() if name in names})

    def viewed(self, view: View) -> "Posterior":
        """The same posterior under another view, keeping what does not depend on it."""
        viewed = self._keeping(_FILTERED + ("drawn_states",) * (view.seed == self.view.seed), view=view)
        return (
            viewed.knowing(_records=[one.viewed(view) for one in self._records]) if "_records" in vars(self) else viewed
        )

    def planned(self, history: History) -> "Posterior":
        """The posterior for the same rows with another plan."""
        return self._keeping((*_FILTERED, "drawn_states"), history=history)

    def extended(self, history: History) -> "Posterior":
        """The posterior for a longer history. Only new rows are filtered, unless earlier ones have changed."""
        longer = replace(self, history=history)
        if longer.is_panel:
            if "_records" not in vars(self):
                return longer
            records = [old.extended(new.history) for old, new in zip(self.records, longer.records, strict=False)]
            return longer.knowing(_records=records + longer.records[len(records) :])
        if self.training.sharpening and "state" not in vars(self):
            return longer
        old, new, seen = self.record, longer.record, self.state.seen
        pairs = ((getattr(old, name), getattr(new, name)) for name in ("values", "labels", "exog", "drivers"))
        if any(a is not None and b is not None and a[:seen].tobytes() != b[:seen].tobytes() for a, b in pairs):
            return longer
        data = longer.knowing(offset=self.offset).data_from(seen)
        if self.averages and not self.training.sharpening:
            longer.knowing(drawn_states=[t.advance(data, s) for t, s in zip(self.trackers, self.states, strict=True)])
        return longer.knowing(state=self.training.tracker.advance(data, self.state))

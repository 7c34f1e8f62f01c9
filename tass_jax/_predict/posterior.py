"""What a history and a fit say of the clock. Each piece is computed once, when first needed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tass_jax._data.history import History, Record
from tass_jax._data.time.timeline import Timeline
from tass_jax._errors import TassError
from tass_jax._fit.problem import most_cells
from tass_jax._fit.settings import Estimate, Fit
from tass_jax._fit.tracking import FilterState, Hindsight, Tracker, particle_run
from tass_jax._inference.likelihoods import DEFAULT_CELLS
from tass_jax._inference.particles import ParticleMap
from tass_jax._model.clocks.base import Belief
from tass_jax._model.params import Params
from tass_jax._model.series import Data
from tass_jax._model.validation import check_choice, check_count
from tass_jax._predict.training import Training
from tass_jax._runtime.threads import in_parallel

_MOST_PARTICLE_STEPS = 5e8  # about 2 GB of ancestry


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
class Posterior:
    """A history, a fit and a view. In a panel, `records` holds a posterior for each record."""

    history: History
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
        return [replace(self, history=self.history.select([index])) for index in range(len(self.history.records))]

    @property
    def record(self) -> Record:
        """The one record."""
        if self.is_panel:
            example = f"model.record({(self.history.ids or ())[0]!r})"
            raise TassError(f"This model holds {len(self.history.records):,} records. Pick one first, as in {example}.")
        return self.history.records[0]

    @property
    def timeline(self) -> Timeline:
        return self.record.timeline

    @cached_property
    def data(self) -> Data:
        return self.training.data(self.record)

    def data_from(self, position: int) -> Data:
        """The rows from a position on, after those that it remembers."""
        return self.training.data(self.record, max(position - max(self.params.ar_order, 1), 0))

    def phase_at(self, origins: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(origins, steps) the season's phase so many steps after each position."""
        return self.training.phase(self.record, origins[:, None] + steps)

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
    def hindsight(self) -> Hindsight:
        return self.smoother.hindsight(self.data, entries=True)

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

    def viewed(self, view: View) -> "Posterior":
        """The same posterior under another view, keeping what does not depend on it."""
        lasting = {"data", "state", "hindsight", "smoother"} | (
            {"drawn_states"} if view.seed == self.view.seed else set()
        )
        viewed = replace(self, view=view).knowing(**{name: v for name, v in vars(self).items() if name in lasting})
        return viewed.knowing(_records=[record.viewed(view) for record in self.records]) if self.is_panel else viewed

    def extended(self, history: History) -> "Posterior":
        """The posterior for a longer history. Only new rows are filtered, unless earlier ones gained labels."""
        longer = replace(self, history=history)
        if longer.is_panel:
            records = [old.extended(new.history) for old, new in zip(self.records, longer.records, strict=False)]
            return longer.knowing(_records=records + longer.records[len(records) :])
        old, new, seen = self.record, longer.record, self.state.seen
        pairs = (old.labels, new.labels), (old.values, new.values)
        if any(a is not None and b is not None and a[:seen].tobytes() != b[:seen].tobytes() for a, b in pairs):
            return longer
        data = longer.data_from(seen)
        if self.averages:
            longer.knowing(drawn_states=[t.advance(data, s) for t, s in zip(self.trackers, self.states, strict=True)])
        return longer.knowing(state=self.training.tracker.advance(data, self.state))

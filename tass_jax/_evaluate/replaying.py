"""What the model and the simple rules would have predicted from the origins of one fold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._evaluate import value_rules, wait_rules
from tass_jax._evaluate.folds import Fold, first_part
from tass_jax._evaluate.scoring import CALENDAR, MARKOV, MODEL, RENEWAL, RULE
from tass_jax._model.spells import find_spells, spells_of
from tass_jax._predict.coming_changes import chances_within, interval_chances, quantile
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD, forecast_table
from tass_jax._predict.groups import grouped
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.origins import Origins

Predictions = dict[str, tuple[float | None, np.ndarray]]  # by method: the wait, unless it is the median, and its law
_CELLS = 4_000_000  # of the laws held at once
_CYCLES, _LONGER = 3, (4, 16)  # the laws' first horizon, and its multiples for those that run past it
_LEFT_OVER = 2e-3


def typical_cycle(fitted: Posterior) -> float:
    """The mean lengths of the regimes that end, added up."""
    lengths = np.asarray(fitted.params.durations)
    return float(lengths[np.isfinite(lengths)].sum())


@dataclass(frozen=True, eq=False)
class Replay:
    """A fit, and the history that follows it. Each prediction reads the rows up to its origin only."""

    fitted: Posterior
    history: History  # the whole of it, as the fit understands it
    fold: Fold
    levels: Sequence[float]
    labels: list[np.ndarray] | None  # what the rules for labels read, by record
    calendar: str | float | None

    def _at(self, record: int, origin: int, earlier: Posterior | None = None) -> Posterior:
        known = self.history.select([record]).head(origin + 1)
        return replace(self.fitted, history=known) if earlier is None else earlier.extended(known)

    def origins(self, record: int) -> np.ndarray:
        """With labels, the rules need to know when the present spell began. A record that has ended has no wait."""
        origins, told = self.fold.origins[record], self.history.labelling
        if self.labels is None or told is None:
            return origins
        going = ~np.isin(np.asarray(self.history.records[record].labels)[origins], told.final)
        return origins[going & (self._ages(record, origins) >= 0)]

    def _ages(self, record: int, origins: np.ndarray) -> np.ndarray:
        assert self.labels is not None
        return find_spells(self.labels[record], from_start=self.history.from_start).age(origins)

    def _laws(self, record: int, origins: np.ndarray) -> Iterator[np.ndarray]:
        """The model's law from each origin, in one pass."""
        targets = None if (groups := self.fitted.training.groups) is None else groups.opens
        first = int(_CYCLES * typical_cycle(self.fitted)) + 10
        left_over, size = min(_LEFT_OVER, (100 - max(self.levels)) / 400), max(_CELLS // first, 1)
        for block in np.split(origins, range(size, len(origins), size)):
            posterior, rows = self._at(record, int(block[-1])), block
            laws: dict[int, np.ndarray] = {}
            for horizon in (min(times * first, MOST_STEPS_AHEAD) for times in (1, *_LONGER)):
                found = np.diff(chances_within(posterior, Origins.at(rows), np.arange(horizon + 1.0), targets))
                laws |= dict(zip(rows, found, strict=True))
                if not len(rows := rows[found.sum(1) < 1 - left_over]):
                    break
            yield from (np.r_[0, laws[origin]] for origin in block)

    @cached_property
    def _known_labels(self) -> list[np.ndarray]:
        lengths = map(len, first_part(self.history, self.fold.known).records)
        return [labels[:length] for labels, length in zip(self.labels or (), lengths, strict=False)]

    def _phase(self, record: int, length: int) -> np.ndarray:
        assert self.calendar is not None
        return self.history.records[record].timeline.phase(self.calendar, np.arange(length))

    @cached_property
    def _rules(self) -> tuple[wait_rules.RenewalRule, wait_rules.CalendarRule | None]:
        """They learn from the same rows as the model."""
        spells = spells_of(paths := self._known_labels, self.history.from_start)
        if self.calendar is None:
            return wait_rules.RenewalRule(spells), None
        period = self.history.records[0].timeline.steps_in(self.calendar) or 1.0
        phase = np.concatenate([self._phase(record, len(path)) for record, path in enumerate(paths)])
        return wait_rules.RenewalRule(spells), wait_rules.CalendarRule(spells, phase, period)

    def _by_labels(self, record: int, labels: np.ndarray, origins: np.ndarray) -> Iterator[Predictions]:
        renewal, calendar = self._rules
        phase = self._phase(record, len(labels)) if calendar else labels
        for origin, age in zip(origins, self._ages(record, origins), strict=True):
            found: Predictions = {RENEWAL: (None, renewal.law(labels[origin], age))}
            yield found | ({CALENDAR: (None, calendar.law(labels[origin], phase[origin]))} if calendar else {})

    def _by_smoothing(self, record: int, origins: np.ndarray) -> Iterator[Predictions]:
        groups = self.fitted.training.groups
        others = [grouped(one.path, groups) for one in self.fitted.records] if len(self.history.records) > 1 else []
        for origin in origins:
            spells = spells_of([*others, grouped(self._at(record, origin).smoothed.path, groups)])
            yield {RULE: wait_rules.mean_duration_rule(spells), MARKOV: (None, wait_rules.markov_switch(spells))}

    def waits(self, record: int) -> Iterator[tuple[int, str, float, np.ndarray]]:
        """The origin, the method, its predicted wait and the law of that."""
        if not len(origins := self.origins(record)):
            return
        rivals = (
            self._by_smoothing(record, origins)
            if self.labels is None
            else self._by_labels(record, self.labels[record], origins)
        )
        for origin, law, others in zip(origins, self._laws(record, origins), rivals, strict=True):
            for method, (wait, chances) in ({MODEL: (None, law)} | others).items():
                yield int(origin), method, float(quantile(chances, 0.5) if wait is None else wait), chances

    def values(self, record: int, origins: np.ndarray, horizon: int, season: float) -> Iterator[dict[str, Any]]:
        """The columns of a table for each origin, channel and method."""
        whole, chances, posterior = self.history.records[record], interval_chances(self.levels), None
        columns, quantiles = ["mean", *chances], list(chances.values())
        for origin in origins if self.history.channels else ():
            posterior, ahead = self._at(record, origin, posterior), slice(origin + 1, origin + 1 + horizon)
            steps, exog = len(whole.values[ahead]), None if whole.exog is None else whole.exog[ahead]
            ours = forecast_table(posterior, steps, self.levels, exog)[columns].to_numpy()
            for c, (name, past) in enumerate(zip(self.history.channels, posterior.record.values.T, strict=True)):
                if pd.Series(past).count() < 2:
                    continue
                forecasts = {
                    MODEL: ours[c * steps : (c + 1) * steps],
                    "mean": value_rules.mean_forecast(past, steps, quantiles),
                    "seasonal_naive": value_rules.seasonal_naive(past, season, steps, quantiles),
                    "harmonic_regression": value_rules.harmonic_regression(past, season, steps, quantiles),
                }
                labels = {"channel": name, "origin": origin, "step": np.arange(steps) + 1}
                for method, numbers in forecasts.items():
                    found = dict(zip(columns, numbers.T, strict=True))
                    yield {**labels, "method": method, **found, "actual": whole.values[ahead, c]}

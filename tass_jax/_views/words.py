"""A model in plain words. The terminal, the report and the notebook all take their sentences from here."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.time.timeline import Timeline
from tass_jax._evaluate.present import SURE
from tass_jax._lazy import cached_property
from tass_jax._views.description import Description
from tass_jax._views.subject import Shown
from tass_jax._views.text import percent, printable, spoken_range, spoken_time


class Story:
    """What there is to say of a model and its next `count` changes. A panel's holds a story for each record."""

    def __init__(
        self, model: Shown, count: int | None = None, about: Description | None = None, *, trusted: bool = True
    ) -> None:
        self.model, self.about = model, about or Description(model)
        self.trusted = trusted and model.trusted  # a backtest may speak against it
        self.is_panel = model._posterior.is_panel
        self.count = count if count is not None else 1 if self.is_panel else max(2 * model.regimes, 4)
        self._forecasts: dict[int, pd.DataFrame] = {}

    @classmethod
    def of(cls, source: "Shown | Story", count: int | None = None) -> "Story":
        """A report tells one story in all its pictures."""
        return source if isinstance(source, Story) else cls(source, count)

    @cached_property
    def records(self) -> dict[Any, "Story"]:
        """By id. Empty unless a panel."""
        ids = self.model.ids if self.is_panel else ()
        return {name: Story(self.model.record(name), self.count, self.about, trusted=self.trusted) for name in ids}

    def nearest(self, most: int) -> dict[Any, "Story"]:
        """The records whose next change is nearest, in that order."""
        return dict(sorted(self.records.items(), key=lambda pair: list(pair[1].coming["median"][:1]))[:most])

    @property
    def timeline(self) -> Timeline:
        return self.model._posterior.timeline

    @cached_property
    def coming(self) -> pd.DataFrame:
        """The coming changes. A panel's come record by record, after a column `id`."""
        if not self.is_panel:
            return self.model.predict_change_points(self.count)
        tables = [record.coming.assign(id=name) for name, record in self.records.items()]
        return pd.concat(tables, ignore_index=True)[["id", *tables[0].columns[:-1]]]

    @cached_property
    def chances(self) -> np.ndarray:
        """Of each regime, now."""
        return self.model.present_probabilities

    def forecast(self, steps: int, exog: Any) -> pd.DataFrame:
        if steps not in self._forecasts:
            self._forecasts[steps] = self.model.forecast(steps, exog=exog)
        return self._forecasts[steps]

    def at(self, position: Any) -> str:
        """The time of a position, as text."""
        return self.timeline.label(self.timeline.times(position)[0])

    def ahead(self, steps: Any) -> str:
        """The time so many steps after the last, as text."""
        return self.at(self.timeline.length - 1 + round(steps))

    def stretch(self, first: int, last: int) -> str:
        """The times from one position to another, as text."""
        start, end = self.at(first), self.at(last)
        return start if first == last else f"{start} to {end.removeprefix(start[:10] + ' ')}"  # one day's date once

    def between(self, row: Any, level: int) -> str:
        """An interval of a coming change, as times."""
        return self.stretch(*(self.timeline.length - 1 + row[f"{end}_{level}"] for end in ("lo", "hi")))

    def moment(self, steps: Any) -> str:
        """`ahead` for use in a sentence, where a bare number would not read as a time."""
        return "step " * (not self.timeline.dated and self.timeline.unit == "step") + self.ahead(steps)

    def spoken(self, steps: Any) -> tuple[str, str]:
        """`ahead` as people say it, after its preposition: "on", "18 December 2019"."""
        return spoken_time(self.moment(steps), self.timeline.unit)

    def _when(self, row: Any) -> str:
        wait = f"{self.timeline.span(row['median'])} after the last observation"
        if not self.about.labelling:
            return f"around {self.moment(row['median'])}, {wait} (80% interval: {self.between(row, 80)})"
        ends = spoken_range(*(self.spoken(row[end])[1] for end in ("lo_80", "hi_80")))
        return f"{' '.join(self.spoken(row['median']))}, {wait} (80% interval: {ends})"

    def _expected(self, row: Any) -> str:
        """A clause that says what begins, and when."""
        told, j = self.about.labelling, row["to_regime"]
        if told and told.above is not None:
            move = f"go above {told.above:.12g}" if j else f"fall to {told.above:.12g} or below"
            return f"{self.about.channels[0]} is expected to {move} {self._when(row)}"
        return f"{self.about.titles[j]} is expected to begin {self._when(row)}"

    @cached_property
    def answer(self) -> str:
        """The next change, in one sentence."""
        model, about = self.model, self.about
        if model.regimes == 1:
            if len(model.candidates) > 1:
                return f"One regime describes {about.name} best, so there is no change-point to predict."
            return "The model has one regime, so there is no change-point to predict."
        if self.is_panel:
            ((name, soonest),) = self.nearest(1).items()
            return (
                f"The next change is nearest in record {printable(name)}, of {len(self.records):,}: "
                f"{soonest._expected(soonest.coming.to_dict('records')[0])}."
            )
        first = self.coming.to_dict("records")[0]
        if about.labelling and self.chances.max() >= SURE:
            return f"The next change: {self._expected(first)}."
        to = f"{'probably ' * bool(about.labelling)}to {about.titles[first['to_regime']]}"
        return f"The next change, {to}, is expected {self._when(first)}."

    def _present(self) -> list[str]:
        model, about, chances = self.model, self.about, self.chances
        now, other = np.argsort(-chances, kind="stable")[:2]
        chance = f", with a chance of {percent(chances[now])}"
        if told := about.labelling:
            labels = np.asarray(model._posterior.record.labels)
            subject = "the regime" if told.above is None else about.channels[0]
            state = (about.labels if told.above is not None else about.titles)[now].removeprefix("regime ")
            preposition, time = self.spoken(0)
            given = labels[-1] == now and chances[now] > 0.99
            lines = [f"{preposition.capitalize()} {time}, {subject} is {state}{chance * (not given)}."]
            if labels[-1] < 0 and labels.max() >= 0:
                last = self.spoken(np.flatnonzero(labels >= 0)[-1] + 1 - len(labels))
                lines[0] += f" The labels end {' '.join(last)}."
        else:
            subject = about.name if len(about.channels) == 1 else "the series"
            lines = [f"At {self.moment(0)}, {subject} is in {about.titles[now]}{chance}."]
        if chances[now] < SURE:
            rival = "in " * (not told) + about.titles[other]
            lines[0] += f" That is in doubt: it may be {rival} ({percent(chances[other])})."
            # The start of a regime that is a lap away either way does not share the doubt.
            starts = [model.predict_regime_start(name).to_dict("records")[0] for name in model.regime_names]
            surest = min(starts, key=lambda row: row["hi_95"] - row["lo_95"])
            lines.append(f"Either way, {about.titles[surest['to_regime']]} next begins {self._when(surest)}.")
        return lines

    @cached_property
    def context(self) -> list[str]:
        """The present regime and the typical durations."""
        model, told = self.model, self.about.labelling
        if model.regimes == 1:
            return []
        lines = ["Each record's waits count from its own last observation."] if self.is_panel else self._present()
        lines.append(self.about.cycle_sentence)
        if told and told.shortest_spell > 1:
            stay = self.about.span(told.shortest_spell)
            lines.append(f"A change counts, and is dated, once the series has stayed across the threshold for {stay}.")
        if model._posterior.view.filter == "particles" and not self.is_panel:
            ess, count = model.particle_run().ess, model._posterior.view.particles
            lines.append(
                f"Of {count} particles, the effective number was {ess.mean():.0f}, and {ess.min():.0f} at least."
            )
        return lines

    @property
    def trust(self) -> str:
        """How far to believe the answer, in a sentence or two."""
        model = self.model
        if not model.trusted:
            return f"Do not rely on {'these dates' if model.regimes > 1 else 'this result'}: see the warnings."
        if not self.trusted:
            return "Do not rely on these dates: in the backtest a simple rule did better."
        if model.regimes == 1:
            return "If you know of a cycle, give the number of regimes and the cycle's length, and compare."
        cycles = sum(map(len, model._posterior.history.records)) / self.about.lengths.sum()
        holds = f"The {'records hold' if self.is_panel else 'series holds'} about {cycles:.0f} cycles"
        averaged = model._posterior.averages
        basis = "allow for the uncertainty of the estimates" if averaged else "take the parameters as exact"
        return f"{holds}. The intervals {basis}, and assume that the pattern goes on."

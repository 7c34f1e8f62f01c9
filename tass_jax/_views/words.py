"""A model in plain words. The terminal, the report and the notebook all take their sentences from here."""

from typing import Any

import numpy as np
import pandas as pd

from tass_jax._checks.present import SURE
from tass_jax._lazy import cached_property
from tass_jax._model.spells import find_spells
from tass_jax._time.timeline import Timeline
from tass_jax._views.description import Description
from tass_jax._views.grouped import described
from tass_jax._views.subject import Shown
from tass_jax._views.text import counted, listed, percent, printable, spoken_range, spoken_time

_CERTAIN, _WORTH_NAMING, _MOST_NAMED = 0.99, 0.02, 3
_WAITS = ["median", "lo_80", "hi_80", "lo_95", "hi_95"]


def _that_come(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of changes that may come, with the chances that a cycle's table leaves out."""
    table = table.dropna(subset=_WAITS).astype(dict.fromkeys([*_WAITS, "to_regime"], int)).reset_index(drop=True)
    return table.assign(**{name: 1.0 for name in ("probability", "to_probability") if name not in table})


class Story:
    """What there is to say of a model's next `count` changes, or of the next start of `target`.

    It speaks of the model's groups if there are any, unless `target` is a regime's number and not a group's name.
    """

    def __init__(
        self,
        model: Shown,
        count: int | None = None,
        about: Description | None = None,
        *,
        trusted: bool = True,
        target: int | str | None = None,
    ) -> None:
        self.model, self.about = model, about or described(model, by_group=not isinstance(target, int))
        self.target = self.about.names.index(target) if isinstance(target, str) else target
        self._asked = count
        self._trusted = trusted  # a backtest may speak against the model
        self.is_panel = model._posterior.is_panel
        self.count = count if count is not None else 1 if self.is_panel else max(2 * self.about.count, 4)
        self._forecasts: dict[int, pd.DataFrame] = {}
        self._records: dict[Any, Story] = {}

    @classmethod
    def of(cls, source: Shown | Story, count: int | None = None) -> Story:
        """A report tells one story in all its pictures."""
        return source if isinstance(source, Story) else cls(source, count)

    @cached_property
    def by_regime(self) -> Story:
        """The same story, told of the model's own regimes."""
        if self.about.of_regimes is self.about:
            return self
        return Story(self.model, self._asked, self.about.of_regimes, trusted=self._trusted)

    @cached_property
    def trusted(self) -> bool:
        return self._trusted and self.model.trusted

    def record(self, name: Any) -> Story:
        """That of one record of a panel."""
        if name not in self._records:
            model = self.model.record(name)
            self._records[name] = Story(model, self.count, self.about, trusted=self.trusted, target=self.target)
        return self._records[name]

    def nearest(self, most: int) -> dict[Any, Story]:
        """The records whose change is nearest, in that order, and then those that have none to come."""
        return {name: self.record(name) for name in list(dict.fromkeys([*self.soonest["id"], *self.model.ids]))[:most]}

    @cached_property
    def timelines(self) -> dict[Any, Timeline]:
        """Of a panel's records, by id."""
        records = self.model._posterior.steps.records
        return {name: record.timeline for name, record in zip(self.model.ids, records, strict=True)}

    @property
    def timeline(self) -> Timeline:
        return self.model._posterior.timeline

    @cached_property
    def predicted(self) -> pd.DataFrame:
        """The whole table of the coming changes."""
        return self.about.coming(self.model, self.count)

    @cached_property
    def target_start(self) -> pd.DataFrame:
        assert self.target is not None
        return self.about.start(self.model, self.target)

    @cached_property
    def coming(self) -> pd.DataFrame:
        """The coming changes. A panel's come record by record, after a column `id`."""
        return _that_come(self.predicted)

    @cached_property
    def soonest(self) -> pd.DataFrame:
        """The row that answers the question. A panel has one for each record that waits, soonest first."""
        table = self.coming if self.target is None else _that_come(self.target_start).assign(to_probability=1.0)
        if not self.is_panel:
            return table.head(1)
        return table.drop_duplicates("id").sort_values(["median", "steps_ahead"], kind="stable", ignore_index=True)

    @cached_property
    def chances(self) -> np.ndarray:
        """Of each regime, now. A panel has a row for each record."""
        model = self.model
        return self.about.summed(model._posterior.present_chances if self.is_panel else model.present_probabilities)

    @property
    def ended(self) -> np.ndarray:
        """For each record, whether it is in a final regime."""
        return self.about.is_final[np.atleast_2d(self.chances).argmax(1)]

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
        wait = f"{self.about.span(row['median'])} after the last observation"
        if not self.about.labelling:
            return f"around {self.moment(row['median'])}, {wait} (80% interval: {self.between(row, 80)})"
        ends = spoken_range(*(self.spoken(row[end])[1] for end in ("lo_80", "hi_80")))
        return f"{' '.join(self.spoken(row['median']))}, {wait} (80% interval: {ends})"

    def _expected(self, row: Any) -> str:
        """A clause that says what begins, and when."""
        about, j, when = self.about, row["to_regime"], self._when(row)
        if about.threshold is not None:
            return f"{about.channels[0]} is expected to {about.crossings[j]} {when}"
        if row["to_probability"] <= _CERTAIN:
            return f"a change, {self._destination(row)}, is expected {when}"
        if row["probability"] <= _CERTAIN:
            return f"{about.titles[j]} has a chance of {percent(row['probability'])} of ever coming, and if so {when}"
        return f"it is expected to end {when}" if about.is_life else f"{about.titles[j]} is expected to begin {when}"

    def _destination(self, row: Any) -> str:
        chance, title = row["to_probability"], self.about.titles[row["to_regime"]]
        return f"{'probably' if chance > 0.6 else 'most likely'} to {title} ({percent(chance)})"

    @cached_property
    def answer(self) -> str:
        """The next change, or the target's next start, in one sentence."""
        about = self.about
        if self.model.regimes == 1 or self.soonest.empty:
            return self._nothing_comes()
        first = self.soonest.head(1).to_dict("records")[0]
        what = "The next change" if self.target is None else "The next start"
        if self.is_panel:
            clause = self.record(first["id"])._expected(first)
            return f"{what} is nearest in record {printable(first['id'])}, of {len(self.soonest):,}: {clause}."
        if first["to_probability"] <= _CERTAIN:
            return f"{what}, {self._destination(first)}, is expected {self._when(first)}."
        if self.target is not None or (about.labelling and self.chances.max() >= SURE):
            return f"{what}: {self._expected(first)}."
        to = f"{'probably ' * bool(about.labelling)}to {about.titles[first['to_regime']]}"
        return f"{what}, {to}, is expected {self._when(first)}."

    def _nothing_comes(self) -> str:
        if self.model.regimes == 1:
            if len(self.model.candidates) > 1:
                return f"One regime describes {self.about.name} best, so there is no change-point to predict."
            return "The model has one regime, so there is no change-point to predict."
        if self.target is not None and not self.ended.all():
            return f"No route leads to {self.about.titles[self.target]} from here."
        who = f"All {len(self.ended):,} records have" if self.is_panel else "The record has"
        return f"{who} ended, so there is no change to predict."

    def _since(self, now: int) -> str:
        """Since when the present regime has held, if the labels or the model's own reading say."""
        here, told = self.model._posterior, self.about.labelling
        path = self.about.bridged(here.record) if told else self.about.path_of(here)
        spells = find_spells(path, None, here.history.from_start)
        if spells.regime[-1] != now or self.chances[now] < SURE:
            return ""
        length, exact = int(spells.length[-1]), spells.began[-1]
        if length == 1:
            return " It has just begun." * bool(exact)
        time = self.spoken(1 - length)[1] if told else f"about {self.moment(1 - length)}"
        return f" It has been so for {'at least ' * (not exact)}{self.about.span(length)}, since {time}."

    def _present(self) -> list[str]:
        model, about, chances = self.model, self.about, self.chances
        now, other = np.argsort(-chances, kind="stable")[:2]
        chance = f", with a chance of {percent(chances[now])}"
        if told := about.labelling:
            labels = np.asarray(model._posterior.record.labels)
            subject = "the record" if about.is_life else "the regime" if about.threshold is None else about.channels[0]
            state = (about.titles if about.threshold is None else about.labels)[now].removeprefix("regime ")
            preposition, time = self.spoken(0)
            given = labels[-1] == now and chances[now] > _CERTAIN
            line = f"{preposition.capitalize()} {time}, {subject} is {state}{chance * (not given)}."
            if labels[-1] < 0 and labels.max() >= 0:
                line += f" The labels end {' '.join(self.spoken(np.flatnonzero(labels >= 0)[-1] + 1 - len(labels)))}."
        else:
            subject = about.name if len(about.channels) == 1 else "the series"
            line = f"At {self.moment(0)}, {subject} is in {about.titles[now]}{chance}."
        if chances[now] >= SURE:
            return [line + self._since(now)]
        rival = "in " * (not told) + about.titles[other]
        lines = [f"{line} That is in doubt: it may be {rival} ({percent(chances[other])})."]
        if about.is_cycle and self.target is None:
            # The start of a regime that is a lap away either way does not share the doubt.
            starts = [about.start(model, j).to_dict("records")[0] for j in range(about.count)]
            surest = min(starts, key=lambda row: row["hi_95"] - row["lo_95"])
            lines.append(f"Either way, {about.titles[surest['to_regime']]} next begins {self._when(surest)}.")
        return lines

    def _other_routes(self) -> list[str]:
        if self.coming.empty or self.coming["to_probability"][0] > _CERTAIN:
            return []
        chances = self.model.next_regime_probabilities().to_numpy()
        likely = [j for j in np.argsort(-chances, kind="stable")[:_MOST_NAMED] if chances[j] >= _WORTH_NAMING]
        return [f"Next comes {listed([f'{self.about.titles[j]} ({percent(chances[j])})' for j in likely], 'or')}."]

    def _census(self) -> str:
        """How many records are open, and how the others ended."""
        about, ended = self.about, self.ended
        waits = "Waits count from each record's own last observation."
        if not ended.any():
            return waits
        counts = np.bincount(self.chances.argmax(1)[ended], minlength=len(about.titles))
        how = listed([f"{n:,} {about.titles[j]}" for j, n in enumerate(counts) if n])
        how = f" ({how})" * (not about.is_life)
        if ended.all():
            return "To predict for records that are still open, add them to the model by an update."
        return f"Of {counted(len(ended), 'record')}, {ended.sum():,} ended{how} and got no prediction. {waits}"

    @cached_property
    def context(self) -> list[str]:
        """What holds now, and where it may lead."""
        model, told = self.model, self.about.labelling
        if model.regimes == 1:
            return []
        lines = [self._census()] if self.is_panel else [*self._present(), *self._other_routes()]
        if told and told.shortest_spell > 1:
            stay = self.about.span(told.shortest_spell)
            lines.append(f"A change counts, and is dated, once the series has stayed across the threshold for {stay}.")
        if model._posterior.view.filter == "particles" and not self.is_panel:
            ess, count = model.particle_run().ess, model._posterior.view.particles
            lines.append(
                f"Of {count} particles, the effective number was {ess.mean():.0f}, and {ess.min():.0f} at least."
            )
        return [*lines, *map(printable, model._posterior.notes)]

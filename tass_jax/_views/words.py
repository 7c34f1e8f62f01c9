"""A model in plain words. The terminal, the report and the notebook all take their sentences from here."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._checks.present import SURE
from tass_jax._errors import TassError
from tass_jax._model.spells import find_spells
from tass_jax._predict.pooled import observed
from tass_jax._predictor.episodes import spells
from tass_jax._time.timeline import Timeline
from tass_jax._views.description import Description
from tass_jax._views.fleet import Fleet
from tass_jax._views.grouped import described
from tass_jax._views.subject import Asked, Shown, posterior_of
from tass_jax._views.text import listed, percent, printable, spoken_range, time_range

_CERTAIN, _WORTH_NAMING, _MOST_NAMED = 0.99, 0.02, 3
_WAITS = ["median", "lo_80", "hi_80", "lo_95", "hi_95"]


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
        asked: Asked | None = None,
    ) -> None:
        self.posterior, self.asked = posterior_of(model), asked or Asked()
        self.model, self.about = model, about or described(model, by_group=not isinstance(target, int))
        self.target = self.about.names.index(target) if isinstance(target, str) else target
        self._count = count
        self._trusted = trusted  # a backtest may speak against the model
        self.is_panel = self.posterior.is_panel
        self.count = count if count is not None else 1 if self.is_panel else max(2 * self.about.count, 4)
        self._forecasts: dict[int, pd.DataFrame] = {}
        self._records: dict[Any, Story] = {}
        is_fleet = self.is_panel and bool(self.about.labelling) and self.about.is_final.any()
        self.fleet = Fleet(self.about, self.asked, self.target) if is_fleet else None
        if not is_fleet and (self.asked.arrivals or self.asked.renew):
            raise TassError("Arrivals and renewal are for a fleet: several records that end. Leave them out.")

    @classmethod
    def of(cls, source: Shown | Story, count: int | None = None) -> Story:
        """A report tells one story in all its pictures."""
        return source if isinstance(source, Story) else cls(source, count)

    @cached_property
    def by_regime(self) -> Story:
        """The same story, told of the model's own regimes."""
        if self.about.of_regimes is self.about:
            return self
        return Story(self.model, self._count, self.about.of_regimes, trusted=self._trusted, asked=self.asked)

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
        """The records that are most at risk or whose change is nearest, and then those that have none to come."""
        first = self.fleet.at_risk if self.fleet and self.target is None else self.soonest
        return {name: self.record(name) for name in list(dict.fromkeys([*first["id"], *self.model.ids]))[:most]}

    @cached_property
    def timeline(self) -> Timeline:
        """Of the one record. A position counts steps from its first row."""
        return self.posterior.alone.history.timeline_of(0)

    @cached_property
    def now(self) -> float:
        """The position from which the one record's waits count."""
        return float(self.posterior.origins_now(np.zeros(1, int)).time(self.posterior.history.rows)[0])

    @property
    def half_row(self) -> float:
        """In a picture a regular row fills the step around it, while a log's row marks a moment."""
        return 0.0 if self.about.is_log else 0.5

    def _that_come(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of changes that may come, with the chances that a cycle's table leaves out.

        The table rounds its waits up to whole steps, so in a log they are read back from its times.
        """
        table = table.dropna(subset=_WAITS).astype(dict.fromkeys([*_WAITS, "to_regime"], int)).reset_index(drop=True)
        if not self.posterior.whole_steps:
            records = self.about.numbers(table["id"] if self.is_panel else self.model.ids) if self.model.ids else 0
            for name in _WAITS:
                table[name] = (
                    pd.Series(self.about.waits_until(records, table[f"{name}_time"])).fillna(table[name]).clip(0)
                )
        return table.assign(**{name: 1.0 for name in ("probability", "to_probability") if name not in table})

    @cached_property
    def predicted(self) -> pd.DataFrame:
        """The whole table of the coming changes."""
        return self.about.coming(self.model, self.count)

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """A row for each open record, at the horizons that were asked about or that suit a fleet."""
        return self.fleet.outlook if self.fleet else self.model.outlook(self.asked.within, deadline=self.asked.deadline)

    @cached_property
    def target_start(self) -> pd.DataFrame:
        assert self.target is not None
        return self.about.start(self.model, self.target)

    @cached_property
    def coming(self) -> pd.DataFrame:
        """The coming changes. A panel's come record by record, after a column `id`."""
        return self._that_come(self.predicted)

    @cached_property
    def soonest(self) -> pd.DataFrame:
        """The row that answers the question. A panel has one for each record that waits, soonest first."""
        table = self.coming if self.target is None else self._that_come(self.target_start).assign(to_probability=1.0)
        if not self.is_panel:
            return table.head(1)
        return table.drop_duplicates("id").sort_values(["median", "steps_ahead"], kind="stable", ignore_index=True)

    @cached_property
    def chances(self) -> np.ndarray:
        """Of each regime, now. A panel has a row for each record."""
        model = self.model
        return self.about.summed(self.posterior.present_chances if self.is_panel else model.present_probabilities)

    @property
    def ended(self) -> np.ndarray:
        """For each record, whether it is in a final regime."""
        return self.about.is_final[np.atleast_2d(self.chances).argmax(1)]

    def forecast(self, steps: int, exog: Any) -> pd.DataFrame:
        if steps not in self._forecasts:
            self._forecasts[steps] = self.model.forecast(steps, exog=exog)
        return self._forecasts[steps]

    def at(self, position: float) -> str:
        """The time of a position, as text."""
        if self.about.is_log:
            return self.about.label(self.posterior.history.times(0, position)[0])
        return self.timeline.label(self.timeline.times(round(position))[0])

    def ahead(self, steps: float) -> str:
        """The time so many steps from now, as text."""
        return self.at(self.now + steps)

    def stretch(self, first: float, last: float) -> str:
        """The times from one position to another, as text."""
        return time_range(self.at(first), self.at(last))

    def between(self, row: Any, level: int) -> str:
        """An interval of a coming change, as times."""
        return self.stretch(*(self.now + row[f"{end}_{level}"] for end in ("lo", "hi")))

    def moment(self, steps: float) -> str:
        """`ahead` for use in a sentence."""
        return self.about.named(self.ahead(steps))

    def spoken(self, steps: float) -> tuple[str, str]:
        """`ahead` as people say it, after its preposition: "on", "18 December 2019"."""
        return self.about.spoken(self.ahead(steps))

    def _when(self, row: Any) -> str:
        is_idle = self.now > self.posterior.history.rows.last_time[0]
        wait = f"{self.about.span(row['median'])} after {self.spoken(0)[1] if is_idle else 'the last observation'}"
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
        """A fleet's totals, or else the next change or the target's next start, in one sentence."""
        about = self.about
        if self.fleet and self.fleet.has_a_future:
            return self.fleet.headline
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
        if self.target is not None and self.posterior.is_open.any():
            return f"No route leads to {self.about.titles[self.target]} from here."
        who = f"All {len(self.ended):,} records have" if self.is_panel else "The record has"
        how = "ended" if self.ended.all() else "ended or been withdrawn" if self.is_panel else "been withdrawn"
        return f"{who} {how}, so there is no change to predict."

    def _since(self, now: int) -> str:
        """Since when the present regime has held, if the labels or the model's own reading say."""
        here, told = self.posterior, self.about.labelling
        if self.chances[now] < SURE or self.about.is_final[now]:
            return ""
        if self.about.is_log:
            runs = spells(seen := observed(here.history, here.training.history, [])[0])
            regime, start, exact, least = seen.labels[-1], seen.time[runs.first[-1]], runs.began[-1], 0
            exact = exact and not seen.visits and not runs.entry[-1]
        else:
            path = self.about.labels_of(here.history) if told else self.about.path_of(here)
            found = find_spells(path, None, here.history.from_start)
            regime, start, exact, least = found.regime[-1], found.start[-1], found.began[-1], 1  # its first step counts
        if regime != now or (start == self.now and not exact):
            return ""
        if start == self.now:
            return " It has just begun."
        length = f"{'' if exact else 'at least '}{self.about.span(self.now - start + least)}"
        time = self.spoken(start - self.now)[1] if told else f"about {self.moment(start - self.now)}"
        return f" It has been so for {length}, since {time}."

    def _present(self) -> list[str]:
        model, about, chances = self.model, self.about, self.chances
        now, other = np.argsort(-chances, kind="stable")[:2]
        chance = f", with a chance of {percent(chances[now])}"
        if told := about.labelling:
            labels, times = self.posterior.history.rows.labels, self.posterior.history.rows.time
            subject = "the record" if about.is_life else "the regime" if about.threshold is None else about.channels[0]
            state = (about.titles if about.threshold is None else about.labels)[now].removeprefix("regime ")
            preposition, time = self.spoken(0)
            given = labels[-1] == now and chances[now] > _CERTAIN
            line = f"{preposition.capitalize()} {time}, {subject} is {state}{chance * (not given)}."
            if labels[-1] < 0 and labels.max() >= 0:
                line += f" The labels end {' '.join(self.spoken(times[labels >= 0][-1] - self.now))}."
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

    def _chances_within(self) -> list[str]:
        """For one record, its chance at each horizon that was asked about, and that of missing its deadline."""
        about, within = self.about, list(self.asked.within)
        lines: list[str] = []
        if not self.posterior.is_open[0]:
            return lines
        if within:
            target = None if self.target is None else about.names[self.target]
            chances = zip(within, self.model.change_probability(within, target), strict=True)
            what = "a change" if self.target is None else f"a start of {about.titles[self.target]}"
            parts = [f"{percent(chance)} within {about.horizon(horizon)}" for horizon, chance in chances]
            lines.append(f"The chance of {what} is {listed(parts)}.")
        if self.asked.deadline is not None or not np.isnan(self.posterior.history.rows.deadline[0]):
            misses = self.outlook.get("p_miss", ())
            lines += [f"The chance of missing the deadline is {percent(chance)}." for chance in misses]
        return lines

    @cached_property
    def context(self) -> list[str]:
        """What holds now, and where it may lead."""
        model, told = self.model, self.about.labelling
        if model.regimes == 1:
            return []
        if self.is_panel:
            lines = self.fleet.context if self.fleet else ["Waits count from each record's own last observation."]
        else:
            lines = [*self._present(), *self._other_routes(), *self._chances_within()]
        if told and told.shortest_spell > 1:
            stay = self.about.span(told.shortest_spell)
            lines.append(f"A change counts, and is dated, once the series has stayed across the threshold for {stay}.")
        if self.posterior.view.filter == "particles" and not self.is_panel:
            ess, count = model.particle_run().ess, self.posterior.view.particles
            lines.append(
                f"Of {count} particles, the effective number was {ess.mean():.0f}, and {ess.min():.0f} at least."
            )
        return [*lines, *map(printable, self.about.notes)]

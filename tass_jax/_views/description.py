"""What holds for a model as a whole: its regimes' names, lengths and values, and what was chosen."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._data.history import History
from tass_jax._data.stepping import is_short_log
from tass_jax._evaluate.round_the_cycle import profile
from tass_jax._fit.settings import Choice
from tass_jax._model.params import channels_of
from tass_jax._model.spells import Spells, bridged, find_spells
from tass_jax._predict.attribute_effects import AttributeEffect, attribute_effects
from tass_jax._predict.contributions import by_chance, information, sample_of
from tass_jax._predict.driver_effects import effects
from tass_jax._predict.horizons import horizon_steps
from tass_jax._predict.pooled import observed
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.episodes import Episodes, spells
from tass_jax._time.calendars import NumberGrid
from tass_jax._time.lengths import Ruler, duration_in_words
from tass_jax._time.moments import snapped
from tass_jax._views.subject import Shown, posterior_of
from tass_jax._views.text import listed, printable, shortened, spoken_time

_LEAST_SPELLS, _MOST_LISTED = 2, 5
_LOST_IN_A_SENTENCE = 3  # a label of so few letters, such as "on", is quoted
_SWITCHES = {
    "noise": "heavy-tailed noise",
    "regularity": "a regularity for each regime",
    "pace": "a varying pace",
    "shape": "a shape within the regimes",
    "season": "a season",
    "sharpen": "a correction of the predictions",
}


class Description:
    """All text here is printable. Regimes are described from the data, which suits every family.

    A `GroupDescription` says the same things of groups of regimes, so the views count, date and add up through this.
    """

    def __init__(self, model: Shown) -> None:
        self.model, self.posterior = model, posterior_of(model)
        self.history = history = self.posterior.history
        self.labelling, self.is_log = history.labelling, history.timing != "steps"
        told = self.labelling
        self.threshold = told and (told.below if told.above is None else told.above)
        self.is_final = np.array([name in model.final_regimes for name in model.regime_names])
        self.count: int = model.regimes
        self.is_cycle = model.order == "cycle" and not self.is_final.any()
        self.is_life = bool(told and told.lives)
        self.ruler, self.unit = Ruler(history.timeline, not self.is_log), history.timeline.unit
        self._profiles: dict[int, pd.DataFrame] = {}
        self.channels = [printable(name or "the series") for name in history.channels]
        if self.labelling and (not self.channels or (self.is_log and not self.is_life)):
            self.name = printable(self.labelling.column or "the states")
        else:
            self.name = listed(self.channels) if len(self.channels) < 4 else f"{len(self.channels)} channels"

    @property
    def of_regimes(self) -> Description:
        """The description of the model's own regimes, for what shows their parameters."""
        return self

    @property
    def names(self) -> Sequence[Any]:
        """As `predict_regime_start` takes them."""
        return self.model.regime_names

    def summed(self, by_regime: np.ndarray) -> np.ndarray:
        """Chances along the last axis, for each of the things that are described."""
        return by_regime

    def coming(self, model: Shown, count: int) -> pd.DataFrame:
        """The table of coming changes, of the whole model or of one of its records."""
        return model.predict_change_points(count)

    def start(self, model: Shown, which: int) -> pd.DataFrame:
        return model.predict_regime_start(self.names[which])

    def wait_distribution(self, model: Shown, k: int) -> pd.DataFrame:
        return model.wait_distribution(k)

    def past(self, model: Shown) -> pd.DataFrame:
        return model.change_points()

    def hue(self, regime: int) -> int:
        """The number of a regime's colour. Regimes share that of their group."""
        groups = self.posterior.training.groups
        return regime if groups is None else int(groups.of_regime[regime])

    @property
    def contrast(self) -> list[str]:
        """What sets groups apart, in the data's units. Regimes have a table for that."""
        return []

    def span(self, steps: float) -> str:
        """So many steps in the user's units."""
        return self.ruler.say(steps)

    def horizon(self, within: Any) -> str:
        """A horizon in words."""
        if pd.api.types.is_number(within) or isinstance(self.history.grid, NumberGrid):
            return self.span(horizon_steps(self.history, np.zeros(1, int), np.zeros(1), [within])[0, 0])
        return duration_in_words(within)

    def label(self, time: Any) -> str:
        """A time as text. One that lies beyond all calendars is missing."""
        return "-" if pd.isna(time) else self.history.timeline.label(time)

    def named(self, label: str) -> str:
        """A time's label for use in a sentence, where a bare number would not read as a time."""
        grid = self.history.grid
        if not isinstance(grid, NumberGrid) or (grid.years and self.unit != "step"):
            return label
        columns = [
            name for name, role in self.history.shown_roles.items() if role in ("time", "age") and name.isalpha()
        ]
        unnamed = "year" if grid.years else "step" if grid.step == 1 and not self.is_log else "time"
        return f"{grid.measure or next((name for name in columns if len(name) > 2), unnamed)} {label}"

    def spoken(self, label: str) -> tuple[str, str]:
        """A time's label as people say it, after its preposition: "on", "18 December 2019"."""
        named = self.named(label)
        return spoken_time(label, self.unit) if named == label else ("at", named)

    @property
    def today(self) -> str:
        """The label of a dated fleet's one today."""
        assert self.history.today is not None
        return self.label(self.history.times(0, self.history.today - self.history.rows.origin[0])[0])

    def waits_until(self, records: np.ndarray | int, times: pd.Series) -> np.ndarray:
        """The steps to these times from the moment at which each record's waits begin. NaN for a missing time."""
        rows, found, known = self.history.rows, np.full(len(times), np.nan), times.notna().to_numpy()
        if known.any():
            found[known] = self.history.timeline.position(pd.Index(times[known]))
        return snapped(found - (rows.origin + np.fmax(rows.now, rows.last_time))[records])

    @cached_property
    def _numbers(self) -> dict[Any, int]:
        return {name: k for k, name in enumerate(self.history.ids or ())}

    def numbers(self, ids: Iterable[Any]) -> np.ndarray:
        """The number of each of these records."""
        return np.array([self._numbers[name] for name in ids], int)

    @cached_property
    def extent(self) -> str:
        """From the first row to the last moment that was watched."""
        rows = self.history.rows
        ends = rows.origin + np.fmax(rows.watched, rows.last_time)
        first, last = int(rows.origin.argmin()), int(ends.argmax())
        return " to ".join(map(self.label, self.history.times([first, last], [0, ends[last] - rows.origin[last]])))

    @property
    def can_filter(self) -> bool:
        """Whether what needs the filter, and so a row for each step, is quick to give."""
        return not self.is_log or is_short_log(self.history)

    @cached_property
    def sample(self) -> Posterior:
        """The posterior, or for a large panel that of some of its records. It describes the values."""
        return sample_of(self.posterior)

    def labels_of(self, history: History) -> np.ndarray:
        """The label of each row, carried through short gaps where there is a row at each step."""
        return history.rows.labels if self.is_log else bridged(history.rows.labels, history.rows.first)

    def path_of(self, one: Posterior) -> np.ndarray:
        """The regime of each row of a record. The filter runs only if the labels do not say, and never for a log."""
        if self.labelling and ((labels := self.labels_of(one.history)).min() >= 0 or self.is_log):
            return labels
        return one.path

    @cached_property
    def path(self) -> np.ndarray:
        """The regime of every row of the sample, with the records end to end."""
        if self.is_log:
            return self.history.rows.labels
        return np.concatenate([self.path_of(record) for record in self.sample.records])

    @cached_property
    def values(self) -> list[pd.DataFrame]:
        """For each channel: the mean, spread, usual range and mean move of its values in each regime."""
        found = []
        rows = self.sample.history.rows
        for values in map(pd.Series, rows.values.T):
            groups, moves = values.groupby(self.path), values.diff().mask(rows.first).groupby(self.path)
            columns = {"mean": groups.mean(), "spread": groups.std(), "move": moves.mean(), "noise": moves.std()}
            columns |= {"low": groups.quantile(0.1), "high": groups.quantile(0.9)}
            found.append(pd.DataFrame(columns).reindex(range(self.count)))
        return found

    @cached_property
    def information(self) -> np.ndarray:
        return information(self.sample)

    @property
    def telling(self) -> np.ndarray:
        """Whether each channel tells the regimes apart."""
        return self.information > by_chance(self.sample)

    @property
    def lead(self) -> int:
        """The channel that stands for all where there is room for one."""
        return 0 if len(self.channels) < 2 or self.threshold is not None else int(self.information.argmax())

    @property
    def is_papers(self) -> bool:
        """Whether a, phi and sigma say all that there is to say of the values."""
        params = self.model.params
        return params.families == ("normal",) and not params.more and not self.labelling

    @cached_property
    def seen(self) -> Episodes | Spells:
        """The spells of the labels, or else of the model's own reading. Their lengths are in steps."""
        if self.labelling:
            return spells(observed(self.history, self.posterior.training.history, [])[0])
        paths = np.concatenate(list(map(self.path_of, self.posterior.records)))
        return find_spells(paths, self.history.rows.first, self.history.from_start)

    @cached_property
    def spells(self) -> list[np.ndarray]:
        """The lengths of each regime's whole spells."""
        return [self.seen.length[self.seen.whole & (self.seen.regime == j)] for j in range(self.count)]

    @cached_property
    def lengths(self) -> np.ndarray:
        """Each regime's typical length, and infinity for a final one.

        Under a season or a pace the parameters' is nominal, so the whole spells give it. Where records end, the long
        spells are those still open, and only the parameters allow for them.
        """
        params = self.model.params
        if self.is_final.any() or not (self.labelling or {"season_speed", "pace_spread"} & params.more.keys()):
            return params.durations
        pairs = zip(self.spells, params.durations, strict=True)
        return np.array([seen.mean() if len(seen) >= _LEAST_SPELLS else nominal for seen, nominal in pairs])

    @property
    def lap(self) -> float:
        """The steps that a spell of each regime takes."""
        return float(self.lengths[~self.is_final].sum())

    def lasts(self, regime: int) -> str:
        return "final" if self.is_final[regime] else self.span(self.lengths[regime])

    @property
    def crossings(self) -> list[str]:
        """With a threshold, what the value does as each regime begins."""
        level = f"{self.threshold:.12g}"
        if self.labelling and self.labelling.above is None:
            return [f"fall below {level}", f"rise to {level} or above"]
        return [f"fall to {level} or below", f"go above {level}"]

    @cached_property
    def labels(self) -> list[str]:
        """Each regime in a table: the user's label, or its number with a word for what sets it apart."""
        if self.labelling:
            return [printable(name) for name in self.labelling.names]
        return [f"{j} ({word})" if word else str(j) for j, word in enumerate(self._traits())]

    @cached_property
    def titles(self) -> list[str]:
        """Each regime in a sentence, where a bare number or truth value would not read as one."""
        if not self.labelling:
            return [f"regime {label}" for label in self.labels]
        column = self.labelling.column
        prefix = "regime " if column in (None, "regime") else f"{printable(column)} = "
        pairs = zip(self.labelling.names, self.labels, strict=True)
        words = [(name, f'"{label}"' if len(label) <= _LOST_IN_A_SENTENCE else label) for name, label in pairs]
        return [word if isinstance(name, str) else f"{prefix}{name}" for name, word in words]

    @cached_property
    def marks(self) -> list[str]:
        """A character or two for each regime, so that a picture does not rest on colour alone."""
        m = self.model.regimes
        if not self.labelling:
            return list(map(str, range(m)))
        if self.threshold is not None:
            return ["−", "+"]
        marks = self.labels if max(map(len, self.labels)) < 3 else [label[0].upper() for label in self.labels]
        usable = len(set(marks)) == m and all(mark.isascii() and mark.isalnum() for mark in marks)
        return marks if usable else list(ascii_uppercase[:m]) if m <= len(ascii_uppercase) else list(map(str, range(m)))

    def key(self, regime: int) -> str:
        """A regime in a legend."""
        if not self.labelling:
            return f"Regime {shortened(self.labels[regime], 22)}"
        mark, title = self.marks[regime], shortened(self.titles[regime], 22)
        return title if mark == self.labels[regime] else f"{title} ({mark})"

    def drawn(self, most: int) -> list[int]:
        """The channels to draw where there is room for so many: those that tell most, in their own order."""
        if len(self.channels) <= most:
            return list(range(len(self.channels)))
        return sorted(sorted(range(len(self.channels)), key=lambda c: (c != self.lead, -self.information[c]))[:most])

    def profile(self, channel: int) -> pd.DataFrame:
        """A channel's values through a spell of each regime."""
        if channel not in self._profiles:
            self._profiles[channel] = profile(self.sample, self.path, channel)
        return self._profiles[channel]

    def _traits(self) -> list[str]:
        if groups := self.posterior.training.groups:
            return [groups.names[g] for g in groups.of_regime]
        seen, m = self.values[self.lead], self.model.regimes
        words = [""] * m
        if m > 1 and not self.is_final.any() and seen.notna().all(axis=None):
            travel, gap = (
                (seen["move"] * self.lengths).to_numpy(),
                np.ptp(seen["mean"].to_numpy()),
            )
            for j in np.flatnonzero(np.abs(travel) > max((1.5 if m == 2 else 0.25) * gap, seen["spread"].mean())):
                words[j] = "rising" if travel[j] > 0 else "falling"
            if gap > 0.7 * seen["spread"].mean() and not (m == 2 and all(words)):
                words[seen["mean"].argmin()], words[seen["mean"].argmax()] = "low", "high"
                is_upper = (seen["mean"] > seen["mean"].min() + gap / 2).to_numpy()
                if self.is_cycle and (is_upper != np.roll(is_upper, 1)).all():  # as with a night and a nap each day
                    words = ["high" if upper else "low" for upper in is_upper]
            noise = self.model.params.sigma if self.is_papers else seen["noise"].to_numpy()
            if not any(words) and noise.max() > 1.4 * noise.min():
                words[noise.argmin()], words[noise.argmax()] = "calm", "volatile"
        return [f"{word} {self.channels[self.lead]}" if word and len(self.channels) > 1 else word for word in words]

    @property
    def pattern(self) -> str:
        """The typical lengths, in a sentence."""
        if self.is_life:
            return f"A record typically runs for {self.lasts(0)}."
        form = "{title} for {length}" if self.labelling else "{length} in {title}"
        stays = [
            form.format(title=self.titles[j], length=self.lasts(j)) for j in np.flatnonzero(~self.is_final).tolist()
        ]
        ends = (self.span(pick(self.lengths[~self.is_final])) for pick in (min, max))
        told = listed(stays) if len(stays) <= _MOST_LISTED else f"{len(stays)} regimes, of {' to '.join(ends)} each"
        if self.is_cycle:
            return f"A cycle typically lasts {self.span(self.lap)}: {told}."
        return f"Typical spells: {told}."

    @property
    def chosen(self) -> list[str]:
        """What was assumed of the data, then the `choices`."""
        return [*map(printable, self.posterior.history.notes), *self.choices]

    @cached_property
    def choices(self) -> list[str]:
        """What the model has and what that gained, and in one line what did not help."""
        choices = self.posterior.estimate.choices
        kept = {choice.option for choice in choices if choice.kept}
        lines = [self._by_name(choice.text) for choice in choices if self._is_told(choice)]
        if useless := [words for name, words in _SWITCHES.items() if name in {c.option for c in choices} - kept]:
            lines.append(f"Tried and left out: {listed(useless)}.")
        if "family" not in kept:
            for name, (emission, _) in zip(self.channels, channels_of(self.model.params), strict=True):
                lines += [f"The values of {name} are taken as {emission.words}."] * (emission.words != "normal")
        return [printable(line) for line in lines]

    @staticmethod
    def _is_told(choice: Choice) -> bool:
        return choice.kept or choice.option not in _SWITCHES

    def _by_name(self, text: str) -> str:
        """The fit knows its channels only by number."""
        return re.sub(r"\bchannel (\d+)\b", lambda match: self.channels[int(match[1]) - 1], text)

    def further(self, notes: Iterable[str]) -> list[str]:
        """The notes of a summary that neither `chosen` nor a warning has given."""
        told = (choice.text for choice in self.posterior.estimate.choices if self._is_told(choice))
        said = {*told, *self.posterior.history.notes, *self.model.warnings}
        return [note for note in notes if note not in said]

    @cached_property
    def effects(self) -> list[Any]:
        """What each driver does in each regime."""
        return list(effects(self.posterior)) if self.posterior.history.driver_names else []

    @cached_property
    def attributes(self) -> list[AttributeEffect]:
        """The attributes and categories that matter in the fitted records."""
        return attribute_effects(self.posterior.training.history)

    def attribute_sentence(self, effect: AttributeEffect) -> str:
        """Such as "Where priority is urgent, records end 2.1 times as fast as where it is normal"."""
        what = "records end" if effect.regime is None else f"{self.titles[self.names.index(effect.regime)]} ends"
        size = effect.factor if effect.is_sooner else 1 / effect.factor
        if np.isnan(size):
            pace = "sooner than" if effect.is_sooner else "later than"
        else:
            pace = f"{size:.{1 if size > 1.15 else 2}f} times as {'fast' if effect.is_sooner else 'slowly'} as"
        against = "elsewhere" if effect.against is None else f"where it is {effect.against}"
        return printable(f"Where {effect.column} is {effect.value}, {what} {pace} {against}.")

    @property
    def notes(self) -> list[str]:
        """What the predictions assume, and which channels they read only in blends."""
        predictor = self.posterior.training.predictor
        read = predictor.outline.design.channels if predictor else None
        if read is None or not len(read.blended):
            return self.posterior.notes
        some = self.channels[read.blended[0]]
        blends = (
            f"The {len(read.alone)} most telling channels are read one by one. The other {len(read.blended)}, such as "
            f"{some}, are read only in {read.blends.shape[1]} blends (principal components)."
        )
        return [*self.posterior.notes, blends]

    @property
    def kinds(self) -> list[str]:
        """Each channel's family, in words."""
        return [emission.words for emission, _ in channels_of(self.model.params)]

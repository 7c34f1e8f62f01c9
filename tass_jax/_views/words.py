"""A model in plain words. The terminal, the report and the notebook all take their sentences from here."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._evaluation.present import SURE
from tass_jax._views.subject import Shown
from tass_jax._views.text import percent, printable


class Story:
    """What there is to say of a model and its next `count` changes."""

    def __init__(self, model: Shown, count: int | None = None) -> None:
        self.model, self.timeline = model, model._posterior.timeline
        self.name = printable(model._posterior.history.channels[0] or "the series")
        self.coming = model.predict_change_points(max(2 * model.regimes, 4) if count is None else count)

    @cached_property
    def regimes(self) -> pd.DataFrame:
        """The mean, spread and mean move of the values in each regime."""
        values, path = pd.Series(self.model._posterior.data.x[:, 0]), self.model._posterior.path
        columns = {"mean": values.groupby(path).mean(), "spread": values.groupby(path).std()}
        return pd.DataFrame({**columns, "move": values.diff().groupby(path).mean()}).reindex(range(self.model.regimes))

    @cached_property
    def labels(self) -> list[str]:
        """Each regime's number, with a word for what sets it apart."""
        seen, params = self.regimes, self.model.params
        words = [""] * params.regimes
        if params.regimes > 1 and seen.notna().all(axis=None):
            travel, gap = (seen["move"] * params.durations).to_numpy(), np.ptp(seen["mean"].to_numpy())
            for j in np.flatnonzero(
                np.abs(travel) > max(1.5 * gap if params.regimes == 2 else 0.25 * gap, seen["spread"].mean())
            ):
                words[j] = "rising" if travel[j] > 0 else "falling"
            if gap > 0.7 * seen["spread"].mean() and not (params.regimes == 2 and all(words)):
                words[seen["mean"].argmin()], words[seen["mean"].argmax()] = "low", "high"
            if not any(words) and params.sigma.max() > 1.4 * params.sigma.min():
                words[params.sigma.argmin()], words[params.sigma.argmax()] = "calm", "volatile"
        return [f"{j} ({word})" if word else str(j) for j, word in enumerate(words)]

    def at(self, position: Any) -> str:
        """The time of a position, as text."""
        return self.timeline.label(self.timeline.times(position)[0])

    def ahead(self, steps: Any) -> str:
        """The time so many steps after the last, as text."""
        return self.at(self.timeline.length - 1 + round(steps))

    def stretch(self, first: int, last: int) -> str:
        """The times from one position to another, as text."""
        return self.at(first) if first == last else f"{self.at(first)} to {self.at(last)}"

    def between(self, row: Any, level: int) -> str:
        """An interval of a coming change, as times."""
        return self.stretch(*(self.timeline.length - 1 + row[f"{end}_{level}"] for end in ("lo", "hi")))

    def moment(self, steps: Any) -> str:
        """`ahead` for use in a sentence, where a bare number would not read as a time."""
        return "step " * (not self.timeline.dated and self.timeline.unit == "step") + self.ahead(steps)

    def _when(self, row: Any) -> str:
        return (
            f"around {self.moment(row['median'])}, {self.timeline.span(row['median'])} after the last "
            f"observation (80% interval: {self.between(row, 80)})"
        )

    @cached_property
    def answer(self) -> str:
        """The next change, in one sentence."""
        model = self.model
        if model.regimes == 1:
            if len(model.candidates) > 1:
                return f"One regime describes {self.name} best, so there is no change-point to predict."
            return "The model has one regime, so there is no change-point to predict."
        first = self.coming.to_dict("records")[0]
        return f"The next change, to regime {self.labels[first['to_regime']]}, is expected {self._when(first)}."

    @cached_property
    def context(self) -> list[str]:
        """The present regime and the typical durations."""
        model, span = self.model, self.timeline.span
        if model.regimes == 1:
            return []
        chances, now = model.present_probabilities, model.present_regime
        chance = percent(chances[now])
        lines = [f"At {self.moment(0)}, {self.name} is in regime {self.labels[now]}, with a chance of {chance}."]
        if chances[now] < SURE:
            other = int(np.argsort(-chances)[1])
            lines[0] += f" That is in doubt: it may be in regime {self.labels[other]} ({percent(chances[other])})."
            # The start of a regime that is a lap away either way does not share the doubt.
            starts = [model.predict_regime_start(j).to_dict("records")[0] for j in range(model.regimes)]
            surest = min(starts, key=lambda row: row["hi_95"] - row["lo_95"])
            lines.append(f"Either way, regime {self.labels[surest['to_regime']]} next begins {self._when(surest)}.")
        stays = [f"{span(d)} in regime {label}" for d, label in zip(model.params.durations, self.labels, strict=True)]
        lines.append(
            f"A cycle typically lasts {span(float(model.params.cycle))}: {', '.join(stays[:-1])} and {stays[-1]}."
        )
        if model._posterior.view.filter == "particles":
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
        if model.regimes == 1:
            return "If you know of a cycle, give the number of regimes and the cycle's length, and compare."
        cycles = f"The series holds about {self.timeline.length / model.params.cycle:.0f} cycles"
        averaged = model._posterior.averages
        basis = "allow for the uncertainty of the estimates" if averaged else "take the parameters as exact"
        return f"{cycles}. The intervals {basis}, and assume that the pattern goes on."

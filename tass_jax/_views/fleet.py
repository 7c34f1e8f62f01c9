"""A fleet's future in words: how many records will end, how they stand today, and which are most at risk."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._predict.fleet_counts import Census, census, usual_horizons
from tass_jax._predict.horizons import horizon_name
from tass_jax._views.description import Description
from tass_jax._views.subject import Asked
from tass_jax._views.text import counted, listed

_MOST_OUTCOMES = 4  # that are listed


def _about(mean: float) -> str:
    """An expected count. One decimal tells a small one from none."""
    return f"{mean:.1f}".removesuffix(".0") if mean < 3 else f"{mean:,.0f}"


def band(row: dict[str, Any], count: str) -> str:
    return f"{row[f'{count}_lo_80']:,} to {row[f'{count}_hi_80']:,}"


def with_band(row: dict[str, Any], count: str) -> str:
    return f"{_about(row[count])} ({band(row, count)})"


class Fleet:
    """A panel whose records end. Its totals count the endings, or the starts of the regime `target`."""

    def __init__(self, about: Description, asked: Asked, target: int | None) -> None:
        self.about, self.model, self.history = about, about.model, about.posterior.history
        self.asked, self.target = asked, target
        self.within = list(asked.within) or usual_horizons(self.history)
        self.has_new_records = asked.arrivals or asked.renew

    @cached_property
    def census(self) -> Census:
        return census(self.about.posterior)

    @property
    def has_a_future(self) -> bool:
        """Whether there is any record to count."""
        return bool(self.census.open or self.asked.arrivals)

    def count(self, within: list[Any], regimes: Any = None) -> pd.DataFrame:
        """The model's totals, with the new records that were asked for."""
        work_out = partial(self.model.totals, within, regimes, arrivals=self.asked.arrivals, renew=self.asked.renew)
        return self.about.posterior.once(repr(("totals", within, regimes, work_out.keywords)), work_out)

    @cached_property
    def totals(self) -> pd.DataFrame:
        return self.count(self.within, None if self.target is None else self.about.names[self.target])

    @cached_property
    def backlog(self) -> pd.DataFrame | None:
        """With arrivals, `held` is how many records will be open."""
        going = [name for name, final in zip(self.about.names, self.about.is_final, strict=True) if not final]
        return self.count(self.within, going) if self.asked.arrivals else None

    @cached_property
    def outlook(self) -> pd.DataFrame:
        """The answer, the report and the written table share it, so the posterior keeps it."""
        work_out = partial(self.model.outlook, self.within, deadline=self.asked.deadline)
        return self.about.posterior.once(repr(("outlook", self.within, self.asked.deadline)), work_out)

    @cached_property
    def is_overdue(self) -> pd.Series:
        """For each row of the outlook, whether its deadline has passed."""
        table = self.outlook
        if "deadline" not in table:
            return pd.Series(False, table.index)
        return pd.Series(self.waits(table, "deadline") < 0, table.index)

    @cached_property
    def at_risk(self) -> pd.DataFrame:
        """The outlook, with those that can still meet their deadline before those that are past it."""
        return self.outlook.assign(overdue=self.is_overdue).sort_values("overdue", kind="stable", ignore_index=True)

    def waits(self, table: pd.DataFrame, column: str) -> np.ndarray:
        """The steps from now to a column of times, in rows of the outlook."""
        return self.about.waits_until(self.about.numbers(table["id"]), table[column])

    def chance_column(self, horizon: Any) -> str:
        return f"p_end_{horizon_name(horizon)}"

    @property
    def verb(self) -> str:
        """What the totals count records doing."""
        return "end" if self.target is None else f"reach {self.about.titles[self.target]}"

    def _by_horizon(self, table: pd.DataFrame, count: str, preposition: str) -> list[str]:
        rows = table.to_dict("records")
        return [
            f"{preposition} {self.about.horizon(horizon)} ({'' if k else '80% interval: '}{band(row, count)})"
            for k, (horizon, row) in enumerate(zip(self.within, rows, strict=True))
        ]

    @property
    def headline(self) -> str:
        when, means = self._by_horizon(self.totals, "entered", "within"), list(map(_about, self.totals["entered"]))
        first = f"{means[0]} {'is' if means[0] == '1' else 'are'} expected to {self.verb} {when[0]}"
        parts = [first, *(f"{mean} {own}" for mean, own in zip(means[1:], when[1:], strict=True))]
        kinds = (("those still to arrive", self.asked.arrivals), ("their replacements", self.asked.renew))
        whose = listed([counted(self.census.open, "open record"), *(words for words, asked in kinds if asked)])
        return f"Of {whose}, {listed(parts)}."

    def _standing(self) -> str:
        about, counts = self.about, self.census
        outcomes = np.bincount(about.posterior.present_chances[self.history.has_ended].argmax(1), minlength=about.count)
        named = [f"{outcomes[j]:,} {about.titles[j]}" for j in np.argsort(-outcomes, stable=True) if outcomes[j]]
        parts = [f"{counts.open:,} open", f"{counts.ended:,} ended"]
        if counts.quiet:
            parts[0] += f" ({counts.quiet:,} of them quiet, with no row for over {about.span(counts.silence)})"
        if 1 < len(named) <= _MOST_OUTCOMES:
            parts[1] += f" ({listed(named)})"
        if counts.withdrawn:
            parts.append(f"{counts.withdrawn:,} withdrawn without ending")
        if self.history.today is None:
            when, waits = "", " Waits count from where each was last seen."
        else:
            when, waits = " " + " ".join(about.spoken(about.today)), " All waits count from then."
        return f"Records{when}: {listed(parts)}.{waits if counts.open else ''}"

    def _deadlines(self) -> list[str]:
        if "p_miss" not in self.outlook:
            return []
        misses, late = self.outlook["p_miss"], self.is_overdue
        others = f"{_about(misses[~late].sum())} of the {misses[~late].count():,} still in time are expected to miss it"
        return [f"Deadline: {counted(int(late.sum()), 'open record')} already past it, and {others}."]

    @property
    def context(self) -> list[str]:
        if not self.has_a_future:
            return [self._standing(), "To predict for records that are still open, add them to the model by an update."]
        lines = [self._standing(), *self._deadlines()]
        if self.backlog is not None:
            pairs = zip(self.backlog["held"], self._by_horizon(self.backlog, "held", "after"), strict=True)
            lines.insert(0, f"The backlog is expected to be {listed([f'{_about(n)} {when}' for n, when in pairs])}.")
        return lines

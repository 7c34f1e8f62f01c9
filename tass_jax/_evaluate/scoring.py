"""The result of a backtest: its predictions, their scores, and the verdict."""

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._time.lengths import Ruler, Unit
from tass_jax._time.timeline import Timeline

MODEL, RULE, MARKOV, RENEWAL, CALENDAR = "tass", "mean_duration", "markov", "renewal", "calendar"
_COVER_SLACK = 0.05  # intervals hold if they cover no more than this under their level
_FEW_CHANGES = 8
_MATTERS, _FAR_WORSE = 0.05, 0.25  # shares of a rule's CRPS
_NEGLIGIBLE = 0.05  # of a step


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Predictions from past origins, beside those of simple rules.

    Attributes:
        changes: a row for each origin and method: the predicted `wait` until the next change-point,
            its intervals, and the `actual` wait where the series shows that change. The `crps` of a wait that
            outlasts the labels counts the steps that were seen.
        values: a row for each origin, method and step: the forecast, its intervals and the `actual` value.
            Several channels add a column `channel`, and a panel adds `id` to both tables.
        regimes: how many regimes were fitted.
        levels: the levels of the intervals.
        own_change_points: whether the true change-points came from the caller, as labels or as a list.
        notes: what was assumed, and what the fits warned of.
        totals: for a dated fleet, a row for each past day and horizon: how many records were `open`, how many were
            `expected` to end, the intervals, the `actual` number, and that of a simple `rule` that goes by age.
    """

    changes: pd.DataFrame
    values: pd.DataFrame
    regimes: int
    levels: tuple[float, ...]
    own_change_points: bool
    notes: tuple[str, ...]
    _timeline: Timeline
    _chances: pd.DataFrame  # for the model's rows of `changes`: the stated chance `before` the actual wait, and `by` it
    _least: pd.Series  # for each row of `changes`: the actual wait, or the least that it can be
    _fit_options: dict[str, Any]  # what the backtest's own arguments meant for the model
    _regular: bool = True  # whether there is a row at each step
    totals: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def unit(self) -> Unit:
        """The `name` and the `steps` of the unit in which the verdict tells the scores. The tables count steps."""
        return Ruler(self._timeline, self._regular).for_scores(self._least)

    def _interval_scores(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        scores: dict[str, pd.Series] = {}
        for level in self.levels:
            low, high = rows[f"lo_{level:g}"], rows[f"hi_{level:g}"]
            scores |= {f"cover_{level:g}": rows["actual"].between(low, high), f"width_{level:g}": high - low}
        return scores

    @property
    def change_scores(self) -> pd.DataFrame:
        """For each method: the mean absolute error, the CRPS, and the intervals' cover and width."""
        rows = self.changes.dropna(subset="crps")
        scores = {"mae": (rows["wait"] - rows["actual"]).abs(), "crps": rows["crps"], **self._interval_scores(rows)}
        # A wait that was not seen to end tells of an interval only once it has outlasted it.
        for level in self.levels:
            told = rows["actual"].notna() | (self._least[rows.index] > rows[f"hi_{level:g}"])
            scores[f"cover_{level:g}"] = scores[f"cover_{level:g}"].astype(float).where(told)
        return pd.DataFrame(scores).groupby(rows["method"], sort=False).mean()

    @property
    def value_scores(self) -> pd.DataFrame:
        """For each method, and each channel of several: the RMSE, and the intervals' cover and width."""
        rows = self.values.dropna(subset="actual")
        scores = {"rmse": (rows["mean"] - rows["actual"]) ** 2, **self._interval_scores(rows)}
        keys = [rows[name] for name in ("channel", "method") if name in rows]
        means = pd.DataFrame(scores).groupby(keys, sort=False).mean()
        return means.assign(rmse=np.sqrt(means["rmse"]))

    @property
    def total_scores(self) -> pd.DataFrame:
        """For each horizon of `totals`: the mean actual count, the model's and the rule's mean error, and the cover."""
        if (rows := self.totals).empty:
            return pd.DataFrame()
        scores = {"actual": rows["actual"], "mae": (rows["expected"] - rows["actual"]).abs()}
        scores["rule_mae"] = (rows["rule"] - rows["actual"]).abs()
        scores |= {name: own for name, own in self._interval_scores(rows).items() if name.startswith("cover")}
        return pd.DataFrame(scores).groupby(rows["within"], sort=False).mean()

    def _on_totals(self) -> list[str]:
        if (rows := self.totals).empty:
            return []
        ours, rule = ((rows[name] - rows["actual"]).abs().mean() for name in ("expected", "rule"))
        held = self._interval_scores(rows)[f"cover_{self.levels[0]:g}"].sum()
        return [
            f"Its totals of endings were off by {ours:.1f} records on average, against {rule:.1f} for a rule that goes "
            f"by age, and {held} of their {len(rows)} {self.levels[0]:g}% intervals held."
        ]

    @property
    def _labelled(self) -> bool:
        return bool((self.changes["method"] == RENEWAL).any())

    @property
    def beats_rule(self) -> bool:
        """Whether it errs no more than the rule: the renewal rule by CRPS with labels, else the mean-duration rule."""
        rule, score = (RENEWAL, "crps") if self._labelled else (RULE, "mae")
        return bool(self.change_scores.loc[MODEL, score] <= self.change_scores.loc[rule, score])

    @property
    def trusted(self) -> bool:
        """False when the CRPS is above the renewal rule's: by a quarter, or by 5% and more than chance could give."""
        if not self._labelled:
            return True
        ours, rule = self.change_scores["crps"][[MODEL, RENEWAL]]
        return bool(ours - rule <= max((_FAR_WORSE if self._by_chance(RENEWAL) else _MATTERS) * rule, _NEGLIGIBLE))

    @property
    def intervals_hold(self) -> bool:
        """Whether each interval for the next change covers within 5 points of its level, or more."""
        model = self.change_scores.loc[MODEL]
        return all(model[f"cover_{level:g}"] >= level / 100 - _COVER_SLACK for level in self.levels)

    def _gaps_by_change(self, rule: str) -> pd.Series:
        """The model's errors less a rule's, summed for each change, since origins before one change err together."""
        rows = self.changes.dropna(subset="crps" if self._labelled else "actual")
        error = rows["crps"] if self._labelled else (rows["wait"] - rows["actual"]).abs()
        signed = error * rows["method"].map({MODEL: 1, rule: -1}).fillna(0)
        change = (rows["origin"] + self._least[rows.index]).round(6)
        return signed.groupby([change, *([rows["id"]] if "id" in rows else [])]).sum()

    def _by_chance(self, rule: str) -> bool:
        gaps = self._gaps_by_change(rule)
        return bool(gaps.sum() ** 2 <= 4 * len(gaps) * gaps.var() or (self._labelled and len(gaps) < 2))

    def _against_mean_duration(self) -> list[str]:
        (ours, rule), by_chance = self.change_scores["mae"][[MODEL, RULE]], self._by_chance(RULE)
        outcome = "about matches" if by_chance else "beats" if self.beats_rule else "does not beat"
        return [
            f"On this series the model {outcome} the simple rule (the regime's mean duration less the time spent "
            f"in it): it misses the next change by {ours:.2f} {self._timeline.unit}s on average, against {rule:.2f}"
            + (", a gap that chance could give." if by_chance else ".")
        ]

    def _against_labels(self) -> list[str]:
        scores, unit = self.change_scores["crps"], self.unit
        told = scores / unit.steps

        def outcome(rule: str) -> tuple[str, str]:
            close = abs(scores[MODEL] - scores[rule]) <= max(_MATTERS * scores[rule], _NEGLIGIBLE)
            verb = "about matches" if close else "beats" if scores[MODEL] < scores[rule] else "is worse than"
            return verb, ", a gap that chance could give" * (self._by_chance(rule) and not close)

        verb, caveat = outcome(RENEWAL)
        sentences = [
            f"On this series the model {verb} the renewal rule (the regime's past durations, given the time spent in "
            f"it): its CRPS is {told[MODEL]:.2f} {unit.name}s, against {told[RENEWAL]:.2f}{caveat}."
        ]
        sentences += ["Do not rely on its dates: that rule did better."] * (not self.trusted)
        if CALENDAR in scores:
            verb, caveat = outcome(CALENDAR)
            sentences.append(f"It {verb} the calendar rule, at {told[CALENDAR]:.2f}{caveat}.")
        return sentences

    def _on_values(self) -> list[str]:
        errors = self.value_scores["rmse"]
        if errors.empty:
            return []
        if errors.index.nlevels > 1:
            table = errors.unstack()
            wins = (table[MODEL] < table.drop(columns=MODEL).min(axis=1)).sum()
            return [f"For values its RMSE is better than the best baseline's in {wins} of {len(table)} channels."]
        rival = errors.drop(MODEL).idxmin()
        return [
            f"For values its RMSE is {errors[MODEL]:.3g}, {'better' if errors[MODEL] < errors[rival] else 'no better'} "
            f"than the best baseline's ({rival.replace('_', ' ')}, {errors[rival]:.3g})."
        ]

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        ours, scored = self.change_scores.loc[MODEL], len(self._gaps_by_change(RULE))
        covers = " and ".join(f"the {level:g}% ones covered {ours[f'cover_{level:g}']:.0%}" for level in self.levels)
        sentences = [
            *(self._against_labels() if self._labelled else self._against_mean_duration()),
            f"Its intervals {'hold' if self.intervals_hold else 'are too narrow'}: {covers}.",
            *self._on_values(),
            *self._on_totals(),
        ]
        if scored < _FEW_CHANGES:
            sentences.append(f"Only {scored} change-points were scored, so this is weak evidence.")
        if not self.own_change_points:
            sentences.append("The true change-points are the model's own, from the whole series, which flatters it.")
        return " ".join(sentences)

    def _tables(self) -> dict[str, pd.DataFrame]:
        tables = {"Next change-point": self.change_scores, "Values": self.value_scores, "Totals": self.total_scores}
        return {title: table for title, table in tables.items() if len(table)}

    def __repr__(self) -> str:
        tables = (f"{title}\n{t.to_string(float_format='{:.3g}'.format)}" for title, t in self._tables().items())
        return "\n\n".join([*tables, *self.notes, self.verdict])

    def _repr_html_(self) -> str:
        tables = (table.to_html(float_format="{:.3g}".format, border=0) for table in self._tables().values())
        return f"<p>{html.escape(self.verdict)}</p>{''.join(tables)}"

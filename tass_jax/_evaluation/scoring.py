"""The result of a backtest: its predictions, their scores, and the verdict."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tass_jax._time.timeline import Timeline

MODEL, RULE, MARKOV = "tass", "mean_duration", "markov"
_COVER_SLACK = 0.05  # intervals hold if they cover no more than this under their level
_FEW_CHANGES = 8


def ranked_probability_score(law: np.ndarray, outcome: int) -> float:
    """The discrete CRPS, in steps: a proper score of a whole distribution. Lower is better."""
    cumulative = np.cumsum(np.pad(law, (0, max(outcome + 1 - len(law), 0))))
    return float(np.sum((cumulative - (np.arange(len(cumulative)) >= outcome)) ** 2))


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Predictions from past origins, beside those of simple rules.

    Attributes:
        changes: a row for each origin and method: the predicted `wait` until the next change-point,
            its intervals, and the `actual` wait and `crps` where the series shows that change.
        values: a row for each origin, method and step: the forecast, its intervals and the `actual` value.
        regimes: how many regimes were fitted.
        levels: the levels of the intervals.
        own_change_points: whether the true change-points came from the caller.
        notes: what was assumed, and what the fits warned of.
    """

    changes: pd.DataFrame
    values: pd.DataFrame
    regimes: int
    levels: tuple[float, ...]
    own_change_points: bool
    notes: tuple[str, ...]
    _timeline: Timeline

    def _interval_scores(self, rows: pd.DataFrame) -> dict[str, pd.Series]:
        scores: dict[str, pd.Series] = {}
        for level in self.levels:
            low, high = rows[f"lo_{level:g}"], rows[f"hi_{level:g}"]
            scores |= {f"cover_{level:g}": rows["actual"].between(low, high), f"width_{level:g}": high - low}
        return scores

    @property
    def change_scores(self) -> pd.DataFrame:
        """For each method: the mean absolute error, the CRPS, and the intervals' cover and width."""
        rows = self.changes.dropna(subset="actual")
        scores = {
            "mae": (rows["wait"] - rows["actual"]).abs(),
            "crps": rows["crps"],
            **self._interval_scores(rows),
        }
        return pd.DataFrame(scores).groupby(rows["method"], sort=False).mean()

    @property
    def value_scores(self) -> pd.DataFrame:
        """For each method: the RMSE, and the intervals' cover and width."""
        rows = self.values.dropna(subset="actual")
        scores = {"rmse": (rows["mean"] - rows["actual"]) ** 2, **self._interval_scores(rows)}
        means = pd.DataFrame(scores).groupby(rows["method"], sort=False).mean()
        return means.assign(rmse=np.sqrt(means["rmse"]))

    @property
    def beats_rule(self) -> bool:
        """Whether the median wait errs no more than the mean-duration rule."""
        return bool(self.change_scores.loc[MODEL, "mae"] <= self.change_scores.loc[RULE, "mae"])

    @property
    def intervals_hold(self) -> bool:
        """Whether each interval for the next change covers within 5 points of its level, or more."""
        model = self.change_scores.loc[MODEL]
        return all(model[f"cover_{level:g}"] >= level / 100 - _COVER_SLACK for level in self.levels)

    def _gaps_by_change(self) -> pd.Series:
        """The model's errors less the rule's, summed for each change, since origins before one change err together."""
        rows = self.changes.dropna(subset="actual")
        signed = (rows["wait"] - rows["actual"]).abs() * rows["method"].map({MODEL: 1, RULE: -1, MARKOV: 0})
        return signed.groupby(rows["origin"] + rows["actual"]).sum()

    @property
    def verdict(self) -> str:
        """The outcome in plain words."""
        dates, errors = self.change_scores, self.value_scores["rmse"]
        ours, rule = dates.loc[MODEL, "mae"], dates.loc[RULE, "mae"]
        gaps = self._gaps_by_change()
        by_chance = gaps.sum() ** 2 <= 4 * len(gaps) * gaps.var()
        outcome = "about matches" if by_chance else "beats" if self.beats_rule else "does not beat"
        covers = " and ".join(f"the {v:g}% ones covered {dates.loc[MODEL, f'cover_{v:g}']:.0%}" for v in self.levels)
        rival = errors.drop(MODEL).idxmin()
        sentences = [
            f"On this series the model {outcome} the simple rule (the regime's mean duration less the time spent "
            f"in it): it misses the next change by {ours:.2f} {self._timeline.unit}s on average, against {rule:.2f}"
            + (", a gap that chance could give." if by_chance else "."),
            f"Its intervals {'hold' if self.intervals_hold else 'are too narrow'}: {covers}.",
            f"For values its RMSE is {errors[MODEL]:.3g}, {'better' if errors[MODEL] < errors[rival] else 'no better'} "
            f"than the best baseline's ({rival.replace('_', ' ')}, {errors[rival]:.3g}).",
        ]
        if len(gaps) < _FEW_CHANGES:
            sentences.append(f"Only {len(gaps)} change-points were scored, so this is weak evidence.")
        if not self.own_change_points:
            sentences.append("The true change-points are the model's own, from the whole series, which flatters it.")
        return " ".join(sentences)

    def __repr__(self) -> str:
        dates, values = (
            table.to_string(float_format="{:.3g}".format) for table in (self.change_scores, self.value_scores)
        )
        return "\n\n".join([f"Next change-point\n{dates}", f"Values\n{values}", *self.notes, self.verdict])

    def _repr_html_(self) -> str:
        tables = (
            table.to_html(float_format="{:.3g}".format, border=0) for table in (self.change_scores, self.value_scores)
        )
        return f"<p>{html.escape(self.verdict)}</p>{''.join(tables)}"

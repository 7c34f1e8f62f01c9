"""Pictures of past predictions: against what happened, against simple rules, and whether their chances came true."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from tass_jax._evaluate.scoring import CALENDAR, MARKOV, MODEL, RENEWAL, RULE, Scores
from tass_jax._predictor.origins import thinned
from tass_jax._time.timeline import Timeline
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, REGIME_COLOURS, coordinates
from tass_jax._views.subject import Shown
from tass_jax._views.tables import METHOD_NAMES
from tass_jax._views.track_records import past_of

_BLUE, _ORANGE = REGIME_COLOURS[:2]
_FAINT = {"color": "#9CA3AF", "linestyle": ":", "linewidth": 1.2}
_RIVAL = {"color": _ORANGE, "linestyle": "--", "linewidth": 1.3}
_STYLES: dict[str, dict[str, Any]] = {MARKOV: _FAINT, CALENDAR: _FAINT, RULE: _RIVAL, RENEWAL: _RIVAL}
_MOST_CHANGES, _MOST_MARKERS = 20, 150
_FEW_ORIGINS = 3  # for each change, which make no line worth drawing


def _placed(ax: Axes, timeline: Timeline | None, rows: np.ndarray) -> np.ndarray:
    """Where the origins lie on the axis, which is set up for them."""
    if timeline is None:
        ax.set_xlabel("Origin, with the records end to end")
        return rows.astype(float)
    canvas.time_axis(ax, timeline)
    return coordinates(timeline, rows)


def track_record(source: Shown | Scores, ax: Any = None) -> Any:
    """The wait predicted from each past origin against the real one, for the last 20 changes or fewer.

    `source` is a backtest, or a fitted model, which keeps a record of its own.
    """
    past, ax = past_of(source), canvas.axes_or_new(ax, (10, 4))
    changes, most = np.unique(past.changes), _MOST_CHANGES // (2 if canvas.is_narrow(ax) else 1)
    # A fleet's last changes are those of its newest records, which are all short waits.
    is_sampled = past.timeline is None and len(past.rows) < _FEW_ORIGINS * len(changes)
    shown = thinned(changes, most) if is_sampled else changes[-most:]
    late = np.isin(past.changes, shown)
    breaks, unit = np.flatnonzero(np.diff(past.changes[late])) + 1, past.unit
    columns = (
        _placed(ax, past.timeline, np.arange(late.sum()) + 1 if is_sampled else past.rows[late]),
        *(v[late] / unit.steps for v in (past.actual, past.median, past.low, past.high)),
    )
    times, actual, median, low, high = (np.insert(column.astype(float), breaks, np.nan) for column in columns)
    marker = "." if late.sum() < _FEW_ORIGINS * len(shown) else ""  # a lone origin makes no line
    band = f"Its {past.level:g}% interval"
    handles: list[Any] = [
        *ax.plot(times, actual, color=INK, linewidth=1.2, marker=marker, label="What happened", zorder=3),
        *ax.plot(times, median, color=_BLUE, linewidth=1.6, marker=marker, label="Predicted median"),
        ax.fill_between(times, low, high, color=_BLUE, alpha=0.2, linewidth=2 * bool(marker), label=band),
    ]
    ax.set(ylim=(0, None), ylabel=f"Wait, in {unit.name}s")
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    which = f"{len(shown)}" if is_sampled else f"the last {len(shown)}"
    some = f" ({which} of {len(changes):,} changes)" if len(shown) < len(changes) else ""
    canvas.title(ax, f"The wait until the next change, from each past origin{some}")
    canvas.legend_below(ax, handles)
    return ax.figure


def calibration(source: Shown | Scores, ax: Any = None) -> Any:
    """Of the dates that were given some chance of the change having come, the share by which it had.

    `source` is a backtest, or a fitted model. The band counts each change once, since its origins err together.
    """
    past, ax = past_of(source), canvas.axes_or_new(ax, (4.6, 4.8))
    stated, changes = np.linspace(0, 1, 21), len(np.unique(past.changes))
    came = np.searchsorted(np.sort(past.pit), stated, "right") / len(past.pit)
    slack = 1.96 * np.sqrt(stated * (1 - stated) / changes)
    ends = (np.clip(stated + sign * slack, 0, 1) for sign in (-1, 1))
    band = ax.fill_between(
        stated, *ends, color=GREY, alpha=0.2, linewidth=0, label=f"Within luck ({changes:,} changes)"
    )
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8)
    line = ax.plot(stated, came, color=_BLUE, marker=".", label="This model")
    ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="Stated chance of a change by some date", ylabel="How often it had come")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(ticker.PercentFormatter(1))
    canvas.title(ax, "Did the stated chances come true?")
    canvas.legend_below(ax, [*line, band])
    return ax.figure


def backtest(result: Scores, ax: Any = None) -> Any:
    """The error of the predicted next change from each origin, for the model and for the simple rules."""
    past, ax, scores = past_of(result), canvas.axes_or_new(ax, (10, 4.2)), result.change_scores
    table, unit = result.changes.dropna(subset="actual"), past.unit
    times, handles = _placed(ax, past.timeline, past.rows), []
    ours = {"color": _BLUE, "linewidth": 1.6, "marker": "." * (len(times) <= _MOST_MARKERS), "zorder": 3}
    for method, rows in table.groupby("method", sort=False):
        label = f"{METHOD_NAMES[method]}: {scores.loc[method, 'mae'] / unit.steps:.2f}"
        handles += ax.plot(
            times, (rows["wait"] - rows["actual"]) / unit.steps, label=label, **_STYLES.get(method, ours)
        )
        if method == MODEL:
            ends, label = (np.stack([past.low, past.high]) - past.actual) / unit.steps, f"Its {past.level:g}% interval"
            handles.append(ax.fill_between(times, *ends, color=_BLUE, alpha=0.15, linewidth=0, label=label))
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_ylabel(f"Predicted less actual, in {unit.name}s")
    canvas.title(ax, "Error in dating the next change from each origin, and its mean size")
    canvas.legend_below(ax, handles)
    return ax.figure

"""The main picture: the series by regime, and what comes next."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tass_jax._model.arrays import runs
from tass_jax._model.validation import check_count
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, coordinates, regime_colour
from tass_jax._views.subject import Shown
from tass_jax._views.text import printable, shortened
from tass_jax._views.words import Story

MOST_ROWS = 6
_MOST_MARKED_CHANGES, _MOST_FREE_CHANGES = 120, 3
_MOST_STATES = 6  # of more, a record's axis names only those that it has been in
_STRIP = 0.045  # the height of the strip that names the regimes, as a share of the axes


def _rows(story: Story) -> int:
    return len(story.model.ids) if story.is_panel else max(len(story.about.channels), 1)


def row_count(story: Story) -> int:
    """One for each channel, or for each record of a panel."""
    return min(_rows(story), MOST_ROWS)


def inches_high(story: Story) -> float:
    """In inches."""
    rows = row_count(story)
    return 3.4 if rows == 1 and not story.about.channels else max(4.5, 1.3 + (1.9 if story.is_panel else 1.6) * rows)


def series(
    model: Shown | Story, ax: Any = None, *, changes: int | None = None, history: int | None = None, exog: Any = None
) -> Any:
    """The series shaded by regime, then the forecast fan and the coming changes with their intervals.

    Several channels get a row each, and so do the records of a panel. Of more than six it draws the channels that
    tell most, or the records whose change is nearest.

    Args:
        model: a fitted or conditioned model.
        ax: the axes to draw on, or an array of them, one for each row. By default, a new figure's.
        changes: how many coming changes to show. By default, two cycles' worth, and one for a panel.
        history: how many past steps to show. By default, up to six cycles.
        exog: future covariates. A model with covariates has a fan only as far as they are given.
    """
    story = Story.of(model, changes)
    rows = row_count(story) if ax is None else min(np.size(ax), _rows(story))
    axes = canvas.rows_or_new(ax, rows, 11, inches_high(story))
    if story.is_panel:
        for one, (name, record) in zip(axes, story.nearest(rows).items(), strict=True):
            handles = _draw_record([one], record, history, exog, f"Record {shortened(printable(name), 30)}. ")
    else:
        handles = _draw_record(list(axes), story, history, exog)
    canvas.legend_below(axes[-1], handles, 4 if len(handles) > 6 else 6)
    return axes[0].figure


def marked(story: Story) -> Any:
    """The changes to mark. Where the route is open, those after the first few lead almost anywhere."""
    return story.coming if story.about.is_cycle else story.coming[:_MOST_FREE_CHANGES]


def _draw_record(axes: list[Axes], story: Story, history: int | None, exog: Any, prefix: str = "") -> list[Any]:
    model, about, n = story.model, story.about, story.now + 2 * story.half_row
    horizon = marked(story)["hi_95"].max() * 1.04 if len(story.coming) else min(max(n // 6, 5), 200)
    horizon = horizon if about.is_log else int(horizon) + 1
    if history is None:
        cycles = 3 if canvas.is_narrow(axes[0]) else 6
        back = max(cycles * about.lap, 1.2 * horizon) if model.regimes > 1 else 6 * horizon
    else:
        back = check_count("history", history)
    first = max(n - back, 0) if about.is_log else math.ceil(max(n - back, 0))
    steps = min(int(story.now + horizon) + 1 - story.timeline.length, MOST_STEPS_AHEAD) if exog is None else len(exog)
    has_fan = (exog is not None or not about.history.exog_names) and story.posterior.is_open[0] and not about.is_log
    for ax, channel in zip(axes, about.drawn(len(axes)) or [0], strict=True):
        top, bottom = ax is axes[0], ax is axes[-1]
        inches = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
        stretch = max(3.2 / inches, 1.0)  # marks keep their size on low axes
        handles = draw_band(ax, story, first, stretch * _STRIP * bottom) if model.regimes > 1 else []
        if not about.channels:
            _draw_states(ax, story, first)
        else:
            _draw_values(ax, story, first, channel)
            canvas.y_label(ax, about.channels[channel], int(min(13 * inches, 40)) if len(axes) > 1 or prefix else 40)
            if has_fan:
                handles += _draw_fan(ax, story, story.forecast(steps, exog)[channel * steps : (channel + 1) * steps])
        handles += _draw_coming(ax, story, stretch * top)
        low, high = ax.get_ylim()
        room = (high - low) * stretch
        ax.set_ylim(low - 0.06 * room * bottom, high + 0.06 * room * top * min(len(marked(story)), 3))
        ax.set_xlim(*coordinates(story.timeline, [first - story.half_row, story.now + horizon]))
        ax.axvline(coordinates(story.timeline, story.now)[0], color=INK, linewidth=0.9, linestyle=":")
        canvas.time_axis(ax, story.timeline)
        if not bottom:
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")
    nothing = "One regime" if model.regimes == 1 else "It has ended" if story.ended.all() else "It was withdrawn"
    headline = f"Next change around {story.moment(story.coming['median'][0])}" if len(story.coming) else nothing
    shown = f" (showing the last {about.span(n - first)} of {about.span(n)})" if first and not prefix else ""
    canvas.title(axes[0], prefix + headline + ", but see the warnings" * (not story.trusted) + shown)
    return handles


def _rows_from(story: Story, first: float) -> tuple[slice, np.ndarray]:
    """The rows from the last one at or before a position, and their own positions."""
    time = story.posterior.history.rows.time
    rows = slice(max(int(np.searchsorted(time, first, "right")) - 1, 0) if first else 0, None)
    return rows, time[rows]


def _draw_values(ax: Axes, story: Story, first: float, channel: int) -> None:
    rows, positions = _rows_from(story, first)
    values, times = story.posterior.history.rows.values[rows, channel], coordinates(story.timeline, positions)
    ax.plot(times, values, color=INK, linewidth=1.0 if len(values) < 600 else 0.5)
    missing = np.isnan(np.r_[np.nan, values, np.nan])
    lone = (missing[:-2] & missing[2:]) | story.about.is_log
    ax.plot(times[lone], values[lone], ".", color=INK, markersize=2.5)


def _draw_states(ax: Axes, story: Story, first: float) -> None:
    rows, positions = _rows_from(story, first)
    labels, style = story.posterior.history.rows.labels[rows], "steps-post" if story.about.is_log else "steps-mid"
    shown = np.arange(story.about.count)
    if len(shown) > _MOST_STATES:
        shown = np.unique(labels[labels >= 0])
    heights = np.where(labels < 0, np.nan, np.searchsorted(shown, labels))
    times = coordinates(story.timeline, np.r_[positions, story.now])
    ax.plot(times, np.r_[heights, heights[-1]], color=INK, linewidth=1, drawstyle=style)
    ax.set_yticks(range(len(shown)), [shortened(story.about.labels[j], 14) for j in shown], parse_math=False)
    ax.set_ylim(-0.2, max(len(shown), 1) - 0.8)


def draw_band(ax: Axes, story: Story, first: float, strip: float, strength: float = 0.6) -> list[Any]:
    """Shade the time from `first` by regime, more strongly in a strip along the bottom. Returns the legend's keys."""
    (rows, positions), count = _rows_from(story, first), story.about.count
    path = story.about.path_of(story.posterior)[rows]
    starts = np.r_[0, runs(path)]
    bounds = np.r_[np.maximum(positions[starts], first) - story.half_row, story.now + story.half_row]
    edges, regimes = coordinates(story.timeline, bounds), path[starts]
    spans, upright = np.column_stack([edges[:-1], np.diff(edges)]), ax.get_xaxis_transform()
    for j in range(count):
        for reach, opacity in ((1, 0.16 * (strip < 1)), (strip, strength)):
            ax.broken_barh(
                spans[regimes == j],
                (0, reach),
                transform=upright,
                color=regime_colour(j),
                alpha=opacity,
                linewidth=0,
            )
    if len(spans) <= _MOST_MARKED_CHANGES:
        ax.vlines(edges[1:-1], 0, 1, transform=upright, color=GREY, linewidth=0.4)
        roomy = (
            (np.diff(bounds) > np.ptp(bounds) * (0.05 if canvas.is_narrow(ax) else 0.022))
            & (strip > 0)
            & (regimes >= 0)
        )
        for (left, width), j in zip(spans[roomy], regimes[roomy], strict=True):
            ax.text(
                left + width / 2,
                strip / (2 if strip == 1 else 2.3),
                story.about.marks[j],
                transform=upright,
                ha="center",
                va="center",
                fontsize=9 if strip == 1 else 7,
            )
    return [Patch(color=regime_colour(j), alpha=strength, linewidth=0, label=story.about.key(j)) for j in range(count)]


def _draw_fan(ax: Axes, story: Story, values: Any) -> list[Any]:
    times = coordinates(story.timeline, story.timeline.length + np.arange(len(values)))
    for level in (95, 80):
        ax.fill_between(times, values[f"lo_{level}"], values[f"hi_{level}"], color=GREY, alpha=0.2, linewidth=0)
    return ax.plot(times, values["mean"], color=INK, linewidth=1.3, linestyle="--", label="Forecast (80%, 95%)")


def _draw_coming(ax: Axes, story: Story, stretch: float) -> list[Any]:
    """A line at each median, and unless `stretch` is 0 its intervals along the top."""
    upright, last = ax.get_xaxis_transform(), story.now
    for index, row in enumerate(marked(story).to_dict("records")):
        colour, height = regime_colour(row["to_regime"]), 1 - stretch * (0.035 + 0.055 * (index % 3))
        middle = coordinates(story.timeline, last + row["median"])[0]
        ax.vlines(middle, 0, height, transform=upright, color=colour, linewidth=0.9)
        if not stretch:
            continue
        for level, width in ((95, 1.2), (80, 4.5)):
            ends = coordinates(story.timeline, [last + row[f"lo_{level}"], last + row[f"hi_{level}"]])
            ax.plot(
                ends,
                [height, height],
                transform=upright,
                color=colour,
                linewidth=width,
                solid_capstyle="butt",
            )
        ax.plot(
            middle,
            height,
            "o",
            transform=upright,
            markersize=9.5,
            markerfacecolor="white",
            markeredgecolor=colour,
        )
        ax.text(
            middle,
            height - 0.002,
            story.about.marks[row["to_regime"]],
            transform=upright,
            ha="center",
            va="center",
            fontsize=7,
        )
    key = Line2D([], [], color=GREY, marker="o", markerfacecolor="white", linewidth=3, label="Coming change (80%, 95%)")
    return [key] if len(story.coming) else []

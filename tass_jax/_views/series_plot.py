"""The main picture: the series by regime, and what comes next."""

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
    model, about, n = story.model, story.about, story.timeline.length
    horizon = int(marked(story)["hi_95"].max() * 1.04) + 1 if len(story.coming) else min(max(n // 6, 5), 200)
    if history is None:
        cycles = 3 if canvas.is_narrow(axes[0]) else 6
        history = int(max(cycles * about.lap, 1.2 * horizon)) if model.regimes > 1 else 6 * horizon
    first = max(n - check_count("history", history), 0)
    steps = min(horizon, MOST_STEPS_AHEAD) if exog is None else len(exog)
    has_fan = (exog is not None or not model._posterior.history.exog_names) and not story.ended.all()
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
        ax.set_xlim(*coordinates(story.timeline, [first - 0.5, n - 1 + horizon]))
        ax.axvline(coordinates(story.timeline, n - 1)[0], color=INK, linewidth=0.9, linestyle=":")
        canvas.time_axis(ax, story.timeline)
        if not bottom:
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")
    nothing = "It has ended" if story.ended.all() else "One regime"
    headline = f"Next change around {story.moment(story.coming['median'][0])}" if len(story.coming) else nothing
    shown = f" (showing the last {n - first:,} of {n:,} steps)" if first and not prefix else ""
    canvas.title(axes[0], prefix + headline + ", but see the warnings" * (not story.trusted) + shown)
    return handles


def _draw_values(ax: Axes, story: Story, first: int, channel: int) -> None:
    values = story.model._posterior.record.values[first:, channel]
    times = coordinates(story.timeline, first + np.arange(len(values)))
    ax.plot(times, values, color=INK, linewidth=1.0 if len(values) < 600 else 0.5)
    missing = np.isnan(np.r_[np.nan, values, np.nan])
    lone = missing[:-2] & missing[2:]
    ax.plot(times[lone], values[lone], ".", color=INK, markersize=2.5)


def _draw_states(ax: Axes, story: Story, first: int) -> None:
    labels = np.asarray(story.model._posterior.record.labels)[first:]
    times = coordinates(story.timeline, first + np.arange(len(labels)))
    ax.plot(times, np.where(labels < 0, np.nan, labels), color=INK, linewidth=1, drawstyle="steps-mid")
    names = [shortened(label, 14) for label in story.about.labels]
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.set_ylim(-0.2, len(names) - 0.8)


def draw_band(ax: Axes, story: Story, first: int, strip: float, strength: float = 0.6) -> list[Any]:
    """Shade the rows from `first` by regime, more strongly in a strip along the bottom. Returns the legend's keys."""
    count, timeline, path = story.about.count, story.timeline, story.about.path_of(story.model._posterior)[first:]
    bounds = np.r_[0, runs(path), len(path)]
    edges, regimes = coordinates(timeline, first + bounds - 0.5), path[bounds[:-1]]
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
        roomy = (np.diff(bounds) > len(path) * (0.05 if canvas.is_narrow(ax) else 0.022)) & (strip > 0)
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
    upright, last = ax.get_xaxis_transform(), story.timeline.length - 1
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

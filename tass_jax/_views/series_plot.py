"""The main picture: the series by regime, and what comes next."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tass_jax._core.arrays import runs
from tass_jax._core.validation import check_count
from tass_jax._results.forecasts import MOST_STEPS_AHEAD
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, coordinates, regime_colour
from tass_jax._views.subject import Shown
from tass_jax._views.words import Story

_MOST_MARKED_CHANGES = 120
_STRIP = 0.045  # the height of the strip that names the regimes, as a share of the axes


def series(
    model: Shown, ax: Any = None, *, changes: int | None = None, history: int | None = None, exog: Any = None
) -> Any:
    """The series shaded by regime, then the forecast fan and the coming changes with their intervals.

    Args:
        model: a fitted or conditioned model.
        ax: the axes to draw on. By default, a new figure's.
        changes: how many coming changes to show. By default, two cycles' worth.
        history: how many past steps to show. By default, up to six cycles.
        exog: future covariates. A model with covariates has a fan only as far as they are given.
    """
    story = Story(model, changes)
    ax, n = canvas.axes_or_new(ax, (11, 4.6)), story.timeline.length
    horizon = int(story.coming["hi_95"].max() * 1.04) + 1 if len(story.coming) else min(max(n // 6, 5), 200)
    if history is None:
        cycles = 3 if canvas.is_narrow(ax) else 6
        history = int(max(cycles * model.params.cycle, 1.2 * horizon)) if model.regimes > 1 else 6 * horizon
    first = max(n - check_count("history", history), 0)
    handles = _draw_past(ax, story, first)
    if model.params.exog is None or exog is not None:
        steps = min(horizon, MOST_STEPS_AHEAD) if exog is None else len(exog)
        handles += _draw_fan(ax, story, model.forecast(steps, exog=exog))
    handles += _draw_coming(ax, story)

    low, high = ax.get_ylim()
    ax.set_ylim(low - 0.06 * (high - low), high + 0.17 * (high - low) * bool(len(story.coming)))
    ax.set_xlim(*coordinates(story.timeline, [first - 0.5, n - 1 + horizon]))
    ax.axvline(coordinates(story.timeline, n - 1)[0], color=INK, linewidth=0.9, linestyle=":")
    ax.set_ylabel(_shortened(story.name, 40), parse_math=False)
    canvas.time_axis(ax, story.timeline)
    headline = f"Next change around {story.moment(story.coming['median'][0])}" if len(story.coming) else "One regime"
    shown = f" (showing the last {n - first:,} of {n:,} steps)" if first else ""
    canvas.title(ax, headline + ", but see the warnings" * (not model.trusted) + shown)
    canvas.legend_below(ax, handles, 4 if len(handles) > 6 else 6)
    return ax.figure


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _draw_past(ax: Axes, story: Story, first: int) -> list[Any]:
    model, timeline = story.model, story.timeline
    values, path = model._posterior.data.x[first:, 0], model._posterior.path[first:]
    times = coordinates(timeline, first + np.arange(len(values)))
    ax.plot(times, values, color=INK, linewidth=1.0 if len(values) < 600 else 0.5)
    missing = np.isnan(np.r_[np.nan, values, np.nan])
    lone = missing[:-2] & missing[2:]
    ax.plot(times[lone], values[lone], ".", color=INK, markersize=2.5)
    if model.regimes == 1:
        return []
    bounds = np.r_[0, runs(path), len(path)]
    edges, regimes = coordinates(timeline, first + bounds - 0.5), path[bounds[:-1]]
    spans, upright = np.column_stack([edges[:-1], np.diff(edges)]), ax.get_xaxis_transform()
    for j in range(model.regimes):
        for height, opacity in ((1, 0.16), (_STRIP, 0.6)):
            ax.broken_barh(
                spans[regimes == j],
                (0, height),
                transform=upright,
                color=regime_colour(j),
                alpha=opacity,
                linewidth=0,
            )
    if len(spans) <= _MOST_MARKED_CHANGES:
        ax.vlines(edges[1:-1], 0, 1, transform=upright, color=GREY, linewidth=0.4)
        roomy = np.diff(bounds) > len(path) * (0.04 if canvas.is_narrow(ax) else 0.014)
        for (left, width), j in zip(spans[roomy], regimes[roomy], strict=True):
            ax.text(
                left + width / 2,
                _STRIP / 2.3,
                str(j),
                transform=upright,
                ha="center",
                va="center",
                fontsize=7,
            )
    return [
        Patch(color=regime_colour(j), alpha=0.6, linewidth=0, label=f"Regime {label}")
        for j, label in enumerate(story.labels)
    ]


def _draw_fan(ax: Axes, story: Story, values: Any) -> list[Any]:
    times = coordinates(story.timeline, story.timeline.length + np.arange(len(values)))
    for level in (95, 80):
        ax.fill_between(times, values[f"lo_{level}"], values[f"hi_{level}"], color=GREY, alpha=0.2, linewidth=0)
    return ax.plot(times, values["mean"], color=INK, linewidth=1.3, linestyle="--", label="Forecast (80%, 95%)")


def _draw_coming(ax: Axes, story: Story) -> list[Any]:
    upright, last = ax.get_xaxis_transform(), story.timeline.length - 1
    for index, row in enumerate(story.coming.to_dict("records")):
        colour, height = regime_colour(row["to_regime"]), 0.965 - 0.055 * (index % 3)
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
        middle = coordinates(story.timeline, last + row["median"])[0]
        ax.vlines(middle, 0, height, transform=upright, color=colour, linewidth=0.9)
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
            str(row["to_regime"]),
            transform=upright,
            ha="center",
            va="center",
            fontsize=7,
        )
    key = Line2D([], [], color=GREY, marker="o", markerfacecolor="white", linewidth=3, label="Coming change (80%, 95%)")
    return [key] if len(story.coming) else []

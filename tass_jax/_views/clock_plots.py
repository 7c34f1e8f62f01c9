"""Pictures of the clock: where it stands, and when it will cross its thresholds."""

from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.patches import Patch, Wedge

from tass_jax._errors import TassError
from tass_jax._model.clocks.base import Belief, thresholds
from tass_jax._time.lengths import Unit
from tass_jax._views import canvas
from tass_jax._views.canvas import INK, coordinates, regime_colour
from tass_jax._views.fleet_plot import MOST_NAMED, fleet
from tass_jax._views.series_plot import marked
from tass_jax._views.subject import Shown
from tass_jax._views.text import shortened
from tass_jax._views.words import Story

_HATCHES = ("", "///", "...", "\\\\\\")
_DIAL_BINS = 64


def _story(model: Shown | Story, changes: int | None) -> Story:
    if (story := Story.of(model, changes)).model.regimes == 1:
        raise TassError("The model has one regime, so it has no clock and no coming change to draw.")
    return story


def waits(model: Shown | Story, ax: Any = None, *, changes: int | None = None) -> Any:
    """The distribution of each coming change, on the time axis. For a panel, each record's next wait."""
    story = _story(model, changes)
    if story.is_panel:
        return fleet(story, ax, records=MOST_NAMED)
    if story.coming.empty:
        raise TassError("The record has ended, so it has no coming change to draw.")
    ax, last = canvas.axes_or_new(ax, (9, 3.6)), story.now

    def style(regime: int) -> dict[str, Any]:
        colour = regime_colour(regime)
        return {"facecolor": (colour, 0.35), "edgecolor": colour, "hatch": _HATCHES[regime % len(_HATCHES)]}

    coming = marked(story)
    unit = story.about.ruler.unit(coming["median"][0]) if story.about.is_log else Unit(story.about.unit, 1)
    late = 0.5 if story.posterior.whole_steps else 0  # a whole step's bar is centred on it
    for k, row in enumerate(coming.to_dict("records"), 1):
        law = story.about.wait_distribution(story.model, k)
        ends = np.r_[0, law["steps_ahead"]]  # far out, a row stands for several steps
        shown = np.flatnonzero((law["cumulative"] > 1e-4) & (law["cumulative"] - law["probability"] < 1 - 1e-4))
        heights = (law["probability"].to_numpy() / np.diff(ends) * unit.steps)[shown[0] : shown[-1] + 1]
        edges = coordinates(story.timeline, last + late + ends[shown[0] : shown[-1] + 2])
        ax.stairs(heights, edges, fill=True, linewidth=1, **style(row["to_regime"]))
        peak = (edges[heights.argmax() :][:2].mean(), heights.max())
        ax.annotate(f"#{k}", peak, (0, 3), textcoords="offset points", ha="center", fontsize=9)
    ax.set_xlim(*coordinates(story.timeline, [last, last + coming["hi_95"].max() * 1.08 + 2]))
    ax.set_ylim(0, ax.get_ylim()[1] * 1.08)
    ax.yaxis.set_major_formatter(lambda chance, _: f"{100 * chance:g}%")
    ax.set_ylabel(f"Chance in each {unit.name}")
    canvas.time_axis(ax, story.timeline)
    canvas.title(ax, "When each coming change may fall")
    regimes = sorted(set(coming["to_regime"]))
    to = "To" if (coming["to_probability"] > 0.99).all() else "Most likely to"
    canvas.legend_below(ax, [Patch(label=f"{to} {shortened(story.about.titles[j], 24)}", **style(j)) for j in regimes])
    return ax.figure


def _spread_over_dial(belief: Belief) -> np.ndarray:
    """The chance of each sector. Cells are shared out, since whole ones would fall unevenly."""
    weights = belief.weights.sum((0, 1))
    readings, cell = np.unique(belief.readings, return_inverse=True)
    below = np.r_[0, np.cumsum(np.bincount(cell, weights))]
    return np.diff(np.interp(np.linspace(0, 1, _DIAL_BINS + 1), np.r_[0, (readings[1:] + readings[:-1]) / 2, 1], below))


def clock(model: Shown | Story, ax: Any = None) -> Any:
    """The clock as a dial: the regimes' arcs, and where it now stands."""
    story = _story(model, 1).by_regime
    about, span = story.about, story.about.span
    if not about.is_cycle:
        raise TassError("These regimes keep to no cycle, so they have no dial. Draw their routes.")
    ax, edges = canvas.axes_or_new(ax, (5, 4.4)), thresholds(story.model.params)

    def degrees(reading: float) -> float:
        return 90 - 360 * reading

    def point(reading: float, radius: float) -> tuple[float, float]:
        return radius * np.sin(2 * np.pi * reading), radius * np.cos(2 * np.pi * reading)

    handles = []
    for j, (start, end) in enumerate(pairwise(edges)):
        label = f"{about.key(j)}: {span(about.lengths[j])}"
        arc = Wedge(
            (0, 0),
            1,
            degrees(end),
            degrees(start),
            width=0.2,
            facecolor=(regime_colour(about.hue(j)), 0.6),
            edgecolor="white",
            linewidth=2,
            label=label,
        )
        handles.append(ax.add_patch(arc))
        ax.text(*point((start + end) / 2, 0.9), about.marks[j], ha="center", va="center", fontsize=11)
    beliefs = story.posterior.beliefs()
    readings, weights = (
        np.concatenate(parts) for parts in zip(*((b.readings, b.weights.sum((0, 1))) for b in beliefs), strict=True)
    )
    mass = np.mean([_spread_over_dial(belief) for belief in beliefs], axis=0)
    for index in np.flatnonzero(mass > 0.003 * mass.max()):
        sector = degrees((index + 1) / _DIAL_BINS), degrees(index / _DIAL_BINS)
        ax.add_patch(
            Wedge((0, 0), 0.76 * np.sqrt(mass[index] / mass.max()), *sector, color=INK, alpha=0.22, linewidth=0)
        )
    now = np.angle(weights @ np.exp(2j * np.pi * readings)) / (2 * np.pi)
    ax.annotate("", point(now, 0.8), (0, 0), arrowprops={"arrowstyle": "-|>", "color": INK, "linewidth": 2})
    ax.text(*point(now, 1.17), "now", ha="center", va="center", fontsize=10)
    ax.plot(0, 0, "o", color=INK)
    ax.set(xlim=(-1.35, 1.35), ylim=(-1.25, 1.25), aspect="equal")
    ax.set_axis_off()
    canvas.title(ax, "The clock, which turns clockwise")
    handles.append(Patch(color=INK, alpha=0.22, linewidth=0, label="Where it may stand"))
    canvas.legend(ax, handles, loc="upper center", bbox_to_anchor=(0.5, 0.02))
    return ax.figure

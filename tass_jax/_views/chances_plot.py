"""The first picture: the past's band of regimes, continued by the chance of each."""

from typing import Any

import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.validation import check_count
from tass_jax._predict.forecasts import MOST_STEPS_AHEAD
from tass_jax._views import canvas
from tass_jax._views.canvas import INK, coordinates, regime_colour
from tass_jax._views.series_plot import draw_band
from tass_jax._views.subject import Shown
from tass_jax._views.text import printable, shortened
from tass_jax._views.words import Story

SIZE = (10.5, 3.3)
_OPACITY, _LEAST_STEPS, _NAMED_CHANCE = 0.75, 8, 0.3


def _horizon(story: Story) -> int:
    """Far enough for the first change to have come, and most likely the next two."""
    ends = [*story.coming["median"][:3], *story.soonest["hi_80"]]
    return int(np.clip(1.25 * max(ends, default=0), _LEAST_STEPS, MOST_STEPS_AHEAD))


def chances(model: Shown | Story, ax: Any = None, *, steps: int | None = None, history: int | None = None) -> Any:
    """The regimes of the recent past as a band, then the chance of each regime at each coming step, stacked.

    For a panel it draws the record whose change is nearest.

    Args:
        model: a fitted or conditioned model.
        ax: the axes to draw on. By default, a new figure's.
        steps: how far ahead. By default, through about three changes.
        history: how many past steps. By default, as many as ahead.
    """
    story, whose = Story.of(model), ""
    if story.model.regimes == 1:
        raise TassError("The model has one regime, so there are no chances to draw.")
    if story.is_panel:
        ((name, story),) = story.nearest(1).items()
        whose = f" in record {shortened(printable(name), 30)}"
    ax, timeline, about, n = canvas.axes_or_new(ax, SIZE), story.timeline, story.about, story.timeline.length
    steps = _horizon(story) if steps is None else check_count("steps", steps, most=MOST_STEPS_AHEAD)
    first = max(n - (steps if history is None else check_count("history", history)), 0)
    handles = draw_band(ax, story, first, 1.0, _OPACITY)
    ahead = np.vstack([story.chances, about.summed(story.model._posterior.regime_chances(steps))])
    times = coordinates(timeline, n - 0.5 + np.r_[0, 0.5 + np.arange(steps)])
    colours = list(map(regime_colour, range(about.count)))
    ax.stackplot(times, ahead.T, colors=colours, alpha=_OPACITY, edgecolor="white", linewidth=0.5)
    inner = slice(1 + steps // 12, steps + 1 - max(steps // 12, 1))
    for j, (share, top) in enumerate(zip(ahead[inner].T, ahead[inner].cumsum(1).T, strict=True)):
        if share.max(initial=0) > _NAMED_CHANCE:
            at = share.argmax()
            ax.text(times[inner][at], top[at] - share[at] / 2, about.marks[j], ha="center", va="center", fontsize=9)
    ax.axvline(times[0], color=INK, linewidth=1.5)
    ax.annotate("now", (times[0], 1), (0, 2), textcoords="offset points", ha="center", va="bottom", fontsize=9)
    ax.set(xlim=(coordinates(timeline, first - 0.5)[0], times[-1]), ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.yaxis.tick_right()
    ax.yaxis.set_major_formatter(lambda chance, _: f"{chance:.0%}")
    ax.spines["left"].set_visible(False)
    canvas.time_axis(ax, timeline)
    canvas.title(ax, f"The regimes so far{whose}, and the chance of each to come", pad=16)
    canvas.legend_below(ax, handles)
    return ax.figure

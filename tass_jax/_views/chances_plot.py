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
_MOST_TIMES = 400  # at which the chances are worked out, which is more than the eye can tell apart
_OPACITY, _LEAST_STEPS, _NAMED_CHANCE = 0.75, 8, 0.3


def _horizon(story: Story) -> float:
    """Far enough for the first change to have come, and most likely the next two."""
    reach = 1.25 * max([*story.coming["median"][:3], *story.soonest["hi_80"]], default=0)
    if story.posterior.whole_steps or not reach:
        return int(np.clip(reach, _LEAST_STEPS, np.inf if story.about.is_log else MOST_STEPS_AHEAD))
    return reach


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
    ax, timeline, about = canvas.axes_or_new(ax, SIZE), story.timeline, story.about
    reach = _horizon(story) if steps is None else check_count("steps", steps, most=MOST_STEPS_AHEAD)
    back = reach if history is None else check_count("history", history)
    first = max(story.now + 2 * story.half_row - back, 0)
    handles, waits = draw_band(ax, story, first, 1.0, _OPACITY), np.linspace(0, reach, _MOST_TIMES + 1)[1:]
    waits = np.unique(np.ceil(waits)) if story.posterior.whole_steps else waits
    ahead = np.vstack([story.chances, about.summed(story.posterior.now.regime_chances(waits)[0])])
    times = coordinates(timeline, story.now + np.r_[story.half_row, waits])
    colours = list(map(regime_colour, range(about.count)))
    ax.stackplot(times, ahead.T, colors=colours, alpha=_OPACITY, edgecolor="white", linewidth=0.5)
    inner = slice(1 + len(waits) // 12, len(waits) + 1 - max(len(waits) // 12, 1))
    for j, (share, top) in enumerate(zip(ahead[inner].T, ahead[inner].cumsum(1).T, strict=True)):
        if share.max(initial=0) > _NAMED_CHANCE:
            at = share.argmax()
            ax.text(times[inner][at], top[at] - share[at] / 2, about.marks[j], ha="center", va="center", fontsize=9)
    ax.axvline(times[0], color=INK, linewidth=1.5)
    ax.annotate("now", (times[0], 1), (0, 2), textcoords="offset points", ha="center", va="bottom", fontsize=9)
    ax.set(xlim=(coordinates(timeline, first - story.half_row)[0], times[-1]), ylim=(0, 1), yticks=np.linspace(0, 1, 5))
    ax.yaxis.tick_right()
    ax.yaxis.set_major_formatter(lambda chance, _: f"{chance:.0%}")
    ax.spines["left"].set_visible(False)
    canvas.time_axis(ax, timeline)
    canvas.title(ax, f"The regimes so far{whose}, and the chance of each to come", pad=16)
    canvas.legend_below(ax, handles)
    return ax.figure

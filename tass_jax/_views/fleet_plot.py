"""A panel's records on one time axis, soonest first."""

from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from tass_jax._errors import TassError
from tass_jax._model.validation import check_count
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, regime_colour
from tass_jax._views.subject import Shown
from tass_jax._views.text import printable, shortened
from tass_jax._views.words import Story

MOST_NAMED = 30


def inches_high(records: int) -> float:
    return 2.1 + 0.2 * records if records <= MOST_NAMED else 5.5


def fleet(model: Shown | Story, ax: Any = None, *, records: int | None = None) -> Any:
    """The wait until each open record's next change, soonest first: its median and its intervals.

    `records` keeps only the first so many. Up to 30 are named, and more are numbered by rank.
    """
    story = Story.of(model)
    if not story.is_panel or story.soonest.empty:
        raise TassError("This picture needs a panel with a record that is still open. For one record, use waits.")
    about, rows = story.about, story.soonest[: None if records is None else check_count("records", records)]
    ax, ranks = canvas.axes_or_new(ax, (9, inches_high(len(rows)))), 1 + np.arange(len(rows))
    unit = about.ruler.unit(rows["median"].median())
    rows = rows.assign(**{name: rows[name] / unit.steps for name in ("median", "lo_80", "hi_80", "lo_95", "hi_95")})
    colours, named = [regime_colour(j) for j in rows["to_regime"]], len(rows) <= MOST_NAMED
    if named:
        for level, width in ((95, 1.2), (80, 5)):
            ax.hlines(ranks, rows[f"lo_{level}"], rows[f"hi_{level}"], colors=colours, linewidth=width)
        ax.scatter(rows["median"], ranks, 105, "white", edgecolors=colours, zorder=3)
        for rank, median, j in zip(ranks, rows["median"], rows["to_regime"], strict=True):
            ax.text(median, rank, about.marks[j] * (not about.is_life), ha="center", va="center", fontsize=7)
        ax.set_yticks(ranks, [shortened(printable(name), 16) for name in rows["id"]], parse_math=False)
    else:
        ax.hlines(ranks, rows["lo_80"], rows["hi_80"], colors=colours, linewidth=np.clip(220 / len(rows), 0.2, 4))
        ax.plot(rows["median"], ranks, color=INK, linewidth=1.5)
    ax.set(ylim=(len(rows) + 0.7, 0.3), xlim=(0, None), ylabel="Record" if named else "Records, by rank")
    since = "its last observation" if about.history.today is None else about.spoken(about.today)[1]
    ax.set_xlabel(f"{unit.name.capitalize()}s after {since}")
    ax.grid(axis="x", color=GREY, alpha=0.2)
    which = f"the first {len(rows):,} of " * (len(rows) < len(story.soonest)) + f"{len(story.soonest):,} records"
    canvas.title(ax, f"{'Time left' if about.is_life else 'The wait'} in {which}, soonest first")
    handles: list[Any] = [
        Patch(color=regime_colour(j), label="80% interval" if about.is_life else f"To {about.key(j)}")
        for j in sorted(set(rows["to_regime"]))
    ]
    marker = {"color": GREY, "marker": "o", "markerfacecolor": "white", "linewidth": 3} if named else {"color": INK}
    handles.append(Line2D([], [], label="Median (80%, 95%)" if named else "Median", **marker))
    canvas.legend_below(ax, handles)
    return ax.figure

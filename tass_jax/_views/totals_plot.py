"""A fleet's count in each state: the past, and the future with its band."""

from functools import partial
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes

from tass_jax._errors import TassError
from tass_jax._predict.fleet_counts import coming_counts, horizons_of, past_counts
from tass_jax._predict.horizons import as_list, horizon_steps
from tass_jax._views import canvas
from tass_jax._views.canvas import INK, coordinates, regime_colour
from tass_jax._views.fleet import Fleet
from tass_jax._views.subject import Asked, Shown
from tass_jax._views.text import shortened
from tass_jax._views.words import Story

SIZE = (10.5, 4.2)
_MOST_STATES = 5  # in one half of the picture
_AHEAD, _BACK = 24, 240  # times at which the count is drawn
_HORIZONS_BACK = 3
# Paths are simulated apart for each occupied state, and each of their changes goes through every state. With more
# pairs than this that takes minutes, so single states are drawn only up to today.
_MOST_PAIRS = 64


class _Line(NamedTuple):
    label: str
    colour: str
    past: np.ndarray
    coming: np.ndarray | None  # (3, times) the mean and its band


def totals(
    model: Shown | Story, ax: Any = None, *, within: Any = None, arrivals: bool = False, renew: bool = False
) -> Any:
    """How many of a fleet's records are open in each state, and how many have ended: so far, and to come.

    The bands are 80% intervals. Records that share no calendar have no past to draw.

    Args:
        model: a panel whose records end.
        ax: an array of two axes. By default, a new figure's.
        within: how far ahead, such as "30D". By default, about half of a record's life.
        arrivals: as in `Model.totals`. With it or with `renew`, single states are drawn only up to today.
        renew: as in `Model.totals`.
    """
    asked = Asked(() if within is None else tuple(as_list(within)), None, arrivals, renew)
    story = model if isinstance(model, Story) else Story(model, asked=asked)
    if (fleet := story.fleet) is None or not fleet.has_a_future:
        raise TassError("This picture needs a fleet whose records end, with one that is still open.")
    axes = np.ravel(canvas.axes_or_new(ax, SIZE, 1, 2))
    if len(axes) != 2:
        raise TassError(f"This picture needs 2 axes, not {len(axes)}. Pass an array of two, or none.")
    history, about = fleet.history, story.about
    horizon = horizon_steps(history, np.zeros(1, int), history.rows.now[:1], fleet.within).max()
    ahead, back = (np.linspace(0, max(horizon, 1e-9), _AHEAD + 1), np.linspace(-_HORIZONS_BACK * horizon, 0, _BACK))
    if about.posterior.whole_steps:
        ahead, back = np.unique(np.floor(ahead + 1e-7)), np.unique(np.ceil(back))
    if history.today is None:
        unit = about.ruler.unit(horizon)
        back, places = np.zeros(1), np.r_[0, ahead] / unit.steps
    else:
        back = back[back >= history.rows.origin.min() - history.today]
        places = coordinates(history.timeline, history.today + np.r_[back, ahead])
    titles = f"Open records, {'with' if fleet.has_new_records else 'with no'} new ones to come", "Endings, added up"
    for one, title, lines in zip(axes, titles, _lines(fleet, back, ahead), strict=True):
        _draw(one, places[: len(back)], places[len(back) :], lines)
        canvas.title(one, title, pad=16)
        if history.today is None:
            one.set_xlabel(f"{unit.name.capitalize()}s from now")
        else:
            canvas.time_axis(one, history.timeline)
    return axes[0].figure


def _darker(colour: str) -> str:
    """The regimes' colours are for areas, and a line in the yellow one would not show."""
    red, green, blue = (0.82 * part for part in colors.to_rgb(colour))
    return colors.to_hex((red, green, blue))


def _lines(fleet: Fleet, back: np.ndarray, ahead: np.ndarray) -> tuple[list[_Line], list[_Line]]:
    """Those of the open records and those of the ended ones. The first of each is the sum of the others."""
    about, history, final = fleet.about, fleet.history, fleet.about.is_final
    if history.today is None:
        past = about.posterior.present_chances[about.posterior.is_open].sum(0, keepdims=True)
    else:
        past = past_counts(history, history.today + back)
    past = past - past[0] * final

    def counted(count: str, regimes: np.ndarray) -> np.ndarray:
        table = fleet.count(horizons_of(history, ahead), list(compress(about.names, regimes)))
        return table[[count, f"{count}_lo_80", f"{count}_hi_80"]].to_numpy(float).T

    ended = counted("entered", final)
    still_open = counted("held", ~final) if fleet.has_new_records else fleet.census.open - ended[[0, 2, 1]]
    halves = (
        [_Line("All open", INK, past[:, ~final].sum(1), still_open)],
        [_Line("All ended", INK, past[:, final].sum(1), ended + past[-1, final].sum())],
    )
    size = past.mean(0) + past[-1]
    shown = [
        int(j)
        for own in (np.flatnonzero(~final), np.flatnonzero(final))
        if len(own) > 1
        for j in np.sort(own[np.argsort(-size[own], stable=True)][:_MOST_STATES])
    ]
    coming = None
    is_quick = np.count_nonzero(past[-1, ~final]) * np.count_nonzero(~final) <= _MOST_PAIRS
    if shown and is_quick and not fleet.has_new_records:
        # A report draws the picture twice, so the posterior keeps these.
        work_out = partial(coming_counts, about.posterior, ahead, shown)
        coming = about.posterior.once(repr(("counts", ahead.tolist(), shown)), work_out)
    for k, j in enumerate(shown):
        own = None if coming is None else coming[..., k] + past[-1, j] * final[j]
        halves[int(final[j])].append(_Line(shortened(about.labels[j], 22), _darker(regime_colour(j)), past[:, j], own))
    return halves


def _draw(ax: Axes, back: np.ndarray, ahead: np.ndarray, lines: list[_Line]) -> None:
    handles = []
    for line in lines:
        handles += ax.plot(back, line.past, color=line.colour, linewidth=1.3, label=line.label)
        if line.coming is not None:
            ax.plot(ahead, line.coming[0], color=line.colour, linewidth=1.3, linestyle="--")
            ax.fill_between(ahead, *line.coming[1:], color=line.colour, alpha=0.17, linewidth=0)
    ax.axvline(ahead[0], color=INK, linewidth=0.9, linestyle=":")
    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    ax.annotate("now", (ahead[0], 1), (0, 2), ha="center", va="bottom", fontsize=9, **place)
    ax.set(ylim=(0, None), ylabel="Records (bands: 80%)")
    ax.margins(x=0)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    canvas.legend_below(ax, handles, 3)

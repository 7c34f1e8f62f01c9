"""Pictures of what repeats: the values through a spell, and the season."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from tass_jax._errors import TassError
from tass_jax._model.arrays import harmonics
from tass_jax._model.clocks.renewing import season_speeds
from tass_jax._model.params import channels_of, clock_of
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, regime_colour
from tass_jax._views.series_plot import MOST_ROWS
from tass_jax._views.subject import Shown
from tass_jax._views.text import MONTHS, shortened
from tass_jax._views.words import Story

_TICKS = {
    "year": [month[:3] for month in MONTHS],
    "week": ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"],
    "day": [f"{hour:02}:00" for hour in range(0, 24, 3)],
}
_DOTS: dict[str, Any] = {"color": INK, "marker": "o", "markersize": 3.5, "linestyle": ""}
_HALVES = {"short": _DOTS, "long": _DOTS | {"markerfacecolor": "white"}}
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3)))


def inches_high(rows: int) -> float:
    return max(4.0, 1.3 + 1.6 * rows)


def shape(model: Shown | Story, ax: Any = None) -> Any:
    """The values through a spell of each regime: the model's mean and 80% band, and the data's mean.

    Every spell is stretched to one width, and the shorter and the longer half are drawn apart.
    Several channels get a row each, as in `series`.
    """
    about = Story.of(model).by_regime.about
    if about.model.regimes == 1 or not about.channels:
        raise TassError("A shape within the regimes needs values, and two regimes or more.")
    if about.is_log:
        raise TassError("A shape within the regimes needs a value at each step, and these rows are a log.")
    channels = about.drawn(MOST_ROWS if ax is None else np.size(ax))
    axes = canvas.rows_or_new(ax, len(channels), 9, inches_high(len(channels)))
    passing = list(np.flatnonzero(~about.is_final))
    for one, channel in zip(axes, channels, strict=True):
        for j, rows in about.profile(channel).groupby("regime"):
            places, colour = passing.index(j) + rows["place"], regime_colour(about.hue(j))
            one.axvspan(passing.index(j), passing.index(j) + 1, color=colour, alpha=0.08, linewidth=0)
            one.fill_between(places, rows["low"], rows["high"], color=colour, alpha=0.25, linewidth=0)
            one.plot(places, rows["mean"], color=colour, linewidth=2)
            for half, style in _HALVES.items():
                one.plot(places, rows[half], **style)
        names = [shortened(about.labels[j], max(60 // len(passing) // (1 + canvas.is_narrow(one)), 3)) for j in passing]
        one.set_xticks(np.arange(len(passing)) + 0.5, names, parse_math=False)
        one.set_xlim(0, len(passing))
        one.tick_params(axis="x", labelbottom=one is axes[-1], length=0)
        canvas.y_label(one, about.channels[channel], 40 if len(axes) == 1 else 18)
    axes[-1].set_xlabel("Each spell from its start to its end")
    canvas.title(axes[0], "The values through a spell")
    handles = [Line2D([], [], color=GREY, linewidth=2, label="Model: mean, 80%")]
    handles += [Line2D([], [], label=f"Data: {half}er spells", **style) for half, style in _HALVES.items()]
    canvas.legend_below(axes[-1], handles)
    return axes[0].figure


def seasonal_parts(story: Story) -> list[Any]:
    """What draws each part of the season that the model has."""
    params = story.model.params
    has_level = any(p.season_level is not None for _, p in channels_of(params))
    return [_draw_speed] * ("season_speed" in params.more) + [_draw_level] * has_level


def season(model: Shown | Story, ax: Any = None) -> Any:
    """How the clock's speed and the level follow the season. With both, `ax` is an array of two axes."""
    story = Story.of(model).by_regime
    if not (parts := seasonal_parts(story)):
        raise TassError("The model follows no season. Fit it with one, such as season='year'.")
    axes, name = canvas.rows_or_new(ax, len(parts), 9, 1 + 2.4 * len(parts)), story.posterior.estimate.season
    for one, draw in zip(axes, parts, strict=True):
        handles = draw(one, story)
        if isinstance(name, str):
            ticks = np.arange(0, len(_TICKS[name]), 2 if canvas.is_narrow(one) and name != "week" else 1)
            one.set_xticks(ticks / len(_TICKS[name]), [_TICKS[name][tick] for tick in ticks])
        else:
            period = float(story.model.params.period)
            one.xaxis.set_major_formatter(lambda share, _, period=period: f"{share * period:.3g}")
            one.set_xlabel(f"Steps into the period of {period:.4g}")
        one.set_xlim(0, 1)
        if handles:
            canvas.legend_below(one, handles, 4)
    return axes[0].figure


def _draw_speed(ax: Axes, story: Story) -> list[Any]:
    about, speeds = story.about, np.asarray(season_speeds(clock_of(story.model.params)[1]))
    bins = speeds.shape[1]
    phase = None if about.is_log else np.concatenate([record.data.phase for record in about.sample.records])
    middles, handles = (np.arange(bins) + 0.5) / bins, []
    reach = max(1 / bins, 1 / float(story.model.params.period))
    for j, speed in enumerate(speeds):
        if about.is_final[j]:
            continue
        held = middles if phase is None else np.unique(phase[about.path == j].round(3))  # a log's rows do not say
        apart = np.abs((held[:, None] - middles + 0.5) % 1 - 0.5)
        seen = np.where(apart.min(0, initial=1) <= reach, speed, np.nan)
        ax.plot(middles, speed, color=regime_colour(j), linewidth=1, linestyle=":")
        handles += ax.plot(middles, seen, color=regime_colour(j), linewidth=2, label=about.key(j))
    ax.axhline(1, color=GREY, linewidth=0.6)
    ax.set(ylabel="Times the mean speed", ylim=(0, None))
    canvas.title(ax, "How fast each regime runs towards its end")
    unseen = Line2D([], [], color=GREY, linewidth=1, linestyle=":", label="Never seen then")
    return handles if phase is None else [*handles, unseen]


def _draw_level(ax: Axes, story: Story) -> list[Any]:
    about, phase, handles = story.about, np.linspace(0, 1, 145), []
    channels, several = channels_of(story.model.params), len(about.channels) > 1
    for c, dashes in zip(about.drawn(MOST_ROWS), _DASHES, strict=False):
        emission, p = channels[c]
        if p.season_level is not None:
            x = about.sample.history.rows.values[:, c]
            unit = np.std(np.asarray(emission.working(x[~np.isnan(x)]))) if several else 1
            level = harmonics(phase, len(p.season_level)) @ p.season_level / unit
            handles += ax.plot(phase, level, color=INK, linestyle=dashes, label=shortened(about.channels[c], 22))
    ax.axhline(0, color=GREY, linewidth=0.6)
    canvas.y_label(ax, "Standard deviations" if several else about.channels[0], 26)
    scale = "" if several else channels[0][0].scale_words
    canvas.title(ax, f"What the season adds to {scale or 'the level'}")
    return handles if several else []

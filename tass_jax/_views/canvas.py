"""What all pictures share: axes, colours and the time axis."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from tass_jax._errors import TassError
from tass_jax._time.timeline import Timeline
from tass_jax._views.text import shortened

# Okabe and Ito's palette, which colour-blind readers can tell apart.
REGIME_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#777777")
_MORE_COLOURS = ("#332288", "#999933", "#882255", "#44AA99", "#8C510A", "#AA4499", "#117733", "#BBCCEE")
INK, GREY = "#1F2430", "#6B7280"


def regime_colour(regime: int) -> str:
    colours = REGIME_COLOURS + _MORE_COLOURS
    return colours[regime % len(colours)]


def axes_or_new(ax: Any, size: tuple[float, float], rows: int = 1, columns: int = 1) -> Any:
    """The given axes, or those of a new pyplot figure, without the top and right frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(rows, columns, figsize=size, layout="constrained")[1]
    for one in np.ravel(ax):
        one.spines[["top", "right"]].set_visible(False)
    return ax


def rows_or_new(ax: Any, rows: int, width: float, height: float) -> np.ndarray:
    """So many axes, one above the other: those given, or a new figure's."""
    axes = np.ravel(axes_or_new(ax, (width, height), rows))
    if len(axes) != rows:
        raise TassError(f"This picture needs {rows} axes, not {len(axes)}. Pass an array of so many, or none.")
    return axes


def is_narrow(ax: Axes) -> bool:
    """Whether the figure is about as wide as a phone."""
    return ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi < 5


def title(ax: Axes, text: str, pad: float | None = None) -> None:
    # Matplotlib measures wrapped text as mathematics whatever parse_math says, so dollar signs are escaped.
    ax.set_title(text.replace("$", r"\$"), loc="left", fontsize=11, color=INK, parse_math=True, wrap=True, pad=pad)


def y_label(ax: Axes, text: str, most: int = 40) -> None:
    ax.set_ylabel(shortened(text, most), parse_math=False)


def legend(ax: Axes, handles: list[Any], **options: Any) -> None:
    """A legend whose labels stay text, even with dollar signs or a leading underscore."""
    drawn = ax.legend(handles, ["-"] * len(handles), frameon=False, fontsize=9, **options)
    for text, handle in zip(drawn.get_texts(), handles, strict=True):
        text.set(text=handle.get_label(), parse_math=False)


def legend_below(ax: Axes, handles: list[Any], columns: int = 6) -> None:
    """A legend under the time axis, clear of its labels."""
    legend(
        ax,
        handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,
        ncols=2 if is_narrow(ax) else columns,
        handlelength=1.4,
        columnspacing=1.2,
    )


def time_axis(ax: Axes, timeline: Timeline) -> None:
    """Ticks and a label for an axis that holds `coordinates`."""
    most = 5 if is_narrow(ax) else 9
    if timeline.dated:
        locator = dates.AutoDateLocator(minticks=2 if is_narrow(ax) else 3, maxticks=most + 1)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(most, integer=True))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
        ax.set_xlabel(timeline.unit)


def coordinates(timeline: Timeline, positions: Any) -> np.ndarray:
    """Where positions, whole or not, lie on the time axis."""
    positions = np.atleast_1d(np.asarray(positions, float))
    whole = np.floor(positions)

    def place(at: np.ndarray) -> np.ndarray:
        times = timeline.times(at)
        if isinstance(times, pd.TimedeltaIndex):
            return at
        if not timeline.dated:
            return times.to_numpy(float)
        return dates.date2num(times.to_timestamp() if isinstance(times, pd.PeriodIndex) else times.tz_localize(None))

    before = place(whole)
    return before + (positions - whole) * (place(whole + 1) - before)

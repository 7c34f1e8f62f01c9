"""What a driver does to the wait."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, regime_colour
from tass_jax._views.subject import Shown
from tass_jax._views.text import printable, shortened
from tass_jax._views.words import Story

_MOST_DRIVERS, _MOST_STEPS = 4, 2000
_LINES = (("#56B4E9", "--"), (GREY, ":"), ("#D55E00", "-"))


def drawn(story: Story) -> list[str]:
    """The drivers that get a row: those with the largest effect."""
    strongest = sorted(story.about.effects, key=lambda effect: (not effect.is_clear, -abs(np.log(effect.factor))))
    return list(dict.fromkeys(effect.driver for effect in strongest))[:_MOST_DRIVERS]


def drivers(model: Shown | Story, ax: Any = None) -> Any:
    """For each of up to four drivers: how it speeds each regime, and the present wait if it is held low or high.

    `ax` is an array of two axes for each. For a panel the wait is that of the middle record.
    """
    story = Story.of(model).by_regime
    if not (names := drawn(story)):
        raise TassError("The model has no drivers. Fit it with some, such as drivers=['load'].")
    axes = np.ravel(canvas.axes_or_new(ax, (10, 0.4 + 3 * len(names)), len(names), 2))
    if len(axes) != 2 * len(names):
        raise TassError(f"This picture needs {2 * len(names)} axes, not {len(axes)}.")
    for name, (left, right) in zip(names, axes.reshape(-1, 2), strict=True):
        _draw_factors(left, story, name)
        if story.soonest.empty:
            right.set_axis_off()
        else:
            _draw_waits(right, story, name)
    return axes[0].figure


def _draw_factors(ax: Axes, story: Story, name: str) -> None:
    effects, about = [effect for effect in story.about.effects if effect.driver == name], story.about
    regimes = [story.model.regime_names.index(effect.regime) for effect in effects]
    for row, (j, effect) in enumerate(zip(regimes, effects, strict=True)):
        ax.hlines(row, effect.low, effect.high, color=regime_colour(j), linewidth=2.5)
        ax.plot(effect.factor, row, "o", color=regime_colour(j), markerfacecolor=None if effect.is_clear else "white")
        figure = f"×{effect.factor:.2f}"
        ax.annotate(figure, (effect.factor, row), (0, 6), textcoords="offset points", ha="center", fontsize=8.5)
    ax.axvline(1, color=INK, linewidth=0.8)
    ax.set(xscale="log", ylim=(len(effects) - 0.5, -0.7), xlabel="Times as fast")
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, 0.75) / 1.1, max(high, 1.33) * 1.1)
    ax.xaxis.set_major_locator(ticker.LogLocator(2, (1, 1.5) if high / low < 5 else (1,), numticks=8))
    ax.xaxis.set_major_formatter(lambda factor, _: f"{factor:.3g}")
    ax.minorticks_off()
    ax.set_yticks(range(len(effects)), [shortened(about.labels[j], 16) for j in regimes], parse_math=False)
    canvas.title(ax, f"How {shortened(printable(name), 24)} speeds each regime's end")


def _plans(history: History, name: str) -> list[tuple[Any, dict[str, Any]]]:
    """The driver at its low, its middle and its high value, or as two kinds, with the other drivers as is usual."""
    past = pd.DataFrame(history.rows.drivers, columns=history.driver_names)
    usual = {one.column: one.kinds[0] if one.kinds else past[one.column].median() for one in history.drivers}
    driver = next(one for one in history.drivers if name in one.names)
    if driver.kinds:
        levels = [driver.kinds[0], driver.kinds[1 + driver.names.index(name)]]
    elif len(levels := list(past[name].quantile([0.1, 0.5, 0.9], "nearest").unique())) == 1:
        levels = [past[name].min(), past[name].max()]  # a rare switch, such as a holiday
    return [(level, usual | {driver.column: level}) for level in levels]


def _draw_waits(ax: Axes, story: Story, name: str) -> None:
    one = story.record(story.soonest["id"][len(story.soonest) // 2]) if story.is_panel else story
    steps, handles, reach = min(6 * int(one.coming["hi_95"][0]) + 10, _MOST_STEPS), [], 2
    plans, unit = _plans(story.posterior.history, name), story.about.ruler.unit(one.coming["median"][0])
    for (level, plan), (colour, dashes) in zip(plans, _LINES[:: 4 - len(plans)], strict=True):
        law = one.model.given(pd.DataFrame(plan, range(steps))).wait_distribution()
        law, held = law[law["steps_ahead"] <= steps], f"{level:.4g}" if isinstance(level, float) else level
        waits, come = np.r_[0, law["steps_ahead"]], np.r_[0, law["cumulative"]]
        label = f"Held at {shortened(printable(held), 20)}"
        handles += ax.plot(waits / unit.steps, come, color=colour, linestyle=dashes, label=label)
        reach = max(reach, waits[come < 0.95][-1] + 2)
    ax.set(xlim=(0, reach / unit.steps), ylim=(0, 1), xlabel=f"{unit.name.capitalize()}s from now")
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    canvas.title(ax, "The chance that the next change has come")
    canvas.legend(ax, handles, loc="best")

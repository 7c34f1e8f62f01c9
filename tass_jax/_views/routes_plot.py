"""A diagram of the routes between the regimes."""

from typing import Any

import numpy as np
from matplotlib.patches import Circle, FancyArrowPatch

from tass_jax._errors import TassError
from tass_jax._views import canvas
from tass_jax._views.canvas import INK, regime_colour
from tass_jax._views.subject import Shown
from tass_jax._views.text import shortened
from tass_jax._views.words import Story

SIZE = (7.0, 5.6)
_LEAST_CHANCE, _MOST_ARROWS, _MOST_FIGURES = 0.02, 24, 14
_BEND, _ALONG = 0.16, 0.4  # an arrow's curve, and how far along it its figure sits


def routes(model: Shown | Story, ax: Any = None) -> Any:
    """Each regime with its typical length, and an arrow for each route, as wide as its chance.

    A final regime has a double ring. Routes with a chance under 2% are left out, and so are all but the
    likeliest 24.
    """
    story = Story.of(model).by_regime
    about, m = story.about, story.model.regimes
    if m == 1:
        raise TassError("The model has one regime, so it has no routes to draw.")
    ax, chances = canvas.axes_or_new(ax, SIZE), story.model.routes.to_numpy()
    angles = np.pi * (0.5 + 1 / m - 2 * np.arange(m) / m)
    places, radius = np.exp(1j * angles), min(0.17, 1.1 / m)
    rings = []
    for j, place in enumerate(places):
        centre, colour = (place.real, place.imag), regime_colour(about.hue(j))
        rings.append(ax.add_patch(Circle(centre, radius, facecolor=(colour, 0.6), edgecolor=colour)))
        if about.is_final[j]:
            ax.add_patch(Circle(centre, 0.8 * radius, fill=False, edgecolor=INK, linewidth=0.8))
        ax.text(*centre, about.marks[j], ha="center", va="center", fontsize=11)
        outward = -1j if m == 2 else place
        beside, side = place + outward * (radius + 0.05), int(np.sign(round(outward.real * (m > 6), 3)))
        beside = beside if side else place + 1j * np.sign(outward.imag + 1e-9) * (radius + 0.05)
        ax.text(
            beside.real,
            beside.imag,
            f"{shortened(about.titles[j], 20 if m < 7 else 14)}\n{about.lasts(j)}",
            ha=("center", "left", "right")[side],
            va="center" if side else "bottom" if beside.imag > place.imag else "top",
            fontsize=9,
            parse_math=False,
            bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
        )
    least_arrow, least_figure = (np.sort(chances, axis=None)[-most:][0] for most in (_MOST_ARROWS, _MOST_FIGURES))
    for i, j in np.argwhere(chances >= max(least_arrow, _LEAST_CHANCE)).tolist():
        start, end, chance = places[i], places[j], chances[i, j]
        colour = regime_colour(about.hue(i))
        arrow = FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            patchA=rings[i],
            patchB=rings[j],
            connectionstyle=f"arc3,rad={-_BEND}",
            arrowstyle="-|>",
            mutation_scale=11 + 9 * chance,
            linewidth=0.6 + 4 * chance,
            color=colour,
            joinstyle="miter",
            shrinkB=3 + 5 * chance,
            zorder=0,
        )
        ax.add_patch(arrow)
        if chance >= least_figure:
            spot = start + (end - start) * (_ALONG + 2j * _BEND * _ALONG * (1 - _ALONG))
            box = {"facecolor": "white", "edgecolor": colour, "boxstyle": "round,pad=0.2"}
            ax.text(spot.real, spot.imag, f"{chance:.0%}", ha="center", va="center", fontsize=8.5, bbox=box)
    wide, high = (1.8, 0.2) if m > 6 else (1.4, 0.45)
    ax.set(xlim=(-wide, wide), ylim=(places.imag.min() - 0.2 - high, places.imag.max() + 0.1 + high), aspect="equal")
    ax.set_axis_off()
    some = " (the likeliest routes)" * bool(least_arrow > _LEAST_CHANCE)
    canvas.title(ax, f"How long each regime lasts, and where it leads{some}")
    return ax.figure

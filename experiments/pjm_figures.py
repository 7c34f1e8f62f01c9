"""The paper's figures, for its method and for the default. Weeks count from 1."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tass_jax as tass
from tass_jax.plots import INK, REGIME_COLOURS

Compared = dict[str, tuple[tass.Model, tass.Model]]  # by method: fitted to the training weeks, and to all
_AXES = {"xlabel": "Week", "ylabel": "1000 MW"}
_FIRST_WEEKS = 60


def _weeks(model: tass.Model) -> np.ndarray:
    return model.change_points()["position"].to_numpy() + 1


def _series(figure: Figure, x: np.ndarray, _: Compared) -> None:
    ax = figure.subplots()
    ax.plot(np.arange(len(x)) + 1, x, color=INK, linewidth=0.8)
    ax.set(title="Weekly mean load", **_AXES)


def _first_weeks(figure: Figure, x: np.ndarray, compared: Compared) -> None:
    for row, (name, models) in zip(figure.subplots(len(compared), 2), compared.items(), strict=True):
        for ax, model in zip(row, models, strict=True):
            ax.plot(np.arange(_FIRST_WEEKS) + 1, x[:_FIRST_WEEKS], color=INK)
            for week in _weeks(model)[_weeks(model) <= _FIRST_WEEKS]:
                ax.axvline(week, color=REGIME_COLOURS[0], linestyle="--")
            ax.set(title=f"{name}: {len(model.series)} weeks", **_AXES)


def _changes(figure: Figure, x: np.ndarray, compared: Compared) -> None:
    for ax, (name, (trained, whole)) in zip(figure.subplots(len(compared)), compared.items(), strict=True):
        ax.plot(np.arange(len(x)) + 1, x, color=INK, linewidth=0.6)
        predicted = len(trained.series) + trained.predict_change_points(6)["steps_ahead"]
        marks = [
            (_weeks(whole), x.min() - 0.6, "o", "Found in all weeks"),
            (_weeks(trained), x.max() + 0.6, "s", "Found in training"),
            (predicted, x.max() + 0.6, "^", "Predicted"),
        ]
        for (weeks, height, marker, label), colour in zip(marks, REGIME_COLOURS, strict=False):
            ax.plot(weeks, np.full(len(weeks), height), marker, color=colour, markersize=4, label=label)
        ax.set(title=name, **_AXES)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def _residuals(figure: Figure, _: np.ndarray, compared: Compared) -> None:
    for part, (name, (trained, _)) in zip(figure.subfigures(len(compared)), compared.items(), strict=True):
        part.suptitle(name)
        trained.diagnose().plot(part.subplots(1, 4))


def _forecasts(figure: Figure, x: np.ndarray, compared: Compared) -> None:
    for ax, (name, (trained, _)) in zip(figure.subplots(len(compared)), compared.items(), strict=True):
        known = len(trained.series)
        weeks, values = np.arange(known, len(x)) + 1, trained.forecast(len(x) - known)
        ax.fill_between(
            weeks, values["lo_80"], values["hi_80"], color=REGIME_COLOURS[0], alpha=0.2, label="80% interval"
        )
        ax.plot(weeks, values["mean"], color=REGIME_COLOURS[0], linestyle="--", label="Forecast")
        ax.plot(weeks, x[known:], color=INK, label="Actual")
        ax.set(title=name, **_AXES)
    figure.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)


def draw_all(x: np.ndarray, compared: Compared, folder: Path) -> list[str]:
    """Write the figures, and return their file names."""
    names = []
    for draw in (_series, _first_weeks, _changes, _residuals, _forecasts):
        figure = Figure(figsize=(12, 3.5 if draw is _series else 6.5), layout="constrained")
        draw(figure, x, compared)
        names.append(f"pjm{draw.__name__}.png")
        figure.savefig(folder / names[-1], dpi=110)
    return names

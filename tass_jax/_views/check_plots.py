"""Pictures that check a model: its residuals, its rivals by BIC, and its backtest."""

from typing import Any

import numpy as np
from matplotlib import ticker

from tass_jax._core.validation import check_choice
from tass_jax._errors import TassError
from tass_jax._evaluation.diagnostics import Checks
from tass_jax._evaluation.scoring import MARKOV, MODEL, RULE, Scores
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, REGIME_COLOURS, coordinates
from tass_jax._views.subject import Shown
from tass_jax._views.tables import METHOD_NAMES

_BLUE, _ORANGE = REGIME_COLOURS[:2]
_RESIDUALS = {"noise": "Noise", "clock": "Clock steps"}


def _checks(source: Shown | Checks) -> Checks:
    return source if isinstance(source, Checks) else source.diagnose()


def qq(source: Shown | Checks, ax: Any = None, *, residual: str = "noise") -> Any:
    """The "noise" or "clock" residuals against the model's quantiles, with a pointwise 95% band."""
    tables = _checks(source).qq
    table, ax = tables[check_choice("residual", residual, tuple(tables))], canvas.axes_or_new(ax, (4.6, 3.8))
    ax.fill_between(
        table["expected"],
        table["lo_95"],
        table["hi_95"],
        color=GREY,
        alpha=0.25,
        linewidth=0,
        label="95% band",
    )
    ax.plot(table["expected"], table["expected"], color=GREY, linewidth=0.8)
    ax.plot(table["expected"], table["observed"], ".", color=_BLUE, markersize=3.5)
    ax.set(xlabel="Expected", ylabel="Observed")
    ax.locator_params(nbins=5)
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    canvas.title(ax, f"{_RESIDUALS[residual]}: quantiles")
    return ax.figure


def acf(source: Shown | Checks, ax: Any = None, *, residual: str = "noise") -> Any:
    """The autocorrelations of the "noise" or "clock" residuals, with a 95% band."""
    tables = _checks(source).acf
    table, ax = tables[check_choice("residual", residual, tuple(tables))], canvas.axes_or_new(ax, (4.6, 3.8))
    ax.axhspan(table["lo_95"][0], table["hi_95"][0], color=GREY, alpha=0.25, linewidth=0)
    ax.bar(table["lag"], table["acf"], 0.6, color=_BLUE)
    ax.axhline(0, color=INK, linewidth=0.6)
    reach = 1.2 * max(table["acf"].abs().max(), table["hi_95"][0])
    ax.set(xlabel="Lag", ylabel="Correlation", ylim=(-reach, reach))
    canvas.title(ax, f"{_RESIDUALS[residual]}: autocorrelation")
    return ax.figure


def diagnostics(source: Shown | Checks, ax: Any = None) -> Any:
    """QQ and ACF plots of each residual series. `ax` is an array of two axes for each."""
    checks = _checks(source)
    axes = np.ravel(canvas.axes_or_new(ax, (9, 3.2 * len(checks.qq)), len(checks.qq), 2))
    if len(axes) != 2 * len(checks.qq):
        raise TassError(f"The diagnostics need {2 * len(checks.qq)} axes, not {len(axes)}.")
    for residual, (left, right) in zip(checks.qq, axes.reshape(-1, 2), strict=True):
        qq(checks, left, residual=residual)
        acf(checks, right, residual=residual)
    return axes[0].figure


def bic(model: Shown, ax: Any = None) -> Any:
    """How far each candidate's BIC lies above the lowest."""
    table = model.bic_table
    if table.empty:
        raise TassError("These parameters were given, so no candidates were compared.")
    ax = canvas.axes_or_new(ax, (6, 1.3 + 0.4 * len(table)))
    labels = [f"{m} regime{'s' * (m > 1)}" for m in table["regimes"]]
    if table["ar_order"].nunique() > 1:
        labels = [f"{label}, AR({order})" for label, order in zip(labels, table["ar_order"], strict=True)]
    excess = table["bic"] - table["bic"].min()
    bars = ax.barh(labels, excess, 0.6, color=[_BLUE if chosen else "#B8BEC8" for chosen in table["chosen"]])
    texts = [
        (f"+{e:,.1f}" if e else "lowest") + ", chosen" * chosen
        for e, chosen in zip(excess, table["chosen"], strict=True)
    ]
    ax.bar_label(bars, texts, padding=4, fontsize=9)
    ax.invert_yaxis()
    ax.set(xlabel="BIC above the lowest", xlim=(0, 1.3 * excess.max() + 1))
    canvas.title(ax, "Candidates: shorter is better")
    return ax.figure


def backtest(result: Scores, ax: Any = None) -> Any:
    """The error of the predicted next change from each origin, for the model and for the simple rules."""
    ax, scores, level = canvas.axes_or_new(ax, (10, 4.2)), result.change_scores, f"{result.levels[0]:g}"
    styles = {
        MARKOV: {"color": "#9CA3AF", "linestyle": ":", "linewidth": 1.2},
        RULE: {"color": _ORANGE, "linestyle": "--", "linewidth": 1.3},
        MODEL: {"color": _BLUE, "linewidth": 1.6, "marker": "."},
    }
    handles: list[Any] = []
    for method, style in styles.items():
        rows = result.changes[result.changes["method"] == method].dropna(subset="actual")
        times = coordinates(result._timeline, rows["origin"])
        label = f"{METHOD_NAMES[method]}: {scores.loc[method, 'mae']:.2f}"
        handles = ax.plot(times, rows["wait"] - rows["actual"], label=label, **style) + handles
    low, high = (rows[f"{end}_{level}"] - rows["actual"] for end in ("lo", "hi"))
    handles.append(
        ax.fill_between(times, low, high, color=_BLUE, alpha=0.15, linewidth=0, label=f"Its {level}% interval")
    )
    handles.insert(1, handles.pop())
    ax.axhline(0, color=INK, linewidth=0.8)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.set_ylabel(f"Predicted less actual, in {result._timeline.unit}s")
    canvas.time_axis(ax, result._timeline)
    canvas.title(ax, "Error in dating the next change from each origin, and its mean size")
    canvas.legend_below(ax, handles)
    return ax.figure

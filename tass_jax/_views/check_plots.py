"""Pictures that check a model: its residuals, and its rivals by BIC."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from tass_jax._errors import TassError
from tass_jax._evaluate.diagnostics import Checks
from tass_jax._model.validation import check_choice
from tass_jax._views import canvas
from tass_jax._views.canvas import GREY, INK, REGIME_COLOURS
from tass_jax._views.subject import Shown, posterior_of
from tass_jax._views.text import printable, shortened

_BLUE = REGIME_COLOURS[0]


def _checks(source: Shown | Checks) -> Checks:
    return source if isinstance(source, Checks) else source.diagnose()


def _title(source: Shown | Checks, residual: str) -> str:
    """What a residual series is called. Only a model knows its channels' names."""
    if residual == "clock":
        return "Clock steps"
    channel = int(residual.partition("_")[2] or 0)
    names = () if isinstance(source, Checks) else posterior_of(source).history.channels
    return f"Noise in {shortened(printable(names[channel]), 20)}" if len(names) > 1 else residual.capitalize()


def _residuals(checks: Checks) -> tuple[str, ...]:
    if not checks.qq:
        raise TassError("A model of states alone has no residuals to draw. See diagnose().durations, or a backtest.")
    return tuple(checks.qq)


def qq(source: Shown | Checks, ax: Any = None, *, residual: str = "noise") -> Any:
    """The "noise" or "clock" residuals against the model's quantiles, with a pointwise 95% band."""
    checks = _checks(source)
    table = checks.qq[check_choice("residual", residual, _residuals(checks))]
    return _draw_qq(canvas.axes_or_new(ax, (4.6, 3.8)), table, _title(source, residual))


def _draw_qq(ax: Any, table: Any, title: str) -> Any:
    ax.fill_between(
        table["expected"], table["lo_95"], table["hi_95"], color=GREY, alpha=0.25, linewidth=0, label="95% band"
    )
    ax.plot(table["expected"], table["expected"], color=GREY, linewidth=0.8)
    ax.plot(table["expected"], table["observed"], ".", color=_BLUE, markersize=3.5)
    ax.set(xlabel="Expected", ylabel="Observed")
    ax.locator_params(nbins=5)
    ax.legend(frameon=False, fontsize=9, loc="upper left")
    canvas.title(ax, f"{title}: quantiles")
    return ax.figure


def acf(source: Shown | Checks, ax: Any = None, *, residual: str = "noise") -> Any:
    """The autocorrelations of the "noise" or "clock" residuals, with a 95% band."""
    checks = _checks(source)
    table = checks.acf[check_choice("residual", residual, _residuals(checks))]
    return _draw_acf(canvas.axes_or_new(ax, (4.6, 3.8)), table, _title(source, residual))


def _draw_acf(ax: Any, table: Any, title: str) -> Any:
    ax.axhspan(table["lo_95"][0], table["hi_95"][0], color=GREY, alpha=0.25, linewidth=0)
    ax.bar(table["lag"], table["acf"], 0.6, color=_BLUE)
    ax.axhline(0, color=INK, linewidth=0.6)
    reach = 1.2 * max(table["acf"].abs().max(), table["hi_95"][0])
    ax.set(xlabel="Lag", ylabel="Correlation", ylim=(-reach, reach))
    canvas.title(ax, f"{title}: autocorrelation")
    return ax.figure


def diagnostics(source: Shown | Checks, ax: Any = None) -> Any:
    """QQ and ACF plots of each residual series. `ax` is an array of two axes for each."""
    checks = _checks(source)
    return draw_residuals(source, checks, _residuals(checks), ax)


def draw_residuals(source: Shown | Checks, checks: Checks, residuals: Sequence[str], ax: Any) -> Any:
    axes = np.ravel(canvas.axes_or_new(ax, (9, 3.2 * len(residuals)), len(residuals), 2))
    if len(axes) != 2 * len(residuals):
        raise TassError(f"The diagnostics need {2 * len(residuals)} axes, not {len(axes)}.")
    for residual, (left, right) in zip(residuals, axes.reshape(-1, 2), strict=True):
        _draw_qq(left, checks.qq[residual], _title(source, residual))
        _draw_acf(right, checks.acf[residual], _title(source, residual))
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

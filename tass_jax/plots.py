"""Pictures. Each function draws on the axes it is given, or on a new figure, and returns the figure."""

from tass_jax._views.backtest_plots import backtest, calibration, track_record
from tass_jax._views.canvas import INK, REGIME_COLOURS
from tass_jax._views.check_plots import acf, bic, diagnostics, qq
from tass_jax._views.clock_plots import clock, waits
from tass_jax._views.cycle_plots import season, shape
from tass_jax._views.series_plot import series

__all__ = [
    "INK",
    "REGIME_COLOURS",
    "acf",
    "backtest",
    "bic",
    "calibration",
    "clock",
    "diagnostics",
    "qq",
    "season",
    "series",
    "shape",
    "track_record",
    "waits",
]

"""Pictures. Each function draws on the axes it is given, or on a new figure, and returns the figure."""

from tass_jax._views.backtest_plots import backtest, calibration, track_record
from tass_jax._views.canvas import INK, REGIME_COLOURS
from tass_jax._views.chances_plot import chances
from tass_jax._views.check_plots import acf, bic, diagnostics, qq
from tass_jax._views.clock_plots import clock, waits
from tass_jax._views.cycle_plots import season, shape
from tass_jax._views.driver_plot import drivers
from tass_jax._views.fleet_plot import fleet
from tass_jax._views.routes_plot import routes
from tass_jax._views.series_plot import series
from tass_jax._views.totals_plot import totals

__all__ = [
    "INK",
    "REGIME_COLOURS",
    "acf",
    "backtest",
    "bic",
    "calibration",
    "chances",
    "clock",
    "diagnostics",
    "drivers",
    "fleet",
    "qq",
    "routes",
    "season",
    "series",
    "shape",
    "totals",
    "track_record",
    "waits",
]

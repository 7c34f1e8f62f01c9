"""The result of `backtest`."""

from typing import Any

from tass_jax._evaluate.scoring import Scores


class Backtest(Scores):
    __doc__ = Scores.__doc__

    def plot(self, ax: Any = None) -> Any:
        """Draw the predicted waits against the actual ones and the baselines. Returns the figure."""
        from tass_jax._views import backtest_plots

        return backtest_plots.backtest(self, ax)

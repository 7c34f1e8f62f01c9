"""The result of `Model.diagnose`."""

from typing import Any

from tass_jax._evaluate.diagnostics import Checks


class Diagnostics(Checks):
    __doc__ = Checks.__doc__

    def plot(self, ax: Any = None) -> Any:
        """Draw the QQ and ACF plots, on two axes for each residual series. Returns the figure."""
        from tass_jax._views import check_plots  # Matplotlib is slow to import

        return check_plots.diagnostics(self, ax)

"""`tass demo`."""

import os
import tempfile

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import Predicting, Showing
from tass_jax._data.files.read_options import ReadOptions

_DEMO_REPORT = "tass-demo.html"


def demo(predicting: Predicting, showing: Showing) -> None:
    """Predict the turns of the solar cycle, and write a report.

    The series is the square root of the yearly sunspot numbers that statsmodels ships. With two
    regimes, they are the rise and the fall of the cycle. The report goes to tass-demo.html.

    \b
    Example:
      tass demo
    """
    from statsmodels.datasets import sunspots

    from tass_jax._cli import answer, inputs

    folder = "." if os.access(".", os.W_OK) else tempfile.gettempdir()
    showing.report = showing.report or os.path.join(folder, _DEMO_REPORT)
    inputs.check_outputs([showing.report, showing.save], [])
    answer.check_showing(showing, ReadOptions())
    counts = sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")["SUNACTIVITY"]
    source = "The square root of the yearly sunspot numbers, 1700 to 2008, as shipped with statsmodels."
    terminal.note(source)
    with terminal.working("Fitting"):
        model = tass_jax.fit((counts**0.5).rename("solar activity"), 2)
    answer.present(model, predicting, showing, ReadOptions(), (source,))

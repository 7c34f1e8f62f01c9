"""`tass demo`."""

import os
import tempfile
from typing import Annotated, Any

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import Predicting, Showing, flag
from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions

_DEMO_REPORT = "tass-demo.html"
_WARM, _MONTHS = 0.5, 3


def _elnino() -> tuple[str, dict[str, Any]]:
    import pandas as pd
    from statsmodels.datasets import elnino

    by_month = elnino.load_pandas().data.set_index("YEAR")
    months = pd.period_range("1950-01", periods=by_month.size, freq="M")
    excess = pd.Series((by_month - by_month.mean()).to_numpy().ravel(), months)
    warm_months = (excess > _WARM).rolling(_MONTHS).sum()
    labels = warm_months.map({_MONTHS: "El Niño", 0: "neutral"}).ffill()
    source = (
        "NOAA's sea temperature off Peru, 1950 to 2010, as shipped with statsmodels, less each calendar "
        f"month's mean. The labels come from a rule, and are not NOAA's: El Niño begins after {_MONTHS} months in a "
        f"row above +{_WARM} °C, and ends after {_MONTHS} that are not."
    )
    # The default tries more, and takes longer.
    quick = {"extend": False, "regularity": "own", "shape": "auto", "sharpen": "auto"}
    return source, {"series": pd.DataFrame({"sea temperature": excess, "regime": labels}), "labels": "regime", **quick}


def _sunspots() -> tuple[str, dict[str, Any]]:
    from statsmodels.datasets import sunspots

    counts = sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")["SUNACTIVITY"]
    source = "The square root of the yearly sunspot numbers, 1700 to 2008, as shipped with statsmodels."
    return source, {"series": (counts**0.5).rename("solar activity"), "regimes": 2}


_EXAMPLES = {"elnino": _elnino, "sunspots": _sunspots}


def demo(
    predicting: Predicting,
    showing: Showing,
    example: Annotated[
        str | None, flag("elnino|sunspots", "Which data. [default: elnino, or sunspots for the particle filter]")
    ] = None,
) -> None:
    """Predict the next El Niño from its labelled history, and write a report.

    The data is the monthly sea temperature off Peru that statsmodels ships, labelled by a threshold
    rule. The sunspots have no labels, and the paper's model finds their rise and fall. The report
    goes to tass-demo.html.

    \b
    Example:
      tass demo
    """
    from tass_jax._cli import answer, inputs

    example = example or ("sunspots" if predicting.view()["filter"] == "particles" else "elnino")
    if example not in _EXAMPLES:
        raise TassError(f"--example must be {' or '.join(_EXAMPLES)}, not {example!r}.")
    folder = "." if os.access(".", os.W_OK) else tempfile.gettempdir()
    showing.report = showing.report or os.path.join(folder, _DEMO_REPORT)
    inputs.check_outputs([showing.report, showing.save], [])
    answer.check_showing(showing, ReadOptions())
    source, arguments = _EXAMPLES[example]()
    terminal.note(source)
    with terminal.working("Fitting"):
        model = tass_jax.fit(**arguments)
    answer.present(model, predicting, showing, ReadOptions(), (source,))

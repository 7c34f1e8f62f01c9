"""`tass demo`."""

import os
import tempfile
from typing import Annotated, Any

from typer import Argument

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import Predicting, Showing, flag
from tass_jax._errors import TassError
from tass_jax._io.files.read_options import ReadOptions

_DEMO_REPORT = "tass-demo.html"
_SUNSPOTS = "The yearly sunspot numbers, 1700 to 2008, as shipped with statsmodels."
_ACTIVE, _WARM, _MONTHS, _BIRTHS = 40, 0.5, 3, 3


def _sunspot_numbers() -> Any:
    from statsmodels.datasets import sunspots

    return sunspots.load_pandas().data.astype({"YEAR": int}).set_index("YEAR")["SUNACTIVITY"]


def _cycle() -> tuple[str, dict[str, Any]]:
    frame = _sunspot_numbers().to_frame("sunspots")
    frame["sun"] = (frame["sunspots"] > _ACTIVE).map({True: "active", False: "quiet"})
    source = f"{_SUNSPOTS} The labels come from a rule: the sun is active above {_ACTIVE}."
    return source, {"series": frame, "labels": "sun"}


def _free() -> tuple[str, dict[str, Any]]:
    import pandas as pd
    from statsmodels.datasets import elnino

    by_month = elnino.load_pandas().data.set_index("YEAR")
    months = pd.period_range("1950-01", periods=by_month.size, freq="M")
    excess = pd.Series((by_month - by_month.mean()).to_numpy().ravel(), months)
    mean = excess.rolling(_MONTHS, min_periods=1).mean()
    labels = pd.cut(mean, [-float("inf"), -_WARM, _WARM, float("inf")], labels=["cold", "neutral", "warm"]).astype(str)
    source = (
        "NOAA's sea temperature off Peru, 1950 to 2010, as shipped with statsmodels. The labels come from a rule: "
        f"warm or cold while the last {_MONTHS} months are over {_WARM} °C from normal."
    )
    return source, {"series": pd.DataFrame({"sea temperature": excess, "sea": labels}), "labels": "sea"}


def _fleet() -> tuple[str, dict[str, Any]]:
    from statsmodels.datasets import fertility

    wide = fertility.load_pandas().data.set_index("Country Name").loc[:, "1960":"2011"].dropna()
    rates = wide[wide.loc[:, :"1965"].min(axis=1) >= _BIRTHS].rename(columns=int).stack()
    fallen = (rates < _BIRTHS).groupby(level=0).cummax()
    frame = rates.to_frame("births per woman").assign(fell=fallen.groupby(level=0).transform("any"))[~fallen]
    source = (
        "The World Bank's fertility rates, 1960 to 2011, as shipped with statsmodels. Each country is a record, "
        f"which ends when its rate first falls below {_BIRTHS} births per woman."
    )
    return source, {
        "series": frame.rename_axis(["country", "year"]).reset_index("country"),
        "id": "country",
        "ended": "fell",
    }


def _sunspots() -> tuple[str, dict[str, Any]]:
    source = f"{_SUNSPOTS} It fits their square root, without labels."
    return source, {"series": (_sunspot_numbers() ** 0.5).rename("solar activity"), "regimes": 2}


_EXAMPLES = {"cycle": _cycle, "free": _free, "fleet": _fleet, "sunspots": _sunspots, "elnino": _free}


def demo(
    predicting: Predicting,
    showing: Showing,
    case: Annotated[str | None, Argument(metavar="[cycle|free|fleet]", help="Which case. [default: cycle]")] = None,
    example: Annotated[
        str | None, flag("NAME", "The case, as a flag. It may also be sunspots: the paper's model, without labels.")
    ] = None,
) -> None:
    """Predict from real data that statsmodels ships, and write a report to tass-demo.html.

    \b
    cycle  when the sun next turns active
    free   whether the sea off Peru next turns warm, neutral or cold, and when
    fleet  how many countries' fertility will soon fall below 3, and which

    \b
    Examples:
      tass demo
      tass demo fleet
    """
    from tass_jax._cli import answer, inputs

    example = case or example or ("sunspots" if predicting.view()["filter"] == "particles" else "cycle")
    if example not in _EXAMPLES:
        raise TassError(f"The case must be cycle, free, fleet or sunspots, not {example!r}.")
    folder = "." if os.access(".", os.W_OK) else tempfile.gettempdir()
    showing.report = showing.report or os.path.join(folder, _DEMO_REPORT)
    inputs.check_outputs(showing.outputs, [])
    answer.check_showing(showing, ReadOptions())
    source, arguments = _EXAMPLES[example]()
    terminal.note(source)
    with terminal.working("Fitting"):
        model = tass_jax.fit(**arguments)
    answer.present(model, predicting, showing, ReadOptions(), (source,))

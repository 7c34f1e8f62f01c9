"""`tass demo`, `tass predict` and `tass update`. Heavy imports wait until the arguments have been read."""

import os
import tempfile
from typing import Annotated

from typer import Argument, Option

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Fitting, Predicting, Reading, Showing
from tass_jax._data.files.read_options import ReadOptions
from tass_jax._errors import TassError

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


def predict(file: File, predicting: Predicting, fitting: Fitting, reading: Reading, showing: Showing) -> None:
    """Fit a series, and predict its next changes of regime.

    \b
    Example:
      tass predict load.csv --resample W --regimes 2 --report load.html
    """
    from tass_jax._cli import answer, inputs

    options, read_options = fitting.options(), reading.options()
    predicting.view()
    inputs.check_outputs([showing.report, showing.save], [file, showing.future])
    answer.check_showing(showing, read_options)
    read = inputs.read(file, read_options)
    with terminal.working("Fitting"):
        model = tass_jax.fit(read.series, exog=read.exog, **options)
    answer.present(model, predicting, showing, read.options, (read.description, *read.notes))


def update(
    saved: Annotated[str, Argument(metavar="MODEL", help="A model saved by `tass predict --save`.")],
    file: File,
    predicting: Predicting,
    reading: Reading,
    showing: Showing,
    refit: Annotated[bool, Option("--refit", help="Fit the parameters again, from the saved ones.")] = False,
    in_place: Annotated[bool, Option("--in-place", help="Replace MODEL with the updated model.")] = False,
) -> None:
    """Take new observations into a saved model, and predict again.

    FILE may hold only the new rows, or repeat earlier ones. It is read as the first file was.
    MODEL stays as it is unless you pass --in-place.

    \b
    Example:
      tass update model.json this-week.csv --save newer.json
    """
    from tass_jax._cli import answer, inputs
    from tass_jax._results.saved_files import load

    if in_place and showing.save:
        raise TassError("Give either --in-place or --save, not both.")
    inputs.check_outputs([showing.report, showing.save], [saved, file, showing.future])
    showing.save = saved if in_place else showing.save
    posterior, earlier = load(saved)
    model = tass_jax.Model(posterior)
    read_options = reading.options(earlier)
    answer.check_showing(showing, read_options)
    read = inputs.read(file, read_options)
    with terminal.working("Updating"):
        updated = model.update(read.series, exog=read.exog, refit=refit)
    terminal.note(f"Took in {len(updated.series) - len(model.series):,} new step(s).")
    answer.present(updated, predicting, showing, read.options, (read.description, *read.notes))
    if not showing.save:
        terminal.note("The updated model was not saved. To keep it, pass --save NEW.json or --in-place.")

"""`tass predict`. In every command, heavy imports wait until the arguments have been read."""

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Predicting, Reading, Showing
from tass_jax._cli.model_flags import Fitting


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
        model = tass_jax.fit(**read.fit_arguments | options)
    inputs.say_inferred(model._posterior.history)
    answer.present(model, predicting, showing, read.options, (read.description, *read.notes))

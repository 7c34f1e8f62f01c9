"""`tass predict`. In every command, heavy imports wait until the arguments have been read."""

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Predicting, Showing
from tass_jax._cli.model_flags import Fitting
from tass_jax._cli.read_flags import ReadFlags


def predict(file: File, predicting: Predicting, fitting: Fitting, reading: ReadFlags, showing: Showing) -> None:
    """Say what state comes next in a file, and when.

    \b
    Examples:
      tass predict lake.csv --labels ice --report lake.html
      tass predict engines.csv --id-column unit --ended failed
      tass predict tickets.csv --labels state --within 7D --table open.csv
    """
    from tass_jax._cli import answer, inputs
    from tass_jax._views.subject import posterior_of

    options, read_options = fitting.options(), reading.options()
    predicting.view()
    inputs.check_outputs(showing.outputs, [file, showing.future])
    answer.check_showing(showing, read_options)
    read = inputs.read(file, read_options)
    with terminal.working("Fitting"):
        model = tass_jax.fit(**read.fit_arguments | options)
    inputs.say_inferred(posterior_of(model).history)
    answer.present(model, predicting, showing, read.options, (read.description, *read.notes), read.roles)

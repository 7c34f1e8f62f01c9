"""`tass update`."""

import os
from contextlib import nullcontext
from typing import Annotated

from typer import Argument, Option

import tass_jax
from tass_jax._cli import terminal
from tass_jax._cli.groups import File, Predicting, Showing
from tass_jax._cli.read_flags import ReadFlags
from tass_jax._errors import TassError
from tass_jax._writing import sole_use


def update(
    saved: Annotated[str, Argument(metavar="MODEL", help="A model saved by `tass predict --save`.")],
    file: File,
    predicting: Predicting,
    reading: ReadFlags,
    showing: Showing,
    refit: Annotated[bool, Option("--refit", help="Fit the parameters again, from the saved ones.")] = False,
    revise: Annotated[bool, Option("--revise", help="Let rows that the model has seen replace what it holds.")] = False,
    in_place: Annotated[bool, Option("--in-place", help="Replace MODEL with the updated model.")] = False,
) -> None:
    """Take new observations into a saved model, and predict again.

    FILE may hold only the new rows, or repeat earlier ones. It is read as the first file was.
    MODEL stays as it is unless you pass --in-place.

    \b
    Examples:
      tass update model.json this-week.csv --save newer.json
      tass update fleet.json today.csv --in-place --within 7D --table open.csv
    """
    from tass_jax._cli import answer, inputs
    from tass_jax._io.saved_files import load
    from tass_jax._views.subject import posterior_of

    if in_place and showing.save:
        raise TassError("Give either --in-place or --save, not both.")
    deadline = None
    if reading.deadline is not None and answer.is_length(reading.deadline):
        deadline, reading.deadline = reading.deadline, None
    if reading.role or reading.where or reading.deadline:
        raise TassError("A model reads later rows by the roles that it was fitted with. To change them, fit again.")
    inputs.check_outputs(showing.outputs, [saved, file, showing.future])
    showing.save = saved if in_place else showing.save
    with sole_use(saved) if in_place and os.path.isfile(saved) else nullcontext():
        posterior, earlier = load(saved)
        model = tass_jax.Model(posterior)
        read_options = reading.options(inputs.options_for(posterior.history, earlier))
        answer.check_showing(showing, read_options)
        read = inputs.read(file, read_options)
        with terminal.working("Updating"):
            updated = model.update(**read.update_arguments, refit=refit, **({"revise": True} if revise else {}))
        before, after = (posterior_of(one).history for one in (model, updated))
        added = len(after.rows.time) - len(before.rows.time)
        terminal.note(f"Took in {added:,} new {'step' if after.timing == 'steps' else 'row'}(s).")
        answer.present(updated, predicting, showing, read.options, (read.description, *read.notes), deadline=deadline)
    if not showing.save:
        terminal.note("The updated model was not saved. To keep it, pass --save NEW.json or --in-place.")

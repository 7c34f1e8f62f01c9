"""Spoil the tables of fleets and cases at random. `python -m tests.tables.fuzzing 0 5000` prints each traceback."""

import random
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tass_jax._data.history import as_history
from tass_jax._errors import TassError
from tass_jax._io.files.reading import ReadOptions, read_series
from tass_jax._tables.roles.vocabulary import ROLES
from tests.cli.fuzzing import HEADERS, spoilt
from tests.fuzzing import count_read, fuzz_at_length
from tests.histories import saved_again
from tests.io.files.support import history_of
from tests.tables.shapes import RENEWALS, SHAPES
from tests.tables.support import advised_arguments, as_options, as_xes

SAMPLES = [(shape.table, shape.asked) for shape in SHAPES.values()] + list(RENEWALS.values())
NAMES = [*HEADERS, "event", "status", "censored", "age", "entry", "from", "to", "field", "due", "lifecycle", "count"]
XES = as_xes()


def read_every_way(seed, folder):
    """As a file and a frame, and then as later rows. Only a `TassError` may stop them. Gives how many got through."""
    rng, path = random.Random(seed), Path(folder) / "spoilt"
    table, asked = rng.choice(SAMPLES)
    text = table[: rng.choice([2, 12, 150, 150])].to_csv(index=False)
    path.write_text(spoilt(rng, text, NAMES) if rng.random() < 0.8 else text)
    asked = {name: value for name, value in asked.items() if rng.random() < 0.85}
    if rng.random() < 0.4:
        roles = [*ROLES, "duration:days", "ended:1", "outcome:0", "to:0"]
        asked["roles"] = {rng.choice(table.columns): rng.choice(roles) for _ in range(rng.randint(1, 2))}
    asked |= rng.choice([{}] * 8 + [{"ended": True}, {"log": "visits"}, {"step": "1D"}])

    def from_file():
        if rng.random() < 0.05:
            cut = rng.randrange(len(XES))
            path.write_text(
                XES[:cut] + rng.choice(["", "<", '"', "<event/>", "</trace><trace>"]) + XES[cut + rng.randrange(60) :]
            )
            return history_of(read_series(path))
        first = read_series(path, ReadOptions(**as_options(asked)))
        history = saved_again(history_of(first))
        path.write_text(spoilt(rng, text, NAMES))
        with suppress(TassError):
            history.extend(**read_series(path, first.options).update_arguments)

    def from_frame():
        try:
            frame = pd.read_csv(path)
        except ValueError:
            raise TassError("pandas cannot read it") from None
        try:
            history = as_history(frame, **asked)
        except TassError as refusal:
            history = as_history(frame, **asked | advised_arguments(refusal))
        for later in (history.extend, history.like, history.continued):
            with suppress(TassError):
                later(rng.choice([frame, table])[-rng.randint(1, 9) :])

    return count_read(from_frame, from_file)


if __name__ == "__main__":
    warnings.simplefilter("error")
    fuzz_at_length(read_every_way)

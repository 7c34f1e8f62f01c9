"""Ways to look at a history."""

import json

from tass_jax._api.fit import history_of, settings_of, with_defaults
from tass_jax._io.saved_history import history_from, history_json


def prepared(**given):
    """The history, the settings and the view that `fit` would work with."""
    history = history_of(options := with_defaults(given))
    return history, *settings_of(history, options)


def saved_again(history):
    return history_from(json.loads(json.dumps(history_json(history), allow_nan=False)))


def stepped(history, record=0):
    """One record, with a row for each step."""
    return history.on_steps().records[record]


def path_of(history, record=0):
    """The label of each step of one record."""
    return history.labelling.decode(stepped(history, record).labels).tolist()


def contents(history):
    """What each record holds at each step, as plain values."""
    history = history.on_steps()
    return [
        (
            history.name_of(k),
            one.timeline.index.tolist(),
            *map(_plain, (one.values, one.labels, one.exog, one.drivers, one.plan)),
        )
        for k, one in enumerate(history.records)
    ]


def _plain(part):
    return None if part is None else repr(part.tolist())

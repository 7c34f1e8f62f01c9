import ast
import re
import shlex

import numpy as np
import pandas as pd

from tass_jax._cli.terminal import with_flags
from tests.tables.shapes import DAY0, lifecycle

_FLAGS = {"id": "id_column"}


def paths(history):
    """Each record's states with their times, and then None with the end of its follow-up if it is open."""
    rows, found = history.rows, []
    for k, record in enumerate(history.records):
        changes = np.flatnonzero(np.diff(record.labels, prepend=-2))
        states, steps = history.labelling.decode(record.labels[changes]).tolist(), record.time[changes].tolist()
        if not history.has_ended[k]:
            states, steps = [*states, None], [*steps, rows.watched[k]]
        times = history.times(k, steps)
        times = (times.tz_localize(None) - DAY0) / pd.Timedelta("1D") if history.timeline.dated else times
        found.append(list(zip(states, np.round(np.asarray(times, float), 6).tolist(), strict=True)))
    return found


def as_options(asked):
    """The command's options for these arguments of `fit`."""
    options = {
        _FLAGS.get(name, name): str(value) for name, value in asked.items() if name != "roles" and value is not None
    }
    return options | {"role": [f"{name}={role}" for name, role in asked.get("roles", {}).items()]}


def advised_arguments(error):
    """The arguments at the end of a refusal."""
    return {name: ast.literal_eval(text) for name, text in re.findall(r"\b(roles|where)=(\{.*?\})", str(error))}


def advised_options(error):
    """The flags in a refusal, as the command prints it."""
    words = shlex.split(" ".join(re.findall(r"""--(?:role|where) (?:'[^']*'|"[^"]*"|\S+)""", with_flags(str(error)))))
    return {
        name: [value for flag, value in zip(words[::2], words[1::2], strict=True) if flag == f"--{name}"]
        for name in ("role", "where")
    }


def as_xes():
    traces = []
    for name, rows in lifecycle("step", "start", "complete").groupby("id", sort=False):
        events = (
            f'<event><string key="concept:name" value="{row.state}"><int key="nested" value="1"/></string>\n'
            f'<string key="lifecycle:transition" value="{row.step}"/>'
            f'<date key="time:timestamp" value="{row.at.isoformat()}.000+00:00"/></event>'
            for row in rows.itertuples()
        )
        facts = f'<string key="concept:name" value="{name}"/><float key="amount" value="{name[1:]}.5"/>'
        traces.append(f"<trace>{''.join(events)}{facts}</trace>")
    start = '<?xml version="1.0"?><!-- made up --><log xmlns="http://www.xes-standard.org/">'
    return f'{start}<global scope="event"><string key="concept:name" value="none"/></global>{"".join(traces)}</log>'

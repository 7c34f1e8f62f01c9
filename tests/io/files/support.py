import io

from tass_jax._data.history import as_history


def saved(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def history_of(reading):
    """What a fit would make of the reading."""
    given = {name: value for name, value in reading.fit_arguments.items() if name not in ("family", "limits")}
    return as_history(given.pop("series"), **given)


def in_two(read, text, lines, header=1, **options):
    """The history of a file whose last lines come in a file of their own."""
    rows = text.splitlines(keepends=True)
    first = read("".join(rows[:-lines]), **options)
    later = read("".join(rows[:header] + rows[-lines:]), after=first)
    return history_of(first).extend(**later.update_arguments)

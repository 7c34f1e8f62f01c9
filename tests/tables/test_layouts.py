"""Each way to keep a fleet or its cases must be read back as the records that it was written from."""

import io

import pandas as pd
import pytest

from tass_jax import TassError
from tass_jax._data.history import as_history
from tests.histories import saved_again
from tests.io.files.support import history_of, saved
from tests.tables.shapes import SHAPES
from tests.tables.support import advised_arguments, advised_options, as_options, paths


def arguments(shape):
    """What reads the shape, with the advice of its refusal if it gets one."""
    if not shape.advised:
        return shape.asked
    with pytest.raises(TassError, match="Read so far") as refusal:
        as_history(shape.table, **shape.asked)
    return shape.asked | advised_arguments(refusal.value)


def options(read, shape, content):
    if not shape.advised:
        return as_options(shape.asked)
    with pytest.raises(TassError, match="Read so far") as refusal:
        history_of(read(content, **as_options(shape.asked)))
    return as_options(shape.asked) | advised_options(refusal.value)


@pytest.mark.parametrize("name", SHAPES)
def test_a_frame_and_its_file_are_read_as_the_truth(read, name):
    shape = SHAPES[name]
    history, text = as_history(shape.table, **arguments(shape)), shape.table.to_csv(index=False)
    assert paths(history) == shape.truth
    assert not history.rows.withdrawn.any()
    assert set(history.shown_roles) == set(shape.table.columns)
    from_file = history_of(read(text, **options(read, shape, text)))
    assert (paths(from_file), from_file.shown_roles) == (shape.truth, history.shown_roles)
    as_told = {"roles": history.shown_roles, "where": history.where, "until": shape.asked.get("until")}
    assert paths(as_history(pd.read_csv(io.StringIO(text)), **as_told)) == shape.truth


@pytest.mark.parametrize("name", [name for name in SHAPES if name != "no ids"])
def test_later_records_and_repeated_ones_are_read_by_the_saved_roles(read, name):
    shape = SHAPES[name]
    ids = shape.table[next(name for name in ("id", "Issue key", "case:concept:name") if name in shape.table)]
    late, until = ids.isin(ids.unique()[-2:]), {"until": shape.asked.get("until")}
    first = saved_again(as_history(shape.table[~late], **arguments(shape)))
    whole = first.extend(shape.table[late], **until)
    assert paths(whole) == shape.truth
    assert whole.extend(shape.table, **until) is whole
    early = read(shape.table[~late].to_csv(index=False), **options(read, shape, shape.table.to_csv(index=False)))
    later = read(shape.table[late].to_csv(index=False), after=early)
    assert paths(history_of(early).extend(**later.update_arguments | until)) == shape.truth


@pytest.mark.parametrize("name", ["lifelines", "Jira", "snapshots with codes", "mstate", "a planned date", "pm4py"])
def test_other_separators_encodings_and_formats(read, name):
    shape = SHAPES[name]
    for content in (
        shape.table.to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M").encode("utf-16"),
        shape.table.reset_index(drop=True).to_csv(sep="\t", date_format="%d/%b/%y %I:%M %p", na_rep="NULL"),
        saved(lambda file: shape.table.to_excel(file, index=False)),
        saved(lambda file: shape.table.to_parquet(file, index=False)),
    ):
        assert paths(history_of(read(content, **as_options(shape.asked)))) == shape.truth

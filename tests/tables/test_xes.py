import gzip

import pytest

from tass_jax import TassError
from tass_jax._io.files import source
from tests.io.files.support import history_of
from tests.tables import shapes
from tests.tables.support import as_xes, paths


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_xes_log_needs_no_flags(read, pack):
    history = history_of(read(pack(as_xes().encode()), until=str(shapes.BY_STATE["until"])))
    assert paths(history) == shapes.ACTIVE
    assert (history.attribute_names, history.rows.attributes[7, 0]) == (("case:amount",), 7.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (as_xes().replace("<log", '<!DOCTYPE log [<!ENTITY a "new">]><log').replace('"new"/', '"&a;"/'), "DOCTYPE"),
        (as_xes()[:-200], "cut short"),
        (as_xes().replace("U3", "&a;"), "undefined entity"),
        ("<log>" + "<list>" * 200, "nests"),
        ("<log><trace/></log>", "no events"),
    ],
    ids=lambda text: text[:12],
)
def test_a_bad_xes_log_is_refused(read, text, words):
    with pytest.raises(TassError, match=words):
        read(text)


def test_an_xes_log_is_held_to_the_limit_once_unpacked(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 10_000)
    with pytest.raises(TassError, match="over the limit"):
        read(gzip.compress(as_xes().encode()))

import os
import sys
from dataclasses import dataclass

import jax
import numpy as np
import pytest

from tass_jax._model.emissions import EMISSIONS
from tass_jax._runtime import cache
from tass_jax._runtime.kernel import TRACES, Kernel
from tests.runtime.toys import output_of, power
from tests.support import MODEL

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="file modes")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("TASS_CACHE_DIR", str(tmp_path / "kernels"))
    return tmp_path / "kernels"


def traces(x=3.0, options=None, **static):
    """Whether a kernel with nothing in memory is traced. Its answer is checked too."""
    before = TRACES["power"]
    np.testing.assert_array_equal(Kernel(power.function, options)(x, **static), x ** static.get("n", 2))
    return TRACES["power"] > before


def test_a_second_process_neither_traces_nor_imports_optax_nor_changes_a_setting(tmp_path, monkeypatch):
    script = """
import sys, jax
before = dict(jax.config.values)
from tass_jax._runtime.kernel import TRACES
from tests.runtime.toys import power
print(power(3.0), TRACES.total(), "optax" in sys.modules, before == jax.config.values)
"""
    monkeypatch.delenv("TASS_CACHE_DIR")
    home = {"HOME": tmp_path, "XDG_CACHE_HOME": tmp_path}
    assert output_of(script, **home) == ["9.0", "1", "False", "True"]
    assert output_of(script, **home) == ["9.0", "0", "False", "True"]
    assert len(list(tmp_path.rglob("tass-jax/*.tass-kernel"))) == 1


def test_entries_work_later_when_jax_has_a_cache_of_its_own(tmp_path):
    script = "from tests.runtime.toys import *; from tass_jax._runtime.kernel import TRACES\n"
    script += "print(chain(np.ones(3), np.ones(4)), TRACES.total())"
    jax_cache = {"JAX_COMPILATION_CACHE_DIR": tmp_path / "jax", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": 0}
    # The first fills JAX's cache, the second could copy from there to ours, and the third reads ours.
    runs = [output_of(script, TASS_CACHE_DIR=ours, **jax_cache) for ours in ("", tmp_path / "ours", tmp_path / "ours")]
    assert runs == [[runs[0][0], count] for count in "110"]


def test_an_empty_setting_turns_it_off(monkeypatch):
    monkeypatch.setenv("TASS_CACHE_DIR", "")
    assert traces() and traces()


def test_the_key_covers_what_changes_a_program(folder, monkeypatch):
    assert traces() and not traces()
    assert traces(n=3) and traces(np.ones(2)) and traces(3) and traces(options={"xla_backend_optimization_level": 2})
    for setting in (jax.default_prng_impl("rbg"), jax.threefry_partitionable(False)):
        with setting:
            assert traces()
    monkeypatch.setattr(cache, "_installation", cache._installation.__wrapped__)
    changes = [("jax.__version__", "0"), ("jaxlib.__version__", "0"), ("numpy.__version__", "99.0.0")]
    changes += [("platform.machine", lambda: "other"), (f"{cache.__name__}._KERNEL_SOURCES", "")]
    for name, value in [*changes, (f"{cache.__name__}._version_on_disk", str)]:
        with monkeypatch.context() as patch:
            patch.setattr(name, value)
            assert traces(), name
    assert not traces()
    monkeypatch.setenv("XLA_FLAGS", " ")
    assert traces()


@dataclass(frozen=True)
class Model:
    definitions: tuple


def test_a_users_own_class_joins_the_key_by_its_source(folder, tmp_path, monkeypatch):
    def define(text, age=3600):
        file.write_text(text)
        os.utime(file, (cache._STARTED - age,) * 2)

    file = tmp_path / "own_emission.py"
    define("class Own: pass")
    monkeypatch.syspath_prepend(tmp_path)
    model = Model((__import__("own_emission").Own, Kernel))
    assert traces(model=model) and not traces(model=model)
    define("class Own: changed = True")
    assert traces(model=model) and not traces(model=model)
    define("class Own: changed = True", age=-1)  # edited since it was imported
    assert traces(model=model)
    file.unlink()
    assert traces(model=model) and traces(model=model)


def total(params):
    return params.a.sum()


def test_a_users_component_is_noticed_as_a_static_value_or_by_its_name(folder, monkeypatch):
    class Own(type(EMISSIONS["normal"])):
        """No file can vouch for a class that a function made."""

    monkeypatch.setitem(EMISSIONS, "own", Own())
    traces(model=Own())
    Kernel(total)(MODEL.replace(families="own"))
    assert not list(folder.iterdir())
    Kernel(total)(MODEL)
    assert list(folder.iterdir())


def test_functions_that_differ_only_in_what_they_close_over_are_not_confused(folder):
    def times(n):
        return Kernel(lambda x: x * n)

    assert (times(2)(1.0), times(3)(1.0)) == (2, 3)


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]])
def test_a_damaged_entry_is_replaced(folder, damage):
    traces()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert traces() and not traces()


def test_an_entry_that_will_not_load_or_that_others_can_write_is_replaced(folder):
    traces()
    (entry,) = folder.iterdir()
    cache.write(entry, b"whole, but not a program")
    assert traces() and not traces()
    entry.chmod(0o666)
    assert traces() and not traces()


@pytest.mark.parametrize("fault", ["group", "world", "parent", "owner", "file"])
def test_an_unsafe_folder_is_not_used_and_that_is_said_once(folder, fault, caplog, monkeypatch):
    if fault == "file":
        folder.touch()
    else:
        folder.mkdir()
        folder.chmod({"group": 0o770, "world": 0o1777}.get(fault, 0o700))
    if fault == "parent":
        folder.parent.chmod(0o777)
    if fault == "owner":
        monkeypatch.setattr(os, "geteuid", lambda: folder.stat().st_uid + 1)
    assert traces() and traces()
    assert not list(folder.parent.rglob("*.tass-kernel"))
    assert caplog.text.count("Set TASS_CACHE_DIR") == 1


def test_pruning_drops_the_longest_unused_and_no_other_file(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 3500)
    (tmp_path / "notes.txt").write_bytes(bytes(9000))
    entries = [tmp_path / f"{name}.tass-kernel" for name in "abcd"]
    for age, entry in enumerate(entries[:3]):
        cache.write(entry, bytes(1000))
        os.utime(entry, (age, age))
    assert cache.read(entries[0]) == bytes(1000)
    cache.write(entries[3], bytes(1000))
    assert sorted(file.stem for file in tmp_path.iterdir()) == ["a", "c", "d", "notes"]

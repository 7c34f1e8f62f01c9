import threading
from functools import partial

import numpy as np
import pytest

from tass_jax import TassError
from tass_jax._runtime import studies
from tass_jax._runtime.studies import run_study


def test_results_come_in_order_with_a_bar_on_request(capsys):
    assert run_study(lambda x: x * x, iter(range(70)), progress=True, label="[/Squares]") == [x * x for x in range(70)]
    assert run_study(abs, []) == []
    output, errors = capsys.readouterr()
    assert not output and "[/Squares]" in errors and "70/70" in errors


def test_a_stopped_run_resumes_and_a_damaged_result_is_computed_again(tmp_path):
    def work(x):
        if x == limit:
            raise ZeroDivisionError
        done.append(x)
        return {"row": np.arange(x), "mean": np.float32(x)}

    options, done, limit = {"keys": "abcde", "checkpoint": tmp_path, "chunk_size": 1}, [], 3
    with pytest.raises(ZeroDivisionError, match="3 of 5 had finished") as caught:
        run_study(work, range(5), **options)
    expected = [{"row": list(range(x)), "mean": x} for x in range(5)]
    assert caught.value.finished == dict(enumerate(expected[:3]))
    next(tmp_path.iterdir()).write_text('{"result": [')
    limit = None
    assert run_study(work, range(5), **options) == expected
    assert len(done) == 5 + 1


def scaled(x, by):
    return x * by


def test_default_keys_follow_the_item_and_the_function(tmp_path):
    def run(work, items):
        return run_study(work, items, checkpoint=tmp_path), len(list(tmp_path.iterdir()))

    assert run(partial(scaled, by=2), [1, 2]) == ([2, 4], 2)
    assert run(partial(scaled, by=2), [3, 2, 1]) == ([6, 4, 2], 3)
    assert run(partial(scaled, by=5), [1]) == ([5], 4)
    assert [run(work, [1])[0] for work in (lambda x: x + 1, lambda x: x + 2, lambda x: None)] == [[2], [3], [None]]


def test_ctrl_c_while_a_result_is_written_loses_none(tmp_path, monkeypatch):
    keep, last_begun, interrupted = studies.Checkpoint.keep, threading.Event(), threading.Event()

    def work(x):
        if x == 3:
            last_begun.set()
            test_over.wait(60)
        return x

    def interrupted_once(self, index, result):
        if not interrupted.is_set() and last_begun.wait(60):
            interrupted.set()
            raise KeyboardInterrupt
        return keep(self, index, result)

    test_over = threading.Event()
    monkeypatch.setattr(studies.Checkpoint, "keep", interrupted_once)
    with pytest.raises(KeyboardInterrupt) as caught:
        run_study(work, range(4), keys="abcd", checkpoint=tmp_path, chunk_size=1)
    test_over.set()
    assert caught.value.finished == {0: 0, 1: 1, 2: 2} and len(list(tmp_path.iterdir())) == 3


def test_a_run_within_a_run_works():
    assert run_study(lambda n: sum(run_study(abs, range(n), progress=True)), range(5)) == [0, 0, 1, 3, 6]


@pytest.mark.parametrize(
    ("work", "items", "options", "cause"),
    [
        (3, [1], {}, "function of one item"),
        (abs, 100, {}, "range"),
        (abs, [1], {"chunk_size": 0}, "chunk_size"),
        (abs, [1], {"keys": "ab"}, "one entry for each"),
        (abs, [1], {"client": 3}, "Dask"),
        (abs, [1], {"checkpoint": __file__}, "checkpoint folder"),
        (complex, [1], {}, "cannot go in the checkpoint"),
        (id, [threading.Lock()], {}, "Pass keys"),
    ],
)
def test_bad_input_is_named(work, items, options, cause, tmp_path):
    with pytest.raises(TassError, match=cause):
        run_study(work, items, **{"checkpoint": tmp_path} | options)

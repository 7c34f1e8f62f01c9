import os
import threading
import time
from contextlib import contextmanager

import pytest

from tass_jax import TassError
from tass_jax._runtime import cluster, studies
from tass_jax._runtime.studies import run_study
from tests.runtime.toys import halvings

distributed = pytest.importorskip("distributed")
RELEASE = threading.Event()


@contextmanager
def local_client(workers, processes=False, threads=1):
    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(
            n_workers=workers, threads_per_worker=threads, processes=processes, **options
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        RELEASE.clear()
        try:
            yield client
        finally:
            RELEASE.set()


def sticks_at_two(x):
    if x >= 2:
        RELEASE.wait(60)
    return -x


def test_results_and_errors_are_those_of_a_local_run():
    with local_client(2) as client:
        assert run_study(len, [(sum, [1]), {}, "abc"] * 5, client=client.scheduler.address) == [2, 0, 3] * 5
        assert run_study(halvings, [3, 9, 40], client=client, stack=True) == [
            (2, 0.5625),
            (4, 0.5625**2),
            (6, 0.625**2),
        ]
        with pytest.raises(ZeroDivisionError):
            run_study(lambda x: 1 / x, [1, 0], client=client)


def test_no_result_stays_behind_on_the_scheduler():
    with local_client(1) as client:
        assert run_study(bytes, [10**6] * 20, client=client) == [bytes(10**6)] * 20
        assert len(repr(client.get_events())) < 10**5
        deadline = time.monotonic() + 30
        while client.who_has() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not client.who_has()


@pytest.mark.parametrize("stop", ["ctrl-c", "cancel", "close"])
def test_a_stopped_run_keeps_what_is_finished(stop, tmp_path, monkeypatch):
    keep, kept = studies.Checkpoint.keep, []

    def keep_then_stop(self, index, result):
        kept.append(keep(self, index, result))
        if len(kept) == 2 and stop == "ctrl-c":
            raise KeyboardInterrupt
        if len(kept) == 2:
            client.close() if stop == "close" else client.cancel(
                [distributed.Future(k, client) for k in client.futures]
            )
        return result

    monkeypatch.setattr(studies.Checkpoint, "keep", keep_then_stop)
    expected = KeyboardInterrupt if stop == "ctrl-c" else TassError
    with (
        local_client(1, threads=4) as client,
        pytest.raises(expected, match="2 of 4" if stop == "ctrl-c" else "again") as caught,
    ):
        run_study(sticks_at_two, range(4), client=client, checkpoint=tmp_path)
    assert caught.value.finished == {0: 0, 1: -1} and len(list(tmp_path.iterdir())) == 2


def test_a_cluster_with_no_workers_says_so_and_gives_up(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0)
    monkeypatch.setattr(cluster, "PATIENCE_SECONDS", 1.4)
    with local_client(0) as client, pytest.raises(TassError, match="no workers"):
        run_study(abs, [1], client=client)
    assert caplog.text.count("The cluster has no workers") == 1


def test_an_item_that_kills_its_worker_fails_alone(tmp_path):
    def work(x):
        return os._exit(1) if x == 1 else -x

    with local_client(1, processes=True, threads=2) as client:
        results = run_study(work, range(4), client=client, checkpoint=tmp_path, on_crash=lambda x, why: f"{x}: {why}")
    assert results == [0, f"1: {cluster.Crash().reason}", -2, -3]
    assert len(list(tmp_path.iterdir())) == 3  # a later run tries it again


def test_a_crash_with_no_stand_in_is_an_error_that_carries_the_rest():
    with pytest.raises(TassError, match=r"Item 1 failed.*on_crash") as caught:
        run_study(lambda x: x or cluster.Crash(), [5, 0, 7])
    assert caught.value.finished == {0: 5, 2: 7}

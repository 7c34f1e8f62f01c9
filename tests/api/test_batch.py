import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import tass_jax as tass
from tass_jax._api import batch
from tests.support import ROOT, draw, with_devices

MANY = [draw(n=300 + 7 * seed, seed=seed)[0] for seed in range(10)]


def estimates(models):
    return [model.params.to_dict() for model in models]


@pytest.mark.parametrize("method", ["mle", "ctl2"])
def test_each_series_gets_its_own_result_or_failure(method):
    models = tass.fit_batch([MANY[0], [1.0] * 50, MANY[1], [1, "x"], MANY[2]], 2, method=method)
    assert "constant" in models.failures[1]
    assert list(models.failures) == [1, 3]
    with pytest.raises(tass.TassError, match="could not be fitted"):
        _ = models[1].params
    table = models.predict_change_points(2)
    assert list(table["status"]) == ["ok", "ok", "failed", "ok", "ok", "failed", "ok", "ok"]
    for position, x in zip((0, 2, 4), MANY, strict=False):
        alone = tass.fit(x, 2, method=method)
        assert models[position].loglik == pytest.approx(alone.loglik, abs=1e-6)
        waits = table[table["series"] == position]["steps_ahead"]
        np.testing.assert_allclose(waits, alone.predict_change_points(2)["steps_ahead"], atol=1e-5)


def test_arrays_frames_and_chunk_sizes_give_the_same(series):
    rows = np.stack([x[:300] for x in MANY[:5]])
    frame = pd.DataFrame(rows.T, series.index[:300], list("abcde"))
    by_rows, by_columns = tass.fit_batch(rows, 2, method="ctl2"), tass.fit_batch(frame, 2, method="ctl2", chunk_size=2)
    assert estimates(by_rows) == estimates(by_columns)
    assert by_columns["c"].series.index.equals(frame.index)
    particles = by_rows.using("particles").predict_change_points()["steps_ahead"]
    assert particles[3] == pytest.approx(by_rows[3].using("particles").predict_change_points()["steps_ahead"][0])


def test_a_stopped_run_keeps_what_is_finished_and_resumes(tmp_path, monkeypatch):
    work, done = batch._fit_one, []

    def counted(job):
        if len(done) == limit:
            raise KeyboardInterrupt
        done.append(job)
        return work(job)

    monkeypatch.setattr(batch, "_fit_one", counted)
    options, limit = {"regimes": 2, "method": "ctl2", "chunk_size": 1, "checkpoint": tmp_path}, 6
    with pytest.raises(KeyboardInterrupt) as stop:
        tass.fit_batch(MANY, **options)
    next(tmp_path.iterdir()).write_text("[{")
    limit = 99
    resumed = tass.fit_batch(MANY, **options)
    assert len(done) == 6 + 5  # four that were left, and the damaged one
    assert estimates(stop.value.finished) == estimates(resumed[:6])
    assert estimates(resumed) == estimates(tass.fit_batch(MANY, 2, method="ctl2"))
    assert tass.fit_batch(MANY, **options, fixed={"alpha": 2})[0].params.alpha == 2


def test_a_long_frame_is_split_or_refused_and_polars_works_as_pandas():
    polars = pytest.importorskip("polars")
    wide = pd.DataFrame({"a": MANY[0][:300], "b": MANY[1][:300]})
    long = wide.melt(var_name="meter")
    with pytest.raises(tass.TassError, match="id='meter'"):
        tass.fit_batch(long, 2)
    expected = estimates(tass.fit_batch(wide, 2, method="ctl2"))
    assert estimates(tass.fit_batch(long, 2, id="meter", method="ctl2")) == expected
    assert estimates(tass.fit_batch(polars.from_pandas(wide), 2, method="ctl2")) == expected


def states(seed):
    x, regime = draw(n=300, seed=seed)
    return pd.DataFrame({"x": x, "state": np.array(["low", "high"])[regime]})


def test_a_series_that_does_not_suit_the_options_or_breaks_the_fit_fails_alone(monkeypatch):
    many, trained = [states(seed) for seed in range(3)], batch.trained
    many[1].loc[100:120, "state"] = many[1].loc[200:220, "state"] = "broken"

    def breaking(history, *rest):
        return [][0] if history.records[0].values[0, 0] == many[2]["x"][0] else trained(history, *rest)

    monkeypatch.setattr(batch, "trained", breaking)
    models = tass.fit_batch(many, 2, labels="state", extend=False)
    assert list(models.failures) == [1, 2] and "regimes" in models.failures[1] and "IndexError" in models.failures[2]
    assert estimates(models[:1]) == estimates([tass.fit(many[0], 2, labels="state", extend=False)])


STACKED = """
import json, tass_jax as tass
from tass_jax._runtime import stacks
from tests.api.test_batch import MANY, states
from tass_jax._fit.passes import _forward
stacks._PATIENCE_SECONDS = 1e6  # so that a lock held across a kernel call is not forgiven
plain = tass.fit_batch(MANY[:4], 2, method={method!r}, stack=True)
labelled = tass.fit_batch([states(seed) for seed in range(4)], labels="state", extend=False, stack=True)
print(json.dumps([
    sorted({{program.device.id for (_, lanes), program in _forward._programs.items() if lanes}}),
    [[*model.params.a, *model.params.durations] for model in (*plain, *labelled)],
]))
"""


@pytest.mark.parametrize("method", ["ctl2", pytest.param("mle", marks=pytest.mark.slow)])
def test_real_fits_stacked_on_two_devices_are_those_of_fit(method):
    command = [sys.executable, "-c", STACKED.format(method=method)]
    done = subprocess.run(command, env=with_devices(2), cwd=ROOT, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    devices, found = json.loads(done.stdout)
    alone = [tass.fit(x, 2, method=method) for x in MANY[:4]]
    alone += [tass.fit(states(seed), labels="state", extend=False) for seed in range(4)]
    assert devices == [0, 1]
    np.testing.assert_allclose(found, [[*model.params.a, *model.params.durations] for model in alone], rtol=1e-5)


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    many, options = MANY * 4 + [[1.0] * 50], {"regimes": 2, "method": "ctl2", "chunk_size": 1}
    many = [np.asarray(x) + i for i, x in enumerate(many)]
    expected, finished_at_kill = tass.fit_batch(many, **options), []
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        cluster.get_client() as client,
    ):
        victim = next(iter(client.run(os.getpid).values()))

        def kill_in_mid_run():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("*.json"))) < 3 and time.monotonic() < deadline:
                time.sleep(0.002)
            os.kill(victim, 9)
            finished_at_kill.append(len(list(tmp_path.glob("*.json"))))

        killer = threading.Thread(target=kill_in_mid_run)
        killer.start()
        models = tass.fit_batch(many, **options, client=cluster.scheduler_address, checkpoint=tmp_path)
        killer.join()
        table = models[:3].predict_change_points(client=client)
    assert 3 <= finished_at_kill[0] < len(many)
    assert estimates(models[:-1]) == estimates(expected[:-1])
    assert models.failures == expected.failures
    pd.testing.assert_frame_equal(table, expected[:3].predict_change_points())


@pytest.mark.parametrize(
    ("many", "options", "cause"),
    [
        ([], {}, "empty"),
        ([1.0, 2.0], {}, "many series"),
        (MANY, {"metod": 1}, "'metod'"),
        (MANY, {"method": "x"}, "method"),
        (MANY, {"stack": "yes"}, "stack"),
    ],
)
def test_a_fault_of_the_whole_batch_is_an_error(many, options, cause):
    with pytest.raises(tass.TassError, match=cause):
        tass.fit_batch(many, 2, **options)

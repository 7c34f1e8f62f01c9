import math
import signal
import threading

import numpy as np
import pytest

from tass_jax._runtime import devices, stacks
from tass_jax._runtime.kernel import Kernel
from tass_jax._runtime.lanes import run_numbered
from tests.runtime.toys import chain, halve, halvings, start

either_way = pytest.mark.parametrize("stack", [False, True])


def run_batch(work, items, stack):
    return run_numbered(work, dict(enumerate(items)), stack=stack)


def depths(kernel):
    return {lanes for _, lanes in kernel._programs}


@either_way
def test_each_item_gets_its_own_result(stack, monkeypatch):
    monkeypatch.setattr("tass_jax._runtime.lanes.MOST_LANES", 8)  # so that threads take a second item
    items = np.random.default_rng(0).uniform(1, 5000, 21)
    expected = {i: (math.frexp(x)[1], math.frexp(x)[0] ** 2) for i, x in enumerate(items)}
    assert dict(run_batch(halvings, items, stack=stack)) == expected
    assert list(run_batch(halvings, [], stack=stack)) == []


def test_stacks_are_padded_only_to_a_power_of_two():
    kernel = Kernel(halve.function)
    assert dict(run_batch(lambda x: kernel(x)["half"], [2.0, 4.0, 6.0], stack=True)) == {0: 1, 1: 2, 2: 3}
    assert max(depths(kernel)) == 4


def test_a_stack_fits_in_memory_by_the_compilers_own_account(monkeypatch):
    kernel, rates, x = Kernel(chain.function), np.linspace(0, 1, 64), np.ones(200)
    alone = [kernel(rates, x * i) for i in range(20)]
    ((form, _),) = kernel._programs

    def analysed(lanes):
        used = kernel.program(form, lanes).executable.memory_analysis()
        return used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes

    budget = 12 * analysed(2) // 2
    monkeypatch.setattr(stacks, "budget", lambda device: budget)
    stacked = dict(run_batch(lambda i: kernel(rates, x * i), range(20), stack=True))
    np.testing.assert_allclose([stacked[i] for i in range(20)], alone, rtol=1e-9)
    assert max(depths(kernel)) == 8 and analysed(8) <= budget
    for lanes in (4, 8, 64):
        assert (
            50 * lanes * x.nbytes < analysed(lanes) <= stacks.stack_bytes(kernel, form, lanes) <= 1.5 * analysed(lanes)
        )


def test_a_lock_that_is_held_across_a_kernel_call_does_not_deadlock_a_stack(monkeypatch):
    monkeypatch.setattr(stacks, "_PATIENCE_SECONDS", 0.02)
    lock = threading.Lock()

    def work(x):
        with lock:
            return halve(x)["half"]

    assert dict(run_batch(work, [2.0, 4.0, 6.0], stack=True)) == {0: 1, 1: 2, 2: 3}


def test_a_device_that_reports_no_memory_has_a_budget():
    assert stacks.budget(devices.executor()) == 2**30


@either_way
@pytest.mark.parametrize("faulty", [Kernel(lambda x: x[3]), lambda x: [][0]])
def test_an_exception_is_raised_and_the_other_workers_give_up(stack, faulty, monkeypatch):
    monkeypatch.setattr("tass_jax._runtime.lanes.cores", lambda: 2)
    together, gave_up = threading.Barrier(2, timeout=60), threading.Event()

    def work(fails):
        together.wait()
        if fails:
            faulty(1.0)
        try:
            while True:
                halve(1.0)
        finally:
            gave_up.set()

    with pytest.raises(IndexError):
        list(run_batch(work, [True, False], stack=stack))
    assert gave_up.wait(60)


def test_ctrl_c_keeps_what_is_finished_and_waits_for_no_worker(tmp_path):
    script = f"""
import pathlib, signal, threading, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
from tass_jax._runtime.studies import run_study
from tests.runtime.toys import Kernel, halvings
@Kernel
def never_built(x):
    while len(list(pathlib.Path({str(tmp_path)!r}).glob("*.json"))) < 2:  # the first item may still be under way
        time.sleep(0.01)
    print("stuck", flush=True)
    threading.Event().wait()
try:
    work = lambda x: halvings(x)[0] if x else never_built(1.0)
    run_study(work, [2, 4, 0], keys="abc", chunk_size=1, checkpoint={str(tmp_path)!r})
except KeyboardInterrupt as interrupt:
    print(interrupt.finished)
"""
    process = start(script)
    try:
        assert process.stdout.readline() == "stuck\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60)[0] == "{0: 2, 1: 3}\n"
    finally:
        process.kill()
    assert process.returncode == 0 and len(list(tmp_path.glob("*.json"))) == 2


def test_an_exit_waits_for_a_compile_that_ctrl_c_left_running():
    script = """
import os, signal, time
signal.signal(signal.SIGINT, signal.default_int_handler)
from tass_jax._runtime import programs
from tests.runtime.toys import Kernel
compile_it = programs._with_known_options
def interrupted(*arguments):
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(1)
    print("compiled", bool(compile_it(*arguments)), flush=True)
programs._with_known_options = interrupted
try:
    Kernel(lambda x: x + 1)(1.0)
except KeyboardInterrupt:
    print("stopped", flush=True)
"""
    process = start(script)
    assert process.communicate(timeout=120)[0] == "stopped\ncompiled True\n" and process.returncode == 0

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from tass_jax._runtime import programs
from tass_jax._runtime.kernel import TRACES, Kernel
from tests.runtime.toys import halve, noise, output_of, power

TINY = 1 + 2.0**-40  # 1 in float32


@pytest.mark.parametrize("form", [float, np.float64, np.array])
def test_computes_in_float64_and_returns_numpy(form):
    result = halve(form(TINY))
    assert type(result["half"]) is np.ndarray
    assert (result["half"], result["done"]) == (TINY / 2, True)
    assert not jax.config.jax_enable_x64


@pytest.mark.parametrize("form", [np.float32, jnp.float32])
def test_float32_arguments_are_widened(form):
    assert power(form(1 + 2.0**-20)) == (1 + 2.0**-20) ** 2


def test_any_layout_of_an_array_is_read_rightly():
    table = np.arange(12.0).reshape(3, 4)
    for view in (table, table.T, table[::-1, ::2], np.broadcast_to(table[0], (3, 4)), table[:0], table.astype(int)):
        np.testing.assert_array_equal(power(view), view**2, strict=True)


def test_results_do_not_follow_later_changes():
    same = Kernel(lambda x: x)
    for size in (3, *range(4096, 4104)):  # a device shares only memory that happens to be aligned
        x = np.zeros(4104)[-size:][:4096]
        result = same(x)
        x += 1
        assert not result.any()


def test_traces_once_for_each_shape_and_static_value():
    offset = 1.0

    @Kernel
    def counted(x, *, n):
        return n * x + offset

    assert [counted(x, n=3) for x in (1.0, np.float64(2), np.array(3.0))] == [4, 7, 10]
    assert TRACES["counted"] == 1
    counted(1.0, n=4), counted(np.ones(2), n=4)
    assert TRACES["counted"] == 3


def test_is_the_plain_function_within_a_jax_program():
    x = np.array([TINY, 3.0])
    assert jax.grad(lambda y: power(y, n=3))(2.0) == 12
    np.testing.assert_allclose(jax.jit(lambda y: power(y + x) + power(x))(1.0), [5, 25], rtol=1e-6)


def test_the_callers_debugging_settings_do_not_break_it():
    total = Kernel(lambda x, n: jax.lax.fori_loop(0, n, lambda i, sum: sum + i * x.sum(0) + x, x))
    with jax.disable_jit(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        assert total(np.ones((1, 1)), 1000) == 1 + 1000 + 999 * 500


@pytest.mark.usefixtures("x64")
def test_follows_the_random_generator_and_takes_keys():
    for name in ("threefry2x32", "rbg"):
        with jax.default_prng_impl(name):
            key = jax.random.key(5)
            assert noise(5) == Kernel(jax.random.normal)(key) == pytest.approx(float(jax.random.normal(key)))


def test_an_unknown_compile_option_is_dropped_alone(monkeypatch):
    accepted, compile = [], jax.stages.Lowered.compile

    def recording(self, options):
        executable = compile(self, options)
        accepted.append(options)
        return executable

    monkeypatch.setattr(jax.stages.Lowered, "compile", recording)
    monkeypatch.setattr(programs, "CPU_OPTIONS", {"xla_backend_optimization_level": 1})
    assert Kernel.tuned(xla_no_such_option=1, xla_cpu_enable_fast_min_max=False)(jnp.negative)(2.0) == -2
    assert accepted[-1] == {"xla_backend_optimization_level": 1, "xla_cpu_enable_fast_min_max": False}


def test_work_goes_to_the_default_device_or_else_to_all():
    script = """
import threading, jax
from tass_jax._runtime import lanes, threads
from tass_jax._runtime.kernel import Kernel
lanes.cores = threads.cores = lambda: 3
def batch(work, items):
    return lanes.run_numbered(work, dict(enumerate(items)))
def used(spread):
    kernel, together = Kernel(lambda x: x + 1), threading.Barrier(3, timeout=60)
    list(spread(lambda x: (together.wait(), kernel(x)), [1.0, jax.numpy.ones(()), 1.0]))
    return "".join(sorted({str(program.device.id) for program in kernel._programs.values()}))
print(used(batch), used(threads.in_parallel))
with jax.default_device(jax.devices()[2]):
    print(used(batch), used(threads.in_parallel))
"""
    assert output_of(script, XLA_FLAGS="--xla_force_host_platform_device_count=3") == ["012", "0", "2", "2"]

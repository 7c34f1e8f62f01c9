"""A kernel compiled for one kind of call, or fetched from the disk."""

import functools
import pickle
import secrets
import threading
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from tass_jax._model.clocks import CLOCKS
from tass_jax._model.emissions import EMISSIONS
from tass_jax._runtime import cache, devices, fusion
from tass_jax._runtime.workers import Stop, working

TRACES: Counter[str] = Counter()  # how often each kernel was traced
CPU_OPTIONS: dict[str, Any] = {
    # These shorten compiling, at no cost in speed.
    "xla_backend_optimization_level": 1,
    "xla_cpu_parallel_codegen_split_count": 1,
    # A kernel is too small to share among threads, and whole fits already keep the cores busy.
    "xla_cpu_multi_thread_eigen": False,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter",
}
_UNKNOWN: set[tuple[str, Any]] = set()  # options that this XLA has refused


class Form(NamedTuple):
    """What calls must have in common to share a program."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], Any], ...]  # shape and dtype
    static: tuple[tuple[str, Any], ...]
    settings: tuple[Any, ...]


class Results(NamedTuple):
    """The form of what a program returns."""

    structure: Any
    leaves: list[tuple[tuple[int, ...], Any]]  # shape and dtype


OnTraced = Callable[[Results], None]


class Program(NamedTuple):
    """An executable from flat arguments to flat results."""

    executable: Any
    results: Results
    device: Any
    memory: int  # bytes of arguments, results and intermediates

    def run(self, leaves: list[Any]) -> list[np.ndarray]:
        with jax.enable_x64(True), jax.disable_jit(False) if jax.config.values["jax_disable_jit"] else nullcontext():
            return list(map(np.asarray, self.executable(*leaves)))


def build(
    function: Callable[..., Any],
    form: Form,
    options: Mapping[str, Any],
    lanes: int = 0,
    on_traced: OnTraced | None = None,
) -> Program:
    """The program for calls of this form, or for a stack of that many `lanes` of them.

    If it has to be compiled, `on_traced` is told of its results before that.
    """
    device = devices.executor()
    _keep_buffers_on_the_heap()
    options = {**CPU_OPTIONS, **options} if device.platform == "cpu" else {}
    path = cache.entry(function, _definitions(form), device, repr((form[:3], options, lanes)))
    if path and (stored := cache.read(path)):
        with suppress(Exception):  # whatever is wrong with it, compiling again puts it right
            from jax.experimental.serialize_executable import deserialize_and_load

            (code, inputs, outputs), results, memory = pickle.loads(stored)
            loaded = deserialize_and_load(code, inputs, outputs, device.client, [device])
            return Program(loaded, results, device, memory)
    # An executable that came from JAX's own disk cache is stored without its code. A new name is never found there.
    suffix = f"_{secrets.token_hex(8)}" if path and jax.config.values.get("jax_compilation_cache_dir") else ""
    program = _compile(function, form, options, lanes, device, suffix, on_traced)
    if path:
        with suppress(Exception):  # not everything can be pickled, and JAX may drop this interface
            from jax.experimental.serialize_executable import serialize

            cache.write(path, pickle.dumps((serialize(program.executable), program.results, program.memory)))
    return program


@functools.cache
def _keep_buffers_on_the_heap() -> None:
    """Once glibc has seen a block freed, it serves smaller ones from memory that it keeps, and maps none afresh.

    That holds up to 32 MB. The block is never written to, so it takes no real memory.
    """
    np.empty(30 * 2**20, np.uint8)


def _definitions(form: Form) -> list[type]:
    """The classes whose code a program may hold: those of static values, and the components that `Params` name."""
    static, structure = dict(form.static).values(), repr(form.structure)
    named = [type(one) for table in (EMISSIONS, CLOCKS) for name, one in table.items() if repr(name) in structure]
    return named + [kind for value in static for kind in getattr(value, "definitions", (type(value),))]


def _compile(
    function: Callable[..., Any],
    form: Form,
    options: Mapping[str, Any],
    lanes: int,
    device: Any,
    suffix: str,
    on_traced: OnTraced | None,
) -> Program:
    name = getattr(function, "__name__", "kernel")
    traced = []

    def flat(*leaves: Any) -> list[Any]:
        TRACES[name] += 1
        widened = [leaf.astype(float) if jax.numpy.issubdtype(leaf.dtype, np.floating) else leaf for leaf in leaves]
        results, structure = jax.tree.flatten(function(*form.structure.unflatten(widened), **dict(form.static)))
        traced.append(Results(structure, [(np.shape(one), jax.numpy.result_type(one)) for one in results]))
        return results

    flat.__name__ = name + suffix
    place = getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding
    shapes = [jax.ShapeDtypeStruct((lanes, *shape) if lanes else shape, dtype) for shape, dtype in form.leaves]
    with (
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
        fusion.allowed(device.platform == "cpu" and not lanes),
    ):
        placed = jax.jit(jax.vmap(flat) if lanes else flat, in_shardings=place(device), out_shardings=place(device))
        lowered = placed.lower(*shapes)
        if on_traced:
            on_traced(traced[0])
    executable = _compiled_by_a_worker(lowered, options)
    return Program(executable, traced[0], device, _memory(executable))


def _compiled_by_a_worker(lowered: Any, options: Mapping[str, Any]) -> Any:
    """XLA goes on compiling after Ctrl-C. In a worker of its own, it is one that Python waits for before it exits."""
    executable: Future[Any] = Future()

    def compile_it() -> None:
        with working(Stop()):
            try:
                executable.set_result(_with_known_options(lowered, options))
            except BaseException as error:
                executable.set_exception(error)

    threading.Thread(target=compile_it, name="tass-compiler", daemon=True).start()
    return executable.result()


def _memory(executable: Any) -> int:
    with suppress(AttributeError, NotImplementedError):  # JAX offers the account for debugging only
        used = executable.memory_analysis()
        return used.argument_size_in_bytes + used.output_size_in_bytes + used.temp_size_in_bytes
    return 0


def _with_known_options(lowered: Any, options: Mapping[str, Any]) -> Any:
    known = {key: value for key, value in options.items() if (key, value) not in _UNKNOWN}
    try:
        return lowered.compile(known)
    except jax.errors.JaxRuntimeError:
        _UNKNOWN.update(option for option in known.items() if not _is_known(*option))
        return lowered.compile({key: value for key, value in known.items() if (key, value) not in _UNKNOWN})


def _is_known(option: str, value: Any) -> bool:
    """Whether this XLA takes a compile option. They come and go between versions."""
    try:
        jax.jit(lambda: None).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True

"""JAX promises nothing of some interfaces that only make things quicker."""

from tests.runtime.toys import output_of

WITHOUT_THEM = """
import sys, jax, jaxlib.xla_client, numpy as np
jax.devices()
sys.modules["jax.experimental.serialize_executable"] = sys.modules["jax.custom_batching"] = None
del jaxlib.xla_client.make_cpu_client, jax.threefry_partitionable, jax.stages.Compiled.memory_analysis
vars(jax.sharding).pop("make_single_device_sharding", None)
from tass_jax._runtime import devices
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._runtime.studies import run_study
from tests.runtime.toys import halvings
print(devices.executor() == jax.devices()[0])
print(*jax.vmap(jit_in_turn(lambda x: 2 * x))(np.arange(3)))
for stack in (False, True):
    print(*(steps for steps, _ in run_study(halvings, [3, 9, 40], stack=stack)))
"""


def test_without_the_experimental_interfaces_the_plain_path_gives_the_same(tmp_path):
    assert output_of(WITHOUT_THEM, TASS_CACHE_DIR=tmp_path) == ["True", *"024", *"246", *"246"]
    assert not list(tmp_path.iterdir())

import jax.numpy as jnp
import numpy as np
import pytest

from tass_jax._runtime import rehearsal
from tass_jax._runtime.kernel import TRACES, Kernel


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(rehearsal, "cores", lambda: 2)


def test_a_rehearsal_gets_zeros_and_builds_the_kernels_that_the_real_run_uses():
    @Kernel
    def squared(x):
        return {"values": x**2, "count": (x > 0).sum()}

    @Kernel
    def summed(parts):
        return parts["values"].sum() + parts["count"]

    answers = []

    def work():
        answers.append(float(summed(squared(np.arange(4.0)))))

    rehearsal.rehearse(work, work)
    assert (TRACES["squared"], TRACES["summed"]) == (1, 1)
    rehearsal.rehearse(work, work)
    work()
    assert answers == [0, 14 + 3]
    assert (TRACES["squared"], TRACES["summed"]) == (1, 1)


def test_a_fault_is_left_for_the_real_run_to_report():
    broken = Kernel(lambda x: x + jnp.ones(3))

    def work():
        return broken(np.ones(2))

    rehearsal.rehearse(work, work)
    with pytest.raises(TypeError, match="incompatible shapes"):
        work()

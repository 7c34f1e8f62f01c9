"""Small kernels, and a way to run a script as a new process."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._runtime.kernel import Kernel

ROOT = Path(__file__).parents[2]


@Kernel
def power(x, *, n=2, model=None):
    return x**n


@Kernel
def halve(x):
    return {"half": x / 2, "done": x / 2 < 1}


@Kernel
def noise(seed):
    return jax.random.normal(jax.random.key(seed))


@Kernel
def chain(rates, x):
    """Small arguments and results, with large matrices and a long table in between."""
    moves = jax.nn.softmax(jnp.outer(rates, rates))

    def evidence(moves):
        return jax.lax.scan(lambda state, value: (jnp.tanh(state @ moves + value), None), rates, x)[0].sum()

    return jnp.linalg.norm(jax.grad(evidence)(moves))


def halvings(x):
    """A loop on the host whose length depends on the item, like a fit."""
    steps, state = 1, halve(np.float64(x))
    while not state["done"]:
        steps, state = steps + 1, halve(state["half"])
    return steps, float(power(state["half"]))


def start(script, **variables):
    command = [sys.executable, "-c", script]
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=environment, cwd=ROOT, text=True, **pipes)


def output_of(script, **variables):
    process = start(script, **variables)
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output.split()

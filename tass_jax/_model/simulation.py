"""Drawing series from the model."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from tass_jax._limits import check_limit
from tass_jax._model.arrays import Array, Values
from tass_jax._model.clocks.base import Conditions, place_of
from tass_jax._model.emissions.base import Emission, Inputs, by_case, memory_of, shift, situation
from tass_jax._model.gamma_draws import log_gamma
from tass_jax._model.params import Params, channels_of, clock_of
from tass_jax._model.seasons import phases
from tass_jax._model.validation import as_covariates, as_drivers, check_count, check_params, positions


class Path(NamedTuple):
    """A simulated series."""

    x: Array  # (n,) the observations, or (n, channels) unless there is exactly one
    y: Array  # (n,) the clock, in [0, 1)
    regime: Array  # (n,) from 0


def simulate(key: Array, params: Params, n: int, *, exog: Any = None, drivers: Any = None) -> Path:
    """Draw `n` steps. The series starts from its regime's stationary law, and so does the clock unless it is born.

    The (n, d) `drivers` of each row act on the step that leads into it. A final regime holds to the last row.
    """
    check_params(params)
    check_limit("simulation", n := check_count("n", n))
    return _simulate(key, params, as_covariates(params, exog, n), as_drivers(params, drivers, n), n)


@partial(jax.jit, static_argnames="n")
def _simulate(key: Array, params: Params, exog: Array, drivers: Array, n: int) -> Path:
    start_key, step_key, *keys = jax.random.split(key, 4)
    time = positions(None, n)
    phase = phases(params, time)
    inputs, (clock, p) = Inputs(jnp.asarray(time), jnp.asarray(phase), exog), clock_of(params)
    y = clock.path(start_key, step_key, p, Conditions(inputs.phase, drivers))
    regime, place = place_of(p, y)
    columns = [
        _values([jax.random.fold_in(one, c) if c else one for one in keys], *channel, inputs, regime, place)
        for c, channel in enumerate(channels_of(params))
    ]
    return Path(columns[0] if len(columns) == 1 else jnp.reshape(jnp.array(columns), (len(columns), n)).T, y, regime)


def _values(keys: list[Array], emission: Emission, p: Values, inputs: Inputs, regime: Array, place: Array) -> Array:
    noise, memory = jax.random.normal(keys[0], regime.shape), memory_of(p)
    if p.nu is not None:
        noise *= jnp.sqrt(p.nu / 2) * jnp.exp(-log_gamma(keys[1], p.nu / 2, regime.shape) / 2)

    def advance(lags: Array, row: tuple[Array, ...]) -> tuple[Array, Array]:
        time, regime, place, shifted, noise = row
        cases = by_case(emission, p, regime[None])
        at = situation(cases, place[None], shifted, list(lags), [time > k for k in range(memory)])
        value = emission.sample(cases, at, noise)[0, 0] * 1.0
        return jnp.concatenate([emission.remembered(p, value, shifted)[None], lags])[:memory], value

    return jax.lax.scan(advance, jnp.zeros(memory), (inputs.time, regime, place, shift(p, inputs), noise))[1]

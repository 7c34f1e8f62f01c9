"""The law of the wait for a coming change, for any model, as a pure function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._inference.filter_run import FilterRun
from tass_jax._inference.likelihoods import DEFAULT_CELLS
from tass_jax._model.arrays import Array, Values, is_traced
from tass_jax._model.clocks.base import LONGEST_WAIT, Conditions, regime_of
from tass_jax._model.clocks.wrapped_waits import distance_ahead
from tass_jax._model.drivers import driver_count
from tass_jax._model.in_turn import jit_in_turn
from tass_jax._model.params import Params, clock_of
from tass_jax._model.routes import changes_until
from tass_jax._model.seasons import phases
from tass_jax._model.validation import as_drivers, check_count, check_params
from tass_jax._model.waits import covered


def wait_cdf(
    params: Params, run: FilterRun, steps: Any, k: int = 1, regime: int | None = None, drivers: Any = None
) -> Array:
    """P(wait <= steps) from the last row of a `grid_filter` run, in the shape of `steps`.

    The wait is until the k-th next change, or until `regime` next begins. If that may never come, the chances stay
    below 1. `drivers` holds those of the rows to come, from one step ahead to the longest of `steps` or beyond.
    """
    check_params(params)
    if not isinstance(run, FilterRun) or run.counts.shape != (params.regimes,):
        raise TassError("run must come from tass.grid_filter, with these parameters. For many runs, use jax.vmap.")
    k, regime = check_count("k", k), None if regime is None else check_count("regime", regime, 0, params.regimes - 1)
    if regime is not None and k != 1:
        raise TassError("Give either k or regime, not both.")
    steps, horizon = _checked_steps(steps)
    if drivers is not None and driver_count(params) and np.ndim(drivers):
        if horizon is not None and len(drivers) < horizon:
            raise TassError(f"drivers must reach {horizon} steps ahead, but has only {len(drivers)} rows.")
        horizon = len(drivers)
    drivers = as_drivers(params, drivers, horizon or 1)
    if params.clock == "wrapped" or params.regimes == 1:
        return _round_the_circle(params, run, steps.ravel(), k=k, regime=regime).reshape(steps.shape)
    return _step_by_step(params, run, steps, drivers, k=k, regime=regime, horizon=horizon)


def _checked_steps(steps: Any) -> tuple[Array, int | None]:
    """The steps as whole floats, and the largest of them unless jit hides it."""
    if is_traced(*jax.tree.leaves(steps)):
        return jnp.floor(jnp.asarray(steps, float)), None
    try:
        whole = np.floor(np.asarray(steps, float))
    except TypeError, ValueError:
        raise TassError(f"steps must be numbers, not {steps!r}.") from None
    if not (whole <= LONGEST_WAIT).all():
        raise TassError(f"steps must be numbers up to {LONGEST_WAIT:,}, not {whole.max()}.")
    return whole, int(whole.max(initial=0))


@partial(jit_in_turn, static=("k", "regime"))
def _round_the_circle(params: Params, run: FilterRun, steps: Array, *, k: int, regime: int | None) -> Array:
    """The paper's clock needs no loop: its t steps add up to one gamma variable."""
    changes = k if regime is None else jnp.asarray(changes_until(params, regime))[regime_of(params, run.readings)]
    distance = distance_ahead(params, run.readings, changes)

    def of_cells(cells: tuple[Array, Array]) -> Array:
        distance, chance = cells
        return jax.lax.cond(
            chance.any(), lambda: covered(params, distance, steps) @ chance, lambda: jnp.zeros_like(steps)
        )

    # Under jit the law is padded to the finest grid, so it goes in parts, of which the idle ones are skipped.
    parts = len(distance) // DEFAULT_CELLS if run.grid is None else 1
    return jax.lax.map(of_cells, (distance.reshape(parts, -1), run.law.reshape(parts, -1))).sum(0)


@partial(jax.jit, static_argnames=("k", "regime", "horizon"))
def _step_by_step(
    params: Params, run: FilterRun, steps: Array, drivers: Array, *, k: int, regime: int | None, horizon: int | None
) -> Array:
    """Move the law on, in a copy for each number of changes so far, and take out the mass that arrives."""
    assert run.grid is not None
    (clock, p), counts = clock_of(params, run.grid), run.counts.astype(np.int32)
    chain, regimes = clock.chain(Values(clock.prepare(p, counts)), run.grid), clock.member(counts, run.grid, 1)

    def onward(done: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (laws, cdf), phase = state, phases(params, run.position + done + 1)
        row = clock.by_row(chain, Conditions(phase, None if drivers is None else drivers[done]))
        stayed, arrived = jax.vmap(lambda law: clock.staying_and_arriving(chain, law, row, regimes))(laws)
        if regime is None:
            return stayed.at[1:].add(arrived[:-1]), cdf + arrived[-1].sum() * (steps > done)
        begun = arrived * regimes[regime]
        return stayed + arrived - begun, cdf + begun.sum() * (steps > done)

    first = jnp.zeros((k, *run.law.shape)).at[0].set(run.law), jnp.zeros_like(steps)
    if horizon is None:
        return jax.lax.fori_loop(0, steps.max().astype(int), onward, first)[1]
    return jnp.where(steps <= horizon, jax.lax.fori_loop(0, horizon, onward, first)[1], jnp.nan)

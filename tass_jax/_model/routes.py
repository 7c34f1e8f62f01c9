"""Which regime follows which. Without the field `routes` it is the circle, in which each row has one entry.

P(to | before, from, drivers) ∝ routes[from, to] · exp(route_memory[before, from, to] + driver_routes[from, to] · z).
The first spell of a record that is born has no regime before it, and counts as following its own regime.
The functions serve NumPy and JAX, and take any clock's values or whole `Params`.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.drivers import DriverEffects, standardised
from tass_jax._model.fields import ANY, REGIME, Field, Frame, Range, Rough

_SETTLING_STEPS = 256  # of the routes' chain, after which a few dozen regimes have forgotten their start


def _optional(p: Any, name: str) -> Array:
    return getattr(p, name, None)


def _regimes(p: Any) -> int:
    return p.r.shape[-1] + 1


def is_final(p: Any) -> Array:
    """(..., m) whether a regime is never left."""
    return np.zeros(_regimes(p), bool) if (final := _optional(p, "final")) is None else final > 0.5


def is_circle(p: Any) -> bool:
    """Whether the regimes go round one circle for ever."""
    return _optional(p, "routes") is None and _optional(p, "final") is None


def allowed_routes(regimes: int, order: str, final: Sequence[int]) -> np.ndarray:
    """(from, to) which changes can happen."""
    table = np.roll(np.eye(regimes, dtype=bool), 1, axis=1) if order == "cycle" else ~np.eye(regimes, dtype=bool)
    return table & ~np.isin(range(regimes), final)[:, None]


def changes_until(p: Any, regime: int) -> np.ndarray:
    """(m,) round the circle, how many changes lead from each regime to the next start of this one."""
    return (regime - np.arange(_regimes(p)) - 1) % _regimes(p) + 1


def remembered(p: Any) -> int:
    """How many regimes before this one the routes tell apart: m, or 1 if they have no memory."""
    return 1 if _optional(p, "route_memory") is None else _regimes(p)


def _usual(p: Any) -> Array:
    routes = np.roll(np.eye(_regimes(p)), 1, axis=1) if (given := _optional(p, "routes")) is None else given
    return routes * ~is_final(p)[..., None]


def _tilted(chances: Array, log_odds: Array) -> Array:
    xp = namespace(chances, log_odds)
    odds = chances * xp.exp(xp.clip(log_odds, -15.0, 15.0))
    total = odds.sum(-1, keepdims=True)
    return odds / xp.where(total > 0, total, 1.0)


def compact_table(p: Any, drivers: Array = None) -> Array:
    """`route_table`, in which an axis that changes nothing has the length 1 or is left out."""
    table, tilts = _usual(p)[..., None, :, :], []
    if _optional(p, "route_memory") is not None:
        tilts.append(p.route_memory)
    if _optional(p, "driver_routes") is not None and drivers is not None:
        tilts.append((p.driver_routes * standardised(p, drivers)[..., None, None, :]).sum(-1)[..., None, :, :])
    return _tilted(table, sum(tilts)) if tilts else table


def route_table(p: Any, drivers: Array = None) -> Array:
    """(..., m before, m from, m to) where a spell leads, given (..., d) drivers in their own units.

    Without drivers it is at their centre. A final regime's rows are 0.
    """
    table, rows = compact_table(p, drivers), () if drivers is None else np.shape(drivers)[:-1]
    return namespace(table).broadcast_to(table, (*np.broadcast_shapes(table.shape[:-3], rows), *(_regimes(p),) * 3))


def usual_routes(p: Any) -> Array:
    """(from, to) where a spell leads, over the regimes that come before it, with the drivers at their centre."""
    if remembered(p) == 1:
        return _usual(p)
    shares = visits(p) + 1e-12
    return (shares[..., None] * compact_table(p)).sum(0) / shares.sum(0)[:, None]


def onward(table: Array, leaving: Array) -> Array:
    """(..., before, m) the mass that enters each regime, from the mass that leaves each, by a compact table."""
    flows = (leaving[..., None] * table).sum(-3)
    return flows.sum(-2, keepdims=True) if table.shape[-3] == 1 else flows


def draw_next(p: Any, before: Array, regime: Array, drivers: Array, random: Any) -> Array:
    """The regime that follows on each path. Leading axes of the parameters go with the paths."""
    xp, m = namespace(regime), _regimes(p)
    if _optional(p, "routes") is None:
        return (regime + 1) % m

    def row(table: Array, index: Array) -> Array:
        table = xp.broadcast_to(table, (*index.shape, *table.shape[-2:]))
        return xp.take_along_axis(table, index[..., None, None], -2)[..., 0, :]

    chances, log_odds = row(p.routes, regime), 0.0
    if p.route_memory is not None:
        log_odds += row(p.route_memory.reshape(*p.route_memory.shape[:-3], m * m, m), before * m + regime)
    if p.driver_routes is not None and drivers is not None:
        effects = row(p.driver_routes.reshape(*p.driver_routes.shape[:-2], -1), regime).reshape(*chances.shape, -1)
        log_odds += (effects * standardised(p, drivers)[..., None, :]).sum(-1)
    totals = _tilted(chances, log_odds).cumsum(-1)
    return (totals[..., :-1] < (1 - random.random(regime.shape))[..., None] * totals[..., -1:]).sum(-1)


def visits(p: Any) -> Array:
    """(before, m) the share of spells of each kind in the long run. After a final regime, another record begins."""
    xp, m, final = namespace(p.r), _regimes(p), is_final(p)
    if is_circle(p):
        return xp.ones((1, m)) / m
    table, begins = compact_table(p), ~final / (~final).sum() if p.initial is None else p.initial
    if remembered(p) > 1:
        begins = np.eye(m) * begins

    def later(_: Any, law: Array) -> Array:
        # Half stays behind, so that routes with a period settle too.
        return (law + onward(table, law) + (law * final).sum() * begins) / 2

    law = xp.ones(table.shape[:2]) / (m * len(table))
    if xp is not np:
        return jax.lax.fori_loop(0, _SETTLING_STEPS, later, law)
    for step in range(_SETTLING_STEPS):
        law = later(step, law)
    return law


def check_routes(p: Any, values: bool) -> None:
    """Refuse fields of the routes that disagree. Their `values` are checked only if they are known."""
    for name in ("route_memory", "driver_routes"):
        if _optional(p, name) is not None and p.routes is None:
            raise TassError(f"{name} changes the odds of the routes, so it needs routes too.")
    if not values or is_circle(p):
        return
    final = is_final(p)
    if final.all():
        raise TassError("final must leave at least one regime that can be left.")
    if p.routes is not None and len(odd := np.flatnonzero((p.routes.sum(1) < 0.5) != final)):
        raise TassError(
            f"Regime {odd[0]} is final, so its row of routes must be all 0."
            if final[odd[0]]
            else f"No route leaves regime {odd[0]}. Give it one, or put a 1 in its place in final."
        )


def _can_leave(frame: Frame, m: int) -> Array:
    return np.ones(m, bool) if (final := frame.value("final")) is None else final < 0.5


def _open_routes(frame: Frame, m: int) -> Array:
    return _can_leave(frame, m)[:, None] & ~np.eye(m, dtype=bool)


class _Chances(Range):
    """Chances that sum to 1. Free ones share what the fixed ones leave.

    The coordinates are their centred log odds, reflected so that the last is always 0. So a prior treats all alike.
    """

    low, high, name = 0.0, 1.0, "initial"

    def _open(self, frame: Frame, m: int) -> Array:
        return np.ones(m, bool)

    def _estimated(self, frame: Frame) -> tuple[Array, Array]:
        """Which chances are estimated, and the last of those in each row."""
        held = frame.held[self.name]
        used = self._open(frame, len(held)) & (held != held)
        return used, used & (used.cumsum(-1) == used.sum(-1, keepdims=True))

    def _reflected(self, vector: Array, frame: Frame) -> Array:
        used, last = self._estimated(frame)
        axis = last - used / (1.0 * used.sum(-1, keepdims=True)).clip(min=1) ** 0.5
        return vector - 2 * axis * (axis * vector).sum(-1, keepdims=True) / (axis**2).sum(-1, keepdims=True).clip(
            min=0.1
        )

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        held, (used, last) = frame.held[self.name], self._estimated(frame)
        left = 1 - namespace(held).nan_to_num(held).sum(-1, keepdims=True)
        return _tilted(used * 1.0, self._reflected(coordinate * ~last, frame)) * left

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        xp, (used, last) = namespace(value, margin), self._estimated(frame)
        return self._reflected(xp.log(xp.maximum(value, xp.maximum(margin / 100, 1e-7))) * used, frame) * ~last

    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        used, last = self._estimated(frame)
        return used & ~last

    def fault(self, value: np.ndarray) -> str | None:
        return None if (value >= 0).all() and abs(value.sum() - 1) < 1e-5 else "be chances that sum to 1"


class _Routes(_Chances):
    name = "routes"

    def _open(self, frame: Frame, m: int) -> Array:
        return _open_routes(frame, m)

    def fault(self, value: np.ndarray) -> str | None:
        sums = value.sum(1)
        valid = (value >= 0).all() and not np.diag(value).any() and ((np.abs(sums - 1) < 1e-5) | (sums == 0)).all()
        return None if valid else "be chances with 0 on the diagonal, in rows that sum to 1 (or to 0, if final)"


class _DriverOdds(DriverEffects):
    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        return np.isnan(held) & _open_routes(frame, len(held))[..., None] & (len(held) > 2)


class _MemoryOdds(Range):
    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        routes, born = _open_routes(frame, len(held)), frame.value("initial") is not None
        return np.isnan(held) & (routes | np.eye(len(held), dtype=bool) & born)[..., None] & routes & (len(held) > 2)


class _Flags(Range):
    def fault(self, value: np.ndarray) -> str | None:
        return None if np.isin(value, (0, 1)).all() else "be 0 or 1 for each regime"


def _route_curvature(rough: Rough) -> Array:
    return rough.cycles * rough.p.routes * (1 - rough.p.routes)


ROUTE_FIELDS = (
    Field("routes", (REGIME, REGIME), _Routes(), False, _route_curvature, 3.0),
    Field("route_memory", (REGIME,) * 3, _MemoryOdds(), False, lambda r: r.cycles / len(r.counts) ** 2, 1.5),
    Field("driver_routes", (REGIME, REGIME, ANY), _DriverOdds(), False, _route_curvature, 1.0),
    Field("final", (REGIME,), _Flags(), False, estimated=False),
    # The chance of each first regime. With it, a record is born at its first row.
    Field("initial", (REGIME,), _Chances(), False, lambda r: 1.0, 3.0),
)

"""Drivers: inputs that are known ahead, and move the clock's speed in each regime and the routes."""

from typing import Any

import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.fields import ANY, REGIME, Field, Frame, Positive, Range

MOST_LOG_SPEED = 5.0  # drivers change a speed by at most this factor's log


class DriverEffects(Range):
    """The effects of drivers. A coordinate is the effect of one standard deviation of a driver in the data."""

    def _spread(self, frame: Frame) -> Array:
        return frame.units.input_scale / (1.0 if (scale := frame.value("driver_scale")) is None else scale)

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return coordinate / self._spread(frame)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return value * self._spread(frame)


class _LogSpeeds(DriverEffects):
    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        final = frame.value("final")
        return np.isnan(held) & (True if final is None else final[:, None] < 0.5)


DRIVER_FIELDS = (
    Field("driver_speed", (REGIME, ANY), _LogSpeeds(), False, lambda r: r.cycles * (r.p.beta / 4).clip(1, 10), 1.0),
    Field("driver_centre", (ANY,), Range(), False, estimated=False),
    Field("driver_scale", (ANY,), Positive(), False, estimated=False),
)


def driver_count(p: Any) -> int:
    """How many drivers a clock's values, or whole `Params`, are for."""
    names = ("driver_speed", "driver_routes", "driver_centre", "driver_scale")
    counts = {name: value.shape[-1] for name in names if (value := getattr(p, name, None)) is not None}
    if len(set(counts.values())) > 1:
        sizes = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise TassError(f"The last axis counts the drivers, and must agree: {sizes}.")
    return max(counts.values(), default=0)


def standardised(p: Any, drivers: Array) -> Array:
    """(..., d) z = (driver - centre) / scale. They are 0 and 1 unless given."""
    centre, scale = p.driver_centre, p.driver_scale
    return (drivers - (0.0 if centre is None else centre)) / (1.0 if scale is None else scale)


def driver_speeds(p: Any, drivers: Array) -> Array:
    """(..., m) the factor that (..., d) drivers put on each regime's speed. Without them it is 1."""
    if drivers is None or getattr(p, "driver_speed", None) is None:
        return np.ones(p.r.shape[-1] + 1)
    logs = (p.driver_speed * standardised(p, drivers)[..., None, :]).sum(-1)
    return namespace(logs).exp(logs.clip(-MOST_LOG_SPEED, MOST_LOG_SPEED))

"""How a clock or an emission declares a parameter.

Checks, the optimiser's coordinates, standard errors, intervals and the saved format all learn from here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from tass_jax._model.arrays import Array, Values, namespace, sigmoid

REGIME, THRESHOLD, ANY = "m", "m - 1", "any"  # the kinds of axis. A last `...` allows one more of any length.


class Units(NamedTuple):
    """The sizes of the data that a component sees, so that coordinates and priors do not depend on its scale."""

    centre: Array
    scale: Array
    floor: Array  # the least noise that the readings can show
    length: Array
    shortest_cycle: Array
    longest_cycle: Array
    input_mean: Array  # of a channel's covariates, or of the clock's drivers
    input_scale: Array


class Frame(NamedTuple):
    """What a range may consult beside its own coordinate."""

    units: Units
    held: Values  # fixed values, NaN where free
    coordinates: Values
    value: Callable[[str], Array]  # of another field, or None


class Range:
    """The values that a parameter may take. This one is the whole line."""

    low, high = -np.inf, np.inf
    limit = ""  # the words for `at_limit`

    def __init__(self, unit: Callable[[Units], Array] = lambda _: 1.0) -> None:
        self.unit = unit

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return coordinate * self.unit(frame.units)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        """The coordinate of a value. One outside the range comes `margin` inside it."""
        return value / self.unit(frame.units)

    def free(self, held: np.ndarray, frame: Frame) -> np.ndarray:
        """Which coordinates move the parameters."""
        return np.isnan(held)

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        """Which entries sit at an edge, where a standard error means nothing."""
        return np.zeros(value.shape, bool)

    def bounds(self, value: np.ndarray) -> tuple[float, float]:
        """The open interval in which each entry must lie."""
        return self.low, self.high

    def fault(self, value: np.ndarray) -> str | None:
        """What a value must be, if it is not."""
        low, high = self.bounds(value)
        if ((low < value) & (value < high)).all():
            return None
        return f"be above {low:g}" if high == np.inf else f"lie between {low:g} and {high:g}"


class Positive(Range):
    """Above 0, on a log scale."""

    low = 0.0

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return namespace(coordinate).exp(coordinate) * self.unit(frame.units)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return namespace(value).log(value / self.unit(frame.units))


def squash(coordinate: Array, low: Array, high: Array) -> Array:
    return low + (high - low) * sigmoid(coordinate)


def unsquash(value: Array, low: Array, high: Array, margin: float, near: Array = None) -> Array:
    """The inverse of `squash`. At the low end the margin is relative to `near`, by default that end."""
    xp = namespace(value, low, high)
    span = xp.maximum(high - low, 1e-30)
    least = margin * xp.minimum(span, xp.abs(low) if near is None else near)
    return xp.log(xp.clip(value - low, least, span)) - xp.log(xp.clip(high - value, margin * span, span))


class Between(Range):
    """Estimated between two ends. Given values need only lie within `valid`. Coordinate 0 is `centre`."""

    limit = "is at a limit of its range"

    def __init__(
        self, least: float, most: float, valid: tuple[float, float] = (0.0, np.inf), centre: float | None = None
    ) -> None:
        self.least, self.most, (self.low, self.high) = least, most, valid
        self.offset = 0.0 if centre is None else float(np.log((centre - least) / (most - centre)))

    def forward(self, coordinate: Array, frame: Frame) -> Array:
        return squash(coordinate + self.offset, self.least, self.most)

    def inverse(self, value: Array, frame: Frame, margin: float) -> Array:
        return unsquash(value, self.least, self.most, margin) - self.offset

    def at_limit(self, value: np.ndarray, frame: Frame) -> np.ndarray:
        return (value < 1.02 * self.least) | (value > self.least + 0.9 * (self.most - self.least))


class Rough(NamedTuple):
    """What is known of a start, for a guess at the likelihood's curvature."""

    p: Values
    units: Units
    counts: np.ndarray  # (m,) observations in each regime
    durations: np.ndarray  # (m,)
    cycles: Array
    steadiest: float | None  # the largest alpha that the grid resolves; None under CTL2


@dataclass(frozen=True)
class Field:
    """One parameter.

    Attributes:
        axes: its shape.
        required: whether every such model has it.
        curvature: the log-likelihood's in each coordinate, roughly. It only preconditions the optimiser.
            A number is for one observation. A function must serve NumPy and JAX.
        shrink: the spread of a normal prior on each coordinate, about 0.
        estimated: false for a setting that only travels with the parameters.
    """

    name: str
    axes: tuple[Any, ...]
    range: Range
    required: bool = True
    curvature: float | Callable[[Rough], Array] = 0.5
    shrink: Any = np.inf
    estimated: bool = True

    @property
    def per_regime(self) -> bool:
        return self.axes[:1] == (REGIME,)

    def shape_like(self, shape: tuple[int, ...], regimes: int) -> tuple[int, ...]:
        """The allowed shape that is nearest to this one."""
        sizes, padded = {REGIME: regimes, THRESHOLD: regimes - 1}, (*shape, 1, 1, 1)
        axes = [axis for index, axis in enumerate(self.axes) if axis is not ... or index < len(shape)]
        return tuple(
            size if axis in (ANY, ...) else sizes.get(axis, axis) for axis, size in zip(axes, padded, strict=False)
        )

    def rough_curvature(self, rough: Rough) -> np.ndarray:
        value = rough.p[self.name]
        if callable(self.curvature):
            guess = namespace(value, rough.counts).asarray(self.curvature(rough))
        else:
            guess = self.curvature * (rough.counts if self.per_regime else rough.counts.sum())
        # A guess for each regime serves all of that regime's entries.
        return namespace(guess).broadcast_to(guess.reshape(guess.shape + (1,) * (value.ndim - guess.ndim)), value.shape)


class Component:
    """A clock, an emission or the labels: something that owns parameters. It holds no state."""

    fields: tuple[Field, ...] = ()

    def __repr__(self) -> str:
        return f"{type(self).__module__}.{type(self).__qualname__}"

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other)

    def __hash__(self) -> int:
        return hash(type(self))

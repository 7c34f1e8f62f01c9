"""The law of the wait until some change, from each of several origins, which can be asked at any time."""

from typing import NamedTuple, Self

import numpy as np

from tass_jax._predictor.laws import interpolated

# Of a simulated wait, the quantiles that are kept. They crowd towards both ends.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 161)) ** 2


class Wait(NamedTuple):
    """A distribution function that is straight between its knots, and rises to the chance that the change ever comes.

    Where changes come only at whole steps, a wait is this one rounded up.
    """

    times: np.ndarray  # (knots,) for all origins, or (origins, knots). They rise from 0.
    cdf: np.ndarray  # (origins, knots)
    to: np.ndarray  # (origins, regimes) the chance that the change comes and leads to each

    @classmethod
    def of_steps(cls, chances: np.ndarray, to: np.ndarray) -> Self:
        """From (origins, waits from 1) chances."""
        return cls(np.arange(chances.shape[1] + 1.0), np.pad(chances.cumsum(1), ((0, 0), (1, 0))), to)

    @classmethod
    def of_samples(cls, waits: np.ndarray, to: np.ndarray, regimes: int) -> Self:
        """From (origins, paths) equally likely waits, which are infinite where the change never comes."""
        comes = np.isfinite(waits)
        count, cell = comes.sum(1), np.arange(len(to))[:, None] * regimes + to
        at = np.rint(_LEVELS * np.maximum(count - 1, 0)[:, None]).astype(int)
        times = np.nan_to_num(np.take_along_axis(np.sort(waits, axis=1), at, 1), posinf=0.0)
        leads = np.bincount(cell[comes], minlength=len(to) * regimes).reshape(-1, regimes)
        cdf = np.outer(count / waits.shape[1], _LEVELS)
        return cls(np.pad(times, ((0, 0), (1, 0))), np.pad(cdf, ((0, 0), (1, 0))), leads / waits.shape[1])

    @property
    def ever(self) -> np.ndarray:
        return self.cdf[:, -1]

    def take(self, chosen: np.ndarray) -> Wait:
        return Wait(self.times if self.times.ndim == 1 else self.times[chosen], self.cdf[chosen], self.to[chosen])

    def at(self, times: np.ndarray) -> np.ndarray:
        """(origins, times) P(wait <= t). `times` is one row for all, or a row for each."""
        if self.times.ndim == 1:
            return interpolated(self.times, self.cdf, times)
        asked = np.broadcast_to(times, (len(self.cdf), times.shape[-1]))
        return np.reshape([np.interp(*own) for own in zip(asked, self.times, self.cdf, strict=True)], asked.shape)

    def quantiles(self, chances: np.ndarray) -> np.ndarray:
        """(origins, chances) given that the change comes."""
        wanted = np.broadcast_to(chances, (len(self.cdf), chances.shape[-1]))
        cdf = self.cdf / np.maximum(self.ever, 1e-300)[:, None]
        return inverse(self.times, cdf, np.arange(len(wanted))[:, None], wanted)[1]

    def mean(self, whole_steps: bool) -> np.ndarray:
        """Given that the change comes."""
        low, high = self.times[..., :-1], self.times[..., 1:]
        middles = (low + high) / 2
        if whole_steps:  # the mean of the wait rounded up, from the integral of that
            steps = np.floor(self.times)
            area = np.diff((steps + 1) * (self.times - steps / 2))
            middles = np.where(high - low > 1e-6, area / np.maximum(high - low, 1e-6), whole(middles))
        return (np.diff(self.cdf) * middles).sum(1) / np.maximum(self.ever, 1e-300)

    def knots_with(self, other: Wait) -> np.ndarray:
        """The knots of both."""
        if self.times.ndim == other.times.ndim == 1:
            return np.union1d(self.times, other.times)
        return np.sort(np.hstack([np.broadcast_to(one.times, one.cdf.shape) for one in (self, other)]), axis=1)

    def plus(self, other: Wait) -> Wait:
        """The wait until a change that comes in this way or in the other."""
        times = self.knots_with(other)
        return Wait(times, self.at(times) + other.at(times), self.to + other.to)


def inverse(times: np.ndarray, cdf: np.ndarray, row: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each chance, the first knot at which its row of the cdf reaches it, and the time at which it does."""
    knots = cdf.shape[1]
    shifted = cdf + 2 * np.arange(len(cdf))[:, None]  # so that one search serves all rows
    knot = np.minimum(np.searchsorted(shifted.ravel(), chance - 1e-10 + 2 * row) - row * knots, knots - 1)
    earlier, times = np.maximum(knot - 1, 0), np.broadcast_to(times, cdf.shape)
    low, start = cdf[row, earlier], times[row, earlier]
    share = np.clip((chance - low) / np.maximum(cdf[row, knot] - low, 1e-300), 0, 1)
    return knot, start + share * (times[row, knot] - start)


def whole(waits: np.ndarray) -> np.ndarray:
    """The step in which each wait ends."""
    return np.ceil(waits - 1e-7) + 0.0

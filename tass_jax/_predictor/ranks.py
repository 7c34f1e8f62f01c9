"""Features as ranks, so that their units and their outliers do not matter."""

from typing import NamedTuple, Self

import numpy as np

_LEVELS = np.linspace(0, 1, 21)


def _rounded(x: np.ndarray) -> np.ndarray:
    return np.round(x, 6)  # so that rounding error cannot split a tie


class Ranks(NamedTuple):
    """Maps each column to its rank among the rows that it was made from, with mean 0 and variance 1. A gap is 0."""

    quantiles: np.ndarray  # (columns, levels)

    @classmethod
    def of(cls, x: np.ndarray) -> Self:
        x = x if len(x) else np.zeros((1, x.shape[1]))
        at = (_LEVELS[:, None] * np.maximum(np.isfinite(x).sum(0) - 1, 0)).round().astype(int)
        return cls(np.nan_to_num(np.take_along_axis(np.sort(_rounded(x), axis=0), at, 0)).T.copy())

    def of_all(self, x: np.ndarray) -> np.ndarray:
        tied = self.quantiles[:, :, None] == self.quantiles[:, None]
        levels, z = tied @ _LEVELS / tied.sum(2) - 0.5, np.empty(x.shape[::-1], np.float32)
        for k, column in enumerate(np.ascontiguousarray(_rounded(x).T)):
            z[k] = np.interp(column, self.quantiles[k], levels[k])
        return np.asarray(np.nan_to_num(z.T) * np.float32(np.sqrt(12)))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """The ranks of the columns that varied."""
        varied = self.quantiles[:, 0] < self.quantiles[:, -1]
        return Ranks(self.quantiles[varied]).of_all(x[:, varied])


def with_squares(z: np.ndarray) -> np.ndarray:
    """The columns of a regression on ranks: a constant, the ranks, and their centred squares."""
    return np.column_stack([np.ones(len(z), z.dtype), z, (z**2 - 1) / 2])

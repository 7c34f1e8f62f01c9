"""The one prediction: all that is believed at some origins, from which every answer is read."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from tass_jax._predictor.wait_laws import Wait


class Prediction(Protocol):
    """`Future` is the general one. The paper's clock has its own, since its waits have closed forms."""

    @property
    def record(self) -> np.ndarray:
        """(origins,) the number of each one's record."""

    @property
    def time(self) -> np.ndarray:
        """(origins,) the steps from that record's first row."""

    @property
    def present(self) -> np.ndarray:
        """(origins, regimes)."""

    def change(self) -> Wait:
        """The wait until the next change, whatever it leads to."""

    def coming(self, ks: Sequence[int]) -> list[Wait]:
        """The wait until the k-th next change, for each of the rising `ks`."""

    def start(self, targets: np.ndarray, horizon: float = np.inf) -> Wait:
        """The wait until one of the target regimes next begins, by any route."""

    def regime_chances(self, times: np.ndarray) -> np.ndarray:
        """(origins, times, regimes) at rising times after each origin."""

    def steps(self, steps: int, copies: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For a single origin, the regime and the share of it covered on each of many futures, from step 0."""

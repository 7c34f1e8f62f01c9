"""The moments that are learnt from, and what followed each. In survival analysis they are called landmarks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from tass_jax._predictor.episodes import Episodes
from tass_jax._predictor.laws import interpolated
from tass_jax._predictor.observed import Observed


class Origins(NamedTuple):
    """Moments from which a wait is counted. Each is a row, and a time that has passed since it with no other row."""

    rows: np.ndarray
    idle: np.ndarray

    @classmethod
    def at(cls, rows: np.ndarray) -> Self:
        return cls(rows, np.zeros(len(rows)))

    def take(self, chosen: np.ndarray | slice) -> Origins:
        return Origins(self.rows[chosen], self.idle[chosen])

    def time(self, records: Any) -> np.ndarray:
        """Given any records that have the time of each row."""
        return records.time[self.rows] + self.idle


def followed_rows(seen: Observed, episodes: Episodes, own: np.ndarray) -> np.ndarray:
    """The rows of some episodes after which the record is still open, and is watched for a while."""
    episode = episodes.of_row
    return np.flatnonzero(
        own[episode] & ~seen.closes & (episodes.ended[episode] | (episodes.stop[episode] > seen.time))
    )


def evenly(total: float, count: int) -> np.ndarray:
    """Rising places below `total`, one at random in each of so many equal parts. They are the same at every call."""
    return (np.arange(count) + np.random.default_rng(0).random(count)) * total / max(count, 1)


def thinned(items: np.ndarray, most: int) -> np.ndarray:
    """All the items, or about so many that are spread evenly among them."""
    return items if len(items) <= most else items[np.unique(evenly(len(items), most).astype(int))]


def spread_over(lengths: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Places spread evenly over stretches of these lengths: the stretch of each, and how far into it each lies."""
    totals = np.r_[0, lengths.cumsum()]
    places = evenly(totals[-1], count if totals[-1] else 0)
    which = np.searchsorted(totals, places, "right") - 1
    return which, places - totals[which]


@dataclass(frozen=True, eq=False)
class Outcomes:
    """What followed each origin."""

    wait: np.ndarray  # until the episode ended, or until its follow-up stopped
    ended: np.ndarray
    episode: np.ndarray  # numbered from 0
    fold: np.ndarray

    @classmethod
    def of(cls, seen: Observed, episodes: Episodes, fold: np.ndarray, origins: Origins) -> Self:
        episode = episodes.of_row[origins.rows]
        wait, number = episodes.stop[episode] - origins.time(seen), np.unique(episode, return_inverse=True)[1]
        return cls(wait, episodes.ended[episode], number, fold[episode])

    @cached_property
    def endings(self) -> int:
        """How many episodes are seen to end. The origins of one err together, so this is the sample's real size."""
        return len(np.unique(self.episode[self.ended]))

    @cached_property
    def weight(self) -> np.ndarray:
        """Origins count alike, but an episode for no more than an average one, lest it decide. They add up to 1."""
        rows = np.bincount(self.episode)
        weight = 1 / np.maximum(rows, rows.sum() / max(len(rows), 1))[self.episode]
        return weight / weight.sum()

    def completed(self, knots: np.ndarray, cdf: np.ndarray) -> np.ndarray:
        """(origins, knots) whether the episode had ended by each knot.

        Past the end of its follow-up that is unknown, so it is replaced by its chance under `cdf`, given that the
        episode lasted so long. This is the E step of EM, and Efron's redistribution to the right.
        """
        come, censored = (knots >= self.wait[:, None]).astype(np.float32), ~self.ended
        by_then = interpolated(knots, cdf[censored], self.wait[censored, None])
        come[censored] *= np.clip((cdf[censored] - by_then + 1e-9) / (1 - by_then + 1e-9), 0, 1)
        return come

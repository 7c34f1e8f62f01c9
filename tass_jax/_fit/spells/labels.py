"""From labels as given to the spells that are learnt from, and to the place of each row within its spell."""

import numpy as np

from tass_jax._fit.spells.lengths import Lengths, fit_lengths
from tass_jax._fit.spells.regression import Places
from tass_jax._fit.spells.timing import FollowUp, SpellTimes, in_time
from tass_jax._model.emissions.base import ARCS
from tass_jax._model.series import Data
from tass_jax._model.spells import Spells, bridged, find_spells, last_true

_CLEAR_GAIN = 3.0  # in log-likelihood, or odds of 20 to 1, before a user's label is overruled
_GRID = 200  # points on which the rest of an open spell is summed. It only places rows on one of a few arcs.


def spells_of(labels: np.ndarray, data: Data, from_start: bool = False) -> Spells:
    """The spells, with short gaps bridged. One that meets a longer gap is censored there."""
    first = data.time == 0
    return find_spells(bridged(labels, first) if (labels < 0).any() else labels, first, from_start)


def timed_spells(
    labels: np.ndarray, data: Data, follow_up: FollowUp, regimes: int, memoryless: bool
) -> tuple[Spells, SpellTimes]:
    """The spells and their times. At real times no gap is bridged, since one row may stand for any length."""
    spells = find_spells(labels, data.time == 0) if follow_up.is_timed else spells_of(labels, data)
    return in_time(spells, data.time, follow_up, regimes, memoryless)


def unfinished(spells: Spells, final: tuple[int, ...]) -> Spells:
    """Without the spells of final regimes, which have no length."""
    return spells._replace(regime=np.where(np.isin(spells.regime, final), -1, spells.regime))


def _neighbours(labels: np.ndarray, first: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nearest labelled rows at or before each row and at or after it, and whether its record has both."""
    last, record = len(labels) - 1, np.cumsum(first)
    before, after = last_true(labels >= 0), np.minimum(last - last_true(labels[::-1] >= 0)[::-1], last)
    return before, after, (before >= 0) & (labels[after] >= 0) & (record[before] == record[after])


def filled(labels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The labels with every gap inside a record split evenly, however long it is."""
    rows, (before, after, inside) = np.arange(len(labels)), _neighbours(labels, first)
    return np.where(inside, labels[np.where(rows - before <= after - rows, before, after)], labels)


def held_labels(data: Data) -> np.ndarray:
    """The labels with every gap inside a record given to the regime before it."""
    before, _, inside = _neighbours(data.label, data.time == 0)
    return np.where(inside, data.label[before], data.label)


def _without_flickers(labels: np.ndarray, first: np.ndarray) -> np.ndarray:
    """Each single label that breaks a steady run takes the run's."""
    padded, record = np.pad(labels, 3, constant_values=-1), np.pad(np.cumsum(first), 3)
    around = np.stack([padded[k : k + len(labels)] for k in (0, 1, 2, 4, 5, 6)])
    steady = (around != labels).all(0) & (around[1:5] == around[2]).all(0) & (record[1:-5] == record[5:-1])
    return np.where(steady & (around[2] >= 0) & (labels >= 0), around[2], labels)


def _without_excursions(labels: np.ndarray, first: np.ndarray, regimes: int) -> np.ndarray:
    """A spell that comes out of turn, and is shorter than the two of one regime around it, takes their label."""
    spells = find_spells(labels, first)
    length, before = spells.length, spells.before
    stray = (
        (before >= 0) & (before == spells.following) & (length < np.roll(length, 1)) & (length <= np.roll(length, -1))
    )
    return np.where(stray[spells.of_row] & (regimes > 2), before[spells.of_row], labels)


def corrected(data: Data, regimes: int) -> np.ndarray:
    """The labels of a cycle as they probably were."""
    first, known = data.time == 0, int((data.label >= 0).sum())
    labels = _without_excursions(data.label, first, regimes)
    steady = _without_flickers(labels, first)
    if count := int((steady != labels).sum()):
        raw, clean = (fit_lengths(spells_of(own, data), regimes).loglik for own in (labels, steady))
        cost = count * np.log(count / known / (regimes - 1)) + (known - count) * np.log1p(-count / known)
        survives = len(np.unique(steady)) == len(np.unique(labels))
        labels = steady if survives and clean + cost > raw + _CLEAR_GAIN else labels
    return labels


def wrong_rows(given: np.ndarray, labels: np.ndarray, first: np.ndarray, regimes: int) -> np.ndarray:
    """The rows at which the labels of a cycle were corrected, or skip a regime."""
    spells = find_spells(labels, first)
    skips = spells.start[(spells.before >= 0) & (spells.regime != (spells.before + 1) % regimes)]
    return np.union1d(np.flatnonzero((labels != given) & (given >= 0)), skips)


def _unseen(spells: Spells, lengths: Lengths, seen: np.ndarray, tick: np.ndarray) -> np.ndarray:
    """The mean own time that was not seen of each spell, and at most its regime's mean."""
    unseen = np.zeros(len(seen))
    for j in np.unique(spells.regime[~spells.whole & (spells.regime >= 0)]):
        cut, mean = ~spells.whole & (spells.regime == j), lengths.mean[j]
        time = np.linspace(0, seen[cut].max() + 4 * mean, _GRID)
        # The exponential term gives a spell that has outlasted the law a fifth of the mean.
        lasting = lengths.survival(j, time, tick=tick[j]) + 1e-3 * np.exp(-5 * time / mean) + 1e-300
        rest = np.minimum((np.cumsum(lasting[::-1])[::-1] / lasting - 0.5) * time[1], mean)
        unseen[cut] = np.interp(seen[cut], time, rest)
    return unseen


def places(spells: Spells, times: SpellTimes, lengths: Lengths, data: Data, final: tuple[int, ...]) -> Places:
    """The share of its spell's own time that each row has run. What was not seen of a spell is taken at its mean."""
    regime = spells.regime[spells.of_row]
    if times.holds is None:  # a row lies in the middle of its step
        own = lengths.speed(regime, data.phase, data.drivers)
        within = own / 2
    else:  # a row may hold through many seasons, whose mean speed is 1
        own, within = lengths.speed(regime, None, data.drivers) * times.holds, 0 * times.holds
    before = np.cumsum(own) - own
    before += (times.entry - before[spells.start])[spells.of_row]
    seen = times.entry + np.add.reduceat(own, spells.start)
    unseen = _unseen(spells, lengths, seen, times.tick)
    earlier = unseen * np.where(spells.began, 0, np.where(spells.ended, 1, 0.5))
    share = (earlier[spells.of_row] + before + within) / np.maximum(seen + unseen, 1e-300)[spells.of_row]
    # The only row of a spell lies on the edge between two arcs, and rounding must not choose its side.
    arc = np.where(np.isin(regime, final), -1, (share * ARCS + 1e-6).clip(0, ARCS - 1).astype(int))
    return Places(np.where((data.label >= 0) & (data.label != regime), -1, regime), arc)

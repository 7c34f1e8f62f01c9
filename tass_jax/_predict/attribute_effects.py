"""Which attributes and categories go with a sooner or a later ending, beyond chance.

Each column is taken alone. It splits the spells into two sides, which a log-rank test compares: the endings seen on
each side against those that the pooled Nelson-Aalen hazard gives it. Open spells and late entries count rightly. The
spells of one record are alike, so the test's variance is clustered by record. The size of a clear effect is the
ratio of the two sides' times. These are associations in the fitted records, and need not be causes.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from tass_jax._data.history import History
from tass_jax._predict.pooled import observed
from tass_jax._predictor.episodes import Episodes, between_starts, spells

_FALSE_ALARM = 0.01  # the chance that any of the columns is named, if none of them matters
_LEAST_HAZARD_RATIO = 1.15  # in a large log a smaller effect is sure, and still not worth a line
_LEAST_ON_A_SIDE = 8  # independent records, below which a clustered variance is itself mostly noise
_QUANTILES = (np.arange(200) + 0.5) / 200


class AttributeEffect(NamedTuple):
    """`regime` ends `factor` times as fast where `column` is `value` as where it is `against`.

    A `regime` of None stands for the whole record, and `against` is None for all the other levels of a category.
    A factor of 2 means half the time. It is NaN if a side has too few endings to say more than `is_sooner`.
    """

    column: str
    regime: Any
    value: str
    against: str | None
    is_sooner: bool
    factor: float


class AtRisk(NamedTuple):
    """Episodes that share a baseline hazard. Each is at risk from just after the age `entry` to the age `stop`."""

    row: np.ndarray  # its first
    cluster: np.ndarray
    entry: np.ndarray
    stop: np.ndarray
    ended: np.ndarray

    @classmethod
    def of(cls, episodes: Episodes, own: np.ndarray) -> AtRisk:
        is_panel = episodes.record[-1] > 0
        cluster = episodes.record[own] if is_panel else np.arange(own.sum())
        entry = np.where(episodes.entry[own] > 0, episodes.entry[own], -1.0)  # a new one may end at once
        return cls(episodes.first[own], cluster, entry, episodes.length[own], episodes.ended[own])

    def take(self, chosen: np.ndarray) -> AtRisk:
        return AtRisk(*(column[chosen] for column in self))

    def cumulative_hazard(self, ages: np.ndarray) -> np.ndarray:
        """Nelson-Aalen's: the sum, over the ages at which some ended, of their share of those then at risk."""
        times, endings = np.unique(self.stop[self.ended], return_counts=True)
        came, went = (np.searchsorted(np.sort(edge), times) for edge in (self.entry, self.stop))
        return np.r_[0, np.cumsum(endings / np.maximum(came - went, 1))][np.searchsorted(times, ages, "right")]

    def expected(self) -> np.ndarray:
        """The endings that the pooled hazard gives each episode."""
        return self.cumulative_hazard(self.stop) - self.cumulative_hazard(self.entry)

    def quantiles(self) -> np.ndarray:
        """The lengths by which ever larger shares have ended, as far as the follow-up reaches."""
        times = np.unique(self.stop[self.ended])
        at = np.searchsorted(self.cumulative_hazard(times), -np.log1p(-_QUANTILES))
        return times[at[at < len(times)]]


def _evidence(group: AtRisk, level: np.ndarray) -> np.ndarray:
    """For each level against all the others, a chi-square with one degree of freedom. It is 0 where a side is thin."""
    expected = group.expected()
    seen, due = np.bincount(level, group.ended), np.bincount(level, expected)
    sides = ((seen, due), (seen.sum() - seen, due.sum() - due))
    # The Poisson deviance keeps its size in the far tail, where (O - E)² / V does not.
    deviance = 2 * sum(scipy.special.xlogy(o, o / np.maximum(e, 1e-9)) for o, e in sides)
    share, residual = due / due.sum(), group.ended - expected
    cells, cell = np.unique(group.cluster * len(seen) + level, return_inverse=True)
    own, whole = np.bincount(cell, residual), np.bincount(group.cluster, residual)
    cluster, its_level = np.divmod(cells, len(seen))
    clustered = np.bincount(its_level, own * (own - 2 * share[its_level] * whole[cluster])) + share**2 * (whole @ whole)
    design_effect = np.maximum(clustered / np.maximum(due * (1 - share), 1e-9), 1)
    clusters = np.bincount(its_level)
    is_thin = np.minimum(clusters, clusters.sum() - clusters) < _LEAST_ON_A_SIDE
    return np.where(is_thin, 0, deviance / design_effect)


def _hazard_ratio(group: AtRisk, side: np.ndarray) -> float:
    """Observed over expected endings on one side, against the same on the other."""
    rates = (np.bincount(side, group.ended) + 0.5) / (np.bincount(side, group.expected()) + 0.5)
    return float(rates[1] / rates[0])


def _times_as_fast(group: AtRisk, side: np.ndarray) -> float:
    """The ratio of the sides' mean lengths, over the quantiles that both reach."""
    ours, theirs = group.take(side).quantiles(), group.take(~side).quantiles()
    reach = min(len(ours), len(theirs))
    is_seen = min(group.ended[side].sum(), group.ended[~side].sum()) >= _LEAST_ON_A_SIDE
    own, other = ours[:reach].sum(), theirs[:reach].sum()
    return float(other / own) if is_seen and own > 0 and other > 0 else np.nan


class _Split(NamedTuple):
    """A column as levels, which are -1 for the rows that are left out."""

    column: str
    level: np.ndarray
    names: list[str]


def _splits(history: History) -> Iterator[_Split]:
    """A number's lowest third is set against its highest."""
    rows = history.rows
    for name, x in zip(history.attribute_names, rows.attributes.T, strict=True):
        if len(distinct := np.unique(x[~np.isnan(x)])) < 2:
            continue
        low, high = np.nanquantile(x, [1 / 3, 2 / 3], method="nearest")
        if low == high:  # one value is so common that the two thirds meet
            at = np.searchsorted(distinct, low)
            is_up = (x > low).sum() >= (x < low).sum()
            low, high = (low, distinct[at + 1]) if is_up else (distinct[at - 1], high)
        names = [
            f"{low:.4g} or less" if low > distinct[0] else f"{low:.4g}",
            f"{high:.4g} or more" if high < distinct[-1] else f"{high:.4g}",
        ]
        yield _Split(name, np.select([x <= low, x >= high], [0, 1], -1)[rows.record], names)
    for category, codes in zip(history.categories, rows.categories.T, strict=True):
        yield _Split(category.name, codes, list(map(str, category.levels)))


def _groups(history: History) -> Iterator[tuple[Any, AtRisk]]:
    """Whole records first, where they end, and then each regime's spells of known age."""
    assert history.labelling is not None
    seen = observed(history, history, [])[0]
    if seen.final.any():
        lives = between_starts(seen, seen.final)
        yield None, AtRisk.of(lives, lives.regime >= 0)
    runs = spells(seen)
    for j in np.flatnonzero(~seen.final) if (~seen.final).sum() > 1 else ():
        yield history.labelling.names[j], AtRisk.of(runs, (runs.regime == j) & runs.began)


def attribute_effects(history: History) -> list[AttributeEffect]:
    """For each column that matters, its clearest contrast. Those on whole records lead, and then the surest."""
    if history.labelling is None or not (splits := list(_splits(history))):
        return []
    groups, found = list(_groups(history)), []
    for split in splits:
        clear = []
        for regime, everyone in groups:
            group = everyone.take(split.level[everyone.row] >= 0)
            if not group.ended.any():
                continue
            evidence = _evidence(group, level := split.level[group.row])
            tests = len(splits) * len(groups) * max(int(np.count_nonzero(evidence)), 1)
            if evidence.max() > scipy.special.chdtri(1, _FALSE_ALARM / tests):
                best = 1 if len(split.names) == 2 else int(evidence.argmax())
                clear.append(((regime is not None, -evidence.max()), regime, group, level == best, best))
        for rank, regime, group, side, best in sorted(clear, key=lambda one: one[0]):
            if abs(np.log(ratio := _hazard_ratio(group, side))) >= np.log(_LEAST_HAZARD_RATIO):
                against, factor = split.names[0] if len(split.names) == 2 else None, _times_as_fast(group, side)
                factor = factor if (factor > 1) == (ratio > 1) else np.nan  # where the curves cross, it has no one size
                effect = AttributeEffect(split.column, regime, split.names[best], against, ratio > 1, factor)
                found.append((rank, effect))
                break
    return [effect for _, effect in sorted(found, key=lambda one: one[0])]

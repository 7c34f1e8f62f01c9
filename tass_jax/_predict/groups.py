"""Without labels: which neighbouring regimes a person would call one.

BIC buys several regimes for one smooth wave, or for one level whose noise varies. They forecast the values well, but
a change between two of them is only a step within a season. So the cycle is cut into the arcs that are plain to see.
"""

from collections.abc import Iterator
from itertools import combinations, pairwise
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._model.emissions.base import shift
from tass_jax._model.params import Params, channels_of
from tass_jax._model.series import Data
from tass_jax._model.spells import find_spells

Trait = Literal["level", "spread", "direction"]
Arcs = tuple[tuple[int, ...], ...]  # the regimes of each group, in the order of the cycle

_NAMES: dict[Trait, tuple[str, str]] = {
    "level": ("low", "high"),
    "spread": ("calm", "noisy"),
    "direction": ("falling", "rising"),
}
_THREE_LEVELS = ("low", "middle", "high")
_TAIL = 0.02  # so much of each tail is drawn in, so that a few wild values decide nothing
_PLAIN_GAP = 1.5  # between two levels, in standard deviations: the laws then share under half of their area
_PLAIN_RATIO = 2.0  # of two spreads
_WIDE_GAP = 2.0  # what a third group needs, since a wave passes through a middle level too
_GLIDE = 0.15  # of the gap to the next level. A sine wave has covered about 0.4 by a spell's last third, and a step 0.
_FLAT = 0.5  # a drift under this many standard deviations. A straight rise has 1.15.
_LEVEL_FIRST = 2.5  # the eye goes to the level, so spread or direction must explain this many times as much
_LEAST_EXPLAINED = 0.05  # of a trait's variance, under which no picture would show the groups
_LEAST_SPELLS = 2  # whole ones, of each group


class Groups(NamedTuple):
    """Arcs of the cycle, and what sets them apart. The first is the lowest, the calmest or the falling one."""

    names: tuple[str, ...]
    members: Arcs
    trait: Trait
    channel: int  # that shows the trait

    @property
    def of_regime(self) -> np.ndarray:
        """The number of each regime's group."""
        return _group_of(self.members)

    @property
    def opens(self) -> np.ndarray:
        """For each regime, whether a group begins with it. The next of these to start is the next change of group."""
        return self.of_regime != np.roll(self.of_regime, 1)

    def summed(self, by_regime: np.ndarray) -> np.ndarray:
        """Chances or lengths along the last axis, added up within each group."""
        return by_regime @ np.eye(len(self.names))[self.of_regime]


def grouped(path: np.ndarray, groups: Groups | None) -> np.ndarray:
    """A path of regimes as a path of their groups, if there are any."""
    return path if groups is None else groups.of_regime[path]


def _group_of(arcs: Arcs) -> np.ndarray:
    return np.repeat(range(len(arcs)), list(map(len, arcs)))[np.argsort(np.concatenate(arcs))]


def _cuts(regimes: int, parts: int) -> Iterator[Arcs]:
    """Every way to cut the cycle into so many arcs."""
    for starts in combinations(range(regimes), parts):
        bounds = pairwise([*starts, starts[0] + regimes])
        yield tuple(tuple(j % regimes for j in range(begin, end)) for begin, end in bounds)


def _to_next(values: np.ndarray) -> np.ndarray:
    return np.roll(values, -1) - values


class Steps(NamedTuple):
    """The values in each group. The properties say what happens from each group to the next."""

    mean: np.ndarray
    spread: np.ndarray  # their standard deviation
    noise: np.ndarray  # that of their moves from row to row
    drift: np.ndarray  # of the mean, from the middle third of a spell to its last third

    @property
    def gap(self) -> np.ndarray:
        """Between the means, in standard deviations."""
        return np.abs(_to_next(self.mean)) / np.sqrt((self.spread**2 + np.roll(self.spread, -1) ** 2) / 2)

    @property
    def glide(self) -> np.ndarray:
        """The share of a plain gap that the drift has covered before the change."""
        return self.drift / np.where(self.gap >= _PLAIN_GAP, _to_next(self.mean), np.inf)

    @property
    def show_in_level(self) -> np.ndarray:
        """No change shows on one smooth wave, but two peaks a cycle are apart however smooth they are."""
        rise = _to_next(self.mean)
        peaks = np.count_nonzero((rise > 0) & (np.roll(rise, -1) < 0))
        return (self.gap >= _PLAIN_GAP) & (peaks > 1 or self.glide.mean() < _GLIDE)

    @property
    def show_in_spread(self) -> np.ndarray:
        """A rise or a fall spreads the values too, so both sides must be flat."""
        factor = np.exp(np.abs([_to_next(np.log(self.spread)), _to_next(np.log(self.noise))]).min(0))
        is_flat = np.abs(self.drift) < _FLAT * self.spread
        return (factor >= _PLAIN_RATIO) & is_flat & np.roll(is_flat, -1)

    @property
    def are_wide(self) -> bool:
        return bool(self.gap.min() >= _WIDE_GAP and self.glide.max() < _GLIDE)


class _Seen:
    """One channel as the eye takes it in. Its methods take `path`, the number of each row's group."""

    def __init__(self, values: np.ndarray, first: np.ndarray) -> None:
        self.first, self.level = first, pd.Series(values).clip(*np.nanquantile(values, [_TAIL, 1 - _TAIL]))
        moves = self.level.diff().mask(first)
        # Spreads differ by factors, so the sizes of the moves count by their ranks.
        self.traits: dict[Trait, pd.Series] = {
            "level": self.level,
            "spread": (moves - moves.median()).abs().rank(),
            "direction": moves,
        }

    def means(self, trait: Trait, path: np.ndarray) -> np.ndarray:
        return self.traits[trait].groupby(path).mean().to_numpy()

    def explained(self, trait: Trait, path: np.ndarray) -> float:
        """The share of a trait's variance that lies between the groups."""
        values = self.traits[trait]
        within = (values - values.groupby(path).transform("mean")).var()
        return float(1 - within / values.var()) if values.var() > 0 else 0.0

    def steps(self, path: np.ndarray) -> Steps:
        spells, floor = find_spells(path, self.first), 1e-9 * self.level.std() + 1e-100  # a regime may be constant
        place = (np.arange(len(path)) - spells.start[spells.of_row] + 0.5) / spells.length[spells.of_row]
        middle, late = (self.level.where((3 * place).astype(int) == third).groupby(path).mean() for third in (1, 2))
        moves = self.traits["direction"].where(path == np.roll(path, 1))
        spread, noise = (values.groupby(path).std().to_numpy() + floor for values in (self.level, moves))
        return Steps(self.means("level", path), spread, noise, (late - middle).fillna(0).to_numpy())


def _named(arcs: Arcs, heights: np.ndarray, trait: Trait, channel: int) -> Groups:
    words, ranks = _THREE_LEVELS if len(arcs) == len(_THREE_LEVELS) else _NAMES[trait], heights.argsort().argsort()
    turned = np.roll(range(len(arcs)), -heights.argmin())
    return Groups(tuple(words[ranks[k]] for k in turned), tuple(arcs[k] for k in turned), trait, channel)


def groups_of(values: np.ndarray, first: np.ndarray, path: np.ndarray, regimes: int) -> Groups | None:
    """The groups of a cycle's regimes, from (rows, channels) values and the regime of each row.

    `first` marks the first row of each record. There are three groups where the series steps between three levels,
    and otherwise the two that explain most of a trait. None if the regimes are plainly apart, or no two groups are.
    """
    channels = {c: _Seen(column, first) for c, column in enumerate(values.T) if np.isfinite(column).any()}

    def recurs(arcs: Arcs) -> bool:
        spells = find_spells(_group_of(arcs)[path], first)
        return bool(np.bincount(spells.regime[spells.whole], minlength=len(arcs)).min() >= _LEAST_SPELLS)

    if regimes < 3 or not channels:
        return None
    steps = [channel.steps(path) for channel in channels.values()]
    if np.any([own.show_in_level | own.show_in_spread for own in steps], axis=0).all():
        return None
    threes = [(arcs, _group_of(arcs)[path]) for arcs in filter(recurs, _cuts(regimes, 3)) if regimes > 3]
    twos = [(arcs, _group_of(arcs)[path]) for arcs in filter(recurs, _cuts(regimes, 2))]
    options: list[tuple[Arcs, np.ndarray, Trait, int]] = [
        (arcs, own, "level", c) for arcs, own in threes for c in channels if channels[c].steps(own).are_wide
    ] or [(arcs, own, trait, c) for arcs, own in twos for c in channels for trait in _NAMES]
    scored = [
        (share * (_LEVEL_FIRST if trait == "level" else 1), _named(arcs, channels[c].means(trait, own), trait, c))
        for arcs, own, trait, c in options
        if (share := channels[c].explained(trait, own)) >= _LEAST_EXPLAINED
    ]
    return max(scored)[1] if scored else None


def without_effects(params: Params, data: Data) -> np.ndarray:
    """(rows, channels) the values, less a trend or covariates, which would blur the steps between the regimes."""
    columns = [
        x if p.trend is None and p.exog is None else emission.working(x) - shift(p, data.inputs)
        for (emission, p), x in zip(channels_of(params), data.x.T, strict=True)
    ]
    return np.column_stack(columns)

"""Starting values, taken from the data.

Most starts begin as a guess at the clock's phase. Folding the series on that phase and cutting the
circle into the arcs that fit best gives every parameter at once.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations

import numpy as np

from tass_jax._fit.search.spectrum import laps_of, rhythms, smooth
from tass_jax._fit.settings import Settings
from tass_jax._model.arrays import Values, runs
from tass_jax._model.emissions import EMISSIONS
from tass_jax._model.emissions.autoregression import of_order
from tass_jax._model.params import Params, channels_of, suffix
from tass_jax._model.series import Data
from tass_jax._model.units import units_of, unpacked

_BINS = 32
_PRIOR_COUNT = 2.0  # a group's variance is shrunk to the overall one by this many observations
_COPY = 0.98  # channels whose moves are this correlated are copies, and share one channel's weight
_CLUSTERED_CHANNELS = 3
_FIRST, _SIZE = np.arange(_BINS)[:, None], np.arange(_BINS + 1)
# [s, i, j] the place of the arc from bin s + i to bin s + j in a flat table by first bin and size. -1 if there is none.
_ARC = np.where(_SIZE[:, None] < _SIZE, (_FIRST + _SIZE)[:, :, None] % _BINS * len(_SIZE) + _SIZE - _SIZE[:, None], -1)


def phase_of_path(path: np.ndarray, params: Params) -> np.ndarray | None:
    """The laps that the clock has run at each time, interpolated between the changes of a regime path."""
    changes = runs(path)
    if len(changes) < 2:
        return None
    laps = np.cumsum(path[changes] < path[changes - 1]) + np.r_[0, params.r][path[changes]]
    reach = len(path) / params.cycle
    times = np.r_[changes[0] - len(path), changes, changes[-1] + len(path)] - 0.5
    return np.interp(np.arange(len(path)), times, np.r_[laps[0] - reach, laps, laps[-1] + reach])


def alpha_of_path(path: np.ndarray, regimes: int) -> float | None:
    """Alpha from the spread of a path's durations: one of mean d has a variance near d / alpha + 1/6."""
    changes = runs(path)
    lengths, labels = np.diff(changes), path[changes[:-1]]
    groups = [group for j in range(regimes) if len(group := lengths[labels == j]) > 1]
    if not groups:
        return None
    excess = sum((len(g) - 1) * (g.var(ddof=1) - 1 / 6) / g.mean() for g in groups) / sum(len(g) - 1 for g in groups)
    return float(np.clip(1 / max(excess, 1e-3), 0.05, 1000))


class Starts:
    """The starts for one series. They work on a standardised copy, with trend and covariates removed.

    `settings.family` must name each channel's emission. Arrays have a row for each channel.
    """

    def __init__(self, data: Data, settings: Settings, order: int) -> None:
        self.data, self.settings, self.order, self.length = data, settings, order, len(data.x)
        self.packed_units = units_of(settings.family, data)
        self.units = [unpacked(row) for row in self.packed_units[:-2]]
        self.present = ~np.isnan(data.x.T)
        self.z, self.effects, self.noise = np.zeros(self.present.shape), [], np.zeros(len(self.units))
        for c, (units, seen) in enumerate(zip(self.units, self.present, strict=True)):
            z = np.clip((EMISSIONS[settings.family[c]].working(data.x[seen, c]) - units.centre) / units.scale, -12, 12)
            columns = [np.ones(self.length), *[data.time / units.length - 0.5] * settings.trend]
            columns += [] if data.exog is None else list(((data.exog - units.input_mean) / units.input_scale).T)
            design = np.column_stack(columns)[seen]
            self.effects.append(np.linalg.lstsq(design, z)[0][1:] if len(columns) > 1 else np.zeros(0))
            self.z[c, seen] = z = z - design[:, 1:] @ self.effects[c]
            self.noise[c] = max(np.median(np.append(np.diff(z) ** 2, 0)), (units.floor / units.scale) ** 2)
        follows = self.present & np.roll(self.present, 1, axis=1) & (data.time > 0)
        remembers = ((2 * follows.sum(1) >= self.present.sum(1)) & (order > 0))[:, None]
        z, lag = self.z, np.roll(self.z, 1, axis=1) * remembers
        self.moments = np.stack([np.ones_like(z), z, lag, z * z, z * lag, lag * lag]) * np.where(
            remembers, follows, self.present
        )
        moves = (z - np.roll(z, 1, axis=1)) * follows
        shared = moves**2 @ follows.T + 1e-300
        self.weights = 1 / np.maximum((np.abs(moves @ moves.T) > _COPY * np.sqrt(shared * shared.T)).sum(1), 1)

    def _regress(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Mean, phi, variance and log-likelihood of an AR(1) on each group, from its (6, channels, ...) moments."""
        count, noise = sums[0], self.noise.reshape(-1, *[1] * (sums.ndim - 2))
        z, lag, zz, zl, ll = sums[1:] / (some := np.maximum(count, 1))
        shared, lagged = zl - z * lag, ll - lag * lag
        phi = (shared / (lagged + _PRIOR_COUNT * noise / some)).clip(-0.9, 0.95)
        residual = np.maximum(zz - z * z + phi * (phi * lagged - 2 * shared), 0)
        variance = (count * residual + _PRIOR_COUNT * noise) / (count + _PRIOR_COUNT)
        level = ((z - phi * lag) / (1 - phi)).clip(z - 3, z + 3)
        return level, phi, variance, -0.5 * count * (np.log(variance) + residual / variance)

    def _sums(self, labels: np.ndarray, groups: int) -> np.ndarray:
        rows, bins = self.moments.reshape(-1, self.length), labels + 1
        return np.array([np.bincount(bins, row, groups + 1)[1:] for row in rows]).reshape(6, -1, groups)

    def in_order(self, labels: np.ndarray, regimes: int, cycle: float, alpha: float) -> Params:
        """Parameters for regimes that follow each other in the order of their labels. -1 is an unknown label."""
        counts = np.bincount(labels + 1, minlength=regimes + 1)[1:]
        shares = counts / counts.sum() + 0.02
        fields = {"r": np.cumsum(shares)[:-1] / shares.sum(), "alpha": alpha, "beta": alpha * cycle}
        for c, (level, phi, variance, _) in enumerate(zip(*self._regress(self._sums(labels, regimes)), strict=True)):
            units, effects = self.units[c], self.effects[c] * self.units[c].scale
            rough = Values(
                a=units.centre + units.scale * level, phi=phi if self.order == 1 else of_order(phi, self.order)
            )
            rough["sigma"] = np.maximum(np.sqrt(variance) * units.scale, 1.5 * units.floor)
            if self.settings.trend:
                rough |= {"trend": effects[0] / units.length, "a": rough.a - effects[0] / 2}
            if self.data.exog is not None:
                rough["exog"] = effects[-len(units.input_scale) :] / units.input_scale
                rough["a"] = rough.a - rough.exog @ units.input_mean
            optional = {"nu": 8.0 if self.settings.noise == "t" else None, "limits": self.settings.limits}
            optional["weight"] = self.weights[c] if self.weights[c] < 1 else None
            rough |= {name: value for name, value in optional.items() if value is not None}
            start = EMISSIONS[self.settings.family[c]].start(rough, self.data.x[:, c], labels)
            fields |= {name + suffix(c): value for name, value in start.items()}
        return Params(**fields, families=self.settings.family)

    def from_labels(self, labels: np.ndarray, regimes: int, cycle: float, alpha: float) -> Params:
        """`in_order`, rotated so that the lowest level comes first."""
        return self.in_order(labels, regimes, cycle, alpha).rotated()

    def blank(self, regimes: int) -> Params:
        """A start whose regimes are all alike. It has the model's shape."""
        return self.in_order(np.arange(self.length) % regimes, regimes, 1.0 if regimes == 1 else 4.0 * regimes, 1.0)

    def fold(self, phase: np.ndarray, regimes: int) -> Params:
        """The best cut of the circle into arcs, given the laps run at each time."""
        bins = np.floor(phase * _BINS).astype(int) % _BINS
        sums = self._sums(bins, _BINS)
        totals = np.cumsum(np.concatenate([0 * sums[..., :1], sums, sums], axis=-1), axis=-1)
        arcs = totals.take(_FIRST + _SIZE, -1) - totals.take(_FIRST, -1)
        score = np.where(
            (_SIZE > 0) & (arcs[0].max(0) >= 3), (self.weights[:, None, None] * self._regress(arcs)[3]).sum(0), -1e12
        )
        # Dynamic programming from every start. The last arc must end where the first began.
        best, choices, steps = score, [], np.append(score, -1e13)
        for left in range(regimes - 1, 0, -1):
            options = best[:, :, None] + steps.take(_ARC if left > 1 else _ARC[:, :, -1:])
            choices.append(options.argmax(1))
            best = options.max(1)
        origin, ends = int(best[:, -1].argmax()), [_BINS]
        for choice in choices[::-1]:
            ends.insert(0, choice[origin, ends[0] if len(ends) > 1 else -1])
        labels = np.searchsorted(ends, (np.arange(_BINS) - origin) % _BINS, side="right")[bins]
        cycle = (self.length - 1) / max(phase[-1] - phase[0], 0.25)
        alpha = alpha_of_path(labels, regimes) or 100 / cycle
        return self.from_labels(labels, regimes, cycle, np.clip(alpha / 2, 10 / cycle, 2000 / cycle))

    @cached_property
    def _features(self) -> list[np.ndarray]:
        """For each channel, series that move with a regime's level, its noise and its memory."""
        features = []
        for phi, values, seen, (usable, z, lag) in zip(
            self._regress(self.moments.sum(-1))[1], self.z, self.present, self.moments[:3].swapaxes(0, 1), strict=True
        ):
            error = (z - phi * lag - (z - phi * lag).sum() / usable.sum()) * usable
            memory = np.sign(error * np.append(0.0, error[:-1]))
            features += [
                (f - f[mask].mean()) * mask
                for f, mask in ((values, seen), (np.sqrt(np.abs(error)), usable > 0), (memory, usable > 0))
            ]
        return features

    @cached_property
    def _rhythms(self) -> list[tuple[float, np.ndarray]]:
        return rhythms(self._features)

    def spectral(self, regimes: int, peaks: int, multiples: tuple[int, ...], least: float = 0) -> Iterator[Params]:
        """Folds on the strongest rhythms and their multiples, and on the user's range of cycles."""
        low, high = self.settings.cycle or (2, 4 * self.length)
        guesses = [
            (cycle, feature, multiple)
            for cycle, feature in self._rhythms
            for multiple in multiples
            if max(low, least) <= cycle * multiple <= min(high, self.length)
        ][: peaks * len(multiples)]
        if high < self.length or not guesses:
            guesses.append((min(np.sqrt(low * high), self.length), self._features[0], 1))
        for rank, (cycle, feature, multiple) in enumerate(guesses):
            for window in (1.0, 5.0) if rank < 2 * len(multiples) and peaks > 1 else (1.5,):
                yield self.fold(laps_of(cycle, feature, window) / multiple, regimes)

    def clustered(self, regimes: int) -> Iterator[Params]:
        """Groups of like level and of like noise, in every cyclic order, for the most persistent channels."""
        levels = self._features[::3]
        persistence = [smooth(level, 5).var() / (level.var() + 1e-300) for level in levels] if len(levels) > 1 else [0]
        chosen = np.argsort(persistence)[::-1][:_CLUSTERED_CHANNELS]
        for value in (smooth(self._features[3 * c + kind], width) for c in chosen for kind, width in ((0, 3), (1, 7))):
            # Sorted, each group is a run, and its mean comes from running totals.
            ordered = np.sort(value)
            totals, places = np.append(0.0, ordered.cumsum()), np.arange(self.length)
            centres = np.interp((np.arange(regimes) + 0.5) / regimes * places[-1], places, ordered)
            for _ in range(4):
                cuts = (centres[1:] + centres[:-1]) / 2
                ends = np.array([0, *ordered.searchsorted(cuts, "right"), self.length])
                counts, sums = ends[1:] - ends[:-1], totals[ends[1:]] - totals[ends[:-1]]
                centres = np.sort(np.where(counts, sums / np.maximum(counts, 1), centres))
            labels = (value > cuts[:, None]).sum(0)
            cycle = min(2 * (regimes - 1) * self.length / (len(runs(labels)) + 1), self.length) * 1.3
            for order in permutations(range(1, regimes)) if regimes <= 4 else [range(1, regimes)]:
                yield self.from_labels(np.array([0, *order])[labels], regimes, cycle, max(20 / cycle, 0.3))

    def repeated(self, path: np.ndarray, params: Params, times: int) -> Params:
        """Several cycles of a decoded path as one, whose parts may then differ a little."""
        m, lap = params.regimes, np.r_[0, np.cumsum(np.diff(path) < 0)]
        return self.from_labels(path + m * (lap % times), m * times, times * float(params.cycle), float(params.alpha))

    def splits(self, path: np.ndarray, params: Params) -> Iterator[Params]:
        """One more regime, by halving every stay in one regime of a decoded path."""
        bounds = np.r_[0, runs(path), len(path)]
        late = np.arange(len(path)) >= np.repeat((bounds[1:] + bounds[:-1]) / 2, np.diff(bounds))
        for j in range(params.regimes):
            labels = path + (path > j) + ((path == j) & late)
            yield self.from_labels(labels, params.regimes + 1, float(params.cycle), float(params.alpha))

    def brief_ends(self, path: np.ndarray, params: Params) -> Iterator[Params]:
        """One more regime, made of the first step of every stay in one regime, or of the last."""
        moves = np.diff(path) != 0
        for late in (~np.r_[True, moves], np.r_[moves, True]):
            for j in range(params.regimes):
                labels = path + (path > j) + ((path == j) & late)
                yield self.from_labels(labels, params.regimes + 1, float(params.cycle), float(params.alpha))


def shaken(params: Params, count: int) -> Iterator[Params]:
    """Starts scattered around these parameters, in opposite pairs. The pattern is always the same."""
    for pattern in np.random.default_rng(0).normal(size=(count // 2, 4, params.regimes)):
        for level, noise, width, memory in (pattern, -pattern):
            widths = params.durations * np.exp(0.5 * width)
            changes = {"r": np.cumsum(widths)[:-1] / widths.sum()}
            for c, (_, p) in enumerate(channels_of(params)):
                own = {"a": p.a + 0.5 * level * (1.0 if p.sigma is None else p.sigma)}
                own |= {} if p.sigma is None else {"sigma": p.sigma * np.exp(0.25 * noise)}
                own |= {} if p.phi is None or p.phi.ndim > 1 else {"phi": np.clip(p.phi + 0.15 * memory, -0.9, 0.9)}
                changes |= {name + suffix(c): value for name, value in own.items()}
            yield params.replace(**changes)


def with_order(params: Params, order: int) -> Params:
    """The nearest model of another autoregressive order."""
    memories = {f"phi{suffix(c)}": p.phi for c, (_, p) in enumerate(channels_of(params)) if p.phi is not None}
    return params.replace(**{name: of_order(phi, order) for name, phi in memories.items()})

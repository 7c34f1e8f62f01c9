"""Starting values, taken from the data.

Most starts begin as a guess at the clock's phase. Folding the series on that phase and cutting the
circle into the arcs that fit best gives every parameter at once.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import permutations

import numpy as np

from tass_jax._core.emissions import partial_autocorrelations, step_up
from tass_jax._core.params import Params, ar_rows, canonical
from tass_jax._fitting.problem import Problem

_BINS = 32
_PRIOR_COUNT = 2.0  # a group's variance is shrunk to the overall one by this many observations


def runs(path: np.ndarray) -> np.ndarray:
    """The positions at which a path of labels changes."""
    return np.flatnonzero(path[1:] != path[:-1]) + 1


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


def _smooth(values: np.ndarray, width: float) -> np.ndarray:
    """A moving average of about this width, applied twice."""
    half = int(width / 2)
    for _ in range(2 if half else 0):
        total = np.cumsum(np.concatenate([np.zeros(half + 1), values, np.zeros(half)]))
        values = (total[2 * half + 1 :] - total[: -2 * half - 1]) / (2 * half + 1)
    return values


class Starts:
    """The starts for one series. They work on a standardised copy, with trend and covariates removed."""

    def __init__(self, problem: Problem) -> None:
        space, data, held = problem.space, problem.data, problem.space.held
        self.space, self.length = space, len(data.x)
        self.present = ~np.isnan(data.x)
        z = np.clip(np.where(self.present, (data.x - space.centre) / space.scale, 0.0), -12, 12)
        columns = [] if held.trend is None else [np.arange(self.length) / self.length - 0.5]
        if held.exog is not None:
            columns += list(((data.exog - space.exog_mean) / space.exog_scale).T)
        self.effects = np.zeros(0)
        if columns:
            design = np.column_stack([np.ones(self.length), *columns])
            self.effects = np.linalg.lstsq(design[self.present], z[self.present])[0][1:]
            z = np.where(self.present, z - design[:, 1:] @ self.effects, 0.0)
        self.z = z
        lag = np.r_[0.0, z[:-1]] * (held.ar_order > 0)
        usable = self.present & (np.r_[False, self.present[:-1]] | (held.ar_order == 0))
        if usable.sum() < self.present.sum() / 2:
            lag, usable = np.zeros_like(z), self.present
        self.moments = np.stack([np.ones_like(z), z, lag, z * z, z * lag, lag * lag]) * usable
        self.noise = max(float(np.median(np.diff(z[self.present]) ** 2)), (space.sigma_floor / space.scale) ** 2)

    def _regress(self, sums: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Mean, phi, variance and log-likelihood of an AR(1) on each group, from its summed moments."""
        count = sums[0]
        z, lag, zz, zl, ll = sums[1:] / np.maximum(count, 1)
        ridge = _PRIOR_COUNT * self.noise / np.maximum(count, 1)
        phi = np.clip((zl - z * lag) / (ll - lag**2 + ridge), -0.9, 0.95)
        residual = np.maximum(zz - z**2 - 2 * phi * (zl - z * lag) + phi**2 * (ll - lag**2), 0)
        variance = (count * residual + _PRIOR_COUNT * self.noise) / (count + _PRIOR_COUNT)
        level = np.clip((z - phi * lag) / (1 - phi), z - 3, z + 3)
        return level, phi, variance, -0.5 * count * (np.log(variance) + residual / variance)

    def _sums(self, labels: np.ndarray, groups: int) -> np.ndarray:
        return np.stack([np.bincount(labels, row, groups) for row in self.moments])

    def from_labels(self, labels: np.ndarray, regimes: int, cycle: float, alpha: float) -> Params:
        """Parameters for regimes that follow each other in the order of their labels."""
        space, held = self.space, self.space.held
        level, phi, variance, _ = self._regress(self._sums(labels, regimes))
        shares = np.bincount(labels, minlength=regimes) / self.length + 0.02
        trend = None if held.trend is None else self.effects[0] * space.scale / self.length
        exog = None if held.exog is None else self.effects[-len(held.exog) :] * space.scale / space.exog_scale
        centring = (trend or 0) * self.length / 2 + (0 if exog is None else exog @ space.exog_mean)
        sigma = np.maximum(np.sqrt(variance) * space.scale, 1.5 * space.sigma_floor)
        r = np.cumsum(shares)[:-1] / shares.sum()
        nu = None if held.nu is None else 8.0
        a = space.centre + space.scale * level - centring
        start = Params(a, phi, sigma, r, alpha, alpha * cycle, nu, trend, exog)
        return canonical(with_order(start, held.ar_order))

    def single(self) -> Params:
        """The start for one regime."""
        return self.from_labels(np.zeros(self.length, int), 1, 1.0, 1.0)

    def fold(self, phase: np.ndarray, regimes: int) -> Params:
        """The best cut of the circle into arcs, given the laps run at each time."""
        bins = np.minimum((phase % 1 * _BINS).astype(int), _BINS - 1)
        sums = self._sums(bins, _BINS)
        totals = np.cumsum(np.concatenate([np.zeros((6, 1)), sums, sums], axis=1), axis=1)
        first, size = np.arange(_BINS)[:, None], np.arange(_BINS + 1)
        arcs = totals[:, first + size] - totals[:, first]
        score = np.where((size > 0) & (arcs[0] >= 3), self._regress(arcs)[3], -1e12)
        # step[s, i, j]: the arc from bin s + i to bin s + j. Dynamic programming from every start s.
        step = np.where(size > size[:, None], score[(first + size)[:, :, None] % _BINS, size - size[:, None]], -1e13)
        best, choices = score, []
        for _ in range(regimes - 1):
            options = best[:, :, None] + step
            choices.append(options.argmax(1))
            best = options.max(1)
        origin, ends = int(best[:, -1].argmax()), [_BINS]
        for choice in choices[::-1]:
            ends.insert(0, choice[origin, ends[0]])
        labels = np.searchsorted(ends, (bins - origin) % _BINS, side="right")
        cycle = (self.length - 1) / max(phase[-1] - phase[0], 0.25)
        alpha = alpha_of_path(labels, regimes) or 100 / cycle
        return self.from_labels(labels, regimes, cycle, np.clip(alpha / 2, 10 / cycle, 2000 / cycle))

    @cached_property
    def _features(self) -> list[np.ndarray]:
        """Series that move with a regime's level, its noise and its memory."""
        _, phi, _, _ = self._regress(self.moments.sum(1))
        usable, z, lag = self.moments[:3]
        error = (z - phi * lag - (z - phi * lag).sum() / usable.sum()) * usable
        memory = np.sign(error * np.r_[0.0, error[:-1]])
        features = [self.z, np.sqrt(np.abs(error)), memory]
        masks = [self.present, usable > 0, usable > 0]
        return [(f - f[mask].mean()) * mask for f, mask in zip(features, masks, strict=True)]

    @cached_property
    def rhythms(self) -> list[tuple[float, np.ndarray]]:
        """Cycle lengths at spectral peaks, the most striking first, each with the feature that shows it."""
        size = 2 ** int(np.ceil(np.log2(self.length)) + 1)
        frequency = np.fft.rfftfreq(size)
        index = np.arange(len(frequency))
        allowed = (frequency >= 1.5 / self.length) & (frequency <= 0.45)
        peaks = []
        for kind, feature in enumerate(self._features):
            power = np.abs(np.fft.rfft(feature, size)) ** 2
            total = np.r_[0, np.cumsum(power / (power.mean() + 1e-300))]

            def band(share: float, total: np.ndarray = total) -> tuple[np.ndarray, np.ndarray]:
                low, high = (
                    np.round(index / share).astype(int),
                    np.minimum(np.round(index * share) + 1, len(index)),
                )
                return (total[high.astype(int)] - total[low]) / (high - low), np.maximum((high - low) / 2, 1)

            background = np.maximum(band(3.0)[0], 1e-9) ** 0.5
            # Steady clocks give lines, and ragged ones broad humps.
            strength = np.zeros(len(index))
            for share in (1.0, 1.04, 1.2):
                height, count = band(share)
                ratio = np.maximum(height / background, 1)
                strength = np.maximum(strength, count * (ratio - 1 - np.log(ratio)) * allowed)
            for _ in range(3):
                top = int(strength.argmax())
                if strength[top] > 0:
                    near = slice(int(top / 1.08), int(top * 1.08) + 1)
                    line = near.start + int((power * allowed)[near].argmax())
                    peaks.append((strength[top], 1 / frequency[line], kind))
                strength[int(top / 1.35) : int(top * 1.35) + 2] = 0
        return [(cycle, self._features[kind]) for _, cycle, kind in sorted(peaks, reverse=True)]

    def phase(self, cycle: float, feature: np.ndarray, window: float) -> np.ndarray:
        """The phase of a rhythm, followed over `window` cycles by complex demodulation."""
        rigid = np.arange(self.length) / cycle
        local = _smooth(feature * np.exp(-2j * np.pi * rigid), window * cycle)
        return rigid + np.unwrap(np.angle(local)) / (2 * np.pi)

    def spectral(self, regimes: int, peaks: int, multiples: tuple[int, ...], least: float = 0) -> Iterator[Params]:
        """Folds on the strongest rhythms and their multiples, and on the user's range of cycles."""
        low, high = self.space.cycle_range
        guesses = [
            (cycle, feature, multiple)
            for cycle, feature in self.rhythms
            for multiple in multiples
            if max(low, least) <= cycle * multiple <= min(high, self.length)
        ][: peaks * len(multiples)]
        if high < self.length or not guesses:
            guesses.append((min(np.sqrt(low * high), self.length), self._features[0], 1))
        for rank, (cycle, feature, multiple) in enumerate(guesses):
            for window in (1.0, 5.0) if rank < 2 * len(multiples) and peaks > 1 else (1.5,):
                yield self.fold(self.phase(cycle, feature, window) / multiple, regimes)

    def clustered(self, regimes: int) -> Iterator[Params]:
        """Groups of like level and of like noise, in every cyclic order."""
        for feature, width in ((self._features[0], 3), (self._features[1], 7)):
            value = _smooth(feature, width)
            centres = np.quantile(value, (np.arange(regimes) + 0.5) / regimes)
            for _ in range(4):
                labels = np.searchsorted((centres[1:] + centres[:-1]) / 2, value)
                counts = np.bincount(labels, minlength=regimes)
                centres = np.sort(
                    np.where(counts, np.bincount(labels, value, regimes) / np.maximum(counts, 1), centres)
                )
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


def shaken(params: Params, count: int) -> Iterator[Params]:
    """Starts scattered around these parameters, in opposite pairs. The pattern is always the same."""
    for pattern in np.random.default_rng(0).normal(size=(count // 2, 4, params.regimes)):
        for level, noise, width, memory in (pattern, -pattern):
            widths = params.durations * np.exp(0.5 * width)
            yield params.replace(
                a=params.a + 0.5 * level * params.sigma,
                phi=np.clip(params.phi + 0.15 * memory, -0.9, 0.9) if params.ar_order == 1 else params.phi,
                sigma=params.sigma * np.exp(0.25 * noise),
                r=np.cumsum(widths)[:-1] / widths.sum(),
            )


def with_order(params: Params, order: int) -> Params:
    """The nearest model of another autoregressive order."""
    if order == params.ar_order:
        return params.replace(phi=params.phi.ravel()) if order == 1 else params
    partial = np.pad(partial_autocorrelations(ar_rows(params)), ((0, 0), (0, order)))[:, :order]
    return params.replace(phi=partial[:, 0] if order == 1 else step_up(partial))

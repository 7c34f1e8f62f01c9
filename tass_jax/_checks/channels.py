"""Without labels the regimes are read from the values, so faults in those matter: drift, stuck readings, outliers."""

import numpy as np

from tass_jax._checks.check import Check, Facts
from tass_jax._checks.decoded import FURTHEST, Decoded, slope_t
from tass_jax._model.emissions.base import regime_means

_OUTLIER_SIGMAS = 6.0
_UNIT_ROOT_T = -3.43  # the 1% point of the Dickey-Fuller statistic
_UNLIKELY_RUN = -30.0  # the log chance of a run of equal values that the family can give


def _wanders(channel: Decoded) -> Facts:
    level, memory, x = channel.level, channel.memory, channel.x[channel.seen]
    if len(level) < 4 or memory <= 0.88 or np.isin(x, (x.min(), x.max())).all():
        return
    if memory > 0.98 or slope_t(level[:-1], np.diff(level)) > _UNIT_ROOT_T:
        yield {"memory": memory}


def _trend(channel: Decoded) -> Facts:
    level, memory = channel.level, channel.memory
    if len(level) < 4 or channel.p.trend is not None or any(_wanders(channel)):
        return
    time, path = channel.inputs.time[channel.seen], channel.path[channel.seen]
    rest = level - regime_means(level, path, channel.regimes)[path]
    persistence = np.sqrt((1 + max(memory, 0)) / max(1 - memory, 0.02))
    if slope_t(time, level) ** 2 > len(level) / 4 and abs(slope_t(time, rest)) > 4 * min(persistence, 3):
        yield {}


def _is_clean(channel: Decoded) -> bool:
    """Whether it is a signal with one value for each regime."""
    return channel.regimes > 1 and len(np.unique(channel.x[channel.seen])) == channel.regimes


def _collapsed(channel: Decoded) -> Facts:
    if (sigma := channel.p.sigma) is not None:
        at_floor = (sigma < 1.5 * channel.units.floor) & np.isnan(channel.held.sigma)
        if at_floor.any() and not _is_clean(channel):
            yield {"regime": at_floor.argmax()}


def _stuck(channel: Decoded) -> Facts:
    starts = np.flatnonzero(np.diff(channel.x, prepend=np.nan) != 0)
    lengths = np.diff(starts, append=len(channel.x))
    least = 30 if (lengths > 1).sum() > 0.05 * len(lengths) else 8
    if lengths.max() >= least and not _is_clean(channel) and not any(_collapsed(channel)):
        stuck = lengths * (np.add.reduceat(np.log(np.maximum(channel.atoms, 1e-300)), starts) < _UNLIKELY_RUN)
        if stuck.max() >= least:
            yield {"length": stuck.max(), "start": starts[stuck.argmax()]}


def _counts(channel: Decoded) -> np.ndarray:
    return np.bincount(channel.path[channel.seen], minlength=channel.regimes)


def _tiny_regime(channel: Decoded) -> Facts:
    if (counts := _counts(channel)).min() < max(4, 0.004 * channel.seen.sum()) or channel.is_spike:
        yield {"regime": counts.argmin(), "count": counts.min(), "tails": " or noise='t'" * channel.may_have_tails}


def _outlier(channel: Decoded) -> Facts:
    errors = np.maximum(channel.scores(1.0), -channel.scores(0.0))
    if channel.p.nu is None and (worst := errors.max()) > _OUTLIER_SIGMAS:
        dominates = worst == FURTHEST or worst**2 > _counts(channel)[channel.path[errors.argmax()]] / 4
        yield {
            "position": errors.argmax(),
            "size": f"{'over ' * int(worst == FURTHEST)}{worst:.0f}",
            "tails": ", or refit with noise='t'" * channel.may_have_tails,
            "weight": "serious" if dominates else "minor",
        }


WANDERS = Check(
    "wanders",
    _wanders,
    "The series wanders like a random walk or a trend (phi is near 1, at {memory:.3f}), so its levels are not "
    "pinned down.",
    "Try trend=True, or fit the series' differences.",
)
TREND = Check("trend", _trend, "The series has a trend, which this model lacks.", "Refit with trend=True.")
COLLAPSED = Check(
    "collapsed variance",
    _collapsed,
    "The variance of regime {regime} collapsed to its floor: it fits constant or tied values.",
    "If those are faulty readings, mark them missing.",
)
STUCK = Check(
    "constant stretch",
    _stuck,
    "The series is constant for {length} steps from position {start}, which distorts the variances.",
    "If the readings were stuck, mark them missing.",
)
TINY_REGIME = Check(
    "tiny regime",
    _tiny_regime,
    "Regime {regime} holds only {count} observation(s), so it may be fitting outliers.",
    "Use fewer regimes{tails}, or mark the outliers missing.",
)
OUTLIER = Check(
    "outlier",
    _outlier,
    "The value at position {position} is an outlier, {size} standard deviations from its regime, and may distort "
    "the fit.",
    "Mark it missing{tails}.",
)

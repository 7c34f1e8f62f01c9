"""A fleet's totals: how many records enter a state, and how many are in it, at each horizon.

The means are sums of the records' own chances. The intervals come from simulated fleets, in each of which all records
share one shock (see `_predictor/shock.py`). New records follow the law that recent ones had at their first rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._model.routes import is_final
from tass_jax._predict.coming_changes import interval_chances, moments_after
from tass_jax._predict.horizons import horizon_index, horizon_steps
from tass_jax._predict.posterior import Posterior
from tass_jax._predictor.origins import Origins, thinned
from tass_jax._predictor.shock import shocked_uniforms, shocks
from tass_jax._predictor.wait_laws import inverse

_DRAWS, _LEAST_DRAWS, _MOST_CELLS = 2000, 200, 4_000_000  # simulated fleets, and records in all of them
_TICKS = 128  # at which a new record's chances are tabulated
_RECENT = 300  # records whose first rows stand for a new one's
_HORIZONS_BACK, _LEAST_ARRIVALS = 4, 100  # the rate of arrivals is that of the longer of these stretches
_MOST_LIVES = 1000  # of one place in a fleet that is renewed


class Chances(NamedTuple):
    """(records, times) of having entered the regimes, of being in them, and of having ended."""

    entered: np.ndarray
    held: np.ndarray
    ended: np.ndarray


def _chances(posterior: Posterior, origins: Origins, targets: np.ndarray, times: np.ndarray, ends: bool) -> Chances:
    final, found = is_final(posterior.params), Chances(*np.zeros((3, len(origins.rows), len(times))))
    horizon, stays = int(np.ceil(times[-1])) + 1, not (targets & ~final).any()
    for places, prediction in posterior.predictions(origins, horizon):
        found.entered[places] = prediction.start(targets, horizon).at(times)
        if stays:  # a final regime is never left
            found.held[places] = found.entered[places] + (prediction.present @ targets)[:, None]
        else:
            found.held[places] = prediction.regime_chances(times) @ targets
        if ends:
            found.ended[places] = prediction.start(final, horizon).at(times)
    return found


def _new_record(posterior: Posterior, targets: np.ndarray, times: np.ndarray) -> Chances:
    """(1, times) the mean chances of the latest records at their first rows. To begin in a regime is to enter it."""
    rows = posterior.history.rows
    born = np.flatnonzero((rows.entry == 0) & (rows.labels[rows.starts[:-1]] >= 0))
    if not len(born):
        raise TassError("No record was seen from its beginning, so nothing says how a new one fares.")
    latest = born[np.argsort(rows.origin[born], stable=True)]
    first = np.sort(rows.starts[latest[-_RECENT:] if posterior.history.shares_time else thinned(latest, _RECENT)])
    found, final = _chances(posterior, Origins.at(first), targets, times, True), is_final(posterior.params)
    entered, ended = (
        np.maximum(own, at[rows.labels[first], None]) for own, at in ((found.entered, targets), (found.ended, final))
    )
    return Chances(*(part.mean(0, keepdims=True) for part in (entered, found.held, ended)))


class Arrivals(NamedTuple):
    """The records to come, as a Poisson process whose rate is itself in doubt."""

    times: np.ndarray  # from today, equally likely
    expected: float  # how many
    spread: float  # the rate's variance, over its square


def arrivals_of(posterior: Posterior, horizon: float) -> Arrivals:
    """Recent arrivals come round again, at the same time of the week. Their rate varies as it has before."""
    history = posterior.history
    if history.today is None or len(history) < 2:
        raise TassError("arrivals=True needs a fleet on one calendar, so that the rate of new records can be learnt.")
    origin, week = history.rows.origin, history.timeline.steps_in("week") or 0
    ago = np.sort(
        history.today - origin[(origin > origin.min()) & ~(history.rows.entry > 0)]
    )  # the first were there before
    if len(ago) < 2:
        raise TassError(
            "Hardly any record arrived after the first ones, so there is no rate to learn. Leave arrivals out."
        )
    span, unit = history.today - origin.min(), week if 1 < week <= (history.today - origin.min()) / 2 else 1.0
    turn = np.ceil(max(horizon, 1e-9) / unit) * unit
    window = min(max(_HORIZONS_BACK * turn, ago[:_LEAST_ARRIVALS][-1]), span)
    turn = turn if window >= turn else window  # a short past comes round more than once
    window = np.floor(window / turn + 1e-9) * turn
    recent, turns = ago[ago < window], window / turn
    times = (turn - recent % turn + turn * np.arange(np.ceil(horizon / turn))[:, None]).ravel()
    counts = np.bincount((ago // turn).astype(int), minlength=int(span // turn))[: int(span // turn)][:24]
    # Half the mean square of successive differences is the variance, whatever the trend. Poisson's own is taken out.
    extra = (
        (np.mean(np.diff(counts) ** 2) / 2 - counts.mean()) / counts.mean() ** 2
        if len(counts) > 3 and counts.any()
        else 0
    )
    return Arrivals(times, len(times) / turns, max(extra, 0) * (1 + 1 / turns) + 1 / max(len(recent), 1))


def _simulated(
    now: Chances,
    new: Chances | None,
    times: np.ndarray,
    asked: np.ndarray,
    coming: Arrivals | None,
    renew: bool,
    stays: bool,
    rho: float,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """(2, draws, horizons) the totals of simulated fleets, and (2, horizons) the mean share of the new records."""
    rng, size = np.random.default_rng(seed), len(now.entered) * (1 + renew) + (coming.expected if coming else 0)
    shock = shocks(int(np.clip(_MOST_CELLS // max(size, 1), _LEAST_DRAWS, _DRAWS)))
    u = shocked_uniforms(shock[:, None], (len(shock), len(now.entered)), rho, rng)
    # A small u is an early change. So those who stay in a state that can be left are those with a large one.
    found = np.array(
        [
            [(own < chances[:, k]).sum(1) for k in asked]
            for own, chances in ((u, now.entered), (u if stays else 1 - u, now.held))
        ]
    )
    found, draw, begins = found.swapaxes(1, 2).astype(float), np.zeros(0, int), np.zeros(0)
    old = found.mean(1)
    if renew:
        draw, record = np.nonzero(u < now.ended[:, -1])
        begins = inverse(times, now.ended, record, u[draw, record])[1]
    if coming is not None and len(coming.times):
        counts = rng.poisson(coming.expected * rng.gamma(1 / coming.spread, coming.spread, len(shock)))
        draw, begins = (
            np.r_[draw, np.repeat(np.arange(len(shock)), counts)],
            np.r_[begins, rng.choice(coming.times, counts.sum())],
        )
    for _ in range(_MOST_LIVES if new is not None else 0):
        u = shocked_uniforms(shock[draw], draw.shape, rho, rng)
        for k, horizon in enumerate(times[asked]):
            for total, own, chances in zip(found, (u, u if stays else 1 - u), new or (), strict=False):
                inside = (begins <= horizon) & (own < np.interp(horizon - begins, times, chances[0]))
                total[:, k] += np.bincount(draw[inside], minlength=len(shock))
        assert new is not None
        again = (u < np.interp(times[-1] - begins, times, new.ended[0])) & (begins < times[-1])
        if not renew or not again.any():
            break
        draw, begins = draw[again], begins[again] + inverse(times, new.ended, 0 * draw[again], u[again])[1]
    return found, found.mean(1) - old


def totals(
    posterior: Posterior, within: list[Any], targets: np.ndarray, arrivals: bool, renew: bool, levels: Sequence[float]
) -> pd.DataFrame:
    """A row for each horizon."""
    history, final = posterior.history, is_final(posterior.params)
    if renew and not final.any():
        raise TassError("renew=True replaces each record that ends, and these records have no final regime.")
    if (arrivals or renew) and history.labelling is None:
        raise TassError("New records need labels, which say how one begins. Leave arrivals and renew out.")
    records = np.flatnonzero(posterior.is_open)
    first = records[:1] if len(records) else np.array([history.rows.origin.argmax()])
    horizons = horizon_steps(history, first, history.rows.now[first], within)[0]
    horizons = np.floor(horizons + 1e-7) if posterior.whole_steps else horizons
    ticks = horizons.max() * np.linspace(0, 1, _TICKS) if arrivals or renew else np.zeros(1)
    times = np.unique(np.r_[np.ceil(ticks) if posterior.whole_steps else ticks, horizons])
    now, asked = (
        _chances(posterior, posterior.origins_now(records), targets, times, renew),
        np.searchsorted(times, horizons),
    )
    new = _new_record(posterior, targets, times) if arrivals or renew else None
    coming = arrivals_of(posterior, horizons.max()) if arrivals else None
    stays = not (targets & ~final).any()
    found, added = _simulated(now, new, times, asked, coming, renew, stays, posterior.shock, posterior.view.seed)
    there = np.array([0, (posterior.present_chances[history.has_ended] @ targets).sum()])
    columns: dict[str, Any] = (
        {"time": moments_after(posterior, first.repeat(len(horizons)), horizons)} if history.shares_time else {}
    )
    for k, name in enumerate(("entered", "held")):
        columns[name] = now[k][:, asked].sum(0) + added[k] + there[k]
        for end, chance in interval_chances(levels).items():
            columns[f"{name}_{end}"] = (
                (np.quantile(found[k], chance, axis=0, method="inverted_cdf") + there[k]).round().astype(int)
            )
    return pd.DataFrame(columns, horizon_index(within))

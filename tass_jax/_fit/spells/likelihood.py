"""The likelihood by spells at given parameters. It is a product of the lengths', the routes' and each channel's."""

from collections.abc import Iterator

import numpy as np

from tass_jax._fit.spells import paces
from tass_jax._fit.spells.exposure import Cycle
from tass_jax._fit.spells.labelled import labels_loglik, labels_taken
from tass_jax._fit.spells.labels import places, timed_spells, unfinished
from tass_jax._fit.spells.length_law import Lengths
from tass_jax._fit.spells.length_likelihood import Design, LengthLikelihood
from tass_jax._fit.spells.regression import Places, ValueRegression
from tass_jax._fit.spells.routes import Changes, changes_of, routes_loglik
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._fit.spells.visits import hides_changes, likelihood_at
from tass_jax._model.drivers import standardised
from tass_jax._model.labels import RARE
from tass_jax._model.params import Params, channels_of, clock_of
from tass_jax._model.routes import allowed_routes, is_circle, is_final
from tass_jax._model.series import Data
from tass_jax._model.units import units_of, unpacked

_AS_THEY_ARE = 1e-9  # a margin that leaves parameters at the edge of their range where they are


def channel_likelihoods(params: Params, data: Data, at: Places) -> Iterator[tuple[ValueRegression, np.ndarray]]:
    """Each channel's likelihood, and the coordinates of these parameters in it."""
    for (emission, p), units, x in zip(channels_of(params), units_of(params.families, data), data.x.T, strict=False):
        like = ValueRegression(emission, p, unpacked(units), x, data, at)
        yield like, like.vector(p, _AS_THEY_ARE)


class SpellLikelihood:
    """The parts of the likelihood of labelled records, for parameters with the renewing clock."""

    def __init__(self, params: Params, data: Data, follow_up: FollowUp) -> None:
        self.counts_values = not follow_up.visits
        self.params, self.data, self.clock, m = params, data, clock_of(params)[1], params.regimes
        p, self.lengths = self.clock, Lengths.of(self.clock)
        self.final = final_regimes(params)
        labels, self.wrong_labels = labels_taken(data, follow_up, m, is_circle(p))
        self.spells, self.times = timed_spells(labels, data, follow_up, m, self.lengths.is_memoryless)
        self.unfinished, self.z = unfinished(self.spells, self.final), None
        if data.drivers is not None and (p.driver_speed is not None or p.driver_routes is not None):
            self.z = standardised(p, data.drivers)
        cycle = None if p.season_speed is None else Cycle(data.phase, float(p.period), p.season_speed.shape[1])
        pace = 0 if p.pace_spread is None else paces.PLAIN if p.pace_odds is None else paces.WITH_ODDS
        design = Design(None if p.driver_speed is None else self.z, cycle, pace, self.lengths.is_memoryless)
        self.of_lengths = LengthLikelihood(self.unfinished, self.times, design)

    @property
    def changes(self) -> Changes:
        return changes_of(self.spells, self.times, allowed_routes(self.params.regimes, "free", self.final))

    @property
    def of_channels(self) -> Iterator[tuple[ValueRegression, np.ndarray]]:
        at = places(self.spells, self.times, self.lengths, self.data, self.final)
        return channel_likelihoods(self.params, self.data, at)

    def total(self) -> float:
        """The log-likelihood. Each record's first regime is taken as given, and at visits the values are left out."""
        params = self.params
        loglik = self.of_lengths.gradient(self.lengths.coordinates)[0]
        loglik += 0.0 if self.clock.routes is None else routes_loglik(self.clock, self.changes, self.z)
        loglik += sum(like(vector)[0] for like, vector in self.of_channels) if self.counts_values else 0.0
        return loglik + labels_loglik(self.data, self.wrong_labels, float(params.mislabel or RARE), params.regimes)


def labelled_loglik(params: Params, data: Data, follow_up: FollowUp) -> float:
    """The log-likelihood that the labelled fit gives as its value, at any parameters."""
    if not hides_changes(data, follow_up, final_regimes(params)):
        return SpellLikelihood(params, data, follow_up).total()
    like, vector = likelihood_at(params, data, follow_up)
    return like.gradient(vector)[0] + labels_loglik(data, 0, float(params.mislabel or RARE), params.regimes)


def final_regimes(params: Params) -> tuple[int, ...]:
    return tuple(np.flatnonzero(is_final(params)).tolist())

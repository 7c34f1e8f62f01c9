"""Fitting the clock and the routes to visits, between which any changes may lie.

The coordinates are each running regime's log mean, log b and drivers' slopes, and then the log odds of the routes.
The priors are those of the fit by spells. That fit also gives the start, with each change put halfway between visits.
"""

from functools import partial
from typing import Any

import jax
import numpy as np

from tass_jax._fit.spells.labels import held_labels, timed_spells, unfinished
from tass_jax._fit.spells.length_law import Lengths
from tass_jax._fit.spells.length_likelihood import Design, LengthLikelihood
from tass_jax._fit.spells.lengths import fit_lengths, length_prior
from tass_jax._fit.spells.routes import changes_of, imagined_changes, softmax
from tass_jax._fit.spells.shrinkage import Prior, positive, posterior_mode
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._inference.visit_chain import SpellLaws
from tass_jax._inference.visits import (
    Resolution,
    Visits,
    arranged_visits,
    check_visit_params,
    filtered_loglik,
    resolution_for,
)
from tass_jax._model.arrays import Array, Values
from tass_jax._model.drivers import standardised
from tass_jax._model.params import Params, clock_of
from tass_jax._model.routes import compact_table
from tass_jax._model.series import Data
from tass_jax._runtime.kernel import Kernel

_TOLERANCE = 2e-4  # in log-likelihood. It is small because the curvature that judges it is only a guess at first.
_NUDGE = 1e-5  # for differences of an exact gradient
_ODDS_WIDTH = 10.0  # of a prior on the sum of a regime's log odds, which changes nothing and must be held somehow
_NEVER = -1e3  # the log odds of a route that is not allowed


@Kernel
def _loglik_and_gradient(laws: SpellLaws, visits: Visits, *, resolution: Resolution) -> tuple[Array, SpellLaws]:
    return jax.value_and_grad(filtered_loglik)(laws, visits, resolution)


def changes_halfway(data: Data, follow_up: FollowUp, final: tuple[int, ...]) -> Data:
    """The visits as an exact log, in which a change came halfway since the visit before."""
    first, labels = data.time == 0, held_labels(data)
    is_inexact = ~first & (labels != np.roll(labels, 1)) & ~(np.isin(labels, final) & follow_up.exact_endings)
    return data._replace(time=np.where(is_inexact, (data.time + np.roll(data.time, 1)) / 2, data.time), label=labels)


def hides_changes(data: Data, follow_up: FollowUp, final: tuple[int, ...]) -> bool:
    """Whether any change has no exact time. Otherwise the fit by spells serves."""
    if not follow_up.visits:
        return False
    labels = held_labels(data)
    changed = (data.time > 0) & (labels >= 0) & (np.roll(labels, 1) >= 0) & (labels != np.roll(labels, 1))
    return bool((changed & ~(np.isin(labels, final) & follow_up.exact_endings)).any())


class VisitLikelihood:
    """The log-likelihood of visits as a function of a vector, with its prior."""

    def __init__(self, data: Data, follow_up: FollowUp, allowed: np.ndarray, units: Values, regularity: str) -> None:
        """`allowed` holds the (from, to) routes, and `units` the drivers' centres and scales, if there are any."""
        self.allowed, self.final, self.regularity = allowed, ~allowed.any(1), regularity
        m, final, memoryless = len(allowed), tuple(np.flatnonzero(self.final).tolist()), regularity == "memoryless"
        self.constants = Values(units | ({"memoryless": 1.0} if memoryless else {}))
        z, rough = standardised(units, data.drivers) if units else None, changes_halfway(data, follow_up, final)
        self.spells, self.times = timed_spells(rough.label, rough, follow_up, m, memoryless)
        # A record's age is its first spell's only if no route leads into that regime.
        first = data.time == 0
        is_aged = (follow_up.entry == 0) | ~allowed.any(0)[data.label[first]]
        age = np.where(is_aged, follow_up.entry, np.nan)
        self.visits = arranged_visits(data.time, data.label, first, age, follow_up.exact_endings, z)
        ends = self.final[self.visits.label] & (self.visits.label >= 0) & self.visits.counts
        ends &= (self.visits.before >= 0) & ~self.final[self.visits.before]
        self.to_density = -float(ends.sum() * follow_up.exact_endings * np.log(follow_up.step))
        self.changes = changes_of(self.spells, self.times, allowed)
        self.counts = np.bincount(self.changes.regime * m + self.changes.to, minlength=m * m).reshape(m, m)
        self.imagined, self.is_choice = imagined_changes(self.counts, allowed), allowed & (allowed.sum(1) > 1)[:, None]
        self.of_spells = LengthLikelihood(unfinished(self.spells, final), self.times, Design(z, None, 0, memoryless))
        self.size, self.running = m * self.of_spells.columns, int(np.flatnonzero(~self.final).max()) + 1

    @property
    def free(self) -> int:
        """How many parameters are estimated."""
        running, routes = int((~self.final).sum()), self.is_choice.sum() - self.is_choice.any(1).sum()
        regularities = {"memoryless": 0, "shared": 1}.get(self.regularity, running)
        return int(running * (self.of_spells.columns - 1) + regularities + routes)

    @property
    def prior(self) -> Prior:
        spells = unfinished(self.spells, tuple(np.flatnonzero(self.final).tolist()))
        of_lengths = length_prior(self.of_spells, spells, self.times, self.regularity == "shared")[0]
        regime = np.nonzero(self.is_choice)[0]
        precision = np.zeros((self.size + len(regime),) * 2)
        precision[: self.size, : self.size] = of_lengths.precision
        precision[self.size :, self.size :] = (regime == regime[:, None]) / _ODDS_WIDTH**2
        return Prior(np.r_[of_lengths.centre, np.zeros(len(regime))], precision)

    def vector(self, lengths: Lengths, routes: np.ndarray) -> np.ndarray:
        logs = np.log(np.maximum(routes, 1e-300)) * self.is_choice
        logs -= logs.sum(1, keepdims=True) / np.maximum(self.is_choice.sum(1, keepdims=True), 1)
        return np.r_[lengths.coordinates.ravel(), logs[self.is_choice]]

    def lengths(self, vector: np.ndarray) -> Lengths:
        theta = vector[: self.size].reshape(len(self.final), -1)
        return Lengths.at(theta, self.of_spells.named, self.constants, np.zeros(len(theta)))

    def routes(self, vector: np.ndarray) -> np.ndarray:
        odds = np.where(self.allowed, 0.0, _NEVER)
        odds[self.is_choice] = vector[self.size :]
        return softmax(odds) * self.allowed

    def fields(self, is_free: bool, vector: np.ndarray) -> dict[str, Any]:
        """The fields of `Params`. A circle has no routes."""
        fields = self.lengths(vector).fields(self.regularity == "shared", self.final)
        return fields | {"routes": self.routes(vector)} if is_free else fields

    def _laws(self, vector: np.ndarray) -> SpellLaws:
        theta, routes = vector[: self.size].reshape(len(self.final), -1)[: self.running], self.routes(vector)
        b = None if self.regularity == "memoryless" else np.exp(theta[:, 1])
        slopes = theta[:, 2:] if theta.shape[1] > 2 else None
        return SpellLaws(np.exp(theta[:, 0]), b, routes[: self.running], self.final * 1.0, slopes)

    def cells(self, vector: np.ndarray) -> int:
        return resolution_for(self._laws(vector), self.visits).cells

    def gradient(self, vector: np.ndarray, cells: int | None = None) -> tuple[float, np.ndarray]:
        """The log-likelihood and its gradient."""
        laws, n = self._laws(vector), self.running
        parts = [
            _loglik_and_gradient(laws, block, resolution=resolution_for(laws, block, cells))
            for block in self.visits.blocks()
        ]
        loglik, slope = jax.tree.map(lambda *terms: sum(terms), *parts)
        of_theta, of_odds = np.zeros((len(self.final), self.of_spells.columns)), np.zeros(self.allowed.shape)
        of_theta[:n, 0] = slope.mean * laws.mean
        of_theta[:n, 1] = 0.0 if laws.b is None else slope.b * laws.b
        of_theta[:n, 2:] = 0.0 if laws.slopes is None else slope.slopes
        of_odds[:n] = laws.routes * (slope.routes - (slope.routes * laws.routes).sum(1, keepdims=True))
        return float(loglik) + self.to_density, np.r_[of_theta.ravel(), of_odds[self.is_choice]]

    def with_imagined_changes(self, vector: np.ndarray, cells: int) -> tuple[float, np.ndarray]:
        """The same, as if the routes' prior were changes that were seen."""
        (loglik, gradient), routes = self.gradient(vector, cells), self.routes(vector)
        gradient[self.size :] += (self.imagined - self.imagined.sum(1, keepdims=True) * routes)[self.is_choice]
        return loglik + self.imagined[self.is_choice] @ np.log(routes[self.is_choice]), gradient

    def rough_information(self, vector: np.ndarray) -> np.ndarray:
        """What the changes would tell if their times were exact."""
        information, routes = np.zeros((len(vector),) * 2), self.routes(vector)[self.is_choice]
        information[: self.size, : self.size] = self.of_spells(vector[: self.size], True)[2]
        regime = np.nonzero(self.is_choice)[0]
        count = (self.counts + self.imagined).sum(1)[regime] * (regime == regime[:, None])
        information[self.size :, self.size :] = count * (np.diag(routes) - np.outer(routes, routes))
        return information

    def covariance(self, vector: np.ndarray) -> np.ndarray:
        """The inverse of the observed information and the prior's precision. A final regime's length does not move."""
        moves = np.r_[np.repeat(~self.final, self.of_spells.columns), np.ones(len(vector) - self.size, bool)]
        at = partial(self.with_imagined_changes, cells=self.cells(vector))
        here, information = at(vector)[1], np.zeros((len(vector),) * 2)
        for k in np.flatnonzero(moves):
            information[k] = (here - at(vector + _NUDGE * (np.arange(len(vector)) == k))[1]) / _NUDGE
        return np.linalg.inv(positive(information + self.prior.precision)) * np.outer(moves, moves)


def likelihood_at(params: Params, data: Data, follow_up: FollowUp) -> tuple[VisitLikelihood, np.ndarray]:
    """The likelihood of models shaped like these parameters, and their vector in it."""
    check_visit_params(params)
    p = clock_of(params)[1]
    lengths, routes = Lengths.of(p), compact_table(p)[0]
    units = {} if p.driver_speed is None else {name: lengths.more[name] for name in ("driver_centre", "driver_scale")}
    regularity = "memoryless" if lengths.is_memoryless else "shared" if p.regularity is None else "own"
    like = VisitLikelihood(data, follow_up, routes > 0, Values(units), regularity)
    return like, like.vector(lengths, routes)


def fit_visits(like: VisitLikelihood, steps: int) -> tuple[np.ndarray, bool]:
    """The posterior mode, and whether it was reached. The cells are doubled for as long as the clock outgrows them."""
    spells = unfinished(like.spells, tuple(np.flatnonzero(like.final).tolist()))
    start = fit_lengths(spells, len(like.final), times=like.times, regularity=like.regularity)
    slopes = np.zeros((len(like.final), like.of_spells.columns - 2))
    start = start._replace(more=Values(start.more, driver_speed=slopes))
    vector, prior, cells = like.vector(start, like.counts + like.imagined), like.prior, 0
    information = like.rough_information(vector)
    while (needed := like.cells(vector)) > cells:
        cells = needed

        def height(vector: np.ndarray, _: bool, cells: int = cells, guess: Any = information) -> tuple[Any, ...]:
            return *like.with_imagined_changes(vector, cells), guess

        # The information is never measured: BFGS improves on the guess.
        mode = posterior_mode(height, prior, vector, _TOLERANCE, steps, every=steps + 1)
        vector, information = mode.vector, mode.information - prior.precision
    return vector, mode.converged

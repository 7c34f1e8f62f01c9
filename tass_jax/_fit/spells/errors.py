"""The sampling errors of a fit by spells. The lengths, the routes and each channel are independent blocks.

Shrunk coefficients get the errors of their widest prior, so that an interval holds whether or not the effect is real.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.problem import Problem
from tass_jax._fit.spells import paces
from tass_jax._fit.spells.labels import corrected, places, spells_of, unfinished
from tass_jax._fit.spells.lengths import LengthLikelihood, Lengths, as_lengths, length_prior
from tass_jax._fit.spells.regression import Coordinates, Places, ValueRegression
from tass_jax._fit.spells.routes import DRIVER_WIDTH, PRIOR_CHANGES, multinomial, regimes_before, route_odds, softmax
from tass_jax._fit.spells.shrinkage import positive
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import durations
from tass_jax._model.drivers import standardised
from tass_jax._model.parametrisation import slots
from tass_jax._model.params import Params, channels_of, clock_of, quantity_names, suffix
from tass_jax._model.routes import is_circle, is_final
from tass_jax._model.series import Data
from tass_jax._model.spells import Spells
from tass_jax._model.units import unpacked

_NUDGE = 1e-5
_MEMORY_WIDTH = 1.5


class Block(NamedTuple):
    """Some fields of `Params`, as a function of a vector whose error is normal."""

    fields: Callable[[np.ndarray], dict[str, Any]]
    vector: np.ndarray
    covariance: np.ndarray


def _length_fields(columns: dict[str, slice], shared: bool, final: np.ndarray, vector: np.ndarray) -> dict[str, Any]:
    return as_lengths(vector.reshape(len(final), -1), columns, Values()).fields(shared, final)


def _lengths(p: Values, spells: Spells, data: Data, z: np.ndarray | None) -> tuple[Block, Lengths]:
    mean, shared, final = durations(p), p.regularity is None, is_final(p)
    pace = np.zeros((len(mean), 0)) if p.pace_spread is None else paces.pace_coordinates(p)
    speeds = [terms for terms in (p.season_speed, p.driver_speed) if terms is not None]
    theta = np.column_stack([np.log(mean), np.log(mean * p.alpha * (1 if shared else p.regularity)), *speeds, pace])
    phase, terms = (None, 0) if p.season_speed is None else (data.phase, p.season_speed.shape[1])
    like = LengthLikelihood(spells, len(mean), z, phase, terms, pace.shape[1])
    if pace.size:  # it ties the regimes together
        moves, here = np.eye(theta.size).reshape(-1, *theta.shape) * _NUDGE, like.gradient(theta)[1]
        information = positive(np.array([(here - like.gradient(theta + move)[1]).ravel() for move in moves]) / _NUDGE)
    else:
        information = like(theta.ravel(), True)[2]
    covariance = np.linalg.inv(information + length_prior(like, spells, shared)[0].precision)
    moves = np.repeat(~final, theta.shape[1]) | np.tile(np.arange(theta.shape[1]) == like.drivers.stop + 1, len(mean))
    block = Block(
        partial(_length_fields, like.named, shared, final), theta.ravel(), covariance * np.outer(moves, moves)
    )
    return block, as_lengths(theta, like.named, Values(driver_centre=p.driver_centre, driver_scale=p.driver_scale))


def _chance_fields(name: str, chances: np.ndarray, slopes: np.ndarray | None, vector: np.ndarray) -> dict[str, Any]:
    """The vector moves each chance's log odds, and then their slopes in the drivers."""
    moves = vector.reshape(*chances.shape, -1)
    raw = chances * np.exp(moves[..., 0])
    fields = {name: raw / np.maximum(raw.sum(-1, keepdims=True), 1e-300)}
    return fields if slopes is None else fields | {"driver_routes": slopes + moves[..., 1:]}


def _dirichlet(chances: np.ndarray, count: float) -> np.ndarray:
    """The information in log odds, with a little more along their sum, which changes nothing."""
    return (
        count * (np.diag(chances) - np.outer(chances, chances))
        + np.outer(chances, chances)
        + 1e-9 * np.eye(len(chances))
    )


def _routes(p: Values, spells: Spells, z: np.ndarray | None) -> Iterator[Block]:
    m, regime, to = len(p.routes), spells.regime[spells.ended], spells.following[spells.ended]
    design = np.ones((len(to), 1))
    if p.driver_routes is not None and z is not None:
        design = np.column_stack([design, z[(spells.start + spells.length)[spells.ended]]])
    odds, terms = route_odds(Values(p, route_memory=None), spells, z), design.shape[1]
    covariance = np.zeros((m, m, terms, m, m, terms))
    for j in np.flatnonzero((p.routes > 0).sum(1) > 1):
        own, open_ = regime == j, p.routes[j] > 0
        seen = np.bincount(to[own], minlength=m) > 0
        information = multinomial(odds[own], design[own], to[own])[2]
        information += np.kron(_dirichlet(p.routes[j], 1 + PRIOR_CHANGES), np.diag(np.arange(terms) == 0))
        information += np.kron(np.eye(m), np.diag(np.arange(terms) > 0)) / DRIVER_WIDTH**2
        # Only differences between the routes' slopes count, and the fit centres them.
        centring = np.kron((np.eye(m) - seen / max(seen.sum(), 1)) * open_[:, None], np.eye(terms))
        covariance[j, :, :, j] = (centring @ np.linalg.inv(information) @ centring.T).reshape(m, terms, m, terms)
    size = m * m * terms
    yield Block(
        partial(_chance_fields, "routes", p.routes, p.driver_routes), np.zeros(size), covariance.reshape(size, -1)
    )
    if p.route_memory is not None:
        chances, before, information = softmax(route_odds(p, spells, z)), regimes_before(spells), 0 * p.route_memory
        np.add.at(information, (before[before >= 0], regime[before >= 0]), (chances * (1 - chances))[before >= 0])
        used = p.route_memory != 0
        variance = 1 / (2 * information[used] + _MEMORY_WIDTH**-2)
        yield Block(partial(_memory_fields, used), p.route_memory[used], np.diag(variance))


def _memory_fields(used: np.ndarray, vector: np.ndarray) -> dict[str, Any]:
    memory = np.zeros(used.shape)
    memory[used] = vector
    return {"route_memory": memory}


def _channel_fields(channel: tuple[Any, ...], end: str, vector: np.ndarray) -> dict[str, Any]:
    coordinates = Coordinates(*channel)
    return {name + end: value for name, value in coordinates.values(vector).items() if name in coordinates.fields}


def _channels(problem: Problem, params: Params, at: Places) -> Iterator[Block]:
    for c, (emission, p) in enumerate(channels_of(params)):
        units = unpacked(problem.space.units[c])
        like = ValueRegression(emission, p, units, problem.data.x[:, c], problem.data, at)
        vector = like.vector(p, 1e-9)
        covariance = np.linalg.inv(like(vector)[2] + like.prior(p).precision)
        yield Block(partial(_channel_fields, (emission, p, units), suffix(c)), vector, covariance)


def blocks_of(problem: Problem, params: Params) -> tuple[Block, ...]:
    """The blocks of an estimate by spells."""
    data, p, m = problem.data, clock_of(params)[1], params.regimes
    spells = spells_of(corrected(data, m) if is_circle(p) else data.label, data, p.initial is not None)
    final, z = (
        tuple(np.flatnonzero(is_final(p)).tolist()),
        None if p.driver_speed is None else standardised(p, data.drivers),
    )
    block, lengths = _lengths(p, unfinished(spells, final), data, z)
    blocks = [block, *_channels(problem, params, places(spells, lengths, data, final))]
    blocks += [] if p.routes is None else _routes(p, spells, z)
    if p.initial is not None:
        covariance = np.linalg.inv(_dirichlet(p.initial, spells.record[-1] + 2 + PRIOR_CHANGES))
        blocks.append(Block(partial(_chance_fields, "initial", p.initial, None), np.zeros(m), covariance))
    return tuple(blocks)


def moments(blocks: tuple[Block, ...], params: Params) -> tuple[np.ndarray, np.ndarray]:
    """The covariance of the `quantities` by the delta method, and which of them have no error."""
    size, where, final = len(quantity_names(params)), slots(params), is_final(params)
    matrix, where["cycle"] = np.zeros((size, size)), slice(size - params.regimes - 1, size)

    def flat(fields: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if "beta" in fields:
            fields["cycle"] = np.r_[fields["beta"] / fields["alpha"], durations(Values(fields)) * ~final]
        return np.r_[tuple(where[name] for name in fields)], np.concatenate(list(fields.values()), None)

    for block in blocks:
        (index, here), moving = flat(block.fields(block.vector)), np.flatnonzero(np.diag(block.covariance) > 0)
        moved = [flat(block.fields(block.vector + _NUDGE * (np.arange(len(block.vector)) == k)))[1] for k in moving]
        slopes = (np.reshape(moved, (-1, len(here))) - here) / _NUDGE
        matrix[np.ix_(index, index)] = slopes.T @ block.covariance[np.ix_(moving, moving)] @ slopes
    return matrix, np.diag(matrix) <= 0

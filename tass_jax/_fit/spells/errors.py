"""The sampling errors of a fit by spells. The lengths, the routes and each channel are independent blocks.

Shrunk coefficients get the errors of their widest prior, so that an interval holds whether or not the effect is real.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from tass_jax._fit.problem import Problem
from tass_jax._fit.spells.length_law import Lengths
from tass_jax._fit.spells.lengths import length_prior
from tass_jax._fit.spells.likelihood import SpellLikelihood, channel_likelihoods, final_regimes
from tass_jax._fit.spells.regression import Coordinates, Places, ValueRegression
from tass_jax._fit.spells.routes import DRIVER_WIDTH, PRIOR_CHANGES, Changes, multinomial, route_odds, softmax
from tass_jax._fit.spells.timing import FollowUp
from tass_jax._fit.spells.visits import hides_changes, likelihood_at
from tass_jax._model.arrays import Values
from tass_jax._model.clocks.base import durations
from tass_jax._model.parametrisation import slots
from tass_jax._model.params import Params, clock_of, quantity_names, suffix
from tass_jax._model.routes import is_final

_NUDGE = 1e-5  # for the delta method's differences, which are then good to about five digits
_MOST_DENSE = 4000  # quantities, whose covariance then takes 128 MB
_MEMORY_WIDTH = 1.5  # of the prior that the field `route_memory` declares


class Block(NamedTuple):
    """Some fields of `Params`, as a function of a vector whose error is normal."""

    fields: Callable[[np.ndarray], dict[str, Any]]
    vector: np.ndarray
    covariance: np.ndarray  # or only the variances, if each coordinate moves one number, independently of the rest


def _length_fields(law: Callable[[np.ndarray], Lengths], p: Values, vector: np.ndarray) -> dict[str, Any]:
    final = is_final(p)
    return law(vector.reshape(len(final), -1)).fields(p.regularity is None, final)


def _lengths(parts: SpellLikelihood) -> Block:
    p, like, theta = parts.clock, parts.of_lengths, parts.lengths.coordinates
    prior = length_prior(like, parts.unfinished, parts.times, p.regularity is None and not like.memoryless)[0]
    covariance = np.linalg.inv(like.information(theta) + prior.precision)
    # A final regime has no length, but it has a share in the pace's memory.
    moves = (~is_final(p)[:, None] | (np.arange(like.columns) == like.drivers.stop + 1)).ravel()
    constants = Values(memoryless=1.0) if like.memoryless else Values()
    law = partial(Lengths.at, columns=like.named, constants=constants, tick=like.tick)
    return Block(partial(_length_fields, law, p), theta.ravel(), covariance * np.outer(moves, moves))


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


def _routes(p: Values, changes: Changes, z: np.ndarray | None) -> Iterator[Block]:
    m, (before, regime, to, row, weight) = len(p.routes), changes
    design = np.ones((len(to), 1))
    if p.driver_routes is not None and z is not None:
        design = np.column_stack([design, z[row]])
    odds, terms = route_odds(Values(p, route_memory=None), changes, z), design.shape[1]
    covariance = np.zeros((m, m, terms, m, m, terms))
    for j in np.flatnonzero((p.routes > 0).sum(1) > 1):
        own, open_ = regime == j, p.routes[j] > 0
        seen = np.bincount(to[own], minlength=m) > 0
        information = multinomial(odds[own], design[own], to[own], weight[own])[2]
        information += np.kron(_dirichlet(p.routes[j], 1 + PRIOR_CHANGES), np.diag(np.arange(terms) == 0))
        information += np.kron(np.eye(m), np.diag(np.arange(terms) > 0)) / DRIVER_WIDTH**2
        # Only differences between the routes' slopes count, and the fit centres them.
        centring = np.kron((np.eye(m) - seen / max(int(seen.sum()), 1)) * open_[:, None], np.eye(terms))
        covariance[j, :, :, j] = (centring @ np.linalg.inv(information) @ centring.T).reshape(m, terms, m, terms)
    size = m * m * terms
    yield Block(
        partial(_chance_fields, "routes", p.routes, p.driver_routes), np.zeros(size), covariance.reshape(size, -1)
    )
    if p.route_memory is not None:
        chances, known, information = softmax(route_odds(p, changes, z)), before >= 0, 0 * p.route_memory
        np.add.at(information, (before[known], regime[known]), (weight[:, None] * chances * (1 - chances))[known])
        used = p.route_memory != 0
        variance = 1 / (2 * information[used] + _MEMORY_WIDTH**-2)
        yield Block(partial(_memory_fields, used), p.route_memory[used], variance)


def _memory_fields(used: np.ndarray, vector: np.ndarray) -> dict[str, Any]:
    memory = np.zeros(used.shape)
    memory[used] = vector
    return {"route_memory": memory}


def _channel_fields(channel: tuple[Any, ...], end: str, vector: np.ndarray) -> dict[str, Any]:
    coordinates = Coordinates(*channel)
    return {name + end: value for name, value in coordinates.values(vector).items() if name in coordinates.fields}


def _channels(likelihoods: Iterator[tuple[ValueRegression, np.ndarray]]) -> Iterator[Block]:
    for c, (like, vector) in enumerate(likelihoods):
        covariance = np.linalg.inv(like(vector)[2] + like.prior(like.like).precision)
        yield Block(partial(_channel_fields, (like.emission, like.like, like.units), suffix(c)), vector, covariance)


def blocks_of(problem: Problem, params: Params, follow_up: FollowUp | None = None) -> tuple[Block, ...]:
    """The blocks of an estimate by spells. Without `follow_up` there is a row at each step, and no late entry."""
    data, p = problem.data, clock_of(params)[1]
    follow_up = follow_up or FollowUp.on_steps(data.time, p.initial is not None)
    if hides_changes(data, follow_up, final_regimes(params)):  # then the lengths and the routes are one block
        like, vector = likelihood_at(params, data, follow_up)
        clock = Block(partial(like.fields, p.routes is not None), vector, like.covariance(vector))
        blocks = [clock, *_channels(channel_likelihoods(params, data, Places.unknown(data.label)))]
    else:
        parts = SpellLikelihood(params, data, follow_up)
        blocks = [_lengths(parts), *_channels(parts.of_channels)]
        blocks += [] if p.routes is None else _routes(p, parts.changes, parts.z)
    if p.initial is not None:
        covariance = np.linalg.inv(_dirichlet(p.initial, len(follow_up.entry) + 1 + PRIOR_CHANGES))
        blocks.append(Block(partial(_chance_fields, "initial", p.initial, None), np.zeros(params.regimes), covariance))
    return tuple(blocks)


def moments(blocks: tuple[Block, ...], params: Params) -> tuple[Any, np.ndarray]:
    """The covariance of the `quantities` by the delta method, and which of them have no error.

    It is a sparse array past `_MOST_DENSE` quantities. The routes' memory alone has m³ of them.
    """
    size, where, final = len(quantity_names(params)), slots(params), is_final(params)
    matrix, where["cycle"] = scipy.sparse.csr_array((size, size)), slice(size - params.regimes - 1, size)

    def flat(fields: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
        if "beta" in fields:
            fields["cycle"] = np.r_[fields["beta"] / fields["alpha"], durations(Values(fields)) * ~final]
        return np.r_[tuple(where[name] for name in fields)], np.concatenate(list(fields.values()), None)

    for block in blocks:
        if block.covariance.ndim == 1:
            (index, here), moved = flat(block.fields(block.vector)), block.vector + np.sqrt(block.covariance)
            matrix += scipy.sparse.csr_array(((flat(block.fields(moved))[1] - here) ** 2, (index, index)), matrix.shape)
            continue
        (index, here), moving = flat(block.fields(block.vector)), np.flatnonzero(np.diag(block.covariance) > 0)
        slopes = scipy.sparse.lil_array((len(moving), size))
        for row, k in enumerate(moving):
            moved = flat(block.fields(block.vector + _NUDGE * (np.arange(len(block.vector)) == k)))[1] - here
            slopes[row, index[moved != 0]] = moved[moved != 0] / _NUDGE
        matrix += slopes.T @ scipy.sparse.csr_array(block.covariance[np.ix_(moving, moving)]) @ slopes
    return matrix if size > _MOST_DENSE else matrix.toarray(), matrix.diagonal() <= 0

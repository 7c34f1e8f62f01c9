"""CTL2, the composite likelihood of consecutive triples."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.clocks.base import thresholds
from tass_jax._model.emissions.base import log_densities
from tass_jax._model.gamma import survival
from tass_jax._model.params import Params, channels_of
from tass_jax._model.series import Data, rescale


class Rule(NamedTuple):
    """How finely the triple weights are integrated."""

    nodes: int  # of the integral over the middle reading
    laps: int  # that are added one by one. An integral stands for the later ones.
    lap_points: int  # what laps add is smooth, so it is interpolated from this many points


EXACT_RULE = Rule(nodes=257, laps=48, lap_points=12)  # good to 1e-9
FITTING_RULE = Rule(nodes=25, laps=2, lap_points=6)  # its error is far below the estimates' own
_AT_THE_EDGE = 1e-30  # stands for a distance of 0, which has no logarithm


def _tanh_sinh(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, 1), symmetric about one half, and their weights. More nodes reach further into the ends."""
    t = np.linspace(-1, 1, count) * (3.0 if count > 49 else 2.4)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def _gaps(m: int) -> tuple[np.ndarray, np.ndarray]:
    """The runs of other regimes that one step from regime j may clear, forwards or backwards, and what follows.

    It gives (j, gaps, m) which regimes each run holds, and (direction, j, k, 1 + gaps) the chance of landing in k, as a
    sum over 1 and the chances of clearing each run. No regimes, or all others, are the same run in both directions.
    """
    others = np.eye(m)[(np.arange(m)[:, None] + np.array([1, -1])[:, None, None] * np.arange(1, m)) % m]
    runs = np.pad(others.cumsum(2), ((0, 0), (0, 0), (1, 0), (0, 0)))
    cleared = np.eye(2 * m - 1)[1 + np.array([range(m), [0, *range(m, 2 * m - 2), m - 1]])]
    landing = np.einsum("djqk,dqg->djkg", others, -np.diff(cleared, axis=1))
    staying = np.eye(m)[:, :, None] * (np.eye(2 * m - 1)[0] - landing.sum(2, keepdims=True))
    return np.concatenate([runs[0], runs[1, :, 1:-1]], axis=1), landing + staying


def _clearing(params: Params, widths: Array, runs: np.ndarray, rule: Rule) -> tuple[Array, Array]:
    """(j, gaps, nodes) the chance that a step from each node clears a run, and (j, gaps) its integral over regime j.

    A step ε clears a distance d with the chance S(d), and S integrates to H(d) = E (ε - d)⁺. Laps add S(d + 1),
    S(d + 2) and so on, and by the Euler-Maclaurin formula the rest is H + S′ / 24, half a lap on.
    """
    (nodes, weights), series = _tanh_sinh(rule.nodes), np.polynomial.chebyshev
    points, later = series.chebpts1(rule.lap_points), np.r_[1 : rule.laps + 1, rule.laps + 0.5]
    degree = len(points) - 1
    onto_nodes = series.chebvander(2 * nodes - 1, degree) @ np.linalg.inv(series.chebvander(points, degree))
    # The distances: from the nodes, from both ends of the regime, and from the points with each later lap.
    share = np.r_[nodes, 0.0, 1.0, np.tile((points + 1) / 2, len(later))]
    laps = np.r_[np.full(rule.nodes + 2, _AT_THE_EDGE), later.repeat(len(points))]
    distance = (runs @ widths)[..., None] + widths[:, None, None] * share + laps
    log_distance = jnp.log(distance)
    tail, log_density = survival(params.alpha, log_distance + jnp.log(params.beta))
    excess = ((params.alpha - params.beta * distance) * tail + log_density) * (1 / params.beta)
    is_rest = laps == later[-1]
    terms = jnp.where(is_rest, excess - log_density * jnp.exp(-log_distance) / 24, tail)
    of_laps = np.vstack([np.zeros((rule.nodes + 2, rule.nodes)), np.tile(onto_nodes.T, (len(later), 1))])
    direct = excess[..., rule.nodes] - excess[..., rule.nodes + 1]
    sums = terms @ np.column_stack([of_laps + np.eye(*of_laps.shape), of_laps @ weights])
    return sums[..., :-1], direct + widths[:, None] * sums[..., -1]


def weights_by_rule(params: Params, rule: Rule = EXACT_RULE) -> Array:
    """(m, m, m) w[i, j, k], the chance that three readings in a row lie in regimes i, j and k.

    Given the middle reading, the steps back and forth are independent, so w is an integral of a product over regime j.
    Only the chance of clearing a run both ways needs the quadrature. That of clearing one has a closed form.
    """
    m = params.regimes
    if m == 1:
        return jnp.ones((1, 1, 1))
    widths, (runs, (forwards, backwards)) = jnp.diff(thresholds(params)), _gaps(m)
    chances, one_way = _clearing(params, widths, runs, rule)
    both_ways = jnp.einsum("jgn,jhn->jgh", chances[..., ::-1], chances * _tanh_sinh(rule.nodes)[1])
    column = jnp.concatenate([one_way[..., None], both_ways * widths[:, None, None]], axis=2)
    joint = jnp.concatenate([jnp.column_stack([widths, one_way])[:, None], column], axis=1)
    return jnp.maximum(backwards @ joint @ forwards.swapaxes(1, 2), 0.0).swapaxes(0, 1)


exact_weights = jax.jit(weights_by_rule)


def check_order(ar_order: int) -> None:
    """Refuse an autoregression that triples cannot carry."""
    if ar_order > 1:
        raise TassError(
            f"CTL2 cannot carry ar_order={ar_order}: its triples hold too little of the past. "
            "Use the full likelihood (method='mle'), or an order of 0 or 1."
        )


def check_papers(params: Params) -> None:
    """Refuse a model that CTL2 was not made for."""
    check_order(params.ar_order)
    beyond = [*params.more, *(f"family={name!r}" for name in params.families if name != "normal")]
    if len(params.families) != 1 or beyond or params.clock != "wrapped":
        what = f"{len(params.families)} channels" if len(params.families) != 1 else [*beyond, "the renewing clock"][0]
        raise TassError(
            f"CTL2 fits only the paper's model, so it cannot take {what}. Use the full likelihood (method='mle')."
        )


def counted_triples(data: Data) -> Array:
    """(n - 2,) whether a triple lies within one record, and between the first observed value and the last."""
    xp, n = namespace(data.x, data.time), len(data.x)
    index, seen = np.arange(n - 2), ~xp.isnan(data.x[:, 0])
    return (index >= seen.argmax()) & (index + 2 < n - seen[::-1].argmax()) & (data.time[2:] >= 2)


def triple_terms(params: Params, data: Data, counted: Array, rule: Rule = EXACT_RULE) -> Array:
    """(n - 2,) the log density of each triple that counts, and 0 for the rest. Missing values drop out."""
    [channel], x = channels_of(params), data.x[:, 0]
    early = jax.tree.map(lambda column: column[:-2], data.inputs)
    settled, settled_top = rescale(log_densities(*channel, x[:-2], early, recall=False))
    following, top = rescale(log_densities(*channel, x, data.inputs))
    m, first_two = params.regimes, settled[:, None] * following[:, 1:-1]
    pairs = first_two.reshape(m * m, -1) * (weights_by_rule(params, rule).reshape(m * m, m) @ following[:, 2:])
    density = np.ones(m * m) @ pairs + jnp.finfo(top.dtype).tiny ** 0.4  # a floor whose square is still above 0
    return jnp.where(counted, jnp.log(density) + settled_top + top[1:-1] + top[2:], 0.0)

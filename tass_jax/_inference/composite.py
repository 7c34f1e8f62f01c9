"""CTL2, the composite likelihood of consecutive triples."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._model.arrays import Array, namespace
from tass_jax._model.clocks.base import thresholds
from tass_jax._model.emissions.base import log_densities
from tass_jax._model.gamma import Passage, passage, survival
from tass_jax._model.params import Params, channels_of
from tass_jax._model.series import Data, rescale


class Rule(NamedTuple):
    """How finely the triple weights are integrated."""

    nodes: int
    laps: int


FITTING_RULE = Rule(nodes=25, laps=2)
_EXACT_NODES = 257
_SLOW_CLOCK_LAPS, _FAST_CLOCK_LAPS = 1, 48


def _tanh_sinh(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes on (0, 1), symmetric about one half, and their weights."""
    t = np.linspace(-1, 1, count) * (3.0 if count > 49 else 2.4)
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(t)))
    weights = np.cosh(t) * nodes * nodes[::-1]
    return nodes, weights / weights.sum()


def weights_by_rule(params: Params, rule: Rule) -> Array:
    """(m, m, m) w[i, j, k], the chance that three readings in a row lie in regimes i, j and k.

    Pairs of readings have a closed form. Only triples whose middle regime differs from both
    neighbours need an integral over the middle reading, and the rest follow by subtraction.
    """
    m = params.regimes
    if m == 1:
        return jnp.ones((1, 1, 1))
    widths = jnp.diff(thresholds(params))
    nodes, node_weights = _tanh_sinh(rule.nodes)
    # others[direction, j, q]: the (q + 1)-th regime after (or before) regime j.
    others = (np.arange(m)[:, None] + np.array([1, -1])[:, None, None] * np.arange(1, m)) % m
    is_other = np.eye(m)[others]
    between = np.concatenate([np.zeros((2, m, 1, m)), is_other.cumsum(2)], axis=2) @ widths
    to_edge = widths[:, None, None] * np.r_[0.0, nodes, 1.0]
    # None of the others, or all of them, are the same distance in both directions.
    distinct = jnp.concatenate([between[0], between[1, :, 1:-1]], axis=1)
    rows = np.array([range(m), [0, *range(m, 2 * m - 2), m - 1]])
    past = passage(params.alpha, params.beta, distinct[..., None] + to_edge, rule.laps)
    past = Passage(*(jnp.stack([part[:, row] for row in rows]) for part in past))

    leaving = -jnp.diff(past.chance[..., 1:-1], axis=2)
    forward, backward = jnp.einsum("djqn,djqk->djkn", leaving, is_other)
    both = jnp.einsum("jin,jkn,j->ijk", backward[..., ::-1], forward * node_weights, widths)
    crossing = past.excess[0, ..., 0] - past.excess[0, ..., -1]
    pairs = jnp.einsum("jq,jqk->jk", -jnp.diff(crossing, axis=1), is_other[0])

    same = np.eye(m)
    weights = both + same[:, :, None] * (pairs - both.sum(0)) + same * (pairs - both.sum(2))[:, :, None]
    return jnp.maximum(weights + same[:, :, None] * same * (widths - weights.sum((0, 2))), 0.0)


@jax.jit
def exact_weights(params: Params) -> Array:
    """The triple weights, with as many laps as the gamma tail needs."""
    return jax.lax.cond(
        survival(params.alpha, 1.5 * params.beta) < 1e-18,
        lambda: weights_by_rule(params, Rule(_EXACT_NODES, _SLOW_CLOCK_LAPS)),
        lambda: weights_by_rule(params, Rule(_EXACT_NODES, _FAST_CLOCK_LAPS)),
    )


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


def counted_triples(x: Array) -> Array:
    """(n - 2,) whether a triple lies between the first observed value and the last."""
    xp, index = namespace(x), np.arange(len(x) - 2)
    seen = ~xp.isnan(x)
    return (index >= seen.argmax()) & (index + 2 < len(x) - seen[::-1].argmax())


def triple_terms(params: Params, data: Data, weights: Array) -> Array:
    """(n - 2,) the log density of each triple. Missing values drop out of their triples."""
    [channel], x = channels_of(params), data.x[:, 0]
    early = jax.tree.map(lambda column: column[:-2], data.inputs)
    settled, settled_top = rescale(log_densities(*channel, x[:-2], early, recall=False))
    following, top = rescale(log_densities(*channel, x, data.inputs))
    first, middle, last = jnp.unstack(settled), jnp.unstack(following[:, 1:-1]), following[:, 2:]
    density = sum(
        mid * sum(one * (weights[i, j] @ last) for i, one in enumerate(first)) for j, mid in enumerate(middle)
    )
    return jnp.log(density + jnp.finfo(top.dtype).tiny ** 0.4) + settled_top + top[1:-1] + top[2:]

"""What the pure estimator maximises: a likelihood as a function of the unconstrained vector."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._fit.fixed import named_entries
from tass_jax._inference.composite import Rule, counted_triples, triple_terms
from tass_jax._inference.likelihoods import grid_loglik
from tass_jax._model.arrays import Array, is_traced
from tass_jax._model.clocks.base import SHORTEST_CYCLE, Grid
from tass_jax._model.parametrisation import Parametrisation, all_held, free_coordinates, prior_precision, slots
from tass_jax._model.params import Params, as_params, clock_of, declared, in_use
from tass_jax._model.series import Data
from tass_jax._model.units import with_cycles

# The data, the parameters whose held entries are kept, and the units of the coordinates.
Inputs = tuple[Data, Params, tuple[Array, ...]]


@dataclass(frozen=True)
class Objective:
    """All of an estimation that is settled before compiling."""

    held: tuple[bool, ...]  # by entry of the flat parameters
    moved: tuple[bool, ...]  # by coordinate
    rule: Rule | None = None  # for CTL2
    grid: Grid | None = None  # for the full likelihood
    prior: bool = False

    @classmethod
    def holding(cls, like: Params, names: Iterable[str], **rest: Any) -> Objective:
        """Hold what is named. What else cannot move depends on the model's shape, and on which regimes are final."""
        held, where = named_entries(like, [*names, *(("alpha", "beta") if like.regimes == 1 else ())]), slots(like)
        for name, slot in where.items():
            held[slot] |= not declared(like)[name].estimated
        blank = as_params(like, np.where(held, 1.0, np.nan))
        if "final" in like.more:  # if they are hidden, what they would hold still turns out to be flat
            blank = blank.replace(final=np.zeros(like.regimes) if is_traced(like.final) else np.asarray(like.final))
        space = all_held(blank)
        moved = free_coordinates(space._replace(units=with_cycles(space.units, SHORTEST_CYCLE, np.inf)))
        for name, slot in where.items():
            held[slot] |= name != "alpha" and not moved[slot].any()  # with beta held, the cycle moves alpha
        return cls(tuple(held.tolist()), tuple(moved.tolist()), **rest)

    @property
    def free(self) -> np.ndarray:
        return np.array(self.moved)

    def space(self, inputs: Inputs) -> Parametrisation:
        _, like, units = inputs
        # A field that is all free gets constants, so that nothing is compiled for choosing between the two.
        kept = in_use(as_params(like, np.array(self.held))).values()
        leaves = [
            jnp.where(held, value, np.nan) if held.any() else np.full(held.shape, np.nan)
            for held, value in zip(kept, in_use(like).values(), strict=True)
        ]
        return Parametrisation(jax.tree.unflatten(jax.tree.structure(like), leaves), units)

    def layout(self, params: Params) -> Array:
        """The cells of each regime. They are held during a run, so that the surface is smooth."""
        if self.grid is None:
            return None
        clock, p = clock_of(params, self.grid)
        return clock.counts(p, self.grid)

    def height(self, inputs: Inputs, layout: Array, vector: Array) -> tuple[Array, Array]:
        """The value with any priors, and for CTL2 each triple's term."""
        data, params = inputs[0], self.space(inputs).constrain(vector)
        if self.rule is not None:
            terms = triple_terms(params, data, counted_triples(data), self.rule)
            return terms.sum(), terms
        assert self.grid is not None
        loglik, precision = grid_loglik(params, data, self.grid, layout), prior_precision(params) * self.free
        return loglik - (precision @ vector**2 / 2 if self.prior and precision.any() else 0), None

    def slope(self, inputs: Inputs, layout: Array, vector: Array) -> tuple[Array, Array, Array]:
        """The value, its gradient, and any terms."""
        (value, terms), gradient = jax.value_and_grad(self.height, 2, has_aux=True)(inputs, layout, vector)
        return value, gradient, terms

    def curvature(self, along: Callable[[Array], tuple[Array, Array, Array]]) -> tuple[Array, Array]:
        """Minus the Hessian over the free coordinates, and any scores, from the derivative of `slope`."""
        _, hessian, scores = jax.lax.map(along, np.eye(len(self.moved))[self.free])
        return -hessian[:, self.free], scores

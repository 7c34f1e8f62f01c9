"""The model as a TensorFlow Probability distribution over whole series."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from tensorflow_probability.substrates import jax as tfp

from tass_jax._core.arrays import Array
from tass_jax._core.clocks.base import Grid
from tass_jax._core.likelihoods import loglik
from tass_jax._core.params import Params, in_use
from tass_jax._core.simulation import simulate
from tass_jax._core.validation import check_count


class TassDistribution(tfp.distributions.Distribution):
    """Series of `num_steps` values from the model.

    Leading axes of the parameters broadcast to the batch shape. `phi` is read as AR(1) coefficients
    unless it has one more axis than `a`. `grid` and `exog` are as in `loglik`.
    """

    def __init__(
        self,
        params: Params,
        num_steps: int,
        *,
        exog: Any = None,
        grid: Grid | int | None = None,
        validate_args: bool = False,
        name: str = "TassDistribution",
    ) -> None:
        parameters = {"params": params, "num_steps": num_steps, "exog": exog, "grid": grid}
        self._num_steps, self._exog, self._grid = check_count("num_steps", num_steps), exog, grid
        self._params = params
        ranks = {"a": 1, "phi": 1 + (params.phi.ndim > params.a.ndim), "sigma": 1, "r": 1, "exog": 1}
        self._ranks = [ranks.get(field, 0) for field in in_use(params)]
        super().__init__(
            dtype=jnp.result_type(float),
            reparameterization_type=tfp.distributions.NOT_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=True,
            parameters={**parameters, "validate_args": validate_args, "name": name},
            name=name,
        )

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: int | None = None) -> dict[str, Any]:
        return {"params": tfp.util.ParameterProperties(event_ndims=None)}

    def _batch(self) -> tuple[int, ...]:
        leaves = zip(jax.tree.leaves(self._params), self._ranks, strict=True)
        return np.broadcast_shapes(*(leaf.shape[: leaf.ndim - rank] for leaf, rank in leaves))

    def _flat_params(self, shape: tuple[int, ...]) -> Params:
        """The parameters broadcast to `shape`, which is then flattened to one axis."""
        leaves, structure = jax.tree.flatten(self._params)
        events = [leaf.shape[leaf.ndim - rank :] for leaf, rank in zip(leaves, self._ranks, strict=True)]
        size = int(np.prod(shape))
        flat = [jnp.broadcast_to(v, shape + e).reshape(size, *e) for v, e in zip(leaves, events, strict=True)]
        return jax.tree.unflatten(structure, flat)

    def _batch_shape(self) -> Any:
        return tfp.tf2jax.TensorShape(self._batch())

    def _batch_shape_tensor(self) -> Array:
        return np.array(self._batch(), np.int32)

    def _event_shape(self) -> Any:
        return tfp.tf2jax.TensorShape([self._num_steps])

    def _event_shape_tensor(self) -> Array:
        return np.array([self._num_steps], np.int32)

    def _sample_n(self, n: int, seed: Array = None) -> Array:
        shape = (int(n), *self._batch())
        keys = jax.random.split(seed, int(np.prod(shape)))
        draw = jax.vmap(lambda key, params: simulate(key, params, self._num_steps, exog=self._exog).x)
        return draw(keys, self._flat_params(shape)).reshape(*shape, self._num_steps)

    def _log_prob(self, x: Array) -> Array:
        shape = np.broadcast_shapes(x.shape[:-1], self._batch())
        series = jnp.broadcast_to(x, (*shape, self._num_steps)).reshape(-1, self._num_steps)

        def one(pair: tuple[Params, Array]) -> Array:
            return loglik(*pair, exog=self._exog, grid=self._grid)

        # A loop, where vmap would compute every grid for every member of the batch.
        return jax.lax.map(one, (self._flat_params(shape), series)).reshape(shape)

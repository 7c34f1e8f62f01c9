"""The model as a TensorFlow Probability distribution over whole series."""

import math
from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._errors import TassError
from tass_jax._inference.likelihoods import loglik
from tass_jax._inference.tfp_import import tfp
from tass_jax._model.arrays import Array, Values
from tass_jax._model.clocks.base import Grid
from tass_jax._model.emissions.base import Emission
from tass_jax._model.labels import RARE
from tass_jax._model.params import Params, channels_of, concrete, declared, in_use
from tass_jax._model.simulation import simulate
from tass_jax._model.validation import as_covariates, as_drivers, check_count, check_params


@jax.tree_util.register_pytree_node_class
class TassDistribution(tfp.distributions.Distribution):
    """Series of `num_steps` values from the model. It is a pytree, and slices like an array of its batch shape.

    An event has the shape (num_steps,), or (num_steps, channels) with several channels. With none it holds the labels.
    Leading axes of the parameters broadcast to the batch shape. `phi` is read as AR(1) coefficients unless it has one
    more axis than `a`. `grid`, `exog` and `drivers` are as in `loglik`. Shapes are always checked. With
    `validate_args`, so are the values of parameters and series, unless they are traced.
    """

    def __init__(
        self,
        params: Params,
        num_steps: int,
        *,
        exog: Any = None,
        drivers: Any = None,
        grid: Grid | int | None = None,
        validate_args: bool = False,
        name: str = "TassDistribution",
    ) -> None:
        if not isinstance(params, Params):
            raise TassError(f"Expected tass.Params, not {type(params).__name__}.")
        num_steps = check_count("num_steps", num_steps)
        jax.eval_shape(lambda batch: check_params(_member(batch)), params)
        inputs = {"exog": as_covariates(params, exog, num_steps), "drivers": as_drivers(params, drivers, num_steps)}
        self._hold(params, inputs, num_steps, grid, validate_args, name)
        if validate_args and (known := concrete(params)):
            for member in _members(known, _batch_of(known)):
                check_params(member)

    def _hold(self, params: Params, inputs: Any, num_steps: int, grid: Any, validate_args: bool, name: str) -> None:
        self._params, self._inputs, self._num_steps, self._grid = params, inputs, num_steps, grid
        given = {"params": params, "num_steps": num_steps, **inputs, "grid": grid}
        super().__init__(
            dtype=jnp.result_type(float if params.families else int),
            reparameterization_type=tfp.distributions.NOT_REPARAMETERIZED,
            validate_args=validate_args,
            allow_nan_stats=True,
            parameters={**given, "validate_args": validate_args, "name": name},
            name=name,
        )

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self._params, self._inputs), (self._num_steps, self._grid, self.validate_args, self.parameters["name"])

    @classmethod
    def tree_unflatten(cls, static: Any, leaves: Any) -> TassDistribution:
        # JAX passes placeholders as leaves, so nothing may be checked here.
        distribution = object.__new__(cls)
        distribution._hold(*leaves, *static)
        return distribution

    @classmethod
    def _parameter_properties(cls, dtype: Any, num_classes: int | None = None) -> dict[str, Any]:
        return {"params": tfp.util.ParameterProperties(event_ndims=None)}

    def __getitem__(self, slices: Any) -> TassDistribution:
        batch = _batch_of(self._params)
        traced = any(isinstance(part, jax.core.Tracer) for part in jax.tree.leaves(slices))
        chosen = (jnp if traced else np).arange(math.prod(batch)).reshape(batch)[slices]
        flat = _flattened(self._params, batch)
        return self.copy(params=jax.tree.map(lambda leaf: (jnp.asarray(leaf) if traced else leaf)[chosen, ...], flat))

    def copy(self, **changes: Any) -> TassDistribution:
        """The same distribution, with some arguments changed."""
        return type(self)(**{**self.parameters, **changes})

    def _broadcast_parameters_with_batch_shape(self, batch_shape: Any) -> TassDistribution:
        shape = np.broadcast_shapes(tuple(batch_shape), _batch_of(self._params))
        return self.copy(params=_broadcast(self._params, shape))

    def _batch_shape(self) -> Any:
        return tfp.tf2jax.TensorShape(_batch_of(self._params))

    def _batch_shape_tensor(self) -> Array:
        return np.array(_batch_of(self._params), np.int32)

    def _event(self) -> tuple[int, ...]:
        channels = len(self._params.families)
        return (self._num_steps, channels) if channels > 1 else (self._num_steps,)

    def _event_shape(self) -> Any:
        return tfp.tf2jax.TensorShape(self._event())

    def _event_shape_tensor(self) -> Array:
        return np.array(self._event(), np.int32)

    def _sample_n(self, n: int, seed: Array = None) -> Array:
        batch = _batch_of(self._params)
        keys = jax.random.split(seed, (int(n), math.prod(batch)))
        drawn = _samples(keys, _flattened(self._params, batch), self._inputs, self._num_steps)
        return drawn.reshape(int(n), *batch, *self._event())

    def _log_prob(self, x: Array) -> Array:
        event = self._event()
        if x.shape[-len(event) :] != event:
            raise TassError(f"A series of this distribution has the shape {event}, and {x.shape} does not end in that.")
        shape = np.broadcast_shapes(x.shape[: -len(event)], _batch_of(self._params))
        series = jnp.broadcast_to(x, shape + event).reshape(-1, *event)
        if not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((self, series))):
            # With values in hand, each member gets the grid that `loglik` would choose for it.
            with suppress(*() if self.validate_args else (TassError,)):
                pairs = zip(_members(self._params, shape), np.asarray(series), strict=True)
                return jnp.array([_loglik(*pair, self._inputs, self._grid) for pair in pairs]).reshape(shape)
        return _logliks(_flattened(self._params, shape), series, self._inputs, self._grid).reshape(shape)

    def _default_event_space_bijector(self) -> Any:
        """None, as for TFP's own discrete distributions, unless every channel is continuous."""
        each = [_onto_support(*channel) for channel in channels_of(self._params)]
        if not each or any(bijector is None for bijector in each):
            return None
        return each[0] if len(set(map(type, each))) == 1 else tfp.bijectors.Blockwise(each)


def _onto_support(emission: Emission, p: Values) -> Any:
    """A bijector onto the widest range of values that the emission allows."""
    if type(emission).atom is Emission.atom:
        inside = [0.13, 0.77]
        ranges = {"Identity": [-1234.5, *inside, 1234.5], "Softplus": [*inside, 1234.5], "Sigmoid": inside}
        for name, values in ranges.items():
            if emission.allows(p, np.array(values)).all():
                return getattr(tfp.bijectors, name)()
    return None


def _own_shapes(params: Params) -> list[tuple[int, ...]]:
    """The shape of each leaf in one model of a batch."""
    fields, used, shapes = declared(params), in_use(params), []
    for name, leaf in used.items():
        axes = fields[name].axes if name in fields else ()  # `check_params` names a field that is not declared
        rank = len(axes) - (... in axes and (params.a is None or leaf.ndim <= params.a.ndim))
        shapes.append(leaf.shape[max(leaf.ndim - rank, 0) :])
    return shapes


def _batch_of(params: Params) -> tuple[int, ...]:
    leaves = zip(in_use(params).items(), _own_shapes(params), strict=True)
    batches = {name: leaf.shape[: leaf.ndim - len(own)] for (name, leaf), own in leaves}
    try:
        return np.broadcast_shapes(*batches.values())
    except ValueError:
        named = ", ".join(f"{name} has {shape}" for name, shape in batches.items() if shape)
        raise TassError(f"The parameters' batch shapes do not broadcast: {named}.") from None


def _broadcast(params: Params, shape: tuple[int, ...]) -> Params:
    leaves, structure = jax.tree.flatten(params)
    spread = [
        (jnp if isinstance(leaf, jax.Array) else np).broadcast_to(leaf, shape + own)
        for leaf, own in zip(leaves, _own_shapes(params), strict=True)
    ]
    return jax.tree.unflatten(structure, spread)


def _flattened(params: Params, shape: tuple[int, ...]) -> Params:
    """The parameters broadcast to `shape`, which is then flattened to one axis."""
    return jax.tree.map(lambda v: v.reshape(math.prod(shape), *v.shape[len(shape) :]), _broadcast(params, shape))


def _members(params: Params, shape: tuple[int, ...]) -> list[Params]:
    flat = _flattened(jax.tree.map(np.asarray, params), shape)
    return [jax.tree.map(lambda leaf, index=index: leaf[index, ...], flat) for index in range(math.prod(shape))]


def _member(params: Params) -> Params:
    """Something with the shapes of one model of the batch."""
    return jax.tree.map(lambda leaf: leaf.sum(0), _flattened(params, _batch_of(params)))


def _loglik(params: Params, series: Array, inputs: dict[str, Array], grid: Grid | int | None) -> Array:
    x, labels = (series, None) if params.families else (None, series)
    return loglik(params, x, labels=labels, **inputs, grid=grid)


@partial(jax.jit, static_argnames="grid")
def _logliks(params: Params, series: Array, inputs: dict[str, Array], grid: Grid | int | None) -> Array:
    # A loop, where vmap would compute every grid for every member of the batch.
    return jax.lax.map(lambda pair: _loglik(pair[0], pair[1], inputs, grid), (params, series))


@partial(jax.jit, static_argnames="n")
def _samples(keys: Array, params: Params, inputs: dict[str, Array], n: int) -> Array:
    def one(key: Array, params: Params) -> Array:
        path, m = simulate(key, params, n, **inputs), params.regimes
        if params.families:
            return path.x
        slip_key, other_key = jax.random.split(jax.random.fold_in(key, m))
        slips = jax.random.bernoulli(slip_key, RARE if params.mislabel is None else params.mislabel, (n,))
        return (path.regime + slips * jax.random.randint(other_key, (n,), 1, m)) % m

    # A model's draws share its parameters, so that its table of gamma quantiles is made once.
    return jax.vmap(jax.vmap(one), (0, None))(keys, params)

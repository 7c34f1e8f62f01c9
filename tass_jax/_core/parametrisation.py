"""An unconstrained vector for the parameters, in the data's own units, so that scale does not matter."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from tass_jax._core.emissions import partial_autocorrelations, step_up
from tass_jax._core.params import Array, Params, ar_rows, namespace, thresholds
from tass_jax._core.validation import as_covariates, check_params

ALPHA_RANGE = (0.02, 1000.0)
NU_RANGE = (2.05, 200.0)
MAX_PARTIAL = 0.9999
SHORTEST_CYCLE = 2.0
_SMALLEST_SHARE = 1e-4
_SIGMA_UNITS = 10.0  # softplus acts like exp below this many standard deviations of the data


class Parametrisation(NamedTuple):
    """A smooth map between `Params` and a vector of real numbers. Build one with `parametrisation`.

    The vector holds a, phi (as partial autocorrelations), sigma, r (as shares of the arc left),
    alpha and the cycle length, then nu, trend and exog where they are used.
    """

    held: Params  # values that stay fixed, and NaN for the rest
    centre: Array
    scale: Array
    sigma_floor: Array
    cycle_range: Array
    length: Array
    exog_mean: Array
    exog_scale: Array

    def _slots(self) -> dict[str, slice]:
        sizes = {name: leaf.size for name, leaf in vars(self.held).items() if leaf is not None}
        ends = np.cumsum(list(sizes.values()))
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    def _bounds(self) -> dict[str, Any]:
        share = (_SMALLEST_SHARE, 1 - _SMALLEST_SHARE)
        phi = (-MAX_PARTIAL, MAX_PARTIAL)
        return {"phi": phi, "r": share, "alpha": ALPHA_RANGE, "beta": self.cycle_range, "nu": NU_RANGE}

    def _ceilings(self) -> list[Array]:
        """For each threshold, the next fixed one above it, or 1."""
        xp, above = namespace(self.held.r), [1.0]
        for held in list(self.held.r)[:0:-1]:
            above.insert(0, xp.where(xp.isnan(held), above[0], held))
        return above

    def _centring(self, trend: Array, exog: Array) -> Array:
        """What trend and covariates add on average."""
        return (0 if trend is None else trend * self.length / 2) + (0 if exog is None else exog @ self.exog_mean)

    def constrain(self, vector: Array) -> Params:
        """The parameters for any vector."""
        from tensorflow_probability.substrates.jax import bijectors  # slow to import

        vector, held, slots, bounds = jnp.asarray(vector, float), self.held, self._slots(), self._bounds()
        unit = bijectors.Sigmoid().forward(vector)

        def bounded(name: str) -> Array:
            return bounds[name][0] + (bounds[name][1] - bounds[name][0]) * unit[slots[name]]

        def unless_held(fixed: Array, value: Array) -> Array:
            return jnp.where(jnp.isnan(fixed), value.reshape(fixed.shape), fixed)

        nu = trend = exog = None
        if held.nu is not None:
            nu = unless_held(held.nu, bounded("nu"))
        if held.trend is not None:
            trend = unless_held(held.trend, vector[slots["trend"]] * self.scale / self.length)
        if held.exog is not None:
            exog = unless_held(held.exog, vector[slots["exog"]] * self.scale / self.exog_scale)
        a = self.centre + self.scale * vector[slots["a"]] - self._centring(trend, exog)
        phi = step_up(bounded("phi").reshape(held.regimes, held.ar_order))
        sigma = self.sigma_floor + _SIGMA_UNITS * self.scale * bijectors.Softplus().forward(vector[slots["sigma"]])
        r = [jnp.zeros(())]
        for share, fixed, ceiling in zip(bounded("r"), held.r, self._ceilings(), strict=False):
            r.append(unless_held(fixed, r[-1] + share * (ceiling - r[-1])))
        cycle = bounded("beta")[0]
        tied = ~jnp.isnan(held.beta)
        alpha = unless_held(held.alpha, jnp.where(tied, jnp.where(tied, held.beta, 1) / cycle, bounded("alpha")))
        regimes = (unless_held(held.a, a), unless_held(held.phi, phi), unless_held(held.sigma, sigma))
        clock = (jnp.stack(r)[1:], alpha, unless_held(held.beta, alpha * cycle))
        return Params.tree_unflatten(None, (*regimes, *clock, nu, trend, exog))

    def unconstrain(self, params: Params, margin: float = 1e-9) -> Array:
        """The vector for these parameters. Values outside their range come `margin` inside it."""
        xp, edges = namespace(params.a), thresholds(params)
        ceilings = xp.asarray(self._ceilings())[: params.regimes - 1]
        natural = {
            "phi": partial_autocorrelations(ar_rows(params)),
            "r": (params.r - edges[:-2]) / xp.maximum(ceilings - edges[:-2], _SMALLEST_SHARE),
            "alpha": params.alpha,
            "beta": params.cycle,
            "nu": params.nu,
        }
        parts = {}
        for name, (low, high) in self._bounds().items():
            if natural[name] is not None:
                span = xp.maximum(high - low, 1e-30)
                least = margin * xp.minimum(span, xp.abs(low) + (name == "r"))
                parts[name] = xp.log(xp.clip(natural[name] - low, least, span)) - xp.log(
                    xp.clip(high - natural[name], margin * span, span)
                )
        spread = xp.maximum(params.sigma - self.sigma_floor, margin * self.sigma_floor) / (_SIGMA_UNITS * self.scale)
        parts["sigma"] = spread + xp.log(-xp.expm1(-spread))
        parts["a"] = (params.a + self._centring(params.trend, params.exog) - self.centre) / self.scale
        if params.trend is not None:
            parts["trend"] = params.trend * self.length / self.scale
        if params.exog is not None:
            parts["exog"] = params.exog * self.exog_scale / self.scale
        return xp.concatenate([xp.ravel(parts[name]) for name in self._slots()])


def slots(space: Parametrisation) -> dict[str, slice]:
    """Where each field lies in the vector. The cycle length lies in beta's place."""
    return space._slots()


def free_coordinates(space: Parametrisation) -> np.ndarray:
    """Which entries of the vector move the parameters. For host arrays."""
    held, where = space.held, slots(space)
    free = np.concatenate([np.isnan(leaf).ravel() for leaf in jax.tree.leaves(held)])
    alpha_free, beta_free = np.isnan(held.alpha), np.isnan(held.beta)
    free[where["alpha"]] = alpha_free and beta_free
    free[where["beta"]] = (alpha_free or beta_free) and space.cycle_range[0] < space.cycle_range[1]
    return free


def parametrisation(like: Params, x: Any, *, exog: Any = None) -> Parametrisation:
    """The parametrisation of models shaped like `like`, scaled to the series `x`."""
    check_params(like)
    x = np.asarray(x, float)
    nothing_held = jax.tree.map(lambda leaf: np.full(leaf.shape, np.nan), like)
    return scaled_to(nothing_held, x, as_covariates(like, exog, len(x)))


def scaled_to(held: Params, x: np.ndarray, exog: np.ndarray | None) -> Parametrisation:
    """The parametrisation for a series. Its scales are quantiles, so that an outlier does not set them."""
    present = ~np.isnan(x)
    ordered = np.sort(x[present])
    low, centre, high = ordered[(np.array([0.02, 0.5, 0.98]) * len(ordered)).astype(int)]
    scale = ((high - low) or np.ptp(ordered) or 1.0) / 4
    moves, gaps = np.abs(np.diff(x[present])), np.diff(ordered)
    floor = 1e-3 * (min(np.median(moves[moves > 0]), scale) if moves.any() else scale)
    if 0 < (gaps > 0).sum() < len(gaps) / 2:
        # Readings rounded to a step q carry a noise of q / √12.
        floor = max(floor, min(gaps[gaps > 0].min(), scale) / np.sqrt(12))
    covariates = np.zeros((1, 0)) if exog is None else exog[present]
    cycles = np.array([SHORTEST_CYCLE, 4.0 * len(x)])
    return Parametrisation(
        held,
        centre,
        np.float64(scale),
        np.float64(floor),
        cycles,
        np.float64(len(x)),
        covariates.mean(0),
        covariates.std(0),
    )

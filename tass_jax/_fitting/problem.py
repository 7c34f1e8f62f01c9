"""One estimation problem: a series, the shape of the model, and what the user holds fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from tass_jax._core.emissions import Data, partial_autocorrelations
from tass_jax._core.grid import MAX_CELLS, Grid, allot_cells, grid_for, steadiest_alpha
from tass_jax._core.parametrisation import ALPHA_RANGE, Parametrisation, free_coordinates, slots
from tass_jax._core.params import Params, ar_rows, thresholds
from tass_jax._core.validation import is_stationary
from tass_jax._fitting.optimiser import Objective, climb
from tass_jax._fitting.passes import pad
from tass_jax._runtime.kernels import Call

SEARCH_CELLS = 64
_MOST_CELL_STEPS = 2.7e7  # cells times steps in a gradient, which keeps it and a Hessian row within about 3 GB
_SPIKE_WIDTH = 0.1  # relative to the widest regime's noise
_START_MARGIN = 0.02  # starts lie this far inside their ranges, where gradients are alive


def most_cells(length: int) -> int:
    """The finest grid that a series of this length is fitted and smoothed on."""
    return int(np.clip(2 ** np.floor(np.log2(_MOST_CELL_STEPS / length)), SEARCH_CELLS, MAX_CELLS))


def _calmest(row: np.ndarray, free: np.ndarray) -> np.ndarray:
    """A row of AR coefficients, with the free ones moved to make it stationary if they can."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    def radius(values: np.ndarray) -> float:
        return max(np.abs(np.roots(np.r_[1, -np.where(free, values, row)])).max(), 0.95)

    return np.where(free, minimize(radius, row + 0.05 * free, method="Nelder-Mead").x, row)


@dataclass(frozen=True)
class Problem:
    """The data and the parametrisation, which carries the model's shape and the fixed values."""

    data: Data
    space: Parametrisation
    finest: int = MAX_CELLS  # the most cells that a climb may use

    @property
    def regimes(self) -> int:
        return self.space.held.regimes

    @cached_property
    def observed(self) -> int:
        """How many values are not missing."""
        return int((~np.isnan(self.data.x)).sum())

    @property
    def is_long(self) -> bool:
        """Whether a cheaper grid saves more time than compiling it costs."""
        return len(self.data.x) > 768

    @cached_property
    def span(self) -> int:
        """The steps from the first observed value to the last."""
        return int(np.ptp(np.flatnonzero(~np.isnan(self.data.x)))) + 1

    @cached_property
    def free(self) -> np.ndarray:
        """Which unconstrained coordinates are estimated."""
        return free_coordinates(self.space)

    @property
    def alpha_is_free(self) -> bool:
        return bool(self.free[slots(self.space)["alpha"]][0])

    @cached_property
    def _padded(self) -> Data:
        return pad(self.data)

    @property
    def _most_cells(self) -> int:
        return min(self.finest, most_cells(len(self.data.x)))

    def holding(self, **values: object) -> "Problem":
        """The same problem, with more fields fixed."""
        return replace(self, space=self.space._replace(held=self.space.held.replace(**values)))

    def grid(self, params: Params) -> Grid:
        """The grid on which to fit near these parameters."""
        grid, banded = grid_for(params, SEARCH_CELLS, self._most_cells), Grid(SEARCH_CELLS, 16)
        return banded if self.is_long and grid.cells == SEARCH_CELLS and banded.reaches(params) else grid

    def nearby_grid(self, estimate: Params, params: Params) -> Grid:
        """A grid for parameters near an estimate. To save compiling, it is the estimate's if that will do."""
        fitted, own = self.grid(estimate), self.grid(params)
        return own if own.cells == SEARCH_CELLS or not fitted.reaches(params) else fitted

    def steadiest(self, cycle: float) -> float:
        """The largest alpha that can be estimated at this cycle length."""
        return min(ALPHA_RANGE[1], steadiest_alpha(cycle, self._most_cells))

    def is_spike(self, params: Params) -> bool:
        """Whether a regime fits a handful of values almost exactly. The likelihood has no bound in that direction."""
        few = self.observed * np.diff(thresholds(params)) < 3 * (2 + params.ar_order)
        narrow = params.sigma < _SPIKE_WIDTH * params.sigma.max()
        return bool((few & narrow & np.isnan(self.space.held.sigma)).any())

    def objective(self, params: Params, grid: Grid | None) -> Objective:
        """The likelihood, with cells laid out for these parameters."""
        return Objective(self.space, self._padded, None if grid is None else allot_cells(params, grid.cells))

    def with_held(self, params: Params) -> Params:
        """These parameters, with fixed values and the cycle's range imposed."""
        held = self.space.held
        merged = jax.tree.map(lambda fixed, value: np.where(np.isnan(fixed), value, fixed), held, params)
        if (np.diff(thresholds(merged)) <= 0).any():
            known = ~np.isnan(edges := thresholds(held))
            merged = merged.replace(r=np.interp(np.arange(len(edges)), np.flatnonzero(known), edges[known])[1:-1])
        if held.ar_order > 1 and not is_stationary(merged):
            merged = merged.replace(phi=np.array(list(map(_calmest, merged.phi, np.isnan(held.phi)))))
        cycle = np.clip(params.cycle, *self.space.cycle_range)
        if np.isnan(held.beta):
            return merged.replace(beta=merged.alpha * cycle)
        return merged.replace(alpha=merged.beta / cycle) if np.isnan(held.alpha) else merged

    def climb(self, params: Params, grid: Grid | None, steps: int, tolerance: float) -> Call:
        """The call that climbs from `params`: on the full likelihood with a grid, on CTL2 without."""
        start = self.space.unconstrain(params, _START_MARGIN if tolerance > 1e-3 else 1e-4)
        scales = self.free / np.sqrt(self.rough_information(params, grid))
        return climb(self.objective(params, grid), start, scales, steps, tolerance, grid=grid)

    def rough_information(self, params: Params, grid: Grid | None) -> np.ndarray:
        """The curvature in each coordinate if the regimes were seen. It preconditions the optimiser."""
        space, n, widths = self.space, self.observed, np.diff(thresholds(params))
        cycle, (low, high) = float(params.cycle), space.cycle_range
        cycles, counts = len(self.data.x) / cycle, n * widths * (1 if grid else 2.5)
        rows, relative = ar_rows(params), params.sigma / space.scale
        level = counts * ((1 - rows.sum(1)) ** 2 + 1 / (widths * cycle)) / relative**2
        shares = widths[:-1] / (1 - thresholds(params)[:-2])
        if grid is None:
            timing, balance = 1.5 * cycles * self.regimes, 1.5 * n
        else:
            beta = min(float(params.beta), steadiest_alpha(cycle, grid.cells) * cycle * 1.5)
            timing = balance = cycles / (1 / beta + 0.5 / cycle**2 + 0.02 / max(cycles, 1) / beta**0.5)
        stretch = max((cycle - low) * (high - cycle) / (max(high - low, 1e-9) * cycle), 0.02 * (1 - low / high))
        parts = {
            "a": level,
            "phi": counts[:, None] * (1.2 - np.minimum(partial_autocorrelations(rows) ** 2, 1)) / 4,
            "sigma": 2 * counts * np.maximum(1 - space.sigma_floor / params.sigma, 0.1) ** 2,
            "r": balance * shares * (1 - shares) * (1 - thresholds(params)[:-2]),
            "alpha": cycles * self.regimes / 4,
            "beta": timing * stretch**2,
            "nu": n / 40,
            "trend": level.sum() / 12,
            "exog": np.full(len(space.exog_scale), (counts / relative**2).sum() / 3),
        }
        return 1 + np.concatenate([np.ravel(parts[name]) for name in slots(space)])

"""A ridge regression of the wait's root or logarithm on the features, with the errors that it made out of sample."""

import numpy as np

from tass_jax._stacking.convex import kept, with_squares
from tass_jax._stacking.experts.base import Expert, Query, Task
from tass_jax._stacking.origins import FOLDS

_PENALTIES = 10.0 ** np.arange(-2.5, 1.6, 1.0)
_QUANTILES = 60


class Regression(Expert):
    least_spells, prior, half_trusted = 6, 1.0, 8

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        origins, used = task.origins, task.origins.ended
        x, weight, fold = with_squares(task.query.z[used]), origins.weight[used], origins.fold[used]
        y, weight = self._scale(origins.wait[used]), weight / weight.sum()
        self._centre = weight @ y
        y, parts = y - self._centre, [(x[fold == f].T * weight[fold == f]) for f in range(FOLDS)]
        grams = np.array([part @ x[fold == f] for f, part in enumerate(parts)])
        moments = np.array([part @ y[fold == f] for f, part in enumerate(parts)])
        others = kept(np.arange(FOLDS)) * 1.0
        grams, moments, eye = (
            np.tensordot(others, grams, 1),
            others @ moments,
            np.diag(np.r_[1e-3, np.ones(x.shape[1] - 1)]),
        )
        paths = np.array([np.linalg.solve(grams + p * eye, moments[..., None])[..., 0] for p in _PENALTIES])
        errors = y - np.take_along_axis(paths @ x.T, fold[None, None], 1)[:, 0]
        # The penalties are averaged by how well each did, as if each spell were one observation.
        loss = np.log(errors**2 @ weight + 1e-12)
        share = np.exp(-origins.spells * (loss - loss.min()))
        self._coefficients, errors = np.tensordot(share / share.sum(), paths, 1), share @ errors / share.sum()
        order = np.argsort(errors)
        self._levels = np.linspace(0, 1, _QUANTILES)
        self._errors = np.interp(self._levels, np.cumsum(weight[order]), errors[order]) + 1e-9 * self._levels

    def _scale(self, wait: np.ndarray) -> np.ndarray:
        return wait**0.25

    def cdf(self, query: Query) -> np.ndarray:
        centre = self._centre + np.einsum("nk,nk->n", with_squares(query.z), self._coefficients[query.version])
        return np.interp(self._scale(np.arange(self.horizon) + 1.5) - centre[:, None], self._errors, self._levels)

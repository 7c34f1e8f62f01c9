"""What the views read of a model. `tass.Model` sits above them, and provides it."""

from typing import Any, Protocol

from tass_jax._predict.posterior import Posterior


class Shown(Protocol):
    """A posterior, with the public members of a `Model`."""

    _posterior: Posterior

    @property
    def params(self) -> Any: ...

    @property
    def regimes(self) -> Any: ...

    @property
    def regime_names(self) -> Any: ...

    @property
    def groups(self) -> Any: ...

    @property
    def series(self) -> Any: ...

    @property
    def ids(self) -> Any: ...

    @property
    def loglik(self) -> Any: ...

    @property
    def converged(self) -> Any: ...

    @property
    def trusted(self) -> Any: ...

    @property
    def warnings(self) -> Any: ...

    @property
    def choices(self) -> Any: ...

    @property
    def bic_table(self) -> Any: ...

    @property
    def candidates(self) -> Any: ...

    @property
    def present_probabilities(self) -> Any: ...

    @property
    def present_regime(self) -> Any: ...

    @property
    def record(self) -> Any: ...

    @property
    def summary(self) -> Any: ...

    @property
    def diagnose(self) -> Any: ...

    @property
    def particle_run(self) -> Any: ...

    @property
    def change_points(self) -> Any: ...

    @property
    def predict_change_points(self) -> Any: ...

    @property
    def predict_regime_start(self) -> Any: ...

    @property
    def wait_distribution(self) -> Any: ...

    @property
    def forecast(self) -> Any: ...

    @property
    def order(self) -> Any: ...

    @property
    def routes(self) -> Any: ...

    @property
    def final_regimes(self) -> Any: ...

    @property
    def skill(self) -> Any: ...

    @property
    def next_regime_probabilities(self) -> Any: ...

    @property
    def given(self) -> Any: ...

"""What the views are given: a model, and what was asked of it. `tass.Model` sits above them, and provides it."""

from typing import Any, NamedTuple, Protocol

from tass_jax._errors import TassError
from tass_jax._predict.posterior import Posterior


class Asked(NamedTuple):
    """What `Model.outlook` and `Model.totals` take. Without horizons, a fleet gets two that suit it."""

    within: tuple[Any, ...] = ()
    deadline: Any = None
    arrivals: bool = False
    renew: bool = False


class HoldsPosterior:
    """The base of `tass.Model`. Its posterior is private to users, and `posterior_of` gives it to the views."""

    def __init__(self, posterior: Posterior) -> None:
        self._posterior = posterior


def posterior_of(model: object) -> Posterior:
    if not isinstance(model, HoldsPosterior):
        raise TassError(f"This needs a model from tass.fit, tass.condition or tass.load, not {type(model).__name__}.")
    return model._posterior


class Shown(Protocol):
    """The public members of a `Model` that the views read."""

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

    @property
    def change_probability(self) -> Any: ...

    @property
    def outlook(self) -> Any: ...

    @property
    def totals(self) -> Any: ...

    @property
    def since_fit(self) -> Any: ...

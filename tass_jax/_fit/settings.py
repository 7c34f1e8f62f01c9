"""What is asked of a fit, and what comes of it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tass_jax._model.params import Params

MAX_STEPS = 400  # gradients: ten times what a fit of two regimes takes


@dataclass(frozen=True)
class Settings:
    """The checked options of a fit, by the names that `fit` gives them. None for a count leaves it to BIC."""

    regimes: int | None = None
    method: str = "mle"
    ar_order: int | None = 1
    noise: str = "normal"  # or "t" or "auto"
    trend: bool = False
    fixed: dict[str, Any] = field(default_factory=dict)
    cycle: tuple[float, float] | None = None
    init: Params | None = None
    max_steps: int = MAX_STEPS
    family: tuple[str, ...] = ("normal",)  # for each channel; it may be "auto"
    limits: tuple[float | None, float | None] | None = None
    regularity: str = "shared"
    pace: bool | str = False
    shape: bool | str = False
    season: str | float | None = None
    sharpen: bool | str = False
    order: str = "cycle"  # or "free"
    final: tuple[int, ...] = ()  # the regimes that are never left
    from_start: bool = False  # whether a record's first spell begins at its first row
    may_add_tails: bool = False  # whether the user left the noise open. It is no option of `fit`, and is not saved.

    @property
    def is_extended(self) -> bool:
        """Whether the model may go beyond the paper's clock and level regimes."""
        return self.regularity != "shared" or self.noise == "auto" or any((self.pace, self.shape, self.season))


class Season(NamedTuple):
    """A period that the series may follow."""

    name: str | float  # "year", "week", "day" or a number of steps
    period: float  # in steps
    phase: np.ndarray  # of each row


class Finding(NamedTuple):
    """What a check found, and what to do about it."""

    text: str
    serious: bool = True  # the dates should not be believed
    minor: bool = False  # it need not change what the user does
    name: str = ""  # of the check


class Comparison(NamedTuple):
    """The search's other fits, beside its own before any extension."""

    own: Estimate
    rivals: tuple[tuple[Params, float], ...]  # other local optima, each with its shortfall in log-likelihood
    simpler: tuple[Estimate, ...]  # with fewer regimes
    single_bic: float  # of one regime


class Choice(NamedTuple):
    """What became of an option, in a plain sentence that says what it gained."""

    option: str
    kept: bool
    text: str


@dataclass(frozen=True)
class Estimate:
    """One fitted candidate."""

    params: Params
    value: float  # of the method's own likelihood
    bic: float
    free: int  # the number of estimated parameters
    converged: bool
    alpha_from_durations: bool = False
    choices: tuple[Choice, ...] = ()
    season: str | float | None = None  # the name of the season that it follows
    warnings: tuple[Finding, ...] | None = None  # as a file saved them. Otherwise the checks run when asked.
    by_spells: bool = False  # whether `value` and the standard errors are those of the likelihood by spells
    path: np.ndarray | None = field(default=None, compare=False, repr=False)  # the regimes, if the fit read them
    comparison: Comparison | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Fit:
    """Every candidate, in order of regimes and AR order. For given parameters, `settings` is None."""

    settings: Settings | None
    estimates: tuple[Estimate, ...]
    chosen: int = 0

    @property
    def estimate(self) -> Estimate:
        return self.estimates[self.chosen]

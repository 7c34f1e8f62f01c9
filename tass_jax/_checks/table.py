"""The table of checks, by what they look at, in the order in which they are reported."""

from tass_jax._checks import (
    channels,
    clock,
    composite,
    extensions,
    extrapolation,
    labels,
    present,
    randomness,
    rivals,
    search,
    skill,
    unsuited,
)

# These test a `Posterior`.
INPUT = (present.CAUTIONS,)
PRESENT = (
    unsuited.UNSUITED,
    present.LOST_CLOCK,
    present.MISSING_END,
    present.UNSURE_REGIME,
    present.UNSURE_RECORDS,
    present.SHORT_PLAN,
    composite.BIASED,  # here it waits until the warnings are read, so a fit does not pay for its simulation
    extrapolation.OVERDUE,
    extrapolation.PLAN_OUT_OF_RANGE,
    extrapolation.DRIFTED,
)
# These test a `Subject`. With labels, none runs the filter or reads the values' residuals.
ANY_FIT = (
    search.NOT_CONVERGED,
    search.CYCLE_AT_EDGE,
)
LABELLED = (
    labels.WRONG_LABELS,
    labels.FEW_SPELLS,
    labels.SHORT_RECORD,
    labels.RARE_REGIME,
    randomness.RANDOM_WALK,
    randomness.RANDOM_SPELLS,
    skill.LOSES_TO_RENEWAL,
    skill.NEVER_ERRS,
)
UNLABELLED = (
    search.ALPHA_HELD,
    search.GRID_LIMIT,
    search.EXACT_CALENDAR,
    clock.NO_CYCLE,
    clock.FEW_CYCLES,
    clock.TOO_RAGGED,
    clock.MIRRORING,
    clock.TOO_FAST,
    rivals.TOO_MANY_REGIMES,
    rivals.RIVAL,
)
IF_SOUND = (extensions.SHOULD_EXTEND,)  # without labels, where nothing serious was found
# These test one `Decoded` channel of a fit without labels.
CHANNEL = (
    channels.WANDERS,
    channels.TREND,
    channels.COLLAPSED,
    channels.STUCK,
    channels.TINY_REGIME,
    channels.OUTLIER,
)

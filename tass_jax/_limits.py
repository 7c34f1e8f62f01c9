"""The sizes past which work is refused at once, rather than left to run out of memory or time."""

from typing import NamedTuple

from tass_jax._errors import TassError


class Limit(NamedTuple):
    most: int
    counts: str
    advice: str


LIMITS = {
    "channels": Limit(128, "channels", "Keep the columns that matter, or a few principal components of them."),
    "drivers": Limit(64, "drivers", "Keep those that matter, and merge the rare kinds of a category."),
    "regimes": Limit(32, "regimes", "Merge the labels that mean much the same."),
    "records": Limit(100_000, "records", "Pass a part of them at a time."),
    "steps": Limit(2_000_000, "steps in a record", "Check its dates, or resample it to a coarser step."),
    "rows": Limit(10_000_000, "rows in all records", "Pass fewer records, or use a coarser step."),
    "replay": Limit(100_000_000, "cells in a replay", "Replay fewer rows at a time, or give a shorter horizon."),
    "simulation": Limit(2_000_000, "simulated steps", "Simulate several shorter series, each with its own seed."),
    "k": Limit(1_000, "coming changes (k)", "Ask for fewer."),
}


def check_limit(name: str, size: int, advice: str | None = None) -> None:
    """Refuse a size that is over the named limit. `advice` replaces the table's."""
    limit = LIMITS[name]
    if size > limit.most:
        raise TassError(
            f"That makes {size:,} {limit.counts}, over the limit of {limit.most:,}. {advice or limit.advice}"
        )

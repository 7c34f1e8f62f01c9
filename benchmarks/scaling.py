"""Ten times the observations, and ten times the series."""

from collections.abc import Iterator
from pathlib import Path

import tass_jax as tass
from benchmarks.timing import N, row, series, side_by_side


def run(_: Path | None) -> Iterator[dict[str, str]]:
    fits = {"short": lambda x: tass.fit(x[:N], 2).loglik, "long": lambda x: tass.fit(x, 2).loglik}
    times = side_by_side(fits, series(2, 10 * N))
    yield row(f"`fit(x, 2)` on {10 * N:,} steps, against {N:,}", times["long"], times["short"], most=12)

    def batch(many: list) -> int:
        return len(tass.fit_batch(many, 2, method="ctl2", progress=False))

    times = side_by_side({"few": lambda many: batch(many[:64]), "many": batch}, [series(640, 500)])
    yield row("`fit_batch` by CTL2 on 640 series of 500, against 64", times["many"], times["few"], most=12)

"""A labelled, extended fit and its replay, beside a quantile forest on the same series, warm."""

from collections.abc import Iterator
from pathlib import Path

import tass_jax as tass
from benchmarks import peers
from benchmarks.timing import N, labelled, row, side_by_side

_LATER, _HORIZON = 500, 200


def run(_: Path | None) -> Iterator[dict[str, str]]:
    works = {
        "ours": lambda frame: tass.fit(frame[:N], labels="regime").replay(frame[N:], _HORIZON).shape,
        "forest": lambda frame: peers.quantile_forest(frame, N, _HORIZON),
    }
    times = side_by_side(works, [labelled(N + _LATER)])
    work = f"`fit(frame, labels=...)` on {N:,} rows and `replay` of {_LATER}, against scikit-learn's forest"
    yield row(work, times["ours"], times["forest"], as_time=True)

"""Ten times the observations, series, channels or records, and a hundred times the history."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tass_jax as tass
from benchmarks.timing import N, labelled, row, series, side_by_side


def run(_: Path | None) -> Iterator[dict[str, str]]:
    fits = {"short": lambda x: tass.fit(x[:N], 2).loglik, "long": lambda x: tass.fit(x, 2).loglik}
    times = side_by_side(fits, series(2, 10 * N))
    yield row(f"`fit(x, 2)` on {10 * N:,} steps, against {N:,}", times["long"], times["short"], as_time=True)

    def batch(many: list) -> int:
        return len(tass.fit_batch(many, 2, method="ctl2", progress=False))

    times = side_by_side({"few": lambda many: batch(many[:64]), "many": batch}, [series(640, 500)])
    yield row("`fit_batch` by CTL2 on 640 series of 500, against 64", times["many"], times["few"], as_time=True)

    channels = pd.DataFrame(series(1, 750)[0][:, None] + np.random.default_rng(0).normal(size=(750, 20)))
    fits = {
        str(count): lambda _, count=count: tass.fit(channels.iloc[:, :count], 2, extend=False).loglik
        for count in (2, 20)
    }
    times = side_by_side(fits, [None])
    yield row("20 channels of 750 steps, against 2", times["20"], times["2"], as_time=True)

    records = pd.concat([labelled(300, i).assign(id=i) for i in range(50)], ignore_index=True)
    fits = {
        str(count): lambda _, count=count: tass.fit(records[: 300 * count], labels="regime", id="id").loglik
        for count in (5, 50)
    }
    times = side_by_side(fits, [None])
    yield row("a labelled panel of 50 records of 300 steps, against 5", times["50"], times["5"], as_time=True)

    x = series(1, 100_000)[0]
    short = tass.fit(x[:1000], 2)
    models = {"short": short, "long": short.update(x[1000:])}
    times = side_by_side(
        {name: lambda v, m=model: len(m.update([v]).predict_change_points()) for name, model in models.items()}, x[:9]
    )
    yield row(
        "`update` with one value and a prediction, after 100,000 steps, against 1,000",
        times["long"],
        times["short"],
        as_time=True,
    )

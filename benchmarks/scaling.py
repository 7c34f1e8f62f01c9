"""How the time grows with the observations, series, channels, records, regimes, changes and history."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import tass_jax as tass
from benchmarks.timing import Inputs, N, fit_fleet, fleet, labelled, row, series, side_by_side
from experiments.paper import MODEL_21


def _in_free_order(regimes: int, rows: int = 6000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    regime = (rng.integers(1, regimes, rows).cumsum() % regimes).repeat(rng.poisson(11, rows) + 1)[:rows]
    return pd.DataFrame({"x": regime + rng.normal(size=rows), "regime": regime})


def _at_sizes(
    work: Callable[[Any], Any], make: Callable[[int], Any], sizes: Iterable[int], turns: int
) -> dict[str, float]:
    inputs = {str(size): make(size) for size in sizes}
    return side_by_side({size: lambda _, one=one: work(one) for size, one in inputs.items()}, range(turns))


def run(_: Inputs) -> Iterator[dict[str, str]]:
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

    times = _at_sizes(fit_fleet, fleet, (500, 5000), 1)
    yield row("a fleet of 5,000 records, with predictions, against 500", times["5000"], times["500"], as_time=True)

    times = _at_sizes(lambda t: len(tass.fit(t, labels="regime").predict_change_points()), _in_free_order, (3, 12), 3)
    yield row("twelve regimes in free order, against three", times["12"], times["3"], as_time=True)

    models = {"the paper's": tass.fit(series(1)[0], 2), "a labelled": tass.fit(labelled(N), labels="regime")}
    for kind, model in models.items():
        times = side_by_side(
            {str(k): lambda _, k=k, m=model: len(m.predict_change_points(k)) for k in (20, 200)}, range(3)
        )
        yield row(f"200 coming changes of {kind} model, against 20", times["200"], times["20"], as_time=True)

    model, later = tass.condition(MODEL_21, series(1, 100)[0]), series(2)[1]
    passes = {"replay": lambda x: model.replay(x).shape, "filter": lambda x: tass.condition(MODEL_21, x).loglik}
    times = side_by_side(passes, [later] * 5)
    yield row(
        f"`replay` of {N:,} rows on the paper's clock, against one filter pass",
        times["replay"],
        times["filter"],
        as_time=True,
    )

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

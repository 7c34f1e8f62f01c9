"""Fits, batches and the particle filter beside their peers, all warm."""

from collections.abc import Iterator

import jax
import numpy as np

import tass_jax as tass
from benchmarks import peers
from benchmarks.timing import Inputs, row, seconds, series, side_by_side
from experiments.paper import MODEL_21

_SERIES, _BATCH, _STACK, _STUDY, _PARTICLES = 5, 500, 200, 40, 500


def run(_: Inputs) -> Iterator[dict[str, str]]:
    works = {
        "peer": peers.statsmodels_fit,
        "ctl2": lambda x: tass.fit(x, 2, method="ctl2").std_errors,
        "mle": lambda x: tass.fit(x, 2).std_errors,
        "dynamax": peers.dynamax_fitter(),
    }
    many = series(_BATCH)
    times = side_by_side(works, many[:_SERIES])
    peer = times["peer"]
    yield row('`fit(x, 2, method="ctl2")` with standard errors, against statsmodels', times["ctl2"], peer)
    yield row("`fit(x, 2)` with standard errors, against statsmodels", times["mle"], peer)
    yield row(f"Dynamax's autoregressive HMM, {peers.EM_STEPS} EM steps, against statsmodels", times["dynamax"], peer)

    tass.fit_batch(many[:64], 2, method="ctl2", progress=False)
    each = seconds(lambda: len(tass.fit_batch(many, 2, method="ctl2", progress=False))) / _BATCH
    yield row(f"`fit_batch` by CTL2, per series of {_BATCH}, against statsmodels", each, peer)

    with jax.enable_x64(True):
        study, stacked = jax.jit(jax.vmap(lambda x: tass.estimate(x, MODEL_21, method="ctl2"))), np.stack(many[:_STACK])
        each = side_by_side({"study": study}, [stacked] * 5)["study"] / _STACK
    yield row(f"vmapped `estimate` by CTL2, per series of {_STACK}, against statsmodels", each, peer)

    short = series(_STUDY, 1500)
    with jax.enable_x64(True):
        study = jax.jit(jax.vmap(lambda x: tass.estimate(x, MODEL_21, method="mle")))
        converged, each = study(np.stack(short)).converged.mean(), seconds(study, np.stack(short)) / _STUDY
    alone = side_by_side({"fit": works["mle"]}, short[:9])["fit"]
    work = f"vmapped `estimate` by the full likelihood, per series of {_STUDY} ({converged:.0%} converged)"
    yield row(f"{work}, against `fit(x, 2)` with standard errors", each, alone, as_time=True)

    steady = series(_SERIES, model=MODEL_21.replace(alpha=200, beta=20_000))
    fits = {"paper": lambda i: works["mle"](many[i]), "steady": lambda i: works["mle"](steady[i])}
    times = side_by_side(fits, range(_SERIES))
    yield row(
        "a steady clock (alpha 200, cycle 100), against the paper's", times["steady"], times["paper"], as_time=True
    )

    times = side_by_side({"auto": lambda x: tass.fit(x).loglik, "two": lambda x: tass.fit(x, 2).loglik}, many[:3])
    yield row("`fit(x)`, against `fit(x, 2)`", times["auto"], times["two"], as_time=True)

    works = {
        "ours": lambda x: tass.particle_map(jax.random.key(0), MODEL_21, x, _PARTICLES),
        "peer": lambda x: peers.bootstrap_filter(MODEL_21, x, _PARTICLES),
    }
    with jax.enable_x64(True):
        times = side_by_side(works, many[:_SERIES])
    yield row(f"`particle_map` with {_PARTICLES} particles, against `particles`", times["ours"], times["peer"])

"""The peak memory of large jobs, each in its own process, compiling included."""

import re
import resource
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Inputs, process

_SCRIPT = """
import tass_jax as tass
from benchmarks.memory import peak_bytes
from benchmarks.predictor import desk, log
from benchmarks.timing import fit_fleet, fleet, series
{}
print(peak_bytes())
"""
_FIT = "model = tass.fit(series(1, {})[0], 2); model.std_errors; model.change_points(); model.predict_change_points()"
_BATCH = "tass.fit_batch(series({}, 500), 2, method='ctl2')"
JOBS = {
    "fit, standard errors and predictions, 100,000 steps": _FIT.format(100_000),
    "the same, 1,000,000 steps": _FIT.format(1_000_000),
    "`fit_batch` by CTL2, 1,000 series of 500": _BATCH.format(1000),
    "a fleet of 5,000 records, with predictions": "fit_fleet(fleet(5000))",
    "30 regimes, `predict_regime_start`": "tass.fit(labels=log(3000, 1, 30)).predict_regime_start('state 7')",
    "totals and outlook of 10,000 open cases": (
        "model = tass.fit(desk(25_000), labels='state', id='case'); model.totals('30D'); model.outlook('30D')"
    ),
}


def peak_bytes() -> int:
    """Of this process. On Linux `getrusage` would include the peak of the one that started it."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def run(_: Inputs) -> Iterator[dict[str, str]]:
    for name, job in JOBS.items():
        seconds, peak = process([sys.executable, "-c", _SCRIPT.format(job)])
        yield {
            "work": name,
            "seconds": f"{seconds:.0f}",
            "peak GB": f"{int(peak) / 1e9:.2f}",
        }

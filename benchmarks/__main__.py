"""Time tass-jax beside its peers, in one run, on the same series and cores."""

import argparse
import os
import warnings
from importlib import import_module
from pathlib import Path

from benchmarks.timing import Inputs
from experiments.tables import markdown

PARTS = ("fitting", "labelled", "predictor", "command", "scaling", "kernels", "memory")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    parser.add_argument("--data", type=Path, help="the path of DOM_hourly.csv, for the command's timing")
    parser.add_argument("--arena", type=Path, help="the arena's folder, for labelled fits beside its forest")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{os.cpu_count()} cores.\n")
    for part in options.only:
        module = import_module(f"benchmarks.{part}")
        print(markdown(module.__doc__, module.run(Inputs(options.data, options.arena))), end="\n\n", flush=True)


if __name__ == "__main__":
    main()

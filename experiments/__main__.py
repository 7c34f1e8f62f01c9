"""Run studies from their configs: `python -m experiments estimation`, `all`, or a config's path."""

import argparse
import sys
import time
import tomllib
from importlib import import_module
from pathlib import Path
from typing import Any

from experiments import settings
from experiments.real_data import MissingDataError
from experiments.runner import Runner
from tass_jax import TassError

STUDIES = (
    "paper_tables", "estimation", "prediction", "diagnostics", "selection", "pjm",
    "peaks", "few_cycles", "richer", "other_durations", "backtests", "trust", "extensions", "arena",
    "events", "ablation", "calibration", "fleets",
)  # fmt: skip
CONFIGS = Path(__file__).parents[1] / "configs"


def load(path: Path, quick: bool) -> tuple[Any, dict[str, Any]]:
    """A config's study, and its checked settings. Its [quick] table overrides them for a quick run."""
    config = tomllib.loads(path.read_text())
    study = import_module(f"experiments.{settings.one_of(*STUDIES)('study', config.pop('study', None))}")
    smaller = config.pop("quick", {})
    full = settings.checked(config, study.KEYS, {})
    quickly = settings.checked(smaller, study.KEYS, full, "quick.")
    return study, quickly if quick else full


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m experiments", description=__doc__)
    parser.add_argument("studies", nargs="+", help=f"all, the path of a config, or: {', '.join(STUDIES)}")
    parser.add_argument("--quick", action="store_true", help="a small run that only shows that a study works")
    parser.add_argument(
        "--out", type=Path, default=Path("results"), help="the folder for results; a run resumes from it"
    )
    parser.add_argument(
        "--data", type=Path, help="the path of DOM_hourly.csv, or the arena's folder, in place of the config's"
    )
    parser.add_argument("--scheduler", help="the address of a Dask scheduler to run on")
    options = parser.parse_args(arguments)
    everything = options.studies == ["all"]
    paths = [CONFIGS / f"{s}.toml" if s in STUDIES else Path(s) for s in (STUDIES if everything else options.studies)]
    runner = Runner(
        (options.out / "quick" if options.quick else options.out).resolve(), options.scheduler, options.data
    )
    try:
        loaded = [load(path, options.quick) for path in paths]
        runner.folder.mkdir(parents=True, exist_ok=True)
        for path, (study, config) in zip(paths, loaded, strict=True):
            began = time.perf_counter()
            try:
                sections = study.run(config, runner)
            except MissingDataError as error:
                if not everything:
                    raise
                print(f"Skipped {path.stem}: {error}", file=sys.stderr)
                continue
            text = "\n\n".join([f"## {path.stem}", *sections, f"This run took {time.perf_counter() - began:.0f} s.\n"])
            (runner.folder / f"{path.stem}.md").write_text(text)
            print(text, flush=True)
    except (TassError, OSError, tomllib.TOMLDecodeError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())

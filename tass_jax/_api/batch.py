"""Fitting and predicting many series together."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._api.fit import history_of, settings_of, with_defaults
from tass_jax._api.model import Model, check_changes, trained
from tass_jax._api.options import check_levels
from tass_jax._data.history import History
from tass_jax._data.named_series import named_series
from tass_jax._errors import TassError
from tass_jax._fit.settings import Fit, Settings
from tass_jax._io import saved_format
from tass_jax._io.saved_history import history_json
from tass_jax._model.validation import check_count
from tass_jax._predict.coming_changes import interval_chances
from tass_jax._predict.posterior import Posterior, View
from tass_jax._predict.training import Training
from tass_jax._runtime.cache import source_fingerprint
from tass_jax._runtime.studies import run_study

Job = tuple[History, Settings, View]
CHUNK_SIZE = 64


@dataclass(frozen=True)
class FitFailure:
    """Stands in a batch for a series that could not be fitted. It is false in a condition."""

    reason: str
    converged = False

    @property
    def warnings(self) -> list[str]:
        """The reason, where a model has its warnings."""
        return [self.reason]

    def __bool__(self) -> bool:
        return False

    def __getattr__(self, name: str) -> Any:
        if hasattr(Model, name) and not name.startswith("_"):
            raise _Unfitted(f"This series could not be fitted, so it has no {name}: {self.reason}")
        raise AttributeError(name)


class _Unfitted(TassError, AttributeError):
    """A model's attribute was asked of a failure."""


def _or_failure[T](work: Callable[..., T], *arguments: Any) -> T | FitFailure:
    try:
        return work(*arguments)
    except TassError as error:
        return FitFailure(str(error))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return FitFailure(f"The computation broke down ({error}). Check the series for absurd values.")
    except Exception as error:
        return FitFailure(f"{type(error).__name__}: {error}. Fit this series alone to see where that came from.")


class Batch(Sequence[Model | FitFailure]):
    """The results of `fit_batch`, in the order of the series. `names` holds their labels."""

    def __init__(self, results: Iterable[Model | FitFailure], names: Iterable[Hashable]) -> None:
        self._results, self.names = list(results), list(names)

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, key: Any) -> Any:
        """By position, by slice, or by a name that is not an integer."""
        if isinstance(key, slice):
            return Batch(self._results[key], self.names[key])
        if isinstance(key, int | np.integer):
            return self._results[key]
        return dict(zip(self.names, self._results, strict=True))[key]

    def __repr__(self) -> str:
        return f"<tass.Batch of {len(self)} series, {len(self.failures)} failed>"

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each failed series failed, by name."""
        return {name: r.reason for name, r in zip(self.names, self, strict=True) if isinstance(r, FitFailure)}

    def using(self, *args: Any, **options: Any) -> Batch:
        """`Model.using` for every model."""
        return Batch((r.using(*args, **options) if isinstance(r, Model) else r for r in self), self.names)

    def predict_change_points(
        self,
        k: int = 1,
        levels: Sequence[float] = (80, 90, 95),
        *,
        client: Any = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """One table of every series' next `k` change-points.

        `status` is "ok", "doubtful", "one regime" or "failed", and `note` holds the warnings or the
        reason. A series with nothing to predict has one row, without numbers.
        """
        count, checked = check_changes(k), check_levels(levels)
        models = [result._posterior for result in self if isinstance(result, Model)]
        work, crashed = partial(_predict_one, count=count, levels=checked), lambda _, why: _failed_rows(FitFailure(why))
        tables = iter(run_study(work, models, client=client, progress=progress, label="Predicting", on_crash=crashed))
        rows = [
            {"series": name, **row}
            for name, result in zip(self.names, self, strict=True)
            for row in (_failed_rows(result) if isinstance(result, FitFailure) else next(tables))
        ]
        table = pd.DataFrame(rows)
        whole = [name for name in ("change", "to_regime", "median", *interval_chances(checked)) if name in table]
        last = [name for name in ("status", "note") if name in table]
        return table.astype(dict.fromkeys(whole, "Int64"))[[*table.columns.drop(last), *last]]


def _failed_rows(failure: FitFailure) -> list[dict[str, Any]]:
    return [{"status": "failed", "note": failure.reason}]


def _prediction_rows(posterior: Posterior, count: int, levels: Sequence[float]) -> list[dict[str, Any]]:
    # A copy, so that the batch keeps no particle histories and no filters of parameter draws.
    training = posterior.training
    own = training if training.is_sharpened else replace(training, results=dict(training.results))
    model = Model(replace(posterior, training=own))
    table = model.predict_change_points(count, levels)
    status = "one regime" if table.empty else "ok" if model.trusted else "doubtful"
    shared = {"status": status, "note": " ".join(model.warnings)}
    return [{"change": i, **row, **shared} for i, row in enumerate(table.to_dict("records"), 1)] or [shared]


def _predict_one(posterior: Posterior, count: int, levels: Sequence[float]) -> list[dict[str, Any]]:
    rows = _or_failure(_prediction_rows, posterior, count, levels)
    return _failed_rows(rows) if isinstance(rows, FitFailure) else rows


def _fit_one(job: Job) -> Fit | str:
    """The fit, or why there is none."""
    model = _or_failure(trained, *job)
    return model.reason if isinstance(model, FitFailure) else model._posterior.fit


def _fit_as_json(job: Job) -> dict[str, Any] | str:
    return fit if isinstance(fit := _fit_one(job), str) else saved_format.fit_json(Training(job[0], fit))


def _result(job: Job, fit: Fit | dict[str, Any] | str) -> Model | FitFailure:
    history, _, view = job
    if isinstance(fit, str):
        return FitFailure(fit)
    return Model(
        Posterior(history, Training(history, fit if isinstance(fit, Fit) else saved_format.fit_from(fit)), view)
    )


def _jobs(many: Iterable[Any], covariates: Iterable[Any], arguments: dict[str, Any]) -> list[Any]:
    """Each series' job or failure. Options that suit no series, for one and the same reason, are an error."""
    jobs: list[Any] = []
    outcomes = set()
    for values, exog in zip(many, covariates, strict=True):
        own = arguments | {"series": values, "exog": exog}
        history = FitFailure(str(values)) if isinstance(values, TassError) else _or_failure(history_of, own)
        if isinstance(history, FitFailure):
            jobs.append(history)
            continue
        chosen = _or_failure(settings_of, history, arguments)
        outcomes.add(chosen.reason if isinstance(chosen, FitFailure) else None)
        jobs.append(chosen if isinstance(chosen, FitFailure) else (history, *chosen))
    if len(outcomes) == 1 and (reason := outcomes.pop()):
        raise TassError(reason)
    return jobs


def _key(job: Job) -> str:
    described = json.dumps([source_fingerprint(), history_json(job[0]), saved_format.options_json(job[1])])
    return hashlib.sha256(described.encode()).hexdigest()[:32]


def _covariates_by_series(exog: Any, names: Sequence[Hashable]) -> list[Any]:
    if not isinstance(exog, list | Mapping):
        return [exog] * len(names)
    if len(exog) != len(names) or (isinstance(exog, Mapping) and any(name not in exog for name in names)):
        raise TassError("exog must be one array or table for all series, or a list or dict with an entry for each.")
    return [exog[name] for name in names] if isinstance(exog, Mapping) else exog


def fit_batch(
    series: Any,
    regimes: int | str = "auto",
    *,
    id: Any = None,
    exog: Any = None,
    chunk_size: int = CHUNK_SIZE,
    stack: bool | None = None,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit many series. Each gets the result that `fit` would give it, or its own `FitFailure`.

    After Ctrl-C, the exception's `finished` is a `Batch` of the series that were done.

    Args:
        series: an array with a row for each series, a list or dict of series of any lengths, or a
            DataFrame with a column for each.
        regimes: as in `fit`.
        id: in a long table, the column that tells the series apart. Each is fitted alone, unlike a panel in `fit`.
        exog: covariates for all series, or a list or dict with those of each.
        chunk_size: how many series are fitted together. It bounds memory, and changes no result.
        stack: whether the like calls of a chunk's series run as one vmapped stack. By default, on an accelerator.
        client: a Dask client, or a scheduler's address, to run the fits on a cluster.
        checkpoint: a folder for finished fits. A stopped run resumes from it.
        progress: whether to show a bar on standard error. By default, only on a terminal.
        **options: any other options of `fit`.
    """
    named = named_series(series, id, options.get("labels"))
    names = [name for name, _ in named]
    arguments = with_defaults({"regimes": regimes, **options})
    prepared = _jobs((values for _, values in named), _covariates_by_series(exog, names), arguments)
    places = [place for place, job in enumerate(prepared) if job]
    jobs = [prepared[place] for place in places]
    running: dict[str, Any] = {
        "chunk_size": check_count("chunk_size", chunk_size),
        "stack": stack,
        "client": client,
        "checkpoint": checkpoint,
        "progress": progress,
    }
    try:
        keys = list(map(_key, jobs)) if checkpoint else None
        fits = run_study(
            _fit_as_json if checkpoint else _fit_one,
            jobs,
            keys=keys,
            label="Fitting",
            on_crash=lambda _, why: why,
            **running,
        )
    except KeyboardInterrupt as stop:
        done = sorted(getattr(stop, "finished", {}).items())
        stop.finished = Batch((_result(jobs[i], fit) for i, fit in done), (names[places[i]] for i, _ in done))  # type: ignore[attr-defined]
        raise
    for place, job, fit in zip(places, jobs, fits, strict=True):
        prepared[place] = _result(job, fit)
    return Batch(prepared, names)

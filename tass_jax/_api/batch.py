"""Fitting and predicting many series together."""

import hashlib
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tass_jax._api.estimating import fitted
from tass_jax._api.fit import read_options
from tass_jax._api.model import MOST_CHANGES, Model
from tass_jax._api.options import check_levels
from tass_jax._core.validation import check_count
from tass_jax._data.observations import Observations, as_observations
from tass_jax._errors import TassError
from tass_jax._fitting.selection import Settings
from tass_jax._results import coming_changes as waiting
from tass_jax._results import records
from tass_jax._results.posterior import Posterior, View
from tass_jax._runtime.chunks import Chunk, run_chunks
from tass_jax._runtime.compilation import source_fingerprint
from tass_jax._runtime.kernels import Task, run_batch

T = TypeVar("T")
CHUNK_SIZE = 64
_CHUNK_STEPS = 500_000  # a chunk closes early at this many observations, to bound its memory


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


def _or_failure(task: Task[T]) -> Task[T | FitFailure]:
    try:
        return (yield from task)
    except TassError as error:
        return FitFailure(str(error))
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return FitFailure(f"The computation broke down ({error}). Check the series for absurd values.")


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

    def using(self, *args: Any, **options: Any) -> "Batch":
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
        count, checked = check_count("k", k, most=MOST_CHANGES), check_levels(levels)
        models = [result._posterior for result in self if isinstance(result, Model)]
        groups = _grouped(models, [len(posterior.data.x) for posterior in models], CHUNK_SIZE)
        chunks = [Chunk("", len(group), (group, count, checked)) for group in groups]
        tables = iter(run_chunks(_predict_chunk, chunks, client=client, progress=progress, label="Predicting"))
        rows = [
            {"series": name, **row}
            for name, result in zip(self.names, self, strict=True)
            for row in (_failed_rows(result) if isinstance(result, FitFailure) else next(tables))
        ]
        table = pd.DataFrame(rows)
        whole = [
            name for name in ("change", "to_regime", "median", *waiting.interval_chances(checked)) if name in table
        ]
        last = [name for name in ("status", "note") if name in table]
        return table.astype(dict.fromkeys(whole, "Int64"))[[*table.columns.drop(last), *last]]


def _failed_rows(failure: FitFailure) -> list[dict[str, Any]]:
    return [{"status": "failed", "note": failure.reason}]


def _prediction_rows(posterior: Posterior, count: int, levels: Sequence[float]) -> Task[list[dict[str, Any]]]:
    posterior = posterior.viewed(posterior.view)  # a copy, so that the batch keeps no particle histories
    table = yield from waiting.coming_changes(posterior, count, levels)
    model = Model(posterior)
    status = "one regime" if table.empty else "ok" if model.trusted else "doubtful"
    shared = {"status": status, "note": " ".join(model.warnings)}
    return [{"change": i, **row, **shared} for i, row in enumerate(table.to_dict("records"), 1)] or [shared]


def _predict_chunk(posteriors: Sequence[Posterior], count: int, levels: Sequence[float]) -> list[Any]:
    tasks = [_or_failure(_prediction_rows(posterior, count, levels)) for posterior in posteriors]
    return [rows or _failed_rows(rows) for rows in run_batch(tasks)]  # type: ignore[arg-type]


def _fit_chunk(jobs: Sequence[tuple[Observations, Settings, View]]) -> list[Any]:
    results = run_batch([_or_failure(fitted(*job)) for job in jobs])
    return [r.reason if isinstance(r, FitFailure) else records.fit_record(r.fit) for r in results]


def _grouped(items: Sequence[T], lengths: Sequence[int], most: int) -> list[list[T]]:
    groups: list[list[T]] = []
    steps = 0
    for item, length in zip(items, lengths, strict=True):
        if not groups or len(groups[-1]) == most or steps + length > _CHUNK_STEPS:
            groups.append([])
            steps = 0
        groups[-1].append(item)
        steps += length
    return groups


def _chunk_key(jobs: Sequence[tuple[Observations, Settings, View]]) -> str:
    digest = hashlib.sha256(source_fingerprint().encode())
    for observations, settings, _ in jobs:
        digest.update(json.dumps([len(observations.values), records.settings_record(settings)]).encode())
        digest.update(observations.values.tobytes())
        digest.update(b"" if observations.exog is None else observations.exog.tobytes())
    return digest.hexdigest()[:32]


def _named_series(many: Any) -> list[tuple[Hashable, Any]]:
    if isinstance(many, pd.DataFrame | Mapping):
        named = list(many.items())
    else:
        many = np.asarray(many) if hasattr(many, "__array__") and not isinstance(many, np.ndarray) else many
        rows = list(many) if np.iterable(many) and not isinstance(many, str) else [many]
        if rows and not any(np.iterable(row) and not isinstance(row, str) for row in rows):
            raise TassError(
                "fit_batch needs many series: a row each, a list, a dict or a column each. For one, use fit."
            )
        named = list(enumerate(rows))
    if not named:
        raise TassError("The batch is empty: there is no series to fit.")
    return named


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
    exog: Any = None,
    chunk_size: int = CHUNK_SIZE,
    client: Any = None,
    checkpoint: str | PathLike[str] | None = None,
    progress: bool | None = None,
    **options: Any,
) -> Batch:
    """Fit many series. Each gets the result that `fit` would give it, or its own `FitFailure`.

    Args:
        series: an array with a row for each series, a list or dict of series of any lengths, or a
            DataFrame with a column for each.
        regimes: as in `fit`.
        exog: covariates for all series, or a list or dict with those of each.
        chunk_size: how many series are fitted together. It bounds memory, and changes no result.
        client: a Dask client, or a scheduler's address, to run the chunks on a cluster.
        checkpoint: a folder for finished chunks. A stopped run resumes from it.
        progress: whether to show a bar on standard error. By default, only on a terminal.
        **options: any other options of `fit`.
    """
    named = _named_series(series)
    names = [name for name, _ in named]
    prepared: list[Any] = []
    checked: dict[int, tuple[Settings, View]] = (
        {} if exog is not None else {0: read_options(0, regimes=regimes, **options)}
    )
    for (_, values), covariates in zip(named, _covariates_by_series(exog, names), strict=True):
        try:
            if isinstance(values, TassError):
                raise values
            observations = as_observations(values, covariates)
        except TassError as error:
            prepared.append(FitFailure(str(error)))
            continue
        width = len(observations.exog_names)
        if width not in checked:
            checked[width] = read_options(width, regimes=regimes, **options)
        prepared.append((observations, *checked[width]))
    jobs = [job for job in prepared if job]
    groups = _grouped(jobs, [len(job[0].values) for job in jobs], check_count("chunk_size", chunk_size))
    chunks = [Chunk(_chunk_key(group) if checkpoint else "", len(group), (group,)) for group in groups]
    fits = iter(run_chunks(_fit_chunk, chunks, client=client, checkpoint=checkpoint, progress=progress))

    def result(observations: Observations, _: Settings, view: View) -> Model | FitFailure:
        record = next(fits)
        return (
            FitFailure(record)
            if isinstance(record, str)
            else Model(Posterior(observations, records.fit_from(record), view))
        )

    return Batch((result(*job) if job else job for job in prepared), names)

"""Fitting and predicting many series together."""

import hashlib
import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tass_jax._api.fit import history_of, settings_of, with_defaults
from tass_jax._api.model import MOST_CHANGES, Model, trained
from tass_jax._api.options import check_levels
from tass_jax._core.validation import check_count
from tass_jax._data.history import History
from tass_jax._errors import TassError
from tass_jax._fitting.settings import Settings
from tass_jax._results import saved_format
from tass_jax._results.coming_changes import interval_chances
from tass_jax._results.posterior import Posterior, View
from tass_jax._results.training import Training
from tass_jax._runtime.cache import source_fingerprint
from tass_jax._runtime.chunks import Chunk, run_chunks
from tass_jax._runtime.lanes import run_batch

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


def _or_failure(work: Callable[..., T], *arguments: Any) -> T | FitFailure:
    try:
        return work(*arguments)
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
        groups = _grouped(models, [len(posterior.record) for posterior in models], CHUNK_SIZE)
        chunks = [Chunk("", len(group), (group, count, checked)) for group in groups]
        tables = iter(run_chunks(_predict_chunk, chunks, client=client, progress=progress, label="Predicting"))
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
    model = Model(posterior.viewed(posterior.view))  # a copy, so that the batch keeps no particle histories
    table = model.predict_change_points(count, levels)
    status = "one regime" if table.empty else "ok" if model.trusted else "doubtful"
    shared = {"status": status, "note": " ".join(model.warnings)}
    return [{"change": i, **row, **shared} for i, row in enumerate(table.to_dict("records"), 1)] or [shared]


def _in_order(work: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    results = dict(run_batch(work, items))
    return [results[index] for index in range(len(items))]


def _predict_chunk(posteriors: Sequence[Posterior], count: int, levels: Sequence[float]) -> list[Any]:
    return [
        rows or _failed_rows(rows)
        for rows in _in_order(lambda p: _or_failure(_prediction_rows, p, count, levels), posteriors)
    ]


def _fit_chunk(jobs: Sequence[tuple[History, Settings, View]]) -> list[Any]:
    results = _in_order(lambda job: _or_failure(trained, *job), jobs)
    return [r.reason if isinstance(r, FitFailure) else saved_format.fit_json(r._posterior.fit) for r in results]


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


def _chunk_key(jobs: Sequence[tuple[History, Settings, View]]) -> str:
    digest = hashlib.sha256(source_fingerprint().encode())
    for history, settings, _ in jobs:
        digest.update(json.dumps([history.to_json(), saved_format.options_json(settings)]).encode())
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
    arguments = with_defaults({"regimes": regimes, **options})
    for (_, values), covariates in zip(named, _covariates_by_series(exog, names), strict=True):
        history = (
            FitFailure(str(values))
            if isinstance(values, TassError)
            else _or_failure(history_of, arguments | {"series": values, "exog": covariates})
        )
        prepared.append(history if isinstance(history, FitFailure) else (history, *settings_of(history, arguments)))
    jobs = [job for job in prepared if job]
    groups = _grouped(jobs, [len(job[0].records[0]) for job in jobs], check_count("chunk_size", chunk_size))
    chunks = [Chunk(_chunk_key(group) if checkpoint else "", len(group), (group,)) for group in groups]
    fits = iter(run_chunks(_fit_chunk, chunks, client=client, checkpoint=checkpoint, progress=progress))

    def result(history: History, _: Settings, view: View) -> Model | FitFailure:
        record = next(fits)
        return (
            FitFailure(record)
            if isinstance(record, str)
            else Model(Posterior(history, Training(history, saved_format.fit_from(record)), view))
        )

    return Batch((result(*job) if job else job for job in prepared), names)

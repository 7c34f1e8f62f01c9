"""Results as the JSON objects that the commands print."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tass_jax._evaluation.scoring import Scores
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluation.diagnostics import Checks


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, pd.Period) else value


def rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with ISO 8601 times and null for what is missing."""
    return [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def model_document(story: Story, values: pd.DataFrame | None, checks: "Checks | None") -> dict[str, Any]:
    """What `predict`, `update` and `demo` print."""
    model, cyclic = story.model, story.model.regimes > 1
    document = {
        "answer": story.answer,
        "regimes": model.regimes,
        "params": model.params.to_dict(),
        "cycle": float(model.params.cycle) if cyclic else None,
        "durations": model.params.durations.tolist() if cyclic else [],
        "loglik": model.loglik,
        "converged": model.converged,
        "trusted": model.trusted,
        "warnings": model.warnings,
        "present_regime": model.present_regime,
        "present_probabilities": model.present_probabilities.tolist(),
        "bic": rows(model.bic_table),
        "change_points": rows(model.change_points()),
        "next": rows(story.coming),
    }
    if model._posterior.view.filter == "particles":
        ess = model.particle_run().ess
        document["effective_sample_size"] = {"min": float(ess.min()), "mean": float(ess.mean())}
    if values is not None:
        document["forecast"] = rows(values.reset_index())
    if checks is not None:
        document["estimates"] = rows(model.summary().table.reset_index())
        document["diagnostics"] = {
            "passed": checks.passed,
            "verdict": checks.verdict,
            "tests": rows(checks.tests.reset_index()),
        }
    return document


def backtest_document(result: Scores) -> dict[str, Any]:
    """What `backtest` prints."""
    return {
        "verdict": result.verdict,
        "regimes": result.regimes,
        "beats_rule": result.beats_rule,
        "intervals_hold": result.intervals_hold,
        "own_change_points": result.own_change_points,
        "notes": list(result.notes),
        "change_scores": rows(result.change_scores.reset_index()),
        "value_scores": rows(result.value_scores.reset_index()),
        "changes": rows(result.changes),
    }

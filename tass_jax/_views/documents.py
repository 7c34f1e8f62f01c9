"""Results as the JSON objects that the commands print."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tass_jax._evaluate.scoring import Scores
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluate.diagnostics import Checks


def _plain(value: Any) -> Any:
    if pd.isna(value):
        return None
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, pd.Period) else value


def rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with ISO 8601 times and null for what is missing."""
    return [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def _present(story: Story) -> dict[str, Any]:
    """Null for a panel, where each record has its own."""
    keys = "present_regime", "present_name", "present_probabilities"
    if story.is_panel:
        return dict.fromkeys(keys)
    now = int(story.chances.argmax())
    return dict(zip(keys, (now, story.model.regime_names[now], story.chances.tolist()), strict=True))


def model_document(story: Story, values: pd.DataFrame | None, checks: "Checks | None") -> dict[str, Any]:
    """What `predict`, `update` and `demo` print."""
    model, cyclic, history = story.model, story.model.regimes > 1, story.model._posterior.history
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
        **_present(story),
        "bic": rows(model.bic_table),
        "change_points": rows(model.change_points()),
        "next": rows(story.coming),
        "regime_names": model.regime_names,
        "typical_lengths": story.about.lengths.tolist() if cyclic else [],
        "channels": list(history.channels),
        "families": list(model.params.families),
        "choices": model.choices,
        "notes": list(history.notes),
    }
    if story.is_panel:
        document["records"] = [{"id": name, **_present(record)} for name, record in story.records.items()]
    elif model._posterior.view.filter == "particles":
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
        "trusted": result.trusted,
        "intervals_hold": result.intervals_hold,
        "own_change_points": result.own_change_points,
        "notes": list(result.notes),
        "change_scores": rows(result.change_scores.reset_index()),
        "value_scores": rows(result.value_scores.reset_index()),
        "changes": rows(result.changes),
    }

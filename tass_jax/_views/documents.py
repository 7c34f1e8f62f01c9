"""Results as the JSON objects that the commands print."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tass_jax._evaluate.own_record import own_record_of
from tass_jax._evaluate.scoring import Scores
from tass_jax._time.calendars import DAY, NumberGrid
from tass_jax._time.moments import mean_step
from tass_jax._views.words import Story

if TYPE_CHECKING:
    from tass_jax._evaluate.diagnostics import Checks


def _plain(value: Any) -> Any:
    if pd.isna(value) or (isinstance(value, float) and np.isinf(value)):
        return None
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return value.isoformat()
    return value.item() if isinstance(value, np.generic) else str(value) if isinstance(value, pd.Period) else value


def rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """A table's rows, with ISO 8601 times and null for what is missing."""
    return [{name: _plain(value) for name, value in row.items()} for row in table.to_dict("records")]


def _finite(values: Any) -> list[float | None]:
    return [float(value) if np.isfinite(value) else None for value in values]


def _by_name(story: Story, chances: Any) -> dict[str, float] | None:
    if chances is None or story.about.count == 1:
        return None
    return dict(zip(map(str, story.about.names), map(float, chances), strict=True))


def _present(story: Story, chances: np.ndarray | None, following: Any) -> dict[str, Any]:
    """What holds in one record, and what follows. Null for a panel as a whole."""
    now = None if chances is None else int(chances.argmax())
    return {
        "present_regime": now,
        "present_name": None if now is None else story.model.regime_names[now],
        "present_probabilities": None if chances is None else chances.tolist(),
        "next_regime_probabilities": _by_name(story, following),
    }


def _presents(story: Story) -> dict[str, Any]:
    waits = story.model.regimes > 1 and story.posterior.is_open.any()
    following = story.model.next_regime_probabilities() if waits else None
    if not story.is_panel:
        return _present(story, story.chances, following)
    by_id = {} if following is None else dict(zip(following.index, following.to_numpy(), strict=True))
    withdrawn = story.posterior.history.rows.withdrawn
    records = [
        {"id": name, "ended": bool(ended), "withdrawn": bool(gone), **_present(story, chances, by_id.get(name))}
        for name, chances, ended, gone in zip(story.model.ids, story.chances, story.ended, withdrawn, strict=True)
    ]
    return _present(story, None, None) | {"records": records}


def _own_record(story: Story) -> dict[str, float] | None:
    """Without labels, how predictions fared on the model's own reading of the changes."""
    if (record := own_record_of(story.posterior.training)) is None:
        return None
    ours = {"changes": record.changes, "crps": record.crps, "mae": record.miss, "cover_80": record.cover}
    return ours | {"renewal_crps": record.rule_crps, "renewal_mae": record.rule_miss}


def outlook_table(story: Story) -> pd.DataFrame:
    """The outlook for another program, which knows nothing of steps: `age` is in days, or in the axis's own numbers."""
    table, timeline = story.outlook, story.about.history.timeline
    if isinstance(timeline.grid, NumberGrid):
        return table.assign(age=table["age"] * timeline.grid.step)
    return table.assign(age=table["age"] * mean_step(timeline.grid) / DAY).rename(columns={"age": "age_days"})


def _future(story: Story) -> dict[str, Any]:
    """A fleet's totals and outlook. Other models get an outlook if horizons or a deadline were asked about."""
    if (fleet := story.fleet) is None:
        is_asked = story.asked.within or story.asked.deadline is not None
        return {"outlook": rows(outlook_table(story))} if is_asked else {}
    counts, history = fleet.census, fleet.history
    today = None if history.today is None else history.times(0, history.today - history.rows.origin[0])[0]
    found = {
        "today": _plain(today),
        "census": {name: getattr(counts, name) for name in ("open", "quiet", "ended", "withdrawn")},
        "totals": rows(fleet.totals.reset_index()),
        "outlook": rows(outlook_table(story)),
    }
    return found if fleet.backlog is None else found | {"backlog": rows(fleet.backlog.reset_index())}


def _since_fit(story: Story) -> dict[str, Any] | None:
    record = story.model.since_fit
    return None if record is None else {name: _plain(value) for name, value in vars(record).items()}


def model_document(
    story: Story, values: pd.DataFrame | None, checks: Checks | None, summary: bool = False
) -> dict[str, Any]:
    """What `predict`, `update` and `demo` print. With `summary` it has the estimates, and any `checks`."""
    told, story = story, story.by_regime
    model, cyclic, history = story.model, story.model.regimes > 1, story.posterior.history
    document = {
        "answer": told.answer,
        "regimes": model.regimes,
        "params": model.params.to_dict(),
        "cycle": _finite([model.params.cycle])[0] if cyclic else None,
        "durations": _finite(model.params.durations) if cyclic else [],
        "loglik": model.loglik,
        "converged": model.converged,
        "trusted": model.trusted,
        "warnings": model.warnings,
        **_presents(story),
        "bic": rows(model.bic_table),
        "change_points": rows(model.change_points()),
        "next": rows(story.predicted),
        "regime_names": model.regime_names,
        "typical_lengths": _finite(story.about.lengths) if cyclic else [],
        "channels": list(history.channels),
        "families": list(model.params.families),
        "choices": model.choices,
        "notes": [*history.notes, *story.about.notes],
        "skill": model.skill,
        "order": model.order,
        "routes": {str(name): _by_name(story, row) for name, row in model.routes.iterrows()} if cyclic else {},
        "final_regimes": model.final_regimes,
        "drivers": [{key: _plain(value) for key, value in e._asdict().items()} for e in story.about.effects],
        "groups": model.groups,
        "own_record": _own_record(story),
        "attributes": [{key: _plain(value) for key, value in e._asdict().items()} for e in story.about.attributes],
        "since_fit": _since_fit(story),
        **_future(story),
    }
    if told is not story:
        changes = told.predicted.rename(columns={"to_regime": "to_group"})
        document["next_groups"] = rows(changes.assign(to_group=np.take(told.about.names, changes["to_group"])))
    if told.target is not None:
        document["start_of"] = rows(model.predict_regime_start(told.about.names[told.target]))
    if not story.is_panel and story.posterior.view.filter == "particles":
        ess = model.particle_run().ess
        document["effective_sample_size"] = {"min": float(ess.min()), "mean": float(ess.mean())}
    if values is not None:
        document["forecast"] = rows(values.reset_index())
    if summary:
        document["estimates"] = rows(model.summary().table.reset_index())
        document["diagnostics"] = checks and {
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
        "total_scores": rows(result.total_scores.reset_index()),
        "totals": rows(result.totals),
    }

"""What a fit without labels has made of its own series, as plain JSON values: its groups, and its track record."""

from typing import Any

import numpy as np

from tass_jax._evaluate.own_record import OwnRecord, own_record_of
from tass_jax._predict.groups import Groups
from tass_jax._predict.training import Training

_SCORES = {"changes": "changes", "crps": "crps", "renewal_crps": "rule_crps", "renewal_mae": "rule_miss"}
_COLUMNS = {"origin": "rows", "actual": "actual", "lo_80": "lo_80", "median": "median", "hi_80": "hi_80", "pit": "pit"}


def own_reading_json(training: Training) -> dict[str, Any]:
    saved: dict[str, Any] = {"groups": None, "track_record": None}
    if groups := training.groups:
        saved["groups"] = {
            "names": groups.names,
            "regimes": groups.members,
            "trait": groups.trait,
            "channel": groups.channel,
        }
    if record := own_record_of(training):
        saved["track_record"] = {
            key: np.asarray(getattr(record, name)).tolist() for key, name in (_SCORES | _COLUMNS).items()
        }
    return saved


def own_reading_from(saved: dict[str, Any] | None) -> dict[str, Any]:
    """As the `results` of a training. An earlier format has neither, and they are then worked out when asked for."""
    if saved is None:
        return {}
    groups, record = saved["groups"], saved["track_record"]
    if groups:
        members = tuple(map(tuple, groups["regimes"]))
        groups = Groups(tuple(groups["names"]), members, groups["trait"], groups["channel"])
    if record:
        columns: dict[str, Any] = {name: np.array(record[key]) for key, name in _COLUMNS.items()}
        record = OwnRecord(**{name: record[key] for key, name in _SCORES.items()}, **columns)
    return {"groups": groups, "own_record": record}

"""A history as plain JSON values, column by column, and the form that formats 1 to 3 gave it."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from tass_jax._data.categories import Category
from tass_jax._data.drivers import Driver, names_of
from tass_jax._data.history import History
from tass_jax._data.intake import usual_entry
from tass_jax._data.record import BY_RECORD, BY_ROW, EndToEnd, counting
from tass_jax._data.regime_definition import Labelling
from tass_jax._data.status import settled
from tass_jax._data.stepping import as_log
from tass_jax._errors import TassError
from tass_jax._time.timeline import Timeline

Json = dict[str, Any]
_LISTS = ("channels", "exog_names", "attribute_names", "notes", "cautions", "dropped")
_PLAIN = ("timing", "id_column", "from_start", "shares_time", "birth", "today")


def history_json(history: History) -> Json:
    """A dictionary that `json.dumps` takes. A table is a list for each of its columns, with None for NaN."""
    rows = history.rows
    saved = {name: _array_json(getattr(rows, name)) for name in (*BY_ROW, *BY_RECORD)}
    return {
        **{name: getattr(history, name) for name in _PLAIN},
        **{name: list(getattr(history, name)) for name in _LISTS},
        "roles": list(map(list, history.roles.items())),
        "where": dict(history.where),
        "axis": Timeline(0, history.grid).to_json(),
        "ids": _as_json(history.ids),
        "labelling": history.labelling and _as_json(asdict(history.labelling)),
        "drivers": [_as_json(asdict(driver)) for driver in history.drivers],
        "categories": [_as_json(category._asdict()) for category in history.categories],
        "plans": [[record, plan.tolist()] for record, plan in sorted(history.plans.items())],
        "rows": saved
        | {"lengths": rows.lengths.tolist(), "time": None if history.timing == "steps" else saved["time"]},
    }


def history_from(saved: Mapping[str, Any]) -> History:
    """The history that `history_json` describes."""
    try:
        history = _without_rows(saved, saved["timing"] != "steps")
        lengths = np.array(saved["rows"]["lengths"], np.int64)
        columns = {"time": counting(lengths)} if saved["timing"] == "steps" else {}
        for names, count in ((BY_ROW, lengths.sum()), (BY_RECORD, len(lengths))):
            like = {name: getattr(history.rows, name) for name in names if name not in columns}
            columns |= {
                name: _array_from(saved["rows"][name], one, count) for name, one in like.items() if one is not None
            }
        history = replace(
            history,
            rows=history.rows.with_rows(lengths, **columns),
            grid=Timeline.from_json(saved["axis"]).grid,
            ids=_with_tuples(saved["ids"]),
            roles=dict(saved["roles"]),
            where=dict(saved["where"]),
            plans={record: np.array(plan, float) for record, plan in saved["plans"]},
            **{name: saved[name] for name in _PLAIN},
        )
        if lengths.min() < 1 or len(history.ids or (None,)) != len(history):
            raise ValueError("the records do not match their ids")
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise TassError(f"The saved data is damaged ({error}). Fit and save it again.") from None
    return history


def fitted_json(history: History, fitted: History) -> Json:
    """What was fitted: so many first rows of the history's first records, or else a history of its own."""
    lengths = fitted.rows.lengths
    shorter = len(fitted) <= len(history) and (lengths <= history.rows.lengths[: len(fitted)]).all()
    if shorter and history.timing == fitted.timing and history.beginning(lengths).holds_the_same(fitted):
        return {"lengths": lengths.tolist()}
    return {"history": history_json(fitted)}


def fitted_from(history: History, saved: Json) -> History:
    """The history that `fitted_json` describes."""
    return history.beginning(saved["lengths"]) if "lengths" in saved else history_from(saved["history"])


def from_format_3(old: Json) -> Json:
    """A model whose history was saved record by record, with a row for each step, in the form of today."""
    history, source = _stepped_from(old["history"]), old["fitted_on"]
    fitted = history.beginning(source["lengths"]) if "lengths" in source else _stepped_from(source["history"])
    told = history.labelling
    if told is not None and told.logged and not history.channels:
        history, fitted = as_log(history), as_log(fitted)
    history, fitted = settled(history), settled(fitted)
    return old | {"history": history_json(history), "fitted_on": fitted_json(history, fitted)}


def _stepped_from(saved: Json) -> History:
    told, records = saved["labelling"], saved["records"]
    history = _without_rows(saved | {"labelling": told and told | {"lives": bool(told.get("ended"))}}, False)
    timelines = [Timeline.from_json(record["timeline"]) for record in records]
    axis, lengths = timelines[0], np.array([timeline.length for timeline in timelines])
    firsts = [timeline.times(0) for timeline in timelines]
    origin = np.array([0.0 if axis.comparable(first) is None else axis.position(first)[0] for first in firsts])
    values = [
        np.array(r["values"], float).reshape(len(history.channels), n).T for r, n in zip(records, lengths, strict=True)
    ]
    columns = {
        name: np.concatenate([np.array(record[name], like.dtype) for record in records])
        for name in ("labels", "exog", "drivers")
        if (like := getattr(history.rows, name)) is not None
    }
    if any(len(column) != lengths.sum() for column in columns.values()):
        raise ValueError("the parts of a record differ in length")
    rows = history.rows.with_new_records(len(records)).with_rows(
        lengths,
        values=np.vstack(values),
        time=counting(lengths),
        categories=np.empty((lengths.sum(), 0), np.int64),
        origin=origin,
        watched=lengths - 1.0,
        now=lengths - 1.0,
        **columns,
    )
    history = replace(
        history,
        rows=rows,
        grid=axis.grid,
        ids=None if saved["id_column"] is None else tuple(record["id"] for record in records),
        id_column=saved["id_column"],
        plans={k: np.array(record["plan"], float) for k, record in enumerate(records) if record.get("plan")},
        from_start=bool(saved.get("from_start")),
        shares_time=axis.dated or len(records) == 1,
    )
    return history.changing(entry=usual_entry(history))


def _without_rows(saved: Mapping[str, Any], timed: bool) -> History:
    lists: Json = {name: tuple(saved.get(name, ())) for name in _LISTS}
    told = saved["labelling"] and Labelling(**_with_tuples(saved["labelling"]))
    drivers = tuple(Driver(**_with_tuples(driver)) for driver in saved.get("drivers", ()))
    categories = tuple(Category(**_with_tuples(category)) for category in saved.get("categories", ()))
    widths = len(lists["exog_names"]), len(names_of(drivers)), len(categories), len(lists["attribute_names"])
    rows = EndToEnd.empty(len(lists["channels"]), told is not None, *widths)
    rows = rows._replace(time=np.empty(0)) if timed else rows
    return History(rows, labelling=told, drivers=drivers, categories=categories, **lists)


def _array_json(array: np.ndarray | None) -> Any:
    if array is None:
        return None
    return (np.where(np.isnan(array), None, array) if array.dtype.kind == "f" else array).T.tolist()  # type: ignore[call-overload]


def _array_from(saved: Any, like: np.ndarray, count: int) -> np.ndarray:
    return np.ascontiguousarray(np.array(saved, like.dtype).reshape(*like.shape[1:], count).T)


def _as_json(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _as_json(part) for name, part in value.items()}
    return list(map(_as_json, value)) if isinstance(value, tuple) else value


def _with_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _with_tuples(part) for name, part in value.items()}
    return tuple(map(_with_tuples, value)) if isinstance(value, list) else value

"""A posterior as plain JSON values, in the terms of the public interface. Floats keep every digit."""

from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from tass_jax._checks import fit_findings
from tass_jax._evaluate.skill import skill_of
from tass_jax._evaluate.track_record import Skill, TrackRecord
from tass_jax._fit.settings import Choice, Estimate, Finding, Fit, Settings
from tass_jax._fit.tracking import FilterState, Tracker
from tass_jax._io.saved_history import fitted_from, fitted_json, history_from, history_json
from tass_jax._io.saved_reading import own_reading_from, own_reading_json
from tass_jax._model.clocks.aligned_moves import AlignedGrid
from tass_jax._model.clocks.base import Grid
from tass_jax._model.params import Params
from tass_jax._model.validation import check_params
from tass_jax._predict.posterior import Filtered, Posterior, View
from tass_jax._predict.training import Training
from tass_jax._predictor.saving import predictor_from, predictor_json

Json = dict[str, Any]
_COUNTS = ("regimes", "ar_order")
_SKILL = ("skill", "std_error", "spells", "cover_80", "mae", "renewal_mae", "share_ended")
_TRACK_RECORD = ("origin", "actual", "lo_80", "median", "hi_80", "pit")


def plain(values: Any) -> Any:
    """Numbers as nested lists, with None for NaN."""
    array = np.asarray(values, float)
    return np.where(np.isnan(array), None, array).tolist()  # type: ignore[call-overload]


def _params_from(saved: Json) -> Params:
    check_params(params := Params(**saved))
    return params


def options_json(settings: Settings) -> Json:
    """The options by the names and values that `fit` takes."""
    options = {field.name: getattr(settings, field.name) for field in fields(settings) if field.name != "may_add_tails"}
    options |= {name: "auto" for name in _COUNTS if options[name] is None}
    return options | {
        "fixed": {name: plain(v) for name, v in settings.fixed.items()},
        "init": settings.init and settings.init.to_dict(),
    }


def _settings_from(saved: Json) -> Settings:
    options: Json = {name: tuple(value) if isinstance(value, list) else value for name, value in saved.items()}
    options |= {name: None for name in _COUNTS if options[name] == "auto"}
    options["init"] = saved["init"] and _params_from(saved["init"])
    return Settings(**options)


def _warning_json(finding: Finding) -> Json:
    return {"text": finding.text, "serious": bool(finding.serious), "minor": bool(finding.minor), "check": finding.name}


def _warning_from(saved: Json) -> Finding:
    return Finding(saved["text"], saved["serious"], saved["minor"], saved["check"])


def _candidate_json(estimate: Estimate, warnings: tuple[Finding, ...]) -> Json:
    return {
        "params": estimate.params.to_dict(),
        "likelihood": plain(estimate.value),
        "bic": plain(estimate.bic),
        "parameters": estimate.free,
        "converged": bool(estimate.converged),
        "alpha_held": estimate.alpha_from_durations,
        "by_spells": estimate.by_spells,
        "warnings": list(map(_warning_json, warnings)),
        "choices": [{"option": c.option, "kept": bool(c.kept), "text": c.text} for c in estimate.choices],
        "season": estimate.season,
    }


def _estimate_from(saved: Json) -> Estimate:
    value, bic = np.array([saved["likelihood"], saved["bic"]], float).tolist()
    choices = tuple(Choice(c["option"], c["kept"], c["text"]) for c in saved["choices"])
    counts, warnings = (
        (saved["parameters"], saved["converged"], saved["alpha_held"]),
        map(_warning_from, saved["warnings"]),
    )
    return Estimate(
        _params_from(saved["params"]),
        value,
        bic,
        *counts,
        choices,
        saved["season"],
        tuple(warnings),
        saved["by_spells"],
    )


def fit_json(training: Training) -> Json:
    """Every candidate, with what the checks found of it."""
    fit = training.fit
    each = (training if k == fit.chosen else training.choosing(k) for k in range(len(fit.estimates)))
    candidates = [_candidate_json(one.fit.estimate, fit_findings(one)) for one in each]
    return {"options": fit.settings and options_json(fit.settings), "candidates": candidates, "chosen": fit.chosen}


def fit_from(saved: Json) -> Fit:
    settings = saved["options"] and _settings_from(saved["options"])
    return Fit(settings, tuple(map(_estimate_from, saved["candidates"])), saved["chosen"])


def _skill_json(skill: Skill) -> Json:
    past = zip(_TRACK_RECORD, skill.track_record, strict=True)
    return dict(zip(_SKILL, plain(skill[:-1]), strict=True)) | {name: column.tolist() for name, column in past}


def _skill_from(saved: Json) -> Skill:
    value, error, spells, cover, miss, rule_miss, ended = np.array([saved[name] for name in _SKILL], float).tolist()
    past = TrackRecord(*(np.array(saved[name]) for name in _TRACK_RECORD))
    return Skill(value, error, int(spells), cover, miss, rule_miss, ended, past)


def _grid_json(grid: Grid) -> Json:
    return grid._asdict() | {"aligned": isinstance(grid, AlignedGrid)}


def _grid_from(saved: Json) -> Grid:
    return (AlignedGrid if saved.get("aligned") else Grid)(saved["cells"], saved["block"])


def _clock_json(tracker: Tracker, state: FilterState) -> Json:
    laws = {"at_last_observed": state.law_seen.tolist(), "at_last": state.law.tolist()}
    return {"loglik": state.loglik, "observed_to": state.seen, "readings": tracker.readings.tolist(), **laws}


def _state_from(saved: Json | None, tracker: Tracker, posterior: Posterior) -> FilterState:
    """The saved law of the clock. If this release cuts the circle into other cells, the series is filtered again."""
    if (
        not saved
        or len(saved["readings"]) != len(tracker.readings)
        or not np.allclose(saved["readings"], tracker.readings, 0, 1e-9)
    ):
        return tracker.advance(posterior.data)
    return FilterState(
        saved["loglik"], saved["observed_to"], np.array(saved["at_last_observed"]), np.array(saved["at_last"])
    )


def posterior_json(posterior: Posterior) -> Json:
    training, history, predictor = posterior.training, posterior.history, posterior.training.predictor
    alone, skill = posterior.rests_on_filter or posterior.carried is not None, skill_of(training)
    trackers = posterior.trackers if posterior.averages and predictor is None else []
    draws = [{"params": t.params.to_dict(), "grid": _grid_json(t.grid)} for t in trackers]
    for draw, tracker, state in zip(draws, trackers, posterior.states, strict=True) if alone and draws else ():
        draw["clock"] = _clock_json(tracker, state)
    # The grid is kept only if it was chosen, which a predictor of a long log never needs.
    has_grid = predictor is None or "tracker" in training.results
    return {
        "history": history_json(history),
        "fitted_on": fitted_json(history, training.history),
        "fit": fit_json(training),
        "sharpened": bool(training.is_sharpened),
        "predictor": predictor and predictor_json(predictor),
        "skill": skill and _skill_json(skill),
        "own_reading": own_reading_json(training),
        "grid": _grid_json(training.tracker.grid) if has_grid else None,
        "view": asdict(posterior.view),
        "clock": _clock_json(training.tracker, posterior.state) if alone else None,
        "draws": draws,
    }


def posterior_from(saved: Json) -> Posterior:
    history, view, fit = history_from(saved["history"]), View(**saved["view"]).checked(), fit_from(saved["fit"])
    results: dict[Any, Any] = {"sharpened": saved["sharpened"]}
    if saved["grid"]:
        results["tracker"] = Tracker(fit.estimate.params, _grid_from(saved["grid"]))
    if saved["predictor"]:
        results["predictor"] = predictor_from(saved["predictor"])
    elif "seasons" in saved:  # of an earlier format, whose predictor is learnt again
        results["seasons"] = saved["seasons"]
    if saved["skill"]:
        results["skill"] = _skill_from(saved["skill"])
    results |= own_reading_from(saved.get("own_reading"))
    if trackers := [Tracker(_params_from(draw["params"]), _grid_from(draw["grid"])) for draw in saved["draws"]]:
        results["draws", view.seed] = trackers
    posterior = Posterior(history, Training(fitted_from(history, saved["fitted_on"]), fit, results), view)
    if not saved["clock"]:
        return posterior
    states = [
        _state_from(draw.get("clock"), own, posterior) for draw, own in zip(saved["draws"], trackers, strict=True)
    ]
    state = _state_from(saved["clock"], posterior.training.tracker, posterior)
    return replace(posterior, filtered=Filtered(history, state, {view.seed: states} if states else {}))

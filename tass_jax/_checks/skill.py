"""How the predictions fared on spells that nothing was learnt from."""

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._data.future_columns import future_columns
from tass_jax._model.arrays import special

_CLEAR_LOSS = -0.1
_BEYOND_CHANCE = 0.99  # one-sided, since every fit is tested
_TOO_GOOD = 0.15  # the median's error, over the simple rule's
_TELLING_MISS = 1.0  # in steps: the least error of the rule beside which that means anything


def _loses(fit: Subject) -> Facts:
    if (skill := fit.skill) is None or skill.is_short:
        return
    if skill.value < min(_CLEAR_LOSS, -special().stdtrit(skill.spells - 1, _BEYOND_CHANCE) * skill.error):
        advice = "Fit the labels alone, or look for wrong labels." if fit.settings.sharpen else "Use sharpen=True."
        yield {"loss": -skill.value, "advice": advice}


def _never_errs(fit: Subject) -> Facts:
    history, skill = fit.training.history, fit.skill
    columns = [*history.driver_columns, *history.attribute_names, *(name for name in history.channels if name)]
    if history.drivers:  # a channel that counts down is left out as it is read, but a driver was asked for by name
        names = history.driver_names
        if found := future_columns(fit.rows._replace(values=fit.rows.drivers), names, fit.settings.final):
            yield {"what": f"The driver {names[found[0]]!r} tells exactly when a change comes, so it"}
            return
    if skill is None or skill.is_short or not columns or skill.rule_miss < _TELLING_MISS:
        return
    # A timetable can date changes exactly too, and the calendar gives nothing away.
    if skill.miss < _TOO_GOOD * skill.rule_miss and (history.drivers or fit.estimate.season is None):
        listed = ", ".join(map(repr, columns[:4])) + (", ..." if len(columns) > 4 else "")
        yield {"what": f"On past spells the dates hardly ever erred, so a column ({listed})"}


LOSES_TO_RENEWAL = Check(
    "loses to the simple rule",
    _loses,
    "On past spells the dates were {loss:.0%} worse than the renewal rule's, which reads only how long the regime "
    "has lasted.",
    "{advice}",
)
NEVER_ERRS = Check(
    "never errs",
    _never_errs,
    "{what} may have been worked out from the future.",
    "Check that it is truly known when a prediction is made, and leave it out if not.",
    "warning",
)

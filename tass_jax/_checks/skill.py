"""How the predictions fared on spells that nothing was learnt from."""

from tass_jax._checks.check import Check, Facts, Subject

_CLEAR_LOSS = -0.1


def _loses(fit: Subject) -> Facts:
    if (skill := fit.skill) is not None and skill.value < min(_CLEAR_LOSS, -2 * skill.error):
        advice = "Fit the labels alone, or look for wrong labels." if fit.settings.sharpen else "Use sharpen=True."
        yield {"loss": -skill.value, "advice": advice}


LOSES_TO_RENEWAL = Check(
    "loses to the simple rule",
    _loses,
    "On past spells the dates were {loss:.0%} worse than the renewal rule's, which reads only how long the regime "
    "has lasted.",
    "{advice}",
)

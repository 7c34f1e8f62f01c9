"""Whether the labels are right, and enough."""

import numpy as np

from tass_jax._checks.check import Check, Facts, Subject
from tass_jax._fit.spells.labels import wrong_rows

_MANY_WRONG, _TOO_MANY_WRONG = 0.01, 0.1  # shares of the labels
_LEAST_SPELLS, _SHORT = 4, 10  # that ended, in all
_RARE = 2  # spells of one regime


def _wrong_labels(fit: Subject) -> Facts:
    if fit.settings.order != "cycle" or fit.settings.final:
        return
    rows, history = fit.rows, fit.training.history
    wrong, known = wrong_rows(rows.labels, fit.path, rows.first, fit.regimes), int((rows.labels >= 0).sum())
    if len(wrong) > max(2, _MANY_WRONG * known):
        first = history.place_of_row(wrong[0])
        weight = "serious" if len(wrong) > _TOO_MANY_WRONG * known else "warning"
        yield {"wrong": len(wrong), "known": known, "first": first, "weight": weight}


def _complete(fit: Subject) -> int:
    """How many lengths were seen. In a panel the cut ends of several records make up for whole spells."""
    spells = fit.spells
    return int(spells.whole.sum() + (spells.ended & ~spells.began).sum() // 2)


def _few_spells(fit: Subject) -> Facts:
    least = 2 * fit.regimes if fit.settings.order == "cycle" and not fit.settings.final else _LEAST_SPELLS
    if (count := _complete(fit)) < least:
        yield {"count": count, "least": least}


def _short_record(fit: Subject) -> Facts:
    if (count := _complete(fit)) < _SHORT and not any(_few_spells(fit)):
        yield {"count": count}


def _rare_regime(fit: Subject) -> Facts:
    counts = np.bincount(fit.spells.regime[fit.spells.ended], minlength=fit.regimes)
    rare = [j for j in np.flatnonzero(counts <= _RARE) if j not in fit.settings.final]
    if rare and fit.labelling and _complete(fit) >= _SHORT and not any(_few_spells(fit)):
        seen = [f"{fit.labelling.names[j]} {('never', 'only once', 'only twice')[counts[j]]}" for j in rare]
        yield {"seen": ", ".join(seen[:4]) + f" and {len(seen) - 4} more as seldom" * (len(seen) > 4)}


WRONG_LABELS = Check(
    "wrong labels",
    _wrong_labels,
    "{wrong:,} of the {known:,} labels break the cycle or flicker, the first {first}, and were taken to be wrong.",
    "Correct them, or give order='free' if they are right.",
)
FEW_SPELLS = Check(
    "few spells",
    _few_spells,
    "The series holds only {count} complete spell(s), and {least} or more are needed to learn how regular they are.",
    "Use a longer series.",
)
SHORT_RECORD = Check(
    "short record",
    _short_record,
    "The record is short: its {count} complete spells say little of how lengths vary, or of how well the dates do.",
    "Plan by the whole interval, and refit as spells end.",
    "warning",
)
RARE_REGIME = Check(
    "rare regime",
    _rare_regime,
    "Little is known of regimes that were seldom seen to end ({seen}), so their lengths lean on the others'.",
    "Plan by the whole interval while one of them holds.",
    "warning",
)

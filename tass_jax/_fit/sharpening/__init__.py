"""Corrects the clock's predictions by how they fared on the labelled past.

For each regime, five simple experts give a law of the wait: the clock, the clock with its evidence tempered, the
lengths of the record's recent spells, a timetable by age and calendar, and the calendar alone. Two learners read those
laws and the recent values: a product of the experts, tilted by the values, and the waits that followed similar rows.
The answer is the weighted average of all seven that had the least CRPS on spells left out of the fit. This is learnt
twice, with the labels shown and with them hidden. The second also corrects the chance of each regime, and takes over
as the last label grows old.
"""

from tass_jax._fit.sharpening.origins import BLOCKS
from tass_jax._fit.sharpening.past_scores import Record, Trial, record_of
from tass_jax._fit.sharpening.plan import LEAST_SPELLS, Plan, make_plan
from tass_jax._fit.sharpening.sharpener import Reading, Sharpener, fit_sharpener
from tass_jax._fit.sharpening.spells import History

__all__ = [
    "BLOCKS",
    "LEAST_SPELLS",
    "History",
    "Plan",
    "Reading",
    "Record",
    "Sharpener",
    "Trial",
    "fit_sharpener",
    "make_plan",
    "record_of",
]

"""The experts, by the stage at which they join the pool. A new one is a file here, and a line in `STAGES`.

Those of the first stage read no row, so they can also speak of spells that have not begun. Each later stage may read
the features, and the laws of the stages before it.
"""

from typing import NamedTuple

from tass_jax._predictor.experts.boosting import Boosting
from tass_jax._predictor.experts.calendar import Calendar, Timetable
from tass_jax._predictor.experts.forest import Forest
from tass_jax._predictor.experts.life_table import LifeTable
from tass_jax._predictor.experts.motion import Motion
from tass_jax._predictor.experts.odds_regression import OddsRegression
from tass_jax._predictor.experts.renewal import Renewal
from tass_jax._predictor.task import Expert


class Entry(NamedTuple):
    kind: type[Expert]
    needs_labels: bool = False  # whether it reads the episode's age, which is unknown where the labels have ended
    of_spells_only: bool = False  # whether it speaks only of the next change


STAGES: tuple[dict[str, Entry], ...] = (
    {
        "life table": Entry(LifeTable, needs_labels=True),
        "renewal": Entry(Renewal, needs_labels=True),
        "calendar": Entry(Calendar),
        "timetable": Entry(Timetable, needs_labels=True),
    },
    {"motion": Entry(Motion, of_spells_only=True)},
    {"forest": Entry(Forest), "boosting": Entry(Boosting)},
    {"odds regression": Entry(OddsRegression)},
)

"""The experts. A new one is one file here, and one line in a table. Each may read the answers of those before it."""

from tass_jax._stacking.experts.base import Expert
from tass_jax._stacking.experts.clock import FirstPassage
from tass_jax._stacking.experts.forest import Forest
from tass_jax._stacking.experts.motion import Motion
from tass_jax._stacking.experts.regression import Regression
from tass_jax._stacking.experts.renewal import Renewal
from tass_jax._stacking.experts.tilt import Tilt
from tass_jax._stacking.experts.timetable import Calendar, Timetable

# These read the spells so far, so they need the present label.
OF_SPELLS: dict[str, type[Expert]] = {"renewal": Renewal, "clock": FirstPassage, "timetable": Timetable}
# These need only the origins, so they can learn any wait.
OF_RETURNS: dict[str, type[Expert]] = {"regression": Regression, "forest": Forest, "tilt": Tilt}
OF_FEATURES: dict[str, type[Expert]] = {"calendar": Calendar, "motion": Motion} | OF_RETURNS

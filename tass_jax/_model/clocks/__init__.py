"""The clocks. A new one is one file here, and one line in this table."""

from tass_jax._model.clocks.base import Clock
from tass_jax._model.clocks.renewing import Renewing
from tass_jax._model.clocks.wrapped import Wrapped

CLOCKS: dict[str, Clock] = {
    "wrapped": Wrapped(),
    "renewing": Renewing(),
}

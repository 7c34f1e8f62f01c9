"""The kinds of value. A new kind is one file here, and one line in this table."""

from tass_jax._core.emissions.base import Emission
from tass_jax._core.emissions.normal import Normal

EMISSIONS: dict[str, Emission] = {
    "normal": Normal(),
}

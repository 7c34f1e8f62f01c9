"""The kinds of value. A new kind is one file here, and one line in this table."""

from tass_jax._model.emissions import binary, censored, count, cuberoot, intermittent, lognormal, normal
from tass_jax._model.emissions.base import Emission

EMISSIONS: dict[str, Emission] = {
    "normal": normal.Normal(),
    "lognormal": lognormal.Lognormal(),
    "cuberoot": cuberoot.CubeRoot(),
    "count": count.Count(),
    "binary": binary.Binary(),
    "intermittent": intermittent.Intermittent(),
    "censored": censored.Censored(),
    "censored_lognormal": censored.CensoredLognormal(),
}

"""An emission that the package lacks: an autoregression with logistic noise."""

from tass_jax._model.arrays import namespace, sigmoid, special
from tass_jax._model.emissions.autoregression import MEMORY, NOISE, predict
from tass_jax._model.emissions.base import EFFECTS, LEVEL, Emission


class Logistic(Emission):
    words = "logistic"
    fields = (LEVEL, MEMORY, NOISE, *EFFECTS)

    def log_density(self, p, at, x):
        law = predict(p, at)
        error = (x - law.mean) / law.scale
        return error - 2 * namespace(error).logaddexp(0, error) - law.log_scale

    def cdf(self, p, at, x):
        law = predict(p, at)
        return sigmoid((x - law.mean) / law.scale)

    def sample(self, p, at, noise):
        law, log_ndtr = predict(p, at), special(noise).log_ndtr
        return law.mean + law.scale * (log_ndtr(noise) - log_ndtr(-noise))

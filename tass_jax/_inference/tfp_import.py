"""TensorFlow Probability on JAX, or why it cannot be had."""

from importlib.metadata import distributions

from tass_jax._errors import TassError

try:
    from tensorflow_probability.substrates import jax as tfp
except Exception as error:  # a release that is too old for JAX fails in many ways
    _cause = (
        "The stable tensorflow-probability has overwritten tfp-nightly, and does not work with this JAX"
        if any(distributions(name="tensorflow-probability"))
        else "TensorFlow Probability is missing or damaged"
    )
    raise TassError(
        f"{_cause} ({type(error).__name__}: {error}). Only TassDistribution needs it. To mend it, run "
        "`pip uninstall -y tensorflow-probability tfp-nightly` and then `pip install tfp-nightly`."
    ) from error

__all__ = ["tfp"]

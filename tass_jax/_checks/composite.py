"""Whether CTL2's own bias breaks its confidence intervals."""

from statistics import NormalDist

import numpy as np

from tass_jax._checks.check import Check, Facts
from tass_jax._model.params import quantity_names
from tass_jax._predict.posterior import Posterior

_BREAKING_BIAS = 0.9  # in standard errors. A 95% interval then holds the truth 85% of the time.
_SURE = 3.0  # times the simulation's own error


def _biased(posterior: Posterior) -> Facts:
    if posterior.method != "ctl2" or posterior.params.regimes == 1:
        return
    covariance = posterior.training.covariance
    assert covariance.bias is not None
    bias, names = covariance.bias.of_quantities, quantity_names(posterior.params)
    sizes = np.nan_to_num(np.abs(bias) / covariance.std_errors)
    if len(broken := np.flatnonzero(sizes > max(_BREAKING_BIAS, _SURE * covariance.bias.noise))):
        worst, law = sizes.argmax(), NormalDist()
        cover = law.cdf(law.inv_cdf(0.975) - sizes[worst]) - law.cdf(law.inv_cdf(0.025) - sizes[worst])
        yield {"all": ", ".join(names[i] for i in broken), "name": names[worst], "bias": bias[worst], "cover": cover}


BIASED = Check(
    "ctl2 is biased",
    _biased,
    "CTL2 has a bias here, which its confidence intervals leave out, in {all}. The worst is {name}: it is off by about "
    "{bias:+.2g}, so its 95% interval holds the truth about {cover:.0%} of the time.",
    "Use method='mle', which has no such bias.",
    "warning",
)

"""From the experts' opinions to one joint law of the present regime and the wait."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.analogues import Analogues, analogue_law, fit_analogues
from tass_jax._fit.sharpening.experts import Opinions
from tass_jax._fit.sharpening.features import PER_CHANNEL, Ranks, fit_ranks
from tass_jax._fit.sharpening.laws import crps, hats, steps
from tass_jax._fit.sharpening.origins import BLOCKS, Origins
from tass_jax._fit.sharpening.past_scores import earned_share
from tass_jax._fit.sharpening.pool import fit_pools
from tass_jax._fit.sharpening.product import Product, Terms, fit_products, product_law

KNOTS = 4  # of a tilt, in log wait
FLOOR = 3e-3  # under each expert's chances, so that none has a veto
WAIT_RIDGE = 3.0
REGIME_RIDGE = 1.0
LEARNER_PRIOR = (12, 6)  # the product's and the analogues' weights in the pool, where an expert's is 1
CUE_ODDS = 3.0  # how much oftener a tree tries an expert's mean, the age or the calendar than a feature of one channel


class Scales(NamedTuple):
    values: Ranks
    cues: Ranks
    longest: float  # the wait at the last knot


class WaitModel(NamedTuple):
    """The wait, given that one regime is the present one."""

    scales: Scales
    product: Product
    analogues: Analogues
    pool: np.ndarray  # over the experts, their product and the analogues


class RegimeModel(NamedTuple):
    ranks: Ranks
    product: Product
    share: float  # the plain clock has the rest


class Head(NamedTuple):
    waits: list[WaitModel]
    regime: RegimeModel | None  # None where the labels tell


def _ridge(size: float, features: int, channel_features: int) -> np.ndarray:
    """The first feature is the constant. With more channels, each is expected to tell less."""
    return np.r_[1.0, np.full(features - 1, size * np.sqrt(max(channel_features / PER_CHANNEL, 1)))]


def _cues(opinions: Opinions, j: int) -> np.ndarray:
    means = opinions.laws[j] @ np.sqrt(steps(opinions.laws))
    return np.column_stack([*means, opinions.age[j], np.split(opinions.calendar, 2, axis=1)[0]])


def _wait_terms(scales: Scales, opinions: Opinions, j: int) -> tuple[Terms, np.ndarray]:
    """What the product reads, and what the trees read."""
    z, wait = scales.values(opinions.values), steps(opinions.laws)
    broad = 1 / (scales.longest / 2 + wait) ** 2
    logs = np.log(opinions.laws[j].transpose(1, 0, 2) + FLOOR * broad / broad.sum(), order="C")
    basis = hats(np.log(wait), 0, np.log(scales.longest), KNOTS)
    terms = Terms(logs, np.column_stack([np.ones(len(z)), z, z**2 - 1]), basis)
    return terms, np.hstack([z, scales.cues(_cues(opinions, j))])


def _regime_terms(ranks: Ranks, opinions: Opinions) -> Terms:
    z = np.column_stack([np.ones(len(opinions.values)), ranks(opinions.values), opinions.calendar])
    return Terms(np.log(opinions.beliefs + FLOOR), z, np.eye(opinions.beliefs.shape[2]))


def _members(product: Product, analogues: Analogues, laws: np.ndarray, terms: Terms, z: np.ndarray) -> np.ndarray:
    return np.stack([*laws, product_law(product, terms), analogue_law(analogues, z, laws.shape[-1] - 1)])


def _fit_waits(opinions: Opinions, origins: Origins, j: int, always: bool) -> tuple[WaitModel, np.ndarray]:
    """The model, and its law at every origin when that origin's block is left out."""
    inside = origins.regime == j
    own, experts, features = origins.at(inside), opinions.laws.shape[1], opinions.values.shape[1]
    ranks = fit_ranks(opinions.values[inside]), fit_ranks(_cues(opinions, j)[inside])
    scales = Scales(*ranks, float(np.quantile(own.wait, 0.95) + 1))
    terms, z = _wait_terms(scales, opinions, j)
    ridge = _ridge(WAIT_RIDGE, terms.z.shape[1], features)
    products = fit_products(
        terms.at(inside), own.wait - 1, own.worth(), own.block, np.full(experts, 1 / experts), ridge
    )
    odds = np.where(np.arange(z.shape[1]) < features, np.sqrt(PER_CHANNEL / max(features, 1)), CUE_ODDS)
    analogues = fit_analogues(z[inside], odds, own)
    members = np.empty((experts + 2, *opinions.laws.shape[2:]))
    for b in np.unique(origins.block):
        out = origins.block == b
        members[:, out] = _members(products[b], analogues[b], opinions.laws[j][:, out], terms.at(out), z[out])
    pools = np.array(fit_pools(members[:, inside], own, np.r_[np.ones(experts), LEARNER_PRIOR]))
    unseen = np.einsum("ne,enh->nh", pools[origins.block], members)
    share = 1.0 if always else earned_share(crps(unseen[inside], own.wait) - crps(members[0, inside], own.wait), own)
    pool = share * pools[BLOCKS] + (1 - share) * np.eye(len(members))[0]
    return WaitModel(scales, products[BLOCKS], analogues[BLOCKS], pool), share * unseen + (1 - share) * members[0]


def _fit_regime(opinions: Opinions, origins: Origins, always: bool) -> tuple[RegimeModel, np.ndarray]:
    ranks = fit_ranks(opinions.values)
    terms, powers = _regime_terms(ranks, opinions), np.eye(opinions.beliefs.shape[1])[0]
    ridge = _ridge(REGIME_RIDGE, terms.z.shape[1], opinions.values.shape[1])
    products = fit_products(terms, origins.regime, origins.worth(), origins.block, powers, ridge)
    unseen = np.array([product_law(product, terms) for product in products])[origins.block, np.arange(len(terms.z))]
    plain, truth = opinions.beliefs[:, 0], terms.basis[origins.regime]
    share = 1.0 if always else earned_share(((unseen - truth) ** 2 - (plain - truth) ** 2).sum(1), origins)
    return RegimeModel(ranks, products[BLOCKS], share), share * unseen + (1 - share) * plain


def fit_head(opinions: Opinions, origins: Origins, hidden: bool, always: bool) -> tuple[Head | None, np.ndarray]:
    """The head, if any of it is used, and its law of the wait at each origin when that origin's block is left out."""
    waits, laws = zip(*(_fit_waits(opinions, origins, j, always) for j in range(len(opinions.laws))), strict=True)
    regime, belief = _fit_regime(opinions, origins, always) if hidden else (None, opinions.beliefs[:, 0])
    used = any(model.pool[1:].any() for model in waits) or (regime is not None and regime.share > 0)
    return Head(list(waits), regime) if used else None, np.einsum("nj,jnh->nh", belief, np.array(laws))


def head_law(head: Head, opinions: Opinions) -> np.ndarray:
    """The joint law, as (rows, regimes, horizon + 1)."""
    belief = opinions.beliefs[:, 0]
    if head.regime is not None:
        corrected = product_law(head.regime.product, _regime_terms(head.regime.ranks, opinions))
        belief = head.regime.share * corrected + (1 - head.regime.share) * belief
    laws = []
    for j, model in enumerate(head.waits):
        members = _members(model.product, model.analogues, opinions.laws[j], *_wait_terms(model.scales, opinions, j))
        laws.append(np.tensordot(model.pool, members, 1))
    return belief[:, :, None] * np.stack(laws, 1)

"""Reading the present regime and its wait from the values of a regular series: filters, and pools that correct them."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from tass_jax._model.spells import last_true
from tass_jax._predictor import tuning
from tass_jax._predictor.chain import SpellChain
from tass_jax._predictor.episodes import folds_of
from tass_jax._predictor.experts.renewal import novelty_prior
from tass_jax._predictor.hidden.evidence import STAGES, Autoregression, Classifier, Staged, staged
from tass_jax._predictor.hidden.filtering import Filter, Stretches, cell_edges, stretches_for
from tass_jax._predictor.hidden.regimes import RegimePool
from tass_jax._predictor.laws import interpolated
from tass_jax._predictor.origins import Origins, followed_rows, thinned
from tass_jax._predictor.ranks import Ranks
from tass_jax._predictor.task import Moments
from tass_jax._predictor.waits import Sample, WaitModel

_LEAST_MEMORY = 1000  # rows that a filter runs through before a prediction, or twice the longest spell
_LEAST_ROWS = 10

# The chance of each regime, and for each one that ends, knots and the cdf of the wait given that it is the present one.
Reading = tuple[np.ndarray, dict[int, tuple[np.ndarray, np.ndarray]]]


class Learners(NamedTuple):
    ranks: Ranks
    autoregression: Autoregression
    classifier: Classifier
    regimes: RegimePool
    waits: list[WaitModel | None]  # by regime


def _filter(chain: SpellChain, samples: dict[int, Sample], cuts: np.ndarray) -> Filter:
    seen, runs = chain.features.seen, chain.features.spells
    edges = cell_edges(max(sample.knots(np.zeros(0))[-len(tuning.TAIL_KNOTS) + 3] for sample in samples.values()) + 2)
    known = runs.regime >= 0
    shares = np.bincount(runs.regime[known], (runs.length - runs.entry + 1)[known], seen.regimes) + 1e-6
    shares, first = shares / shares.sum(), runs.regime[known & seen.is_first[runs.first]]
    opening = (np.bincount(first, minlength=seen.regimes) + 2 * shares) / (len(first) + 2)
    novel = novelty_prior(runs)
    paces = tuning.NOVEL_PACES if novel > tuning.FEW_RECORDS else np.ones(1)
    chances = np.where(paces == 1, 1 - novel, novel / max(len(paces) - 1, 1))
    found = Filter(edges, (edges[1:, None] > cuts[:, None]).sum(2), opening, np.empty(0), paces, chances)
    left = found.lengths(chain, thinned(runs.first, 20))[:, 0].mean(0)[:, ::-1].cumsum(1)[:, ::-1] * np.diff(edges)
    return found._replace(anywhere=shares[:, None] * left / left.sum(1, keepdims=True))


def _evidence(by_values: np.ndarray, by_neighbours: np.ndarray, labels: np.ndarray | None = None) -> np.ndarray:
    """(rows, filters, regimes, stages) relative densities. A label rules out the other regimes."""
    logs = np.einsum("fs,snjk->nfjk", tuning.FILTER_POWERS, [by_values, by_neighbours])
    if labels is not None:
        other = (labels[:, None] != np.arange(logs.shape[2])) & (labels[:, None] >= 0)
        logs = np.where(other[:, None, :, None], -np.inf, logs)
    return np.exp(logs - logs.max((2, 3), keepdims=True)) + 1e-12 * np.isfinite(logs)


def _by_filter(laws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The laws with the last filter's paces added up, and the chance that the pace is a new one."""
    filters = len(tuning.FILTER_POWERS)
    return np.add.reduceat(laws, np.arange(filters), axis=1), laws[:, filters:].sum((1, 2, 3))


def _given(edges: np.ndarray, laws: np.ndarray, knots: np.ndarray) -> dict[str, np.ndarray]:
    """Each filter's cdf of the wait, from (rows, filters, cells) laws in one regime."""
    totals = np.pad((laws.astype(float) + 1e-30).cumsum(-1), ((0, 0), (0, 0), (1, 0))).swapaxes(0, 1)
    return {f"filter {k}": interpolated(edges, own / own[:, -1:], knots) for k, own in enumerate(totals)}


def _sources(laws: np.ndarray, votes: np.ndarray) -> np.ndarray:
    """(filters + 1, rows, regimes)."""
    return np.stack([*laws.sum(3, dtype=float).swapaxes(0, 1), votes])


class Reader(NamedTuple):
    filter: Filter
    learners: Learners | None  # None if there are no values to read

    @classmethod
    def learn(cls, chain: SpellChain, samples: dict[int, Sample], without: frozenset[str]) -> Self:
        """The filters run through the labelled past with its labels hidden, and each row's fold left out."""
        features, seen, runs = chain.features, chain.features.seen, chain.features.spells
        rows = np.arange(np.flatnonzero(seen.path >= 0)[-1] + 1)[-tuning.FILTER_ROWS :]
        recent = (runs.regime >= 0) & (np.arange(len(runs.first)) >= runs.of_row[rows[0]])
        fold = np.maximum(folds_of(seen, runs, recent), 0)
        past, cuts = staged(features, rows, fold)
        found = _filter(chain, samples, cuts)
        if not features.x.shape[1] or len(past.row) < _LEAST_ROWS:
            return cls(found, None)
        ranks = Ranks.of(x := features.at(*Origins.at(rows), "none"))
        z, versions, by_row = ranks(x), Autoregression.versions(features, past), fold[runs.of_row[rows]]
        some = thinned(np.arange(len(past.row)), tuning.ORIGINS)
        classifier = Classifier.learn(z[past.row[some] - rows[0]], Staged(*(part[some] for part in past)), seen.regimes)
        votes, ratios = classifier.read(
            classifier.neighbours.mean_without(z, by_row, past.fold[some], classifier.table)
        )
        densities = np.empty(ratios.shape)
        for out in np.unique(by_row):
            densities[by_row == out] = versions[out].log_density(features, rows[by_row == out])
        quota = max(tuning.ORIGINS // len(samples), tuning.LEAST_ORIGINS)
        own = {j: np.intersect1d(followed_rows(seen, runs, runs.regime == j), rows) for j in samples}
        origins = {j: thinned(every, quota) for j, every in own.items() if len(every)}
        asked, begins = np.sort(np.concatenate(list(origins.values()))), rows[seen.is_first[rows] | (rows == rows[0])]
        evidence = _evidence(densities, ratios * np.isfinite(features.x[rows]).any(1)[:, None, None])
        stretches = Stretches(begins, np.diff(begins, append=rows[-1] + 1))
        laws, waits = _by_filter(found.run(chain, stretches, evidence, asked - rows[0]))[0], []
        for j in range(seen.regimes):
            if j in origins:
                given = partial(_given, found.edges, laws[np.searchsorted(asked, origins[j]), :, j])
                sample = samples[j]._replace(fold=np.where(samples[j].own, fold, -1))
            waits.append(
                WaitModel.learn(sample, Origins.at(origins[j]), "none", without, given)[0] if j in origins else None
            )
        spell, at = runs.of_row[asked], asked - rows[0]
        weight = np.array([len(own[j]) / len(origins[j]) for j in runs.regime[spell]])
        sources, count = _sources(laws, votes[at]), len(np.unique(spell))
        regimes = RegimePool.learn(sources, z[at], runs.regime[spell], weight, fold[spell], count)
        return cls(found, Learners(ranks, versions[-1], classifier, regimes, waits))

    def read(self, chain: SpellChain, rows: np.ndarray) -> Reading:
        features, seen, learners = chain.features, chain.features.seen, self.learners
        stretches, asked = stretches_for(seen, rows, int(max(2 * self.filter.edges[-1], _LEAST_MEMORY)))
        run, has_values = stretches.rows, np.isfinite(features.x[stretches.rows]).any(1)
        densities = ratios = np.zeros((len(run), seen.regimes, STAGES))
        if learners:
            z, classifier = learners.ranks(features.at(*Origins.at(run), "none")), learners.classifier
            votes, ratios = classifier.read(classifier.neighbours.mean(z, classifier.table))
            densities = learners.autoregression.log_density(features, run)
        evidence = _evidence(densities, ratios * has_values[:, None, None], seen.labels[run])
        laws, novel = _by_filter(self.filter.run(chain, stretches, evidence, asked))
        given = {j: partial(_given, self.filter.edges, laws[:, :, j]) for j in chain.waits}
        present = laws[:, 0].sum(2, dtype=float)
        waits = {j: (model.knots, given[j](model.knots)["filter 0"]) for j, model in chain.waits.items()}
        if not learners:
            return present, waits
        # The pools were learnt with every label hidden, so they take over as the last label grows old.
        stale = rows - last_true(seen.labels >= 0)[rows]
        share = np.where(stale > seen.position[rows], 1, np.minimum(2 * stale / features.design.cycle, 1))
        # At a pace that they have not seen, they give way to the filter that follows it.
        share, novel = (share * has_values[asked])[:, None], learners.regimes.nearness * novel[:, None]

        def blended(alone: np.ndarray, pooled: np.ndarray, paced: np.ndarray) -> np.ndarray:
            return alone + share * (pooled + novel * (paced - pooled) - alone)

        for j, model in enumerate(learners.waits):
            if model is not None:
                query = model.query(features, features.spells, Origins.at(rows), given[j])
                alone, *_, paced = query.earlier.values()
                waits[j] = model.knots, blended(alone, model.cdf(query), paced)
        sources = _sources(laws, votes[asked])
        return blended(present, learners.regimes.chances(sources, z[asked]), sources[-2]), waits


def guessed(chain: SpellChain, origins: Origins, shares: np.ndarray) -> Reading:
    """In a log, after its state became unknown: the last known spell if it still holds, and else any spell at random.

    `shares` is the time that was spent in each regime.
    """
    features, seen, runs = chain.features, chain.features.seen, chain.features.spells
    last = np.maximum(last_true(seen.path >= 0)[origins.rows], origins.rows - seen.position[origins.rows])
    waits, holds = {}, np.zeros((len(last), seen.regimes))
    idle = origins.time(seen) - seen.time[last]
    for j, model in chain.waits.items():
        then = model.query(features, runs, Origins.at(last))
        holds[:, j] = (seen.path[last] == j) * (
            1 - interpolated(model.knots, model.pool.cdf(then, 1), idle[:, None])[:, 0]
        )
        still = model.query(features, runs, Origins(last, idle))
        met = Moments.fresh(still.moments.record, still.moments.time)._replace(began=np.zeros(len(last), bool))
        waits[j] = model.pool.cdf(still, 1), model.pool.cdf(replace(still, moments=met), 1)
    chances = holds + (1 - holds.sum(1, keepdims=True)) * shares / shares.sum()
    share = holds / np.maximum(chances, 1e-300)
    return chances, {
        j: (chain.waits[j].knots, met + share[:, j, None] * (own - met)) for j, (own, met) in waits.items()
    }

"""How predictions are judged on the labelled past: from which rows, in which blocks, and against what."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.origins import BLOCKS, Origins, choose_origins
from tass_jax._fit.sharpening.past_scores import Record, Trial, record_of
from tass_jax._fit.sharpening.renewal import Renewal, fit_renewal, renewal_rule
from tass_jax._fit.sharpening.spells import Spells, labelled_spells

LEAST_SPELLS = 4  # whole ones, of each regime


class Plan(NamedTuple):
    spells: Spells
    origins: Origins
    block: np.ndarray  # of each row, or -1
    horizon: int
    cycle: float
    renewals: list[Renewal]  # without each block, and then with all

    def trial(self, sharpened: np.ndarray, plain: np.ndarray, with_rule: bool) -> Trial:
        """The scores of two laws of the wait at the origins, where the age is known as the renewal rule needs."""
        aged = self.spells.age(self.origins.row) >= 0
        judged = self.origins.at(aged)
        records = record_of(sharpened[aged], judged), record_of(plain[aged], judged)
        return Trial(judged.row, judged.wait, *records, self._rule(judged) if with_rule else None)

    def _rule(self, judged: Origins) -> Record:
        law = np.empty((len(judged.row), self.horizon + 1))
        for b in np.unique(judged.block):
            out = judged.at(judged.block == b)
            law[judged.block == b] = renewal_rule(self.renewals[b], out.regime, self.spells.age(out.row), self.horizon)
        return record_of(law, judged)


def make_plan(labels: np.ndarray, position: np.ndarray, regimes: int) -> Plan | None:
    """None if the spells are too few."""
    spells = labelled_spells(labels, position == 0)
    lengths = [spells.length[spells.whole & (spells.regime == j)] for j in range(regimes)]
    if min(map(len, lengths)) < LEAST_SPELLS:
        return None
    cycle = float(sum(length.mean() for length in lengths))
    horizon = int(min(2 * spells.length[spells.regime >= 0].max(), 12 * cycle)) + 10
    origins, block = choose_origins(spells, regimes, horizon)
    kept = (spells._replace(began=spells.began & (block != b)) for b in range(BLOCKS + 1))
    renewals = [fit_renewal(some, regimes, int(5 * cycle)) for some in kept]
    return Plan(spells, origins, block[spells.of_row], horizon, cycle, renewals)

"""Fitting the correction, and applying it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fitting.sharpening.experts import NAMES, Setting, Timetables, consult
from tass_jax._fitting.sharpening.features import choose_channels
from tass_jax._fitting.sharpening.head import Head, fit_head, head_law
from tass_jax._fitting.sharpening.history import History, Spells, labelled_spells, last_true
from tass_jax._fitting.sharpening.origins import (
    BLOCKS,
    Origins,
    choose_origins,
    enough_spells,
    mean_cycle,
    working_horizon,
)
from tass_jax._fitting.sharpening.record import Trial, earned_share, record_of
from tass_jax._fitting.sharpening.renewal import fit_renewal, renewal_rule
from tass_jax._fitting.sharpening.storage import decode, encode
from tass_jax._fitting.sharpening.timetable import fit_timetables, trials

CHUNK_CELLS = 200_000  # rows × horizon corrected at once


class Reading(NamedTuple):
    """The clock's pass over a history.

    `laws(rows, horizon)` is P(regime, wait = 1, ..., horizon) as (clocks, rows, regimes, horizon + 1), where the last
    cell holds all longer waits. The first clock is the plain model, and any others are variants of it.
    """

    history: History
    laws: Callable[[np.ndarray, int], np.ndarray]


class Sharpener(NamedTuple):
    setting: Setting
    tables: list[Timetables]
    known: Head | None  # None where the plain clock did as well
    hidden: Head | None
    known_trial: Trial
    hidden_trial: Trial | None

    @property
    def used(self) -> bool:
        return self.known is not None or self.hidden is not None

    @property
    def memory(self) -> int:
        """A prediction reads no more than this many rows before its own."""
        return 3 * self.setting.reach + 2

    def weights(self) -> dict[str, float]:
        """Each forecaster's share of the pool, averaged over the regimes."""
        head = self.known or self.hidden
        if head is None:
            return {"clock": 1.0}
        pool, names = np.mean([model.pool for model in head.waits], 0), (*NAMES, "product", "analogues")
        return {"clock": float(pool[: -len(names)].sum())} | dict(zip(names, pool[-len(names) :].tolist(), strict=True))

    def correction(self, reading: Reading, rows: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Its part of the law at ascending rows, as (rows, regimes, horizon), and the share left to the plain clock."""
        size = max(CHUNK_CELLS // self.setting.horizon, 16)
        parts = [self._correction(reading, rows[k : k + size], horizon) for k in range(0, len(rows), size)]
        return np.concatenate([law for law, _ in parts]), np.concatenate([left for _, left in parts])

    def _correction(self, reading: Reading, rows: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        start, own = max(rows[0] - self.memory, 0), self.setting.horizon
        history, local = reading.history.between(start, rows[-1] + 1), rows - start
        opinions = consult(self.setting, [self.tables], 0 * rows, history, local, reading.laws(rows, own))
        labelled = last_true(history.labels >= 0)[local]
        stale = np.where(local - labelled <= history.since_first()[local], local - labelled, np.inf)
        fresh = np.maximum(0, 1 - stale * len(self.tables) / self.setting.cycle)
        law, left = np.zeros((len(rows), len(self.tables), own + 1)), np.zeros(len(rows))
        for head, trial, part in ((self.known, self.known_trial, fresh), (self.hidden, self.hidden_trial, 1 - fresh)):
            share = 0.0 if trial is None else trial.share
            left += part * (1 - share)
            if head is not None and part.any():
                law += share * part[:, None, None] * head_law(head, opinions)
        # The chance of a longer wait is spread geometrically.
        beyond = 2 / own * (1 - 2 / own) ** np.arange(horizon - own)
        return np.concatenate([law[..., : min(own, horizon)], law[..., -1:] * beyond], -1), left

    def to_json(self) -> dict[str, Any]:
        return encode(self)

    @staticmethod
    def from_json(saved: dict[str, Any]) -> "Sharpener":
        return decode(Sharpener, saved)


def _fit_tables(
    spells: Spells, phase: np.ndarray, origins: Origins, periods: np.ndarray, regimes: int
) -> list[list[Timetables]]:
    """Each regime's timetables, for each block left out and then for none."""
    block = np.full(len(spells.start), -1)
    block[origins.spell] = origins.block
    subsets = [block[spells.of_row] != b for b in range(BLOCKS + 1)]
    fits = []
    for j in range(regimes):
        data = trials(spells, phase, j, periods)
        fits.append(map(Timetables, *(fit_timetables(data, periods, subsets, aged) for aged in (True, False))))
    return [list(tables) for tables in zip(*fits, strict=True)]


def fit_sharpener(
    shown: Reading, hidden: Reading | None, periods: Sequence[float] = (), always: bool = False
) -> Sharpener | None:
    """Learn from the clock's pass with the labels shown, and from one with all of them hidden. None if spells are few.

    Unless `always`, each correction counts only as far as it beat the plain clock on spells that it had not seen.
    """
    history, regimes = shown.history, shown.history.belief.shape[1]
    spells = labelled_spells(history.labels, history.first)
    if not enough_spells(spells, regimes):
        return None
    horizon, cycle = working_horizon(spells, regimes), mean_cycle(spells, regimes)
    origins = choose_origins(spells, regimes, horizon)
    renewal = fit_renewal(spells, regimes, int(5 * cycle))
    channels, panel = choose_channels(history, origins, cycle), bool(history.first[1:].any())
    setting = Setting(horizon, cycle, np.array(periods, float), channels, renewal, panel)
    tables = _fit_tables(spells, history.phase, origins, setting.periods, regimes)
    aged = spells.age(origins.row) >= 0
    judged = origins.at(aged)

    def learn(reading: Reading, blind: bool) -> tuple[Head | None, Trial]:
        clocks = reading.laws(origins.row, horizon)
        opinions = consult(setting, tables, origins.block, reading.history, origins.row, clocks)
        head, unseen = fit_head(opinions, origins, blind)
        unseen, clock = unseen[aged], clocks[0, aged].sum(1)
        plain = record_of(clock, judged)
        share = 1.0 if always else earned_share(record_of(unseen, judged), plain)
        sharpened = record_of(share * unseen + (1 - share) * clock, judged)
        rule = (
            None if blind else record_of(renewal_rule(renewal, judged.regime, spells.age(judged.row), horizon), judged)
        )
        return head if share else None, Trial(judged.row, judged.wait, sharpened, plain, rule, share)

    known_head, known_trial = learn(shown, False)
    hidden_head, hidden_trial = (None, None) if hidden is None else learn(hidden, True)
    return Sharpener(setting, tables[BLOCKS], known_head, hidden_head, known_trial, hidden_trial)

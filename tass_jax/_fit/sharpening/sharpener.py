"""Fitting the correction, and applying it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tass_jax._fit.sharpening.experts import Rules, Setting, Timetables, consult
from tass_jax._fit.sharpening.features import choose_channels
from tass_jax._fit.sharpening.head import Head, fit_head, head_law
from tass_jax._fit.sharpening.origins import BLOCKS
from tass_jax._fit.sharpening.past_scores import Trial
from tass_jax._fit.sharpening.plan import Plan
from tass_jax._fit.sharpening.spells import History, last_true
from tass_jax._fit.sharpening.storage import decode, encode
from tass_jax._fit.sharpening.timetable import fit_timetables, trials


class Reading(NamedTuple):
    """A history, and what the plain clock and then its variants predict at some of its rows."""

    history: History
    laws: np.ndarray  # (clocks, rows, regimes, horizon + 1) of the regime and the wait, with all longer waits last


class Sharpener(NamedTuple):
    setting: Setting
    rules: Rules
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

    def correction(self, reading: Reading, rows: np.ndarray, horizon: int) -> tuple[np.ndarray, np.ndarray]:
        """Its part of the law at these rows, as (rows, regimes, horizon), and the share left to the plain clock."""
        history, own, regimes = reading.history, self.setting.horizon, len(self.rules.timetables)
        opinions = consult(self.setting, [self.rules], 0 * rows, history, rows, reading.laws)
        stale = rows - last_true(history.labels >= 0)[rows]
        fresh = np.maximum(0, 1 - stale * regimes / self.setting.cycle) * (stale <= history.since_first()[rows])
        law, left = np.zeros((len(rows), regimes, own + 1)), np.zeros(len(rows))
        for head, part in ((self.known, fresh), (self.hidden, 1 - fresh)):
            if head is None:
                left += part
            elif part.any():
                law += part[:, None, None] * head_law(head, opinions)
        # The chance of a longer wait is spread geometrically.
        beyond = 2 / own * (1 - 2 / own) ** np.arange(horizon - own)
        return np.concatenate([law[..., : min(own, horizon)], law[..., -1:] * beyond], -1), left

    def to_json(self) -> dict[str, Any]:
        return encode(self)

    @staticmethod
    def from_json(saved: dict[str, Any]) -> "Sharpener":
        return decode(Sharpener, saved)


def _fit_rules(plan: Plan, phase: np.ndarray, periods: np.ndarray, regimes: int) -> list[Rules]:
    """Without each block, and then with all."""
    subsets, fits = [plan.block != b for b in range(BLOCKS + 1)], []
    for j in range(regimes):
        data = trials(plan.spells, phase, j, periods)
        fits.append(map(Timetables, *(fit_timetables(data, periods, subsets, aged) for aged in (True, False))))
    return [Rules(renewal, tables) for renewal, *tables in zip(plan.renewals, *fits, strict=True)]


def fit_sharpener(
    plan: Plan, shown: Reading, hidden: Reading | None, periods: Sequence[float], always: bool = False
) -> Sharpener:
    """Learn from the clocks' laws at the plan's origins, with the labels shown and with all of them hidden.

    Unless `always`, a part of the correction that lost to the plain clock on spells left out gives way to it.
    """
    history, origins = shown.history, plan.origins
    channels, panel = choose_channels(history, origins, plan.cycle), bool(history.first[1:].any())
    setting = Setting(plan.horizon, plan.cycle, np.array(periods, float), channels, panel)
    rules = _fit_rules(plan, history.phase, setting.periods, history.belief.shape[1])

    def learn(reading: Reading, blind: bool) -> tuple[Head | None, Trial]:
        opinions = consult(setting, rules, origins.block, reading.history, origins.row, reading.laws)
        head, unseen = fit_head(opinions, origins, blind, always)
        return head, plan.trial(unseen, reading.laws[0].sum(1), with_rule=not blind)

    known_head, known_trial = learn(shown, False)
    hidden_head, hidden_trial = (None, None) if hidden is None else learn(hidden, True)
    return Sharpener(setting, rules[BLOCKS], known_head, hidden_head, known_trial, hidden_trial)

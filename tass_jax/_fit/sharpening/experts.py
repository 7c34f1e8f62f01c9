"""What each simple forecaster says of the wait at some rows, supposing each regime in turn to be the present one."""

from typing import NamedTuple

import numpy as np

from tass_jax._fit.sharpening.features import Channels, value_features
from tass_jax._fit.sharpening.laws import normalised
from tass_jax._fit.sharpening.renewal import Renewal, renewal_law
from tass_jax._fit.sharpening.spells import History, apparent_spells
from tass_jax._fit.sharpening.timetable import Timetable, timetable_law

NAMES = ("recent spells", "timetable", "calendar")  # these follow the clocks


class Setting(NamedTuple):
    """What the fit fixes for good."""

    horizon: int
    cycle: float
    periods: np.ndarray
    channels: Channels
    panel: bool  # then the time since a record began is a feature

    @property
    def reach(self) -> int:
        """How far back a spell, or a regime that the clock was sure of, is remembered."""
        return int(max(5 * self.cycle, self.horizon))


class Timetables(NamedTuple):
    with_age: Timetable
    without_age: Timetable


class Rules(NamedTuple):
    """The experts that read spells alone."""

    renewal: Renewal
    timetables: list[Timetables]  # by regime


class Opinions(NamedTuple):
    laws: np.ndarray  # (regimes, experts, rows, horizon + 1), the plain clock first
    beliefs: np.ndarray  # (rows, clocks, regimes)
    values: np.ndarray  # (rows, features)
    calendar: np.ndarray  # (rows, 4 × periods), first harmonics first
    age: np.ndarray  # (regimes, rows), -1 if unknown


def consult(
    setting: Setting,
    rules: list[Rules],
    which: np.ndarray,
    history: History,
    rows: np.ndarray,
    clocks: np.ndarray,
) -> Opinions:
    """`clocks` is (clocks, rows, regimes, horizon + 1), and row i reads `rules[which[i]]`."""
    horizon, periods, phase = setting.horizon, setting.periods, history.phase[rows]
    spells = apparent_spells(history, setting.reach)
    regime, age = spells.regime[spells.of_row[rows]], spells.age(rows)
    ages = np.where((regime == np.arange(clocks.shape[2])[:, None]) & (age <= setting.reach), age, -1)
    # An expert that needs the age, and has none, repeats the last clock.
    laws = normalised(clocks).transpose(2, 0, 1, 3)[:, [*range(len(clocks)), *[-1] * len(NAMES)]]
    for j, (law, aged) in enumerate(zip(laws, ages >= 0, strict=True)):
        for k in np.unique(which):
            mine, both = which == k, (which == k) & aged
            if both.any():
                law[-3, both] = renewal_law(rules[k].renewal, spells, rows[both], horizon, setting.reach)
            law[-2, both] = timetable_law(rules[k].timetables[j].with_age, periods, phase[both], age[both], horizon)
            law[-1, mine] = timetable_law(
                rules[k].timetables[j].without_age, periods, phase[mine], 0 * age[mine], horizon
            )
    angle = 2 * np.pi * phase
    calendar = np.hstack([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)])
    values = value_features(history, setting.channels, rows, setting.cycle)
    if setting.panel:
        values = np.column_stack([values, history.position[rows]])
    return Opinions(laws, clocks.sum(3).transpose(1, 0, 2), values, calendar, ages)

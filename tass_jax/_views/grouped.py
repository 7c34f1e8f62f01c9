"""A model's description where its answer speaks of groups of regimes. Each index here is a group's."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from tass_jax._predict import coming_changes
from tass_jax._predict.group_changes import group_changes
from tass_jax._predict.groups import Groups
from tass_jax._predict.posterior import Posterior
from tass_jax._views.description import Description
from tass_jax._views.subject import Shown, posterior_of
from tass_jax._views.text import listed, rounded

_LEVELS = (80, 90, 95)


class GroupDescription(Description):
    def __init__(self, regimes: Description, groups: Groups) -> None:
        super().__init__(regimes.model)
        self._regimes, self._groups = regimes, groups
        self.count, self.is_final = len(groups.names), np.zeros(len(groups.names), bool)

    @property
    def of_regimes(self) -> Description:
        return self._regimes

    @property
    def names(self) -> Sequence[str]:
        return self._groups.names

    def path_of(self, one: Posterior) -> np.ndarray:
        return self._groups.of_regime[one.path]

    def summed(self, by_regime: np.ndarray) -> np.ndarray:
        return self._groups.summed(by_regime)

    def _renumbered(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(to_regime=self._groups.of_regime[table["to_regime"]])

    def coming(self, model: Shown, count: int) -> pd.DataFrame:
        here, ks = posterior_of(model), range(1, count + 1)
        return self._renumbered(
            coming_changes.wait_table(here, lambda now: group_changes(here, now, self._groups, ks), _LEVELS, False)
        )

    def start(self, model: Shown, which: int) -> pd.DataFrame:
        return self._renumbered(super().start(model, which))

    def wait_distribution(self, model: Shown, k: int) -> pd.DataFrame:
        here = posterior_of(model)
        return coming_changes.wait_distribution(here, lambda now: group_changes(here, now, self._groups, [k])[0])

    def past(self, model: Shown) -> pd.DataFrame:
        table = self._renumbered(model.change_points())
        return table[table["to_regime"] != self._groups.of_regime[table["from_regime"]]]

    @property
    def lead(self) -> int:
        return self._groups.channel

    @cached_property
    def lengths(self) -> np.ndarray:
        return self.summed(self._regimes.lengths)

    @cached_property
    def labels(self) -> list[str]:
        return list(self.names)

    @cached_property
    def titles(self) -> list[str]:
        return [f"the {name} phase" for name in self.names]

    @cached_property
    def marks(self) -> list[str]:
        return [name[0].upper() for name in self.names]

    def key(self, regime: int) -> str:
        return f"{self.names[regime].capitalize()}: {self._members(regime)}"

    def _members(self, group: int) -> str:
        own = self._groups.members[group]
        return f"regimes {listed(list(map(str, own)))}" if len(own) > 1 else f"regime {own[0]}"

    @property
    def contrast(self) -> list[str]:
        seen, each = self.values[self.lead], f"each {self.unit}"
        column, verb = {
            "level": ("mean", "averages {}"),
            "spread": ("noise", f"moves up or down by about {{}} {each}"),
            "direction": ("move", f"changes on average by {{}} {each}"),
        }[self._groups.trait]
        numbers = [rounded(value, np.abs(seen[column] - seen[column].iloc[0]).max()) for value in seen[column]]
        numbers[0] = verb.format(numbers[0])
        parts = [f"{numbers[g]} when {self.names[g]} ({self._members(g)})" for g in range(self.count)]
        return [f"What sets the phases apart: {self.channels[self.lead]} {listed(parts)}."]


def described(model: Shown, by_group: bool = True) -> Description:
    """Of the groups if the model has any, and otherwise of its regimes."""
    regimes, groups = Description(model), posterior_of(model).training.groups
    return GroupDescription(regimes, groups) if groups and by_group else regimes

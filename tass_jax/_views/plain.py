"""The default answer, in at most 20 lines: for the command, for `print(model)` and for a notebook."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tass_jax._views import tables, trust
from tass_jax._views.subject import Asked, Shown, posterior_of
from tass_jax._views.text import counted, printable
from tass_jax._views.words import Story

MOST_LINES = 20
_WIDTH = 100  # a longer sentence counts as more than one line
_CHANGES, _LEAST_RECORDS, _MOST_RECORDS, _MOST_WARNINGS, _MOST_EFFECTS, _MOST_NOTES = 3, 5, 10, 3, 2, 3


class Answer(NamedTuple):
    """All text here is printable."""

    headline: str
    present: list[str]
    table: tables.TextTable
    grounds: list[str]
    warnings: list[str]

    def body(self) -> list[str]:
        """The lines between the headline and the warnings."""
        return [
            *self.present,
            *([f"{self.table.title}:", *self.table.lines()] if self.table.rows else []),
            *self.grounds,
        ]


def _first(texts: Sequence[str], most: int, noun: str, where: str) -> list[str]:
    """At most so many texts. The last says how many were left out."""
    rest = f" ({counted(len(texts) - most, f'more {noun}')} in {where}.)"
    return list(texts) if len(texts) <= most else [*texts[: most - 1], texts[most - 1] + rest]


def _effects(story: Story) -> list[str]:
    """What the drivers do, the strongest first."""
    clear = sorted((e for e in story.about.effects if e.is_clear), key=lambda e: -abs(np.log(e.factor)))
    if story.about.effects and not clear:
        return ["No driver has a clear effect on how long a spell lasts."]
    return [f"Driver: {printable(e.sentence).removesuffix('.')}." for e in clear[:_MOST_EFFECTS]]


def answer(
    model: Shown,
    count: int | None = None,
    target: int | str | None = None,
    beside: Sequence[str] = (),
    asked: Asked | None = None,
) -> Answer:
    """Its table shrinks to leave room for the lines `beside` it, unless `count` changes were asked for."""
    story = Story(model, count or (1 if posterior_of(model).is_panel else _CHANGES), target=target, asked=asked)
    warnings = _first(trust.to_heed(story), _MOST_WARNINGS, "warning", "model.warnings (--verbose)")
    attributes = _first(trust.attributes(story), _MOST_EFFECTS, "attribute", "the report (--verbose)")
    present, grounds = story.context, [*_effects(story), *attributes, *trust.grounds(story)]
    taken = sum(1 + len(line) // _WIDTH for line in (*beside, story.answer, *present, *grounds, *warnings))
    room = MOST_LINES - taken - 2  # the table's title and header
    if story.is_panel:
        table = tables.records(story, int(np.clip(room, _LEAST_RECORDS, _MOST_RECORDS)), full=False)
    else:
        table = tables.coming_changes(story, full=False)
        rows = table.rows if count else table.rows[: max(room, 0)]
        table = table._replace(rows=rows if len(rows) > 1 or target is not None else [])  # one would only repeat
    return Answer(story.answer, present, table, grounds, warnings)


def notes_of(model: Shown) -> list[str]:
    """How the data was read."""
    return _first(list(map(printable, posterior_of(model).history.notes)), _MOST_NOTES, "note", "model.summary()")


def model_text(model: Shown) -> str:
    """What `print(model)` shows."""
    told = answer(model, beside=(notes := notes_of(model)))
    return "\n".join([told.headline, *told.body(), *notes, *(f"Warning: {text}" for text in told.warnings)])

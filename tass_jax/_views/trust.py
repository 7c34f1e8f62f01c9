"""How far to believe an answer: what it was learnt from, how such predictions fared, and what to heed."""

import numpy as np

from tass_jax._checks import findings
from tass_jax._evaluate.own_record import own_record_of
from tass_jax._evaluate.skill import skill_of
from tass_jax._evaluate.track_record import Skill
from tass_jax._model.arrays import special
from tass_jax._time.lengths import Ruler
from tass_jax._views.text import counted, listed, printable
from tass_jax._views.words import Story

_TIE = 0.03  # in skill
_BEYOND_CHANCE = 0.975  # one-sided, so that a gain is claimed when its 95% interval leaves out 0
_MOSTLY_ENDED = 0.75  # of the waits. With fewer, the errors so far are well below the final ones.
_NOT_OVER = "Those errors count only the time watched so far. {:.0%} of the waits are not over, so they will grow."
_NO_ERROR = 0.05  # of a step
_RULE = "a simple rule that goes by past lengths"
OWN_READING = "The changes scored are the model's own reading of the series, which flatters it."


def _learnt_from(story: Story) -> str:
    about, rows = story.about, story.posterior.history.rows
    size = about.span(np.fmax(rows.watched, rows.last_time).sum() if about.is_log else len(rows.time))
    if not story.is_panel:
        data = f"{size}, {about.extent}"
    else:
        data = f"{len(rows.origin):,} records, {about.extent if about.history.shares_time else f'{size} in all'}"
    changes = f", with {counted(int(about.seen.ended.sum()), 'change')}" if story.model.regimes > 1 else ""
    return f"Based on {about.name}: {data}{changes}."


def _on_own_reading(story: Story) -> list[str]:
    training, span = story.posterior.training, story.about.span
    if (record := own_record_of(training)) is None:
        cause = "The parameters were given" if training.fit.settings is None else "There are too few changes to test on"
        return [f"{cause}, so it has no track record. A backtest would set it beside simple rules."]
    return [
        f"Tested on its last {record.changes:,} changes, its dates were off by {span(record.miss)} on average, and its "
        f"80% intervals held {record.cover:.0%} of the time.",
        f"A simple rule that knows past lengths and when each spell began was off by {span(record.rule_miss)}.",
        OWN_READING,
    ]


def _fared(story: Story) -> list[str]:
    skill = skill_of(story.posterior.training)
    if story.model.regimes == 1:
        return ["If you know of a cycle, give the number of regimes and the cycle's length, and compare."]
    if not story.about.labelling:
        return _on_own_reading(story)
    if skill is None or not skill.spells:
        return ["It has no track record on these labels. A backtest would set it beside simple rules."]
    return track_record(skill, story.about.ruler)


def track_record(skill: Skill, ruler: Ruler) -> list[str]:
    """The gain over the simple rule, and then the two errors. A gain is claimed only if those bear it out."""
    unit = ruler.unit(max(skill.miss, skill.rule_miss))
    ours, theirs = unit.say(skill.miss), unit.say(skill.rule_miss)
    by_chance = special().stdtrit(max(skill.spells - 1, 1), _BEYOND_CHANCE) * skill.error
    is_clear = abs(skill.value) >= _TIE and abs(skill.value) > by_chance
    errors_differ = ours != theirs and max(skill.miss, skill.rule_miss) >= _NO_ERROR
    if is_clear and errors_differ and (skill.value > 0) == (skill.miss < skill.rule_miss):
        verdict = f"it did {abs(skill.value):.0%} {'better' if skill.value > 0 else 'worse'} than {_RULE}"
    elif is_clear and skill.value < 0:  # a warning may name this loss, so it is not called a tie
        verdict = f"its dates did about as well as {_RULE}, and its intervals did worse"
    else:
        verdict = f"it did about as well as {_RULE}"
        verdict += ": the gap is within chance" if errors_differ and not is_clear else ""
    caveat = " The record is short, so that is only a rough guide." if skill.is_short else ""
    held = "" if np.isnan(skill.cover) else f" Its 80% intervals held {skill.cover:.0%} of the time."
    return [
        f"Tested on {counted(skill.spells, 'past spell')}, {verdict}.{caveat}",
        f"Its dates were off by {ours} on average, and the rule's by {theirs}.{held}",
        *([_NOT_OVER.format(1 - skill.ended)] if skill.ended < _MOSTLY_ENDED else []),
    ]


def since_fit(story: Story) -> list[str]:
    """How the predictions have held on the rows that an update brought."""
    return [] if (record := story.model.since_fit) is None else [str(record)]


def attributes(story: Story) -> list[str]:
    """Which attributes and categories matter, the clearest first."""
    about, history = story.about, story.posterior.training.history
    columns = [printable(name) for name in (*history.attribute_names, *(one.name for one in history.categories))]
    if not columns or about.attributes or not about.labelling:
        return list(map(about.attribute_sentence, about.attributes))
    which = listed(columns, "or") if len(columns) < 4 else f"any of the {len(columns)} attributes"
    return [f"Taken alone, no clear effect was found of {which}."]


def grounds(story: Story) -> list[str]:
    """What the answer rests on, in a few sentences."""
    model = story.model
    pattern = [*story.about.contrast, story.about.pattern] if model.regimes > 1 else []
    held = [
        choice.text.partition(". ")[0] + "." for choice in story.posterior.estimate.choices if choice.option == "cycle"
    ]
    lines = [_learnt_from(story), *pattern, *held, *_fared(story), *since_fit(story)]
    if not model.trusted:
        return [*lines, f"Do not rely on {'these dates' if model.regimes > 1 else 'this result'}: see the warnings."]
    return lines + ["Do not rely on these dates: in the backtest a simple rule did better."] * (not story.trusted)


def assumptions(story: Story) -> list[str]:
    averaged = story.posterior.averages
    basis = "allow for the uncertainty of the estimates" if averaged else "take the parameters as exact"
    return [f"The intervals {basis}, and assume that the pattern goes on."] * (story.model.regimes > 1)


def to_heed(story: Story) -> list[str]:
    """The warnings that should change what the user does, gravest first."""
    found = sorted(findings(story.posterior), key=lambda finding: not finding.serious)
    return [printable(finding.text) for finding in found if not finding.minor]

"""How far to believe an answer: what it was learnt from, how such predictions fared, and what to heed."""

from tass_jax._checks import findings
from tass_jax._evaluate.own_record import own_record_of
from tass_jax._evaluate.skill import skill_of
from tass_jax._views.text import counted, printable
from tass_jax._views.words import Story

_TIE = 0.03  # in skill
OWN_READING = "The changes scored are the model's own reading of the series, which flatters it."


def _learnt_from(story: Story) -> str:
    about, here = story.about, story.model._posterior
    records = here.steps.records
    size = about.span(sum(map(len, records)))
    data = f"{len(records):,} records, {size} in all" if story.is_panel else f"{size}, {story.timeline.extent}"
    changes = f", with {counted(int(about.seen.ended.sum()), 'change')}" * (story.model.regimes > 1)
    return f"Based on {about.name}: {data}{changes}."


def _on_own_reading(story: Story) -> list[str]:
    training, span = story.model._posterior.training, story.about.span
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
    skill, span = skill_of(story.model._posterior.training), story.about.span
    if story.model.regimes == 1:
        return ["If you know of a cycle, give the number of regimes and the cycle's length, and compare."]
    if not story.about.labelling:
        return _on_own_reading(story)
    if skill is None or not skill.spells:
        return ["It has no track record on these labels. A backtest would set it beside simple rules."]
    verdict = "about as well as"
    if abs(skill.value) >= _TIE:
        verdict = f"{abs(skill.value):.0%} {'better' if skill.value > 0 else 'worse'} than"
    return [
        f"Tested on {counted(skill.spells, 'past spell')}, it did {verdict} a simple rule that goes by past lengths."
        + " The record is short, so that is only a rough guide." * bool(skill.is_short),
        f"Its dates were off by {span(skill.miss)} on average, and the rule's by {span(skill.rule_miss)}. "
        f"Its 80% intervals held {skill.cover:.0%} of the time.",
    ]


def grounds(story: Story) -> list[str]:
    """What the answer rests on, in a few sentences."""
    model = story.model
    pattern = [*story.about.contrast, story.about.pattern] if model.regimes > 1 else []
    held = [
        choice.text.partition(". ")[0] + "." for choice in model._posterior.estimate.choices if choice.option == "cycle"
    ]
    lines = [_learnt_from(story), *pattern, *held, *_fared(story)]
    if not model.trusted:
        return [*lines, f"Do not rely on {'these dates' if model.regimes > 1 else 'this result'}: see the warnings."]
    return lines + ["Do not rely on these dates: in the backtest a simple rule did better."] * (not story.trusted)


def assumptions(story: Story) -> list[str]:
    averaged = story.model._posterior.averages
    basis = "allow for the uncertainty of the estimates" if averaged else "take the parameters as exact"
    return [f"The intervals {basis}, and assume that the pattern goes on."] * (story.model.regimes > 1)


def to_heed(story: Story) -> list[str]:
    """The warnings that should change what the user does, gravest first."""
    found = sorted(findings(story.model._posterior), key=lambda finding: not finding.serious)
    return [printable(finding.text) for finding in found if not finding.minor]

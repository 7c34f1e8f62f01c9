"""How a model shows in a notebook."""

from tass_jax._views import markup, tables
from tass_jax._views.subject import Shown
from tass_jax._views.words import Story


def model_html(model: Shown) -> str:
    """The answer, the warnings and two small tables."""
    story = Story(model)
    parts = [
        f"<p>{markup.tag('strong', story.answer)}</p>",
        markup.tag("p", " ".join([*story.context, story.trust])),
    ]
    parts += [
        markup.bullets(model.warnings),
        *[markup.table(tables.coming_changes(story))] * (model.regimes > 1),
    ]
    return f"<div>{''.join(parts)}{markup.table(tables.regimes(story))}</div>"

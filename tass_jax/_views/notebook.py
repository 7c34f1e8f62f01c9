"""How a model shows in a notebook."""

from tass_jax._views import markup, tables
from tass_jax._views.subject import Shown
from tass_jax._views.words import Story


def model_html(model: Shown) -> str:
    """The answer, the warnings, a few small tables, and what was chosen."""
    story = Story(model)
    shown = tables.coming_changes(story), tables.regimes(story.about), tables.channels(story.about)
    parts = [
        f"<p>{markup.tag('strong', story.answer)}</p>",
        markup.tag("p", " ".join([*story.context, story.trust])),
        markup.bullets(model.warnings),
        *map(markup.table, shown),
        markup.bullets(story.about.chosen),
    ]
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

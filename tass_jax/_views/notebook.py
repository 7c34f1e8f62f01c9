"""How a model shows in a notebook."""

from tass_jax._views import markup
from tass_jax._views.plain import answer, notes_of
from tass_jax._views.subject import Shown


def model_html(model: Shown) -> str:
    """The lines of `print(model)`."""
    told = answer(model, beside=(notes := notes_of(model)))
    parts = [
        f"<p>{markup.tag('strong', told.headline)}</p>",
        markup.tag("p", " ".join(told.present)),
        markup.table(told.table),
        markup.tag("p", " ".join([*told.grounds, *notes])),
        markup.bullets(f"Warning: {text}" for text in told.warnings),
    ]
    # The classes keep a notebook from reading dollar signs in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

"""A picture inside an HTML file."""

import base64
import io
import warnings
from collections.abc import Callable
from html import escape
from typing import Any

from matplotlib import style
from matplotlib.figure import Figure

_PHONE_INCHES, _DPI, _CSS_DPI = 4.3, 150, 96


@style.context("default")  # a user's own style may be light on dark, or need LaTeX
def _png(draw: Callable[[Any], Any], size: tuple[float, float], rows: int, columns: int) -> str:
    figure, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(figure.subplots(rows, columns))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # see the text
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def picture(
    draw: Callable[[Any], Any], description: str, width: float, height: float, rows: int = 1, columns: int = 1
) -> str:
    """What `draw` puts on a grid of axes. A wide picture is drawn again for a phone, in one column."""
    image, source = _png(draw, (width, height), rows, columns), ""
    if width > 5:
        narrow = _png(draw, (_PHONE_INCHES, height * (1.7 if columns > 1 else 1)), rows * columns, 1)
        source = f'<source media="(max-width: 640px)" srcset="{narrow}">'
    return f'<picture>{source}<img alt="{escape(description)}" width="{width * _CSS_DPI:.0f}" src="{image}"></picture>'

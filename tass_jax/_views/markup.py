"""Pieces of HTML. All text passes through here, and is escaped."""

from collections.abc import Iterable
from html import escape

from tass_jax._views.tables import Table
from tass_jax._views.text import printable


def tag(name: str, text: object, css_class: str = "") -> str:
    """An element that holds text."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{escape(printable(text))}</{name}>"


def bullets(texts: Iterable[str]) -> str:
    items = "".join(tag("li", text) for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def table(content: Table) -> str:
    """A table. One with many columns is marked, so that a phone can stack its cells."""

    def cell(heading: str, text: str) -> str:
        return f'<td data-label="{escape(heading)}">{escape(printable(text))}</td>'

    header = "".join(tag("th", heading) for heading in content.header)
    rows = "".join(f"<tr>{''.join(map(cell, content.header, row))}</tr>" for row in content.rows)
    wide = ' class="wide"' if len(content.header) > 4 else ""
    return f"<table{wide}>{tag('caption', content.title)}<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>"

"""Pieces of HTML. All text passes through here, and is escaped."""

import re
from collections.abc import Iterable
from html import escape

from tass_jax._views.tables import TextTable
from tass_jax._views.text import printable

_DATE = re.compile(r"\d{4}-\d\d(?:-\d\d)?")


def _inner(text: object) -> str:
    """Escaped text, in which no date breaks across lines."""
    return _DATE.sub(r"<time>\g<0></time>", escape(printable(text)))


def tag(name: str, text: object, css_class: str = "") -> str:
    """An element that holds text."""
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{_inner(text)}</{name}>"


def bullets(texts: Iterable[str]) -> str:
    items = "".join(tag("li", text) for text in texts)
    return f"<ul>{items}</ul>" if items else ""


def table(content: TextTable) -> str:
    """A table. One with many columns is marked, so that a phone can stack its cells."""

    def unbroken(text: str) -> str:
        return "whole" * (len(text) <= (10 if len(content.header) > 3 else 16))

    def cell(heading: str, text: str) -> str:
        return f'<td data-label="{escape(printable(heading))}">{tag("span", text, unbroken(text))}</td>'

    if not content.rows:
        return ""
    header = "".join(tag("th", heading, unbroken(heading)) for heading in content.header)
    rows = "".join(f"<tr>{''.join(map(cell, content.header, row, strict=False))}</tr>" for row in content.rows)
    wide = ' class="wide"' if len(content.header) > 3 else ""
    return f"<table{wide}>{tag('caption', content.title)}<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table>"


def sortable(content: TextTable) -> str:
    """A table of any length in a box that scrolls. The report's script sorts it, and searches its first column."""
    header = "".join(f"<th>{tag('button', heading)}</th>" for heading in content.header)
    rows = "".join(f"<tr>{''.join(f'<td>{escape(printable(cell))}</td>' for cell in row)}</tr>" for row in content.rows)
    return (
        f'<section>{tag("h3", content.title)}<input type="search" placeholder="Find a record" '
        'aria-label="Find a record"><div class="scrolling" tabindex="0"><table class="sortable">'
        f"<thead><tr>{header}</tr></thead><tbody>{rows}</tbody></table></div></section>"
    )

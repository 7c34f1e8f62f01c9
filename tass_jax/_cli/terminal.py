"""Printing. Results go to standard output, and everything else to standard error. Text is never markup."""

import json
import os
import re
import shutil
import sys
import textwrap
from typing import TYPE_CHECKING, Any, TextIO

import typer

from tass_jax._views.progress import progress as working
from tass_jax._views.text import printable

if TYPE_CHECKING:
    from tass_jax._views import tables

__all__ = ["complain", "note", "say", "show", "show_json", "with_flags", "working"]

# The library's messages name its arguments. Here they are flags.
_WITH_VALUES = (
    "noise|method|regimes|regularity|season|family|pace|shape|sharpen|above|below|step|until|labels|order|final|ended"
)
_SWITCHES = "trend|extend|pace|shape|sharpen|revise"
# The flags at the end of a refusal hold the user's own names, so they are shown as they are.
_ROLE_ADVICE = re.compile(r"(?s)(.*? )(?:roles|where)=\{.*\} \((--(?:role|where) .*)\)")
_AS_FLAGS = (
    (r"\b[a-z_]+=[^\s(]* \((--[a-z-]+[^()]*)\)", r"\1"),  # a message that names both
    (r"\b(cycle|limits)=\(([-\d.e+]+|None), ([-\d.e+]+|None)\)", r"--\1 \2,\3"),
    (rf"\b({_SWITCHES})=True", r"--\1"),
    (r"\b(extend|pace|shape|sharpen)=False", r"--no-\1"),
    (r"\b(arrivals|renew)=True", r"--\1"),
    (r"\bLeave arrivals out\b", "Leave --arrivals out"),
    (r"^within=", "--within"),
    (r"\bfrom_start=True", "--from-start"),
    (r"\bfrom_start=False", "--no-from-start"),
    (r"\bdrivers=(?=[\s.,]|$)", "--driver"),
    (r"\bseason=None", "--season none"),
    (r"\bar_order=['\"]?(\w+)['\"]?", r"--ar-order \1"),
    (r"\bshortest_spell=", "--shortest-spell "),
    (rf"\b({_WITH_VALUES})=['\"]?(-?\w+(?:\.\d+)?)['\"]?", r"--\1 \2"),
    (rf"\b({_WITH_VALUES}|limits)=(?=[\s.,]|$)", r"--\1"),
    (r"\bid=(?=[\s.,]|$)", "--id-column"),
    (r"\bmax_steps\b", "--max-steps"),
    (r"\bshortest_spell\b", "--shortest-spell"),
    (r"^ar_order\b", "--ar-order"),
    (r"^refit_every\b", "--refit-every"),
    (rf"^({_WITH_VALUES}|limits|cycle|seed|start|every|horizon) (must|names)", r"--\1 \2"),
    (r"\bGive labels or above\b", "Give --labels or --above"),
    (r"\bLeave regimes out\b", "Leave --regimes out"),
    (r"`cycle`", "--cycle"),
    (r"\bin exog\b", "by --exog"),
)


def with_flags(text: str) -> str:
    """A message of the library, with the command's flags in place of its arguments."""
    text, advice = (found[1], found[2]) if (found := _ROLE_ADVICE.fullmatch(text)) else (text, "")
    for pattern, replacement in _AS_FLAGS:
        text = re.sub(pattern, replacement, text)
    return text + advice


def _print(text: str, stream: TextIO, style: str = "", label: str = "") -> None:
    """On a terminal, `style` is the ANSI code of the label, or else of the text, and lines break between words."""
    text = label + printable(text)
    if stream.isatty():
        text = textwrap.fill(text, shutil.get_terminal_size().columns, break_long_words=False, break_on_hyphens=False)
        if style and not os.environ.get("NO_COLOR"):
            end = len(label) or len(text)
            text = f"\x1b[{style}m{text[:end]}\x1b[0m{text[end:]}"
    typer.echo(text, stream)


def say(text: str = "", bold: bool = False) -> None:
    """Print a paragraph of the result."""
    _print(text, sys.stdout, "1" * bold)


def note(text: str) -> None:
    """Print a remark on standard error."""
    _print(text, sys.stderr, "2")


def complain(kind: str, text: str) -> None:
    """Print a warning or an error."""
    _print(with_flags(text), sys.stderr, "1;31" if kind == "Error" else "1;33", f"{kind}: ")


def show(content: tables.TextTable) -> None:
    """Print a table under its title, folding its cells to fit."""
    from rich import box  # slow to import
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in content.header:
        table.add_column(Text(printable(heading)), overflow="fold")
    for row in content.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    say()
    say(content.title, bold=True)
    Console(width=None if sys.stdout.isatty() else max(shutil.get_terminal_size().columns, 110)).print(table)


def show_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))

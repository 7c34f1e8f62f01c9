"""What the flags and codes in a table say: that a record goes on, that it ended, or that it was withdrawn."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from tass_jax._errors import TassError
from tass_jax._tables.roles.vocabulary import detail_of, kind_of_role
from tass_jax._tables.rows import ENDED
from tass_jax._tables.spelling import Label, as_truth, distinct_labels, spelling_key

# Each is matched against a whole cell, in lower case and with no spaces or marks.
NO_MOVE = re.compile(r"(right)?cens(or(ed|ing)?)?|noevent|eventfree")
GOES_ON = re.compile(
    rf"{NO_MOVE.pattern}|0+|no?|f|false|none|nofailure|(still)?(alive|living|active|running|open|working)|ok|good"
    r"|normal|healthy|ongoing|current|performing|in(service|use|force|progress)|operat(ing|ional)|(re)?opened|new"
    r"|todo|pending|unresolved|survived|suspension"
)
WITHDRAWN = re.compile(r"withdr[ae]wn?|withdrawal|lost(to)?(followup|fu)|ltfu|drop(ped)?out|retired|decommissioned")
CLOSED = re.compile(r"(closed?|done|(re)?solved|completed?|finished|cancell?ed|fixed|rejected).*")


def key(cell: Any) -> str:
    """What all spellings of a code share. "01", "1.0" and 1 are one code."""
    text = spelling_key(cell)
    return str(int(text)) if re.fullmatch(r"[0-9]{1,15}", text) else text


def is_among(cells: pd.Series, wanted: Iterable[Any]) -> np.ndarray:
    """Whether each cell is one of these, in any spelling."""
    keys = set(map(key, wanted))
    rows, found = pd.factorize(cells)
    return np.array([*(key(cell) in keys for cell in found.tolist()), False])[rows]


def matches(cells: pd.Series, words: re.Pattern[str]) -> np.ndarray:
    rows, found = pd.factorize(cells)
    return np.array([*(bool(words.fullmatch(re.sub(r"[\W_]", "", key(c)))) for c in found.tolist()), False])[rows]


def labels_of(cells: pd.Series) -> np.ndarray:
    """Each cell as a plain value, None where it is empty."""
    rows, found = distinct_labels(cells.to_numpy(object))
    labels: list[Label | None] = [*found, None]
    return np.array(labels, object)[rows]


def flagged(cells: pd.Series, role: str) -> np.ndarray:
    """Where a flag is true, or has one of the codes that its role names."""
    if codes := detail_of(role):
        return is_among(cells, [codes, *codes.split(",")])
    if (truths := as_truth(cells)) is None:
        raise TassError(
            f"The column {cells.name!r} has the role {kind_of_role(role)}, so it must hold true or false, 1 or 0, or "
            f"yes or no, but it holds {cells.dropna().unique()[:4].tolist()}. Correct it, or name the codes that mean "
            f"true, as the role '{kind_of_role(role)}:2' does."
        )
    return truths == 1


def endings(cells: pd.Series, role: str) -> np.ndarray:
    """For a column that has one of the roles in `FLAGS`, the regime that each row ends in, or None."""
    kind, labels = kind_of_role(role), labels_of(cells)
    if kind == "censored":
        return np.where(pd.notna(labels) & ~flagged(cells, role), ENDED, np.array(None))
    if kind == "ended" or (kind == "renewed" and (detail_of(role) or as_truth(cells) is not None)):
        return np.where(flagged(cells, role), labels if "," in detail_of(role) else ENDED, np.array(None))
    goes_on = flagged(cells, role) if detail_of(role) else matches(cells, GOES_ON)
    return np.where(goes_on | matches(cells, WITHDRAWN), np.array(None), labels)
